"""DGF on the paper's first setting as one would first write it: a Python loop, with no library."""

import math
import random
from time import perf_counter

from anomaly_gym import Problem
from anomaly_gym.distributions import Exponential


def plain_episode(problem: Problem, rng: random.Random) -> int:
    """The delay. In this setting DGF probes the runner-up."""
    assert isinstance(problem.f, Exponential)
    assert isinstance(problem.g, Exponential)
    f, g, threshold = problem.f.rate, problem.g.rate, problem.threshold
    cells, log_ratio = range(problem.num_cells), math.log(g / f)
    target, sums, delay = rng.choice(cells), [0.0] * len(cells), 0
    while True:
        leader, rival, *_ = sorted(cells, key=sums.__getitem__, reverse=True)
        if sums[leader] - sums[rival] >= threshold:
            return delay
        sums[rival] += log_ratio + (f - g) * rng.expovariate(g if rival == target else f)
        delay += 1


def plain_trial() -> float:
    problem, rng, start = Problem(), random.Random(0), perf_counter()
    steps = sum(plain_episode(problem, rng) + 1 for _ in range(10_000))
    return steps / (perf_counter() - start)
