"""Probing the cells that tell the most: by mutual information, or by its extrinsic cousin."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.search.dgf import Parameters, declare_leaders
from anomaly_agents.search.posterior import Stop, is_sure, stop_at_cost
from anomaly_agents.search.rule_policy import Plan, Rule, RulePolicy, Seen, enlist
from anomaly_gym import PROBE
from anomaly_gym.catalogue import resolved
from anomaly_gym.search.beliefs.mixtures import Mixtures, look_up, mixtures_of
from anomaly_gym.search.problem import has_one_pair, kinds_of, refuse_wider
from anomaly_gym.support.arrays import Floats, Indices, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import exp, log
from anomaly_gym.task import Task

_LEADERS = 8
"""EJS has a term for each cell. Those past this rank are small and alike, and are taken as one."""
_TINY = 1e-300
_TIE = 1e-13
"""The share by which a cell must beat an earlier one. Rounding differs from machine to machine,
and must not choose between cells that are alike."""


class _ByIndex(RulePolicy):
    """Probe the K cells of highest index, and stop at a posterior error of c."""

    def __init__(self, task: Task | str, name: str, index: "Index") -> None:
        problem: Any = resolved(task)
        if self._delegates(name, problem):
            return
        super().__init__(problem)
        stop_at_cost(problem, name)
        refuse_wider(problem, name, "modes", advice=". Use thompson or greedy")
        self._name = name
        self._index = index
        self._mixtures = mixtures_of(kinds_of(problem).distributions)

    def _plan(self) -> Plan:
        problem = self.problem
        stop = stop_at_cost(problem, self._name)
        settings = _Settings(
            Parameters.of(problem, 1),
            stop,
            self._mixtures,
            kinds_of(problem).of_cell,
            has_one_pair(problem),
            np.empty(problem.num_cells),
            np.empty(problem.num_probes),
        )
        depth = min(max(problem.num_probes + 2, _LEADERS), problem.num_cells)
        return Plan(_by_highest(self._index), settings, depth, priorities=(stop.weights.offsets,))


class Information(_ByIndex):
    """Probe the K cells whose measurement has the most mutual information with the target's place.

    Stop once the posterior error is at most c, and name the likeliest cell. On a
    `HypothesisTest` it runs the experiment with the most information for its price.
    """

    def __init__(self, problem: Task | str) -> None:
        super().__init__(problem, "information", mutual_information)


class EJS(_ByIndex):
    """The same by the extrinsic Jensen-Shannon divergence, of Naghshvar and Javidi."""

    def __init__(self, problem: Task | str) -> None:
        super().__init__(problem, "ejs", extrinsic_divergence)


class _Settings(NamedTuple):
    search: Parameters
    stop: Stop
    mixtures: Mixtures
    kinds: NDArray[np.uint16]
    are_alike: bool  # Then the best cells are among the likeliest, and only those are weighed.
    chances: Floats  # Scratch, as is the next.
    values: Floats


@functools.cache
def _by_highest(index: "Index") -> Rule:
    """The rule that probes by this index."""

    @rule
    def by_highest(settings: _Settings, seen: Seen, action: Ints) -> None:
        if is_sure(settings.stop, 1, seen):
            declare_leaders(settings.search, seen, action)
            return
        belief = belief_of(settings.stop.weights.offsets, seen, settings.chances)
        action[0] = PROBE
        listed = 0
        for place in range(len(seen.ranked) if settings.are_alike else len(settings.kinds)):
            cell = int(seen.ranked[place]) if settings.are_alike else place
            value = index(settings.mixtures, settings.kinds[cell], belief, cell)
            listed = enlist(cell, value * (1 - _TIE * place), listed, settings.values, action)

    return by_highest


# The two indices.


class Belief(NamedTuple):
    """The posterior, with sums that keep their precision when one or two cells hold nearly all."""

    chances: Floats
    leaders: Indices
    after_two: float  # The chance of all the cells behind the first two.
    crowd: float  # That of all behind the `leaders`, and the sum of their squares.
    crowd_squares: float


Index = Callable[[Mixtures, int, Belief, int], float]
"""What a probe of a cell is worth, from the kind of the cell, the posterior and its number."""


@rule
def mutual_information(mixtures: Mixtures, kind: int, belief: Belief, cell: int) -> float:
    """p D(g || m) + (1 - p) D(f || m), where m = p g + (1 - p) f and p is the cell's chance."""
    chance = belief.chances[cell]
    rest = _all_but(belief, cell, cell)
    log_odds = _log_odds(chance, rest)
    from_g = rest * look_up(mixtures.knots, mixtures.from_g[kind], -log_odds)
    from_f = chance * look_up(mixtures.knots, mixtures.from_f[kind], log_odds)
    return float(chance * from_g + rest * from_f)


@rule
def extrinsic_divergence(mixtures: Mixtures, kind: int, belief: Belief, cell: int) -> float:
    """The mean, over the target's places, of a divergence of the cell's measurement.

    It compares the distribution if the target is in that place with that if it is anywhere else.
    """
    chance = belief.chances[cell]
    crowd, squares = belief.crowd, belief.crowd_squares
    total = chance * mixtures.from_g[kind, -1]
    is_leader = False
    for other in belief.leaders:
        if other == cell:
            is_leader = True
        else:
            rest = _all_but(belief, cell, other)
            total += belief.chances[other] * _from_f(mixtures, kind, chance, rest)
    if not is_leader:
        crowd -= chance
        squares -= chance**2
    if crowd > 0:
        rest = _all_but(belief, cell, cell) - min(max(squares / crowd, 0.0), crowd)
        total += crowd * _from_f(mixtures, kind, chance, rest)
    return float(total)


@rule
def _from_f(mixtures: Mixtures, kind: int, of_g: float, of_f: float) -> float:
    """The divergence of f from the mixture of g and f in these proportions."""
    weight = of_g / max(of_g + of_f, _TINY)
    return weight * look_up(mixtures.knots, mixtures.from_f[kind], _log_odds(of_g, of_f))


@rule
def _log_odds(chance: float, rest: float) -> float:
    return log(max(chance, _TINY) / max(rest, _TINY))


@rule
def _all_but(belief: Belief, one: int, other: int) -> float:
    """The chance that the target is in neither of these cells, which may be the same."""
    first, second = belief.leaders[0], belief.leaders[1]
    total = belief.after_two
    for leader in (first, second):
        if leader != one and leader != other:
            total += belief.chances[leader]
    if one != first and one != second:
        total -= belief.chances[one]
    if other != first and other != second and other != one:
        total -= belief.chances[other]
    return max(total, 0.0)


@rule
def belief_of(offsets: Floats, seen: Seen, chances: Floats) -> Belief:
    """The posterior of one target. It is written into `chances`."""
    sums = seen.observation
    leaders = seen.ranked[:_LEADERS]
    highest = sums[leaders[0]] + offsets[leaders[0]]
    for cell in range(len(chances)):
        chances[cell] = exp(sums[cell] + offsets[cell] - highest)
    total = 0.0
    for cell in range(len(chances)):
        total += chances[cell]
    after_two = squares = 0.0
    for cell in range(len(chances)):
        chances[cell] /= total
        if cell != leaders[0] and cell != leaders[1]:
            after_two += chances[cell]
            squares += chances[cell] ** 2
    crowd = after_two if len(leaders) < len(chances) else 0.0
    for cell in leaders[2:]:
        crowd -= chances[cell]
        squares -= chances[cell] ** 2
    return Belief(chances, leaders, after_two, crowd, squares)
