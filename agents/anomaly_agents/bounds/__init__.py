"""Lower bounds on the least Bayes risk, and the exact solver.

`lower_bound.py` is the way in. Each task gives it `Proofs` of its own, from `search/` or
`hypotheses.py`. Both build on the bound from pairs of hypotheses in `pairs.py`. The proofs are
written out in `docs/reference/proofs.md`.
"""
