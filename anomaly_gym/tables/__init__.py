"""Users' files in, columns out. Nothing here knows of searches."""
