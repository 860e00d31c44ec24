"""Searches and results as text and images. Each module loads its own drawing library."""
