"""Checks, atomic files, compilation and progress. Nothing here knows of searches."""
