"""Where the targets hide, and from when."""

import numpy as np

from anomaly_gym.episodes import NEVER, is_never
from anomaly_gym.search.problem import Problem, log_prior
from anomaly_gym.support.arrays import Floats, Ints, Records, unsigned
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import below, uniform
from anomaly_gym.task import MAX_STEPS


def checked_onset(problem: Problem, onset: object) -> int:
    """A forced onset, as an `Episode` holds it."""
    if not problem.onset_rate:
        raise InputError(
            "an onset can be forced only in a problem with an onset_rate. In this one, the "
            "anomaly is there from the start"
        )
    if is_never(onset):
        return NEVER
    return whole_number('an onset other than "never"', onset, 0, MAX_STEPS)


def coin_chances(problem: Problem, count: int) -> Floats:
    """A coin for each cell, such that tosses with `count` heads follow the prior.

    Any coins with odds proportional to the weights do. These are scaled to show `count` heads on
    average, which makes it the likeliest number. A uniform prior needs no coins.
    """
    logs = log_prior(problem)
    if not logs.any():
        return np.empty(0)

    from scipy.optimize import brentq
    from scipy.special import expit

    shift = brentq(lambda shift: expit(logs + shift).sum() - count, -20, 20 - logs.min())
    return np.asarray(expit(logs + shift))


@rule
def place_targets(
    key: np.uint64, fewest: int, chances: Floats, cells: Records, targets: Ints
) -> int:
    """Mark the targets among cells that hold none, list them in any order, and return their count.

    The count is uniform, from `fewest` on, and `chances` has a row for each. The random numbers
    come from negative places in the stream, which no measurement uses.
    """
    if len(targets) == 1 and chances.shape[1] == 0:  # The usual case of what follows.
        targets[0] = chosen = unsigned(below(len(cells), key, -1, 0))
        cells[chosen].is_target = True
        return 1

    extra = below(len(chances), key, -1, -1) if len(chances) > 1 else 0
    count = fewest + extra
    for index in range(count, len(targets)):
        targets[index] = -1
    if chances.shape[1] == 0:  # Floyd's algorithm for a uniform subset.
        for index in range(count):
            newest = len(cells) - count + index
            chosen = below(newest + 1, key, -1 - index, 0)
            if index and cells[chosen].is_target:
                chosen = newest
            targets[index], cells[chosen].is_target = chosen, True
        return count

    heads = attempt = 0
    while heads != count:
        heads = 0
        for number in range(len(cells)):
            head = uniform(key, -1 - number, attempt) < chances[extra, number]
            cells[number].is_target = head
            if head and heads < count:
                targets[heads] = number
            heads += head
        attempt += 1
    return count
