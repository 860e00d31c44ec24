"""Stopping once the posterior probability that the leaders are wrong is low enough."""

import math
from typing import NamedTuple

import numpy as np

from anomaly_agents.search.loops import Seen
from anomaly_agents.search.policy import refuse_onset
from anomaly_gym import Problem
from anomaly_gym.search.beliefs.posterior import Weights, error_of_several, weighing
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.search.beliefs.rates import typical_rate
from anomaly_gym.support.arrays import Bools
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import rule

NEARLY_ONE = 1 - 1e-12


class Stop(NamedTuple):
    error: float
    least_gap: float  # The closest rival alone puts the odds of error above exp(-gap).
    weights: Weights
    chosen: Bools  # Scratch.

    @classmethod
    def at(cls, error: float, problem: Problem) -> "Stop":
        weights, chosen = weighing(problem, 0)[1], np.zeros(problem.num_cells, np.bool_)
        return cls(float(error), math.log(1 / error - 1) - 0.01, weights, chosen)


def error_worth_its_cost(problem: Problem) -> float:
    """About c (1 + 1 / I*).

    A step shrinks a small error by a share of about I*, so below c / I* it no longer pays for
    itself; and no step can gain more than the whole error, so below c it never does.
    """
    cost, odds = problem.cost, problem.cost / typical_rate(problem)
    return min(cost + (1 - cost) * odds / (1 + odds), NEARLY_ONE)


def stop_at_cost(problem: Problem, agent: str) -> Stop:
    """For the agents that seek one target, and stop at a posterior error of c."""
    refuse_onset(problem, agent)
    if problem.num_targets != 1:
        raise InputError(f"{agent} seeks one target, but num_targets is {problem.num_targets}")
    return Stop.at(min(problem.cost, NEARLY_ONE), problem)


@rule
def leaders_error(stop: Stop, count: int, seen: Seen) -> float:
    """The probability that the leaders are wrong; or 1, if it is plainly above `stop.error`."""
    sums, leaders = seen.observation, seen.ranked[:count]
    offsets = stop.weights.offsets
    rival = max(np.float64(score(offsets, sums, seen.ranked[count])), stop.weights.no_onset)
    if score(offsets, sums, leaders[count - 1]) - rival < stop.least_gap:
        return 1.0
    for cell in leaders:
        stop.chosen[cell] = True
    error = error_of_several(stop.weights, sums, stop.chosen)
    for cell in leaders:
        stop.chosen[cell] = False
    return error
