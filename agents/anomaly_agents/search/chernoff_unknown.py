"""The Chernoff test when only a range for the number of targets is known.

The likeliest answer holds the n cells with positive sums, with n pulled into the range. Its closest
rivals drop one of these leaders, add one other cell, or swap one for another. If each leader is
probed with probability x and each other cell with y, their divergences are x D(g||f), y D(f||g)
and the sum of the two. So no hypotheses need listing.
"""

import math

import numpy as np

from anomaly_agents.search.dgf import Search
from anomaly_agents.search.loops import Seen
from anomaly_agents.search.sampling import draw_probes
from anomaly_agents.starving import dependable
from anomaly_gym import DECLARE, FLAG, Problem
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.search.beliefs.ranking import gap_reaches
from anomaly_gym.search.problem import count_range, finite_divergences, one_pair
from anomaly_gym.support.arrays import Floats, Indices, Ints
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import uniform

_MOST_SLOWDOWN = 10
"""More than `starving` allows elsewhere, since the paper's own divergences differ eightfold."""


def mean_probes_on_leaders(problem: Problem) -> Floats:
    """For each n, the n x that maximises the least divergence, given n x + (M - n) y = K."""
    fewest, most = count_range(problem)
    cells, probes = problem.num_cells, problem.num_probes
    divergences = np.array(finite_divergences(problem))
    means = _for_divergences(problem, divergences)

    between = np.arange(fewest + 1, most)  # The counts at which both groups must be probed.
    rarest = np.minimum(means[between] / between, (probes - means[between]) / (cells - between))
    starved = between[_MOST_SLOWDOWN * rarest < probes / cells]
    if len(starved):
        hellinger = squared_hellinger(*one_pair(problem, "the Chernoff test"))
        cut = dependable(divergences, np.full(2, hellinger))
        means[starved] = _for_divergences(problem, cut)[starved]
    return means


def _for_divergences(problem: Problem, divergences: Floats) -> Floats:
    (fewest, most), (of_target, of_normal) = count_range(problem), divergences
    cells, probes, counts = problem.num_cells, problem.num_probes, np.arange(most + 1)
    wanted = probes * counts / (counts + (cells - counts) * of_target / of_normal)  # Equal rates.
    wanted[fewest] = 0  # No rival is smaller, so only the other cells matter.
    wanted[most] = probes  # No rival is larger, so only the leaders matter.
    at_least, at_most = np.maximum(probes - (cells - counts), 0), np.minimum(counts, probes)
    return np.asarray(np.clip(wanted, at_least, at_most))


@rule
def chernoff(settings: tuple[Search, Floats, Indices], seen: Seen, action: Ints) -> None:
    """Once the likeliest answer leads every rival by the threshold, flag its cells and stop."""
    search, means, deck = settings
    sums, fewest, most = seen.observation, search.num_targets, len(means) - 1
    count = fewest
    while count < most and sums[seen.ranked[count]] > 0:
        count += 1
    whole = math.floor(means[count])  # The mean is rounded at random.
    on_leaders = whole + (uniform(seen.key, -1, seen.step) < means[count] - whole)
    draw_probes(deck, search.num_probes, count, on_leaders, seen, action)

    weakest, closest = sums[seen.ranked[count - 1]], sums[seen.ranked[count]]
    if (
        gap_reaches(weakest, closest, search.threshold)
        and (count == fewest or gap_reaches(weakest, 0.0, search.threshold))
        and (count == most or gap_reaches(0.0, closest, search.threshold))
    ):
        action[0] = DECLARE
        for cell in seen.ranked[:count]:
            if not seen.observation[search.num_cells + cell]:
                action[0], action[1] = FLAG, cell
                break
