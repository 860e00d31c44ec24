"""Chernoff's general problem: any hypotheses and any experiments, in plain NumPy."""
