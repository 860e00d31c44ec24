"""The hand-made policies, a file for each."""
