"""Finding what the links really do."""
