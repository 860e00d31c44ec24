"""What fits in a budget. The work is counted and not timed, so a bound is the same anywhere."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from anomaly_gym.distributions import Distribution, Exponential, Normal

_FEWEST_NODES, _MOST_STATES = 21, 2401
_FEWEST_ROUNDS, _USUAL_ROUNDS, _USUAL_WORK = 40, 250, 2e10
_FINAL_ITERATIONS = 5


@dataclass(frozen=True)
class Effort:
    """`work` is in about nanoseconds. Most goes to the ascent, and the rest to a finer lattice."""

    work: float

    def most_pairs(self, moves: int) -> int:
        return max(int(self.work / _FEWEST_ROUNDS / (1.5e5 + 1.2e4 * moves)), 1)

    def most_measurements(self, laws: Iterable[Distribution]) -> int:
        has_formulas = all(isinstance(law, Exponential | Normal) or law.discrete for law in laws)
        return int(self.work / (1.5e6 if has_formulas else 1e8))

    def rounds(self, shape: tuple[int, ...]) -> int:
        wanted = _USUAL_ROUNDS * math.sqrt(self.work / _USUAL_WORK)
        affordable = 0.6 * self.work / _iteration(shape, _FEWEST_NODES)
        return int(max(min(max(wanted, 100), affordable), _FEWEST_ROUNDS))

    def coarse_nodes(self, shape: tuple[int, ...]) -> int:
        return _most_nodes(shape, 0.6 * self.work / self.rounds(shape))

    def fine_nodes(self, shape: tuple[int, ...]) -> int:
        return _most_nodes(shape, 0.4 * self.work / _FINAL_ITERATIONS)


def _iteration(shape: tuple[int, ...], nodes: int) -> float:
    """One round of policy iteration, for costs of this shape."""
    pairs, places, options, _ = shape
    states = places * nodes
    return 3e5 + pairs * (states**3 / 12 + 40 * states**2 + options * (40 * states + nodes**2 / 4))


def _most_nodes(shape: tuple[int, ...], work: float) -> int:
    nodes = _FEWEST_NODES
    while (nodes + 2) * shape[1] <= _MOST_STATES and _iteration(shape, nodes + 2) <= work:
        nodes += 2
    return nodes
