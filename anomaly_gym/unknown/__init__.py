"""Two tasks whose distributions are unknown: the search, and the best arm.

Read `problem.py` for what they are, `episodes.py` for their rules, and `beliefs.py` for the
posterior. `families.py` has the formulas of the four families, which `priors.py` reads from text.
"""
