"""Other observations, actions and rewards for the same search."""
