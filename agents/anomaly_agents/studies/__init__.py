"""Sweeps: a grid of problems, agents and seeds, run on any executor and kept in a folder."""
