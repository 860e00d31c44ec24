"""Which proofs apply to a search, and how a wider search is reduced to easier ones.

An onset has a proof of its own. Otherwise an intermittent target is first made steady, and the
bound is the better of two: that from pairs of hypotheses, and that from groups of equal cells. For
the groups, a prior, unequal cells and a switch cost are each replaced by something no harder.
"""

import math
from dataclasses import replace

import numpy as np

from anomaly_agents.bounds.base import QUICK, THOROUGH, Proofs, Solution
from anomaly_agents.bounds.experiment import PERFECT, Experiment
from anomaly_agents.bounds.search import solver
from anomaly_agents.bounds.search.groups import EqualCells, by_information, by_probes, whole
from anomaly_agents.bounds.search.lattice import ROUNDING_ALLOWANCE
from anomaly_agents.bounds.search.onset import by_revealed_cell
from anomaly_agents.bounds.search.pairs import by_pairs
from anomaly_agents.bounds.search.spells import STEADY, Spells, split_off_spells
from anomaly_agents.bounds.search.steps import by_steps
from anomaly_gym import Problem
from anomaly_gym.distributions.modes import Intermittent, chain_of
from anomaly_gym.search.problem import count_range, has_one_pair, kinds_of, log_prior, wider_parts
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError

_FOR_GROUPS, _MOST_FOR_GROUPS = 0.4, 3.2e9  # The groups' share of the work, and its limit.
_MOST_PAIRS, _LAYERS = 64, 3


class SearchProofs(Proofs[Problem]):
    """The proofs for one target. A few equal cells can also be solved exactly."""

    def prove(self, problem: Problem, work: float, progress: bool | None) -> float:
        if problem.onset_rate:
            return by_revealed_cell(problem)
        steady, spells = split_off_spells(problem)
        if work == THOROUGH:  # The extra work goes to the pairs, which gain more from it.
            for_groups = _FOR_GROUPS * QUICK
        else:
            for_groups = min(_FOR_GROUPS * work, _MOST_FOR_GROUPS)
        from_pairs = by_pairs(steady, work, progress, spells) if _needs_pairs(steady) else 0.0
        after_active = max(by_groups(steady, for_groups, spells), from_pairs)
        return spells.from_the_start(after_active, _guessing(problem))

    def cover(self, problem: Problem) -> bool:
        if count_range(problem) != (1, 1):
            return False
        if problem.onset_rate:
            return has_one_pair(problem) and not log_prior(problem).any()
        active = (g.law if isinstance(g, Intermittent) else g for _, g in kinds_of(problem).pairs)
        return all(None not in chain_of(g).laws for g in active)

    def gain_from_work(self, problem: Problem) -> bool:
        return _needs_pairs(problem)

    def solve(
        self, problem: Problem, tolerance: float, budget: float, progress: bool | None
    ) -> Solution | None:
        try:
            solver.check_solvable(problem)
        except InputError:
            if not self.cover(problem):
                raise
            return None
        return solver.solve_exactly(problem, tolerance, budget=budget, progress=progress)

    def known_solution(self, problem: Problem, progress: bool | None) -> Solution | None:
        return solver.known_solution(problem, progress)


def _needs_pairs(problem: Problem) -> bool:
    """For equal cells, the pairs add next to nothing to the groups."""
    if problem.onset_rate:
        return False
    return bool(wider_parts(problem) or log_prior(problem).any())


def _guessing(problem: Problem) -> float:
    """The risk / c of naming the likeliest cell at once, with an allowance for rounding."""
    weights = np.sort(np.exp(log_prior(problem)))
    return float(weights[:-1].sum() / weights.sum()) / problem.cost * (1 - ROUNDING_ALLOWANCE)


def by_groups(problem: Problem, work: float, spells: Spells = STEADY) -> float:
    """A lower bound on the risk / c, from searches among equal cells that are no harder.

    A part of an error's price answers for switches, and the rest for delay.
    """
    prior = np.sort(np.exp(log_prior(problem) - np.logaddexp.reduce(log_prior(problem))))[::-1]
    part, switching = _switching(problem, prior)
    strengths = _strengths(problem)
    error = (1 - part) / problem.cost
    steps = 0.0
    for chance, experiment in strengths:
        search = EqualCells(experiment, problem.num_cells, problem.num_probes, error, spells)
        steps += chance * _with_prior(search, prior, work / len(strengths))
    return steps + switching / problem.cost


def from_groups(search: EqualCells, work: float) -> float:
    """The best of the bounds for equal cells with a uniform prior."""
    if search.probes == 1:
        return max(by_information(search), by_probes(search, work))
    return max(by_information(search), by_probes(search, work / 4), by_steps(search, work))


def _switching(problem: Problem, prior: Floats) -> tuple[float, float]:
    """The part of an error's price that answers for switches, and a bound on what they cost.

    The bound is the least cost of switches and errors if one probe of a cell revealed it.
    """
    if not problem.switch_cost:
        return 0.0, 0.0
    unfound = np.append(np.cumsum(prior[::-1])[::-1], 0.0)  # After so many cells.
    paid = np.where(np.arange(len(prior)) < problem.num_probes, 0, unfound[:-1])
    switches = problem.switch_cost * np.append(0, np.cumsum(paid))[:-1]
    part = min(1.1 * switches[-1] / max(unfound[1], 1e-300), 0.99)
    return float(part), float((switches + part * unfound[1:]).min()) * (1 - 1e-9)


def _strengths(problem: Problem) -> list[tuple[float, Experiment]]:
    """Equal cells reveal the target's strength. Unequal ones all tell as much as the best."""
    pairs = kinds_of(problem).pairs
    chains = [(f, chain_of(g)) for f, g in pairs]
    every = tuple(dict.fromkeys((f, mode) for f, chain in chains for mode in chain.laws if mode))
    if len(pairs) > 1:
        return [(1.0, every if len(every) <= _MOST_PAIRS else PERFECT)]
    [(f, chain)] = chains
    return [
        (float(p), ((f, mode),)) for p, mode in zip(chain.start, chain.laws, strict=True) if mode
    ]


def _with_prior(search: EqualCells, prior: Floats, work: float) -> float:
    """A prior is a mixture of uniform ones on its likeliest cells. Reveal which it is.

    Fewer cells are no harder, so a few sizes stand for all that are larger.
    """
    cells, probes = search.cells, search.probes
    sizes = np.arange(1, cells + 1)
    chances = sizes * -np.diff(prior, append=0)
    hardness = np.where(sizes > 1, sizes / probes + math.log(max(search.error, 2)), 0)
    later = np.cumsum(chances[::-1])[::-1]
    chosen: list[int] = []
    for _ in range(_LAYERS):  # Each time, the size that adds the most.
        ends = np.array([0, *sorted(chosen), cells])
        place = np.searchsorted(ends, sizes - 1, side="right")
        gains = (hardness - hardness[ends[place - 1]]) * (later - np.append(later, 0)[ends[place]])
        if gains.max() > 1e-9:
            chosen.append(int(gains.argmax()))

    total = 0.0
    firsts = sorted(chosen)
    for first, end in zip(firsts, [*firsts[1:], cells], strict=False):
        likeliest = replace(search, cells=first + 1, probes=min(probes, first + 1))
        total += chances[first:end].sum() * from_groups(likeliest, work / len(chosen))
    return max(float(total), whole(search, prior, work))
