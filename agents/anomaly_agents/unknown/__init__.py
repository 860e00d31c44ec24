"""Agents for the search with unknown distributions, and for the best arm."""
