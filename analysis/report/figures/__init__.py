"""The report's figures. Each function draws one, and `charts` captions and saves them."""
