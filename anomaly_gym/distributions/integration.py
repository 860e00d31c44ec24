"""Means under a continuous law, by quadrature over its quantiles."""

import math
from collections.abc import Callable

import numpy as np

from anomaly_gym.support.arrays import Floats

Function = Callable[[Floats], Floats]

_TAIL_PANELS = 28  # Each holds half the probability of the one before, down to about 4e-12.
_BODY_PANELS = 512
_NEGLIGIBLE = 1e-9


def tail_safe_mean(function: Function, lower_quantile: Function, upper_quantile: Function) -> float:
    """The mean of a function that may be +inf, or may grow so fast that its mean is.

    Each half of the law is cut into panels of probability, with Gauss-Legendre nodes in each. The
    panels of a tail halve, so their sums form about a geometric series: if it shrinks, its rest is
    added, and if not the mean is infinite.
    """
    body = np.linspace(0, 0.5, _BODY_PANELS + 1)[1:]
    edges = np.concatenate([body[0] * 0.5 ** np.arange(_TAIL_PANELS, 0, -1), body])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    radii = np.diff(edges)[:, None] / 2
    levels, masses = edges[:-1, None] + radii * (1 + nodes), radii * weights

    total = 0.0
    for quantile in (lower_quantile, upper_quantile):
        values = function(quantile(levels.ravel())).reshape(levels.shape)
        if masses[values == math.inf].sum() > _NEGLIGIBLE:
            return math.inf
        # What is left of the infinite values is a density that underflows far out in a tail.
        sums = (masses * np.where(np.isfinite(values), values, 0)).sum(axis=1)
        total += sums.sum()
        if sums[0] > _NEGLIGIBLE and sums[1] > 0:
            shrink = sums[0] / sums[1]
            total += sums[0] * shrink / (1 - shrink) if shrink < 0.995 else math.inf
    return float(total)
