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
"""The twelve standard search problems, as a read-only mapping from names to `Problem` objects.

A name is the letter of a setting followed by the cost of a time step. For example, `"A-1e-3"` is
setting A with a cost of 0.001. Every problem has one target, a uniform prior and
`g="exponential(10)"`. Settings A, B and C are those of Cohen and Zhao's paper.

======= ===== ====== ================== ================
Setting Cells Probes f                  Costs
======= ===== ====== ================== ================
A       5     1      `exponential(0.5)` 1e-1, 1e-3, 1e-5
B       5     2      `exponential(2)`   1e-1, 1e-3, 1e-5
C       5     2      `exponential(0.5)` 1e-1, 1e-3, 1e-5
D       20    1      `exponential(2)`   1e-3
E       20    4      `exponential(2)`   1e-3
F       100   10     `exponential(2)`   1e-3
======= ===== ====== ================== ================

You can pass a name in place of a problem, as in `evaluate(agent, "A-1e-3")`.
"""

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
"""Eight harder search problems, as a read-only mapping from names to `Problem` objects.

Each challenge drops one assumption of the basic search. All have one target, a cost of 0.001 and
`f="normal(0, 1)"`. A target's measurements are normal too, with a standard deviation of 1.

- `"unequal"` has 10 cells and 1 probe. The mean of a target depends on its cell, and runs from 0.7
  to 2.5 in steps of 0.2. `"unequal-3"` is the same with 3 probes.
- `"switching"` has 10 cells, 1 probe and a target of mean 1. Moving a probe to another cell costs
  0.005. `"switching-3"` is the same with 3 probes.
- `"unknown-strength"` has 10 cells and 2 probes. The mean of the target is 0.5, 1 or 2, and the
  agent does not know which.
- `"intermittent"` has 10 cells and 2 probes. The target has mean 2 while it is active. After each
  step, a quiet target turns active with probability 0.1, and an active one turns quiet with
  probability 0.2.
- `"onset"` has 5 cells and 1 probe. A target of mean 1 appears with probability 0.01 at each step.
  `"onset-20"` has the same onset rate, with 20 cells, 2 probes and a target of mean 2.

You can pass a name in place of a problem, as in `evaluate(agent, "switching")`.
"""

NAMED: Mapping[str, Problem] = MappingProxyType({**SUITE, **CHALLENGES})
