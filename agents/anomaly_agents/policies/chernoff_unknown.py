"""The Chernoff test when only a range for the number of targets is known.

The likeliest answer holds the n cells with positive sums, with n pulled into the range. Its closest
rivals drop one of these leaders, add one other cell, or swap one for another. If each leader is
probed with probability x and each other cell with y, their divergences are x D(g||f), y D(f||g)
and the sum of the two. So no hypotheses need listing.
"""

import math

import numpy as np

from anomaly_agents.policies.policy import EPISODE, STEP
from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.beliefs.ranking import gap_reaches
from anomaly_gym.engine.randomness import AGENT, stream_key, uniform
from anomaly_gym.problem import count_range, finite_divergences
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.compiled import kernel


def mean_probes_on_leaders(problem: Problem) -> Floats:
    """For each n, the n x that maximises the least divergence, given n x + (M - n) y = K."""
    fewest, most = count_range(problem)
    of_target, of_normal = finite_divergences(problem)
    cells, probes, counts = problem.num_cells, problem.num_probes, np.arange(most + 1)
    wanted = probes * counts / (counts + (cells - counts) * of_target / of_normal)  # Equal rates.
    wanted[fewest] = 0  # No rival is smaller, so only the other cells matter.
    wanted[most] = probes  # No rival is larger, so only the leaders matter.
    return np.clip(wanted, np.maximum(probes - (cells - counts), 0), np.minimum(counts, probes))


@kernel
def split_probes(
    llr_sums: Observations,
    ranked: Ints,
    fewest: int,
    means: Floats,
    seed: np.uint64,
    clock: Ints,
    leaders: Ints,
    on_leaders: Ints,
) -> None:
    """Each episode's n, and its probes on the leaders: the mean, rounded at random."""
    for row in range(len(llr_sums)):
        count = fewest
        while count < len(means) - 1 and llr_sums[row, ranked[count, row]] > 0:
            count += 1
        chance = uniform(stream_key(seed, clock[row, EPISODE], AGENT), -1, clock[row, STEP])
        whole = math.floor(means[count])
        leaders[row], on_leaders[row] = count, whole + (chance < means[count] - whole)


@kernel
def stop_and_flag(
    observations: Observations,
    ranked: Ints,
    leaders: Ints,
    fewest: int,
    threshold: float,
    actions: Ints,
) -> None:
    """Once the likeliest answer leads every rival by the threshold, flag its cells and stop."""
    cells, most = observations.shape[1] // 2, len(ranked) - 1
    for row in range(len(observations)):
        count = leaders[row]
        weakest = observations[row, ranked[count - 1, row]]
        closest = observations[row, ranked[count, row]]
        stop = gap_reaches(weakest, closest, threshold)
        stop &= count == fewest or gap_reaches(weakest, 0.0, threshold)
        stop &= count == most or gap_reaches(0.0, closest, threshold)
        actions[row, 0] = DECLARE if stop else PROBE
        for rank in range(count if stop else 0):
            if observations[row, cells + ranked[rank, row]] == 0:
                actions[row, 0], actions[row, 1] = FLAG, ranked[rank, row]
                break
