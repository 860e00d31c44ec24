"""The bound from pairs: climb to good shares on a coarse lattice, and prove them on a fine one."""

import math

import numpy as np

from anomaly_agents.bounds.pairs.effort import Effort
from anomaly_agents.bounds.pairs.ledger import NAME_THIRD, Pairs
from anomaly_agents.bounds.pairs.of_searches import pairs_of_search
from anomaly_agents.bounds.pairs.of_tests import pairs_of_test
from anomaly_agents.bounds.pairs.programme import Programme
from anomaly_agents.bounds.spells import STEADY, Spells
from anomaly_gym import Problem
from anomaly_gym.catalogue import AnyProblem
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.progress import show_progress

_COARSE, _FINE = 0.5, 0.05  # The steps of the lattices, in spreads of a weak measurement.
_MARGIN, _FARTHEST = 1.0, 300.0
_FIRST_RATE, _MOMENTUM, _MEMORY = 0.3, 0.8, 0.98  # Adam's settings.
_MOST_LOGIT = 12.0
_ROOM = 1.1  # A finer lattice has higher values, and giving up must not undercut them.
_MOST_ITERATIONS, _SETTLED = 40, 1e-11


def by_pairs(
    problem: AnyProblem, work: float, progress: bool | None = False, spells: Spells = STEADY
) -> float:
    """In units of c."""
    effort, percent = Effort(work), [0]
    with show_progress("parts of the bound", 100, lambda: percent[0], progress):
        if isinstance(problem, Problem):
            pairs = pairs_of_search(problem, effort, spells)
        else:
            pairs = pairs_of_test(problem, effort)
        shape, spread = pairs.sharing.shape, _weak_spread(pairs)
        coarse = _programme(pairs, _COARSE * spread, effort.coarse_nodes(shape))
        costs, values = _climb(pairs, coarse, effort.rounds(shape), percent)
        fine = _programme(pairs, _FINE * spread, effort.fine_nodes(shape))
        values = np.apply_along_axis(
            lambda row: np.interp(fine.log_odds, coarse.log_odds, row), 2, values
        )
        return max(_settle(fine, costs, values) - pairs.refund, 0.0)


def _climb(
    pairs: Pairs, programme: Programme, rounds: int, percent: list[int]
) -> tuple[Floats, Floats]:
    """The bound is concave in the shares, and its slope in one is the use of what it pays for."""
    sharing, logits = pairs.sharing, pairs.sharing.first_logits
    mean, square, uses = np.zeros_like(logits), np.zeros_like(logits), np.zeros(sharing.shape)
    values = np.zeros((*sharing.shape[:2], len(programme.log_odds)))
    for done in range(rounds):
        costs = sharing.costs(logits)
        costs[:, :, NAME_THIRD] /= _ROOM
        for _ in range(0 if done else 3):
            values = programme.iterate(costs, values)
        values = programme.iterate(costs, values, uses)
        slopes = sharing.slopes(logits, uses)
        mean = _MOMENTUM * mean + (1 - _MOMENTUM) * slopes
        square = _MEMORY * square + (1 - _MEMORY) * slopes**2
        size = np.sqrt(square / (1 - _MEMORY ** (done + 1))) + 1e-30
        rate = _FIRST_RATE * (1 - done / rounds) ** 2
        logits = np.clip(logits + rate * mean / size, -_MOST_LOGIT, _MOST_LOGIT)
        percent[0] = 70 * done // rounds
    return sharing.costs(logits), values


def _settle(programme: Programme, costs: Floats, values: Floats) -> float:
    """Stopping early only costs tightness."""
    for _ in range(_MOST_ITERATIONS):
        before, values = values, programme.iterate(costs, values)
        if np.allclose(values, before, _SETTLED, 0):
            break
    return float(programme.proven(costs, values).sum())


def _programme(pairs: Pairs, step: float, most_nodes: int) -> Programme:
    reach = min(pairs.reach + _MARGIN, _FARTHEST)
    half = min(math.ceil(reach / step), most_nodes // 2)
    return Programme(pairs, reach / half, half)


def _weak_spread(pairs: Pairs) -> float:
    """About the standard deviation of a log-likelihood ratio."""
    some = pairs.measurements[:: 1 + len(pairs.measurements) // 30]
    distances = [squared_hellinger(*measurement[0][0]) for measurement in some]
    return max(math.sqrt(8 * np.quantile(distances, 0.1)), 1e-6)
