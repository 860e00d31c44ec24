"""Where the targets hide: draws from the prior."""

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints
from anomaly_gym.compiled import helper
from anomaly_gym.engine.randomness import below, uniform
from anomaly_gym.problem import Problem, log_prior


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
def place_targets(key: np.uint64, chances: Floats, is_target: Bools, targets: Ints) -> None:
    """Fill `targets`, in any order, and mark them in `is_target`, which starts clear."""
    cells, count = len(is_target), len(targets)
    if len(chances) == 0:  # Floyd's algorithm for a uniform subset.
        for index in range(count):
            newest = cells - count + index
            cell = below(newest + 1, key, index, 0)
            targets[index] = newest if is_target[cell] else cell
            is_target[targets[index]] = True
        return

    heads = attempt = 0
    while heads != count:
        heads = 0
        for cell in range(cells):
            is_target[cell] = uniform(key, cell, attempt) < chances[cell]
            if is_target[cell] and heads < count:
                targets[heads] = cell
            heads += int(is_target[cell])
        attempt += 1
