"""The named problems: the suite of the paper's kind, and the challenges beyond it.

In the suite, A, B and C are the three settings of Cohen and Zhao's paper, each at three costs.
D, E and F are larger. All have one target, a uniform prior and g = exponential(10).
"""

from collections.abc import Mapping
from types import MappingProxyType

from anomaly_gym.search.problem import Problem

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

_F, _G = "normal(0, 1)", "normal(1, 1)"
_UNEQUAL = [f"normal({tenths / 10}, 1)" for tenths in range(7, 26, 2)]

CHALLENGES: Mapping[str, Problem] = MappingProxyType(
    {
        "unequal": Problem(10, 1, f=_F, g=_UNEQUAL),
        "unequal-3": Problem(10, 3, f=_F, g=_UNEQUAL),
        "switching": Problem(10, 1, f=_F, g=_G, switch_cost=0.005),
        "switching-3": Problem(10, 3, f=_F, g=_G, switch_cost=0.005),
        "unknown-strength": Problem(10, 2, f=_F, g=f"one_of(normal(0.5, 1), {_G}, normal(2, 1))"),
        "intermittent": Problem(10, 2, f=_F, g="intermittent(normal(2, 1), on=0.1, off=0.2)"),
        "onset": Problem(5, 1, f=_F, g=_G, onset_rate=0.01),
        "onset-20": Problem(20, 2, f=_F, g="normal(2, 1)", onset_rate=0.01),
    }
)
"""Problems with unequal cells, switching costs, hidden modes or a late onset."""

NAMED: Mapping[str, Problem] = MappingProxyType({**SUITE, **CHALLENGES})
