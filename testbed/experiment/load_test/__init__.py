"""Load tests: a crowd played against any HLS server, with no plan and no model."""
