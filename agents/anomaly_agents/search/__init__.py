"""The hand-made policies for the search, with a file for each."""
