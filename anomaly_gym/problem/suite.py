"""The twelve problems on which agents are scored.

A, B and C are the three settings of Cohen and Zhao's paper, each at three costs. D, E and F are
larger. All have one target, a uniform prior and g = exponential(10).
"""

from collections.abc import Mapping
from types import MappingProxyType

from anomaly_gym.problem import Problem

# M, K, the rate of f, and the costs.
_SETTINGS = {
    "A": (5, 1, 0.5, ("1e-1", "1e-3", "1e-5")),
    "B": (5, 2, 2, ("1e-1", "1e-3", "1e-5")),
    "C": (5, 2, 0.5, ("1e-1", "1e-3", "1e-5")),
    "D": (20, 1, 2, ("1e-3",)),
    "E": (20, 4, 2, ("1e-3",)),
    "F": (100, 10, 2, ("1e-3",)),
}

SUITE: Mapping[str, Problem] = MappingProxyType(
    {
        f"{letter}-{cost}": Problem(cells, probes, cost=float(cost), f=f"exponential({rate})")
        for letter, (cells, probes, rate, costs) in _SETTINGS.items()
        for cost in costs
    }
)
"""From names such as "A-1e-3", which is setting A at c = 1e-3, to problems."""
