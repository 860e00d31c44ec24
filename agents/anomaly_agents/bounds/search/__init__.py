"""The solver and the lower bounds for a search with one target."""
