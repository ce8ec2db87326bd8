"""What users give us: the error for bad input, text files and tables. All three packages build on it."""
