"""The lower bound from pairs of hypotheses. `docs/optimum.md` proves it."""
