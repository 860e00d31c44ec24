"""Watching real sensors on a budget, from a healthy history alone."""
