"""Scoring agents by simulation, written once for any task."""
