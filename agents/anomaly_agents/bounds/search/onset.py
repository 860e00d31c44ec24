"""A lower bound for a late onset among equal cells, by revealing the cell in which it will begin.

Until it begins, a policy cannot tell that cell from the others. So it probes it in at most K / M of
those steps, and names it in 1 / M of its false alarms. Charges for these add nothing on average.
"""

import math

import numpy as np

from anomaly_agents.bounds.experiment import exact_moves
from anomaly_gym import Problem
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.search.problem import one_pair
from anomaly_gym.support.arrays import Floats

_COARSE, _FINE, _MARGIN = 80, 500, 4.0  # Nodes; and log odds beyond the threshold.
_TRIALS, _MOST_ITERATIONS, _ROUNDING = 60, 100, 1e-12


def by_revealed_cell(problem: Problem) -> float:
    """A lower bound on the risk / c. Any two charges give one. A coarse lattice tunes them."""
    from scipy.optimize import minimize

    coarse = _Watching(problem, _COARSE)
    rough = problem.threshold / squared_hellinger(*one_pair(problem, "this bound"))
    first = np.log([problem.onset_rate or 0, rough]) + [2, 0]  # noqa: RUF005
    options = {"maxfev": _TRIALS, "initial_simplex": first + np.array([[0, 0], [1.5, 0], [0, 1]])}
    best = minimize(lambda logs: -coarse.value(logs), first, method="Nelder-Mead", options=options)
    return max(_Watching(problem, _FINE).value(best.x + np.array([0, 0.1])), 0.0)


class _Watching:
    """The state is the chance that it has begun. At certainty nothing more is paid."""

    def __init__(self, problem: Problem, nodes: int) -> None:
        assert problem.onset_rate is not None
        self._problem, self._rate = problem, problem.onset_rate
        lowest = math.log(self._rate / (1 - self._rate))
        highest = max(problem.threshold + math.log(problem.num_cells), lowest) + _MARGIN
        log_odds, step = np.linspace(lowest, highest, nodes, retstep=True)
        self._odds = odds = np.exp(log_odds)
        self._not_begun = 1 / (1 + odds)

        masses = exact_moves((one_pair(problem, "this bound"),), float(step), nodes)
        ratios = np.exp(step * np.arange(-nodes, nodes + 1))
        # A move that is left out is told the truth. The ratio is then 0, or else infinite.
        masses, ratios = np.append(max(1 - masses.sum(), 0), masses), np.append(0, ratios)
        self._moves = np.array(
            [self._onto_nodes(np.ones(1), np.ones(1)), self._onto_nodes(masses, ratios)]
        )

    def value(self, log_charges: Floats) -> float:
        """`log_charges` are for a probe of the cell, and for naming another, before the onset."""
        problem = self._problem
        not_begun = self._not_begun
        begun = self._odds * not_begun
        error, cells = 1 / problem.cost, problem.num_cells
        probe, other = np.minimum(np.exp(np.minimum(log_charges, 300)), [1e6, error])
        naming = not_begun * (cells * error - (cells - 1) * other)
        stopping = np.minimum(naming, not_begun * other + begun * error)
        paid = begun + not_begun * probe * (np.array([[0], [1]]) - problem.num_probes / cells)
        values, nodes = np.zeros(len(not_begun)), np.arange(len(not_begun))
        for _ in range(_MOST_ITERATIONS):
            going_on = paid + self._moves @ values
            best = going_on.argmin(axis=0)
            goes_on = going_on.min(axis=0) < stopping
            equations = np.eye(len(not_begun)) - goes_on[:, None] * self._moves[best, nodes]
            now = np.where(goes_on, paid[best, nodes], stopping)
            before = values
            values = np.linalg.solve(equations, now)
            if np.allclose(values, before, _ROUNDING, _ROUNDING):
                break

        # What a step may undercut these values by is taken off for every step that a policy makes.
        values = np.minimum(values, stopping)
        undercut = (values - paid - self._moves @ values).max(initial=0)
        slack = undercut + _ROUNDING * abs(values).max()
        return float((values[0] - slack / self._rate) / (1 + slack))

    def _onto_nodes(self, masses: Floats, ratios: Floats) -> Floats:
        """`[from, to]` for one step: a measurement, and then the chance of an onset."""
        odds = self._odds
        matrix = np.zeros((len(odds), len(odds)))
        for node, at_node in enumerate(odds):
            after = np.maximum((at_node * ratios + self._rate) / (1 - self._rate), odds[0])
            # The mass of "not yet" is split so as to keep the mean odds, or stays at the last node.
            left = np.minimum(np.searchsorted(odds, after, "right") - 1, len(odds) - 2)
            upper = np.minimum((after - odds[left]) / (odds[left + 1] - odds[left]), 1)
            np.add.at(matrix[node], left, masses * (1 - upper))
            np.add.at(matrix[node], left + 1, masses * upper)
        return np.asarray((1 - self._rate) * matrix * (1 + odds) / (1 + odds[:, None]))
