"""The rules of the search, compiled, for a batch of episodes."""
