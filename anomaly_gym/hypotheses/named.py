"""The five named hypothesis tests. All have c = 1e-3."""

from collections.abc import Mapping
from types import MappingProxyType

from anomaly_gym.hypotheses.problem import HypothesisTest


def _three_way() -> HypothesisTest:
    """The last two experiments seldom tell anything, but then they settle the matter."""
    rows = [(0.75, 0.75, 0.75, 0.75), (0.25, 0.75, 0.999, 0.75), (0.75, 0.25, 0.75, 0.999)]
    return HypothesisTest([[f"bernoulli({p})" for p in row] for row in rows])


def _neighbours() -> HypothesisTest:
    """Among eight cells in a row, a run of up to three is anomalous, or none is."""
    runs = [tuple(range(first, first + size)) for size in (1, 2, 3) for first in range(9 - size)]
    weights = {(): 0.16} | dict.fromkeys(runs, 0.04)
    return HypothesisTest.subsets(8, weights, g="normal(1.5, 1)")


def _priced() -> HypothesisTest:
    """Each of six cells has a weak probe, and a strong one at seven times the price."""
    probes = [(mean, cell) for mean in (1, 3) for cell in range(6)]
    return HypothesisTest(
        [[f"normal({mean * (cell == target)}, 1)" for mean, cell in probes] for target in range(6)],
        prices=[1] * 6 + [7] * 6,
        hypotheses=[f"cell {cell}" for cell in range(6)],
        experiments=[f"{kind} {cell}" for kind in ("weak", "strong") for cell in range(6)],
    )


HYPOTHESIS_TESTS: Mapping[str, HypothesisTest] = MappingProxyType(
    {
        "three-way": _three_way(),
        "tree": HypothesisTest.tree(),
        "neighbours": _neighbours(),
        "priced": _priced(),
        "pooled": HypothesisTest.pooled(),
    }
)
"""Five standard hypothesis tests, as a read-only mapping from names to `HypothesisTest` objects.

All have a cost of 0.001.

- `"three-way"` has 3 hypotheses and 4 experiments. Two of the experiments are seldom informative,
  but are decisive when they are.
- `"tree"` has one target among 16 cells. Its 30 experiments probe groups of cells, and the signal
  is weaker in a larger group. It is the default of `HypothesisTest.tree`.
- `"neighbours"` has 8 cells in a row, and an experiment probes one cell. Either a run of up to
  three neighbouring cells is anomalous, or no cell is, which makes 22 hypotheses.
- `"priced"` has one target among 6 cells. Each cell has a weak probe, and a strong probe at seven
  times the price.
- `"pooled"` has 6 items, of which up to two are defective, which makes 22 hypotheses. Its 41
  experiments test pools of up to three items. It is the default of `HypothesisTest.pooled`.

You can pass a name in place of a problem, as in `evaluate(agent, "tree")`.
"""
