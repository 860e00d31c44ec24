"""The one description of a search problem, fitted models, and the named problems."""

from anomaly_gym.problem.definition import (
    KEYWORDS,
    MAX_STEPS,
    WIDER_KEYWORDS,
    Problem,
    count_range,
    describe,
    finite_divergences,
    has_one_pair,
    kinds_of,
    known_count,
    log_prior,
    made_finite,
    one_pair,
    refuse_wider,
    stored_problem,
    wider_parts,
)
from anomaly_gym.problem.definition import _Derived as _Derived  # Older pickles look for it here.
from anomaly_gym.problem.limits import MIN_COST
from anomaly_gym.problem.sources import as_problem

__all__ = [
    "KEYWORDS",
    "MAX_STEPS",
    "MIN_COST",
    "WIDER_KEYWORDS",
    "Problem",
    "as_problem",
    "count_range",
    "describe",
    "finite_divergences",
    "has_one_pair",
    "kinds_of",
    "known_count",
    "log_prior",
    "made_finite",
    "one_pair",
    "refuse_wider",
    "stored_problem",
    "wider_parts",
]
