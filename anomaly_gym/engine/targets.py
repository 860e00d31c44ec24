"""Where the targets hide: draws from the prior."""

import numpy as np

from anomaly_gym.engine.randomness import below, uniform
from anomaly_gym.problem import Problem, log_prior
from anomaly_gym.support.arrays import Bytes, Floats, Ints
from anomaly_gym.support.compiled import helper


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


@helper
def place_targets(
    key: np.uint64, count: int, chances: Floats, is_target: Bytes, targets: Ints
) -> None:
    """Fill `targets`, in any order, and mark them in `is_target`, where none is marked yet.

    The random numbers come from negative places in the stream, which no measurement uses.
    """
    if len(chances) == 0:  # Floyd's algorithm for a uniform subset.
        for index in range(count):
            newest = len(is_target) - count + index
            chosen = below(newest + 1, key, -1 - index, 0)
            if index and is_target[chosen]:
                chosen = newest
            targets[index] = chosen
            is_target[np.uint64(chosen)] = True
        return

    heads = attempt = 0
    while heads != count:
        heads = 0
        for column in range(len(is_target)):
            head = uniform(key, -1 - column, attempt) < chances[column]
            is_target[column] = head
            if head and heads < count:
                targets[heads] = column
            heads += int(head)
        attempt += 1
