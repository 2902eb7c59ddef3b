"""The built-in example: US counties, and a design for them."""
