"""A search as text and as images."""
