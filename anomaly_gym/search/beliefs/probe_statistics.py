"""What one probe can achieve, in terms that mean the same for every family of distributions."""

import functools
import math
from typing import NamedTuple

import numpy as np

from anomaly_gym.distributions.base import Distribution, log_likelihood_ratio
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.compiled import rule

UP_SHARE, UP_CHANCE, DOWN_SHARE, DOWN_CHANCE = range(4)
"""For a distance d: the share of it that a target's sum is expected to climb in one probe, and the
chance that it climbs all of it. Then the same for the fall of a normal cell's sum."""

STRENGTH, ROOT, RISE, FALL, LATER = range(5)
"""The Bhattacharyya distance, its root, D(g||f) and D(f||g), and the strength a few steps on."""

LEAST_STRENGTH = 1e-9
_MOST_STRENGTH, _MOST_EVIDENCE, _STEPS_ON = 3.0, 10.0, 4
# The tables are even in d / (d + _MIDDLE).
_POINTS, _MIDDLE = 64, 4.0
_LEVELS = np.clip(np.arange(_POINTS + 1), 0.01, _POINTS - 0.5) / _POINTS
_DISTANCES = _MIDDLE * _LEVELS / (1 - _LEVELS)


class ProbeStatistics(NamedTuple):
    """Tables for each kind of cell and each of its modes. A quiet mode has zeros."""

    reach: Floats  # [kind, mode, UP_SHARE..., distance]
    traits: Floats  # [kind, mode, STRENGTH...]
    starts: Floats  # [kind, mode]
    visit: Floats  # Roughly, a search of M such cells takes M / 2 times this many probes.

    @classmethod
    def of(cls, problem: Problem) -> "ProbeStatistics":
        kinds = kinds_of(problem)
        shape = len(kinds.pairs), kinds.num_modes
        reach = np.zeros((*shape, 4, _POINTS + 1))
        traits = np.zeros((*shape, 5))
        starts = np.zeros(shape)
        visit = np.zeros(shape[0])
        for kind, (f, g) in enumerate(kinds.pairs):
            distributions, start, moves = chain_of(g)
            starts[kind, : len(distributions)] = start
            active = 0.0
            for mode, distribution in enumerate(distributions):
                if distribution is not None:
                    reach[kind, mode], traits[kind, mode, :LATER], probes = _of_pair(
                        f, distribution
                    )
                    visit[kind] += start[mode] * probes
                    active += start[mode]
            visit[kind] /= active**2
            traits_of_kind = traits[kind, : len(distributions)]
            later = np.linalg.matrix_power(moves, _STEPS_ON)
            traits_of_kind[:, LATER] = later @ traits_of_kind[:, STRENGTH]
        return cls(reach, traits, starts, visit)


@functools.lru_cache(64)
def _of_pair(f: Distribution, g: Distribution) -> tuple[Floats, list[float], float]:
    """One mode's table of reach, its traits before `LATER`, and the probes of a visit."""
    rows, means = [], []
    hellinger, overlap = 0.0, 0.0
    for truth, sign in ((g, 1), (f, -1)):
        values, weights = truth.nodes()
        moves = np.clip(sign * log_likelihood_ratio(f, g, values), -1e3, 1e3)
        passed = np.searchsorted(_DISTANCES, moves, "right")
        short = np.bincount(passed, weights, _POINTS + 2).cumsum()[:-1]
        covered = np.bincount(passed, weights * np.maximum(moves, 0), _POINTS + 2).cumsum()[:-1]
        rows += [1 - short + covered / _DISTANCES, 1 - short]
        means.append(float(weights @ np.clip(moves, -_MOST_EVIDENCE, _MOST_EVIDENCE)))
        hellinger += float(weights @ (np.tanh(moves / 2) * np.tanh(moves / 4))) / 2
        overlap += float(weights @ (1 - np.sign(moves))) / 2
    strength = -math.log1p(-min(max(hellinger, LEAST_STRENGTH), -math.expm1(-_MOST_STRENGTH)))
    traits = [strength, math.sqrt(strength), *(max(mean, 2 * strength) for mean in means)]
    return np.array(rows), traits, _visit(strength, overlap)


def _visit(strength: float, overlap: float) -> float:
    """A search leaves a cell once its sum is below 0, and makes pass after pass.

    By Spitzer's identity, the log of a visit's length over its chance of holding on to the target
    is the sum over n of 1 / n times the overlap of n probes. Past the first term this takes normal
    distributions of the same strength, for which Siegmund and Yakir give a close formula.
    """
    half = math.sqrt(2 * strength)  # Half the shift of those distributions.
    below = (1 + math.erf(half / math.sqrt(2))) / 2
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    as_normal = (half * below + density) / (2 * half * (below - 0.5))
    ratio = as_normal * math.exp(overlap - 2 * (1 - below))
    return 2 * ratio - math.sqrt(ratio)  # The last pass ends half way.


@rule
def trait(statistics: ProbeStatistics, kind: int, shares: Floats, which: int) -> float:
    """A trait's mean over the modes, which have these `shares`."""
    total = LEAST_STRENGTH
    for mode in range(len(shares)):
        total += shares[mode] * statistics.traits[kind, mode, which]
    return total


@rule
def reach(
    statistics: ProbeStatistics, kind: int, shares: Floats, which: int, distance: float
) -> float:
    """The mean over the modes of a table of reach, read between its points at this distance."""
    ahead = max(distance, 0.0)
    place = _POINTS * ahead / (ahead + _MIDDLE)
    place = place if place < _POINTS - 1e-6 else _POINTS - 1e-6  # A NaN goes to the end.
    point = int(place)
    total = 0.0
    for mode in range(len(shares)):
        table = statistics.reach[kind, mode, which]
        total += shares[mode] * (table[point] + (place - point) * (table[point + 1] - table[point]))
    return total
