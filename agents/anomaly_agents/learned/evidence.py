"""What `SearchPolicy` is shown: some numbers on each cell, and some on the episode as a whole.

A cell's own number is never among them, so what is learned about one cell holds for all. This is
NumPy alone, so that a trained agent sees the very same numbers without torch.
"""

from typing import NamedTuple

import numpy as np

from anomaly_agents.learned.families import SURELY_STOP
from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.search.beliefs.posterior import posterior, score_offsets
from anomaly_gym.search.beliefs.ranking import check_finite
from anomaly_gym.search.cells import least_distance
from anomaly_gym.search.problem import count_range, kinds_of, known_count
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.support.arrays import Floats, Ints, Observations

BARRED = -1e3
"""The head start of a kind of action that must not be taken."""

_RELUCTANCE = -0.5  # The head start of an answer, so that an untrained policy mostly probes.
_NEAR = 3.0  # Some numbers are also shown in close-up, within this many nats.
_TINY = 1e-300


class Evidence(NamedTuple):
    """A row for each observation. The numbers are of about the size of 1."""

    ranking: Ints  # The cells, with those first that an answer would name.
    cells: Observations  # The numbers on each cell, in that order.
    whole: Observations
    head_starts: Observations  # For each kind of action, what is added to its score.


class SearchEvidence:
    """For AnomalySearch-v0. A cell's score is its sum plus the log of its prior weight."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._num_targets = known_count(problem, "SearchPolicy")
        self.typical_cost = rough_risk(problem)
        self._ranked = RankedView(problem)
        self._log_prior = score_offsets(problem)

    def __call__(self, observations: Observations) -> Evidence:
        count, targets = self._problem.num_cells, self._num_targets
        threshold = self._problem.threshold
        whole_way = threshold + np.log(count)  # About the evidence that a search needs, in nats.
        ranked = self._ranked.rank(check_finite(observations))
        ranking = ranked.cells.astype(np.int64)

        # The first L cells are the leaders, and the others are their rivals.
        scores = np.take_along_axis(observations[:, :count] + self._log_prior, ranking, axis=1)
        weakest_leader, closest_rival = scores[:, targets - 1, None], scores[:, targets, None]
        is_leader = np.arange(count) < targets
        to_other_side = scores - np.where(is_leader, closest_rival, weakest_leader)
        to_own_edge = scores - np.where(is_leader, weakest_leader, closest_rival)
        of_cells = [
            np.clip(to_other_side / whole_way, -2, 2),
            np.clip(to_other_side / _NEAR, -1, 1),
            np.clip(to_own_edge / _NEAR, -1, 1),
            ranked.features[:, count : 2 * count],  # The posterior.
        ]
        # A wider problem says more of each cell, such as whether it was just probed.
        for first in range(2 * count + 1, ranked.features.shape[1], count):
            of_cells.append(ranked.features[:, first : first + count])

        num_in_doubt = np.exp(-np.abs(to_own_edge)).sum(axis=1)
        of_whole = [*_on_error(ranked.error, threshold, whole_way), np.log(num_in_doubt / 2)]
        if self._problem.onset_rate:
            of_whole.append(ranked.begun)
        return evidence(ranking, of_cells, of_whole, usual_head_starts(len(ranking), 2))


class FlaggingEvidence:
    """For AnomalyFlagging-v0. The likeliest cell without a flag comes first, to be flagged next."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._num_targets = known_count(problem, "SearchPolicy")
        self.typical_cost = rough_risk(problem)
        self._layout = Layout.of(problem, flagging=True)

    def __call__(self, observations: Observations) -> Evidence:
        problem, count = self._problem, self._problem.num_cells
        whole_way = problem.threshold + np.log(count)
        sums, flags = np.split(check_finite(observations)[:, : 2 * count], 2, axis=1)
        chances = posterior(problem, sums)
        ranking = np.lexsort((-sums - score_offsets(problem), flags))
        chances, flags = (np.take_along_axis(each, ranking, axis=1) for each in (chances, flags))
        log_odds = np.log(chances + _TINY) - np.log(1 - chances + _TINY)
        of_cells = [
            np.clip(log_odds / whole_way, -2, 2),
            np.clip((log_odds - log_odds[:, :1]) / _NEAR, -1, 1),
            chances,
            flags,
        ]
        for first in range(2 * count + 1, self._layout.width, count):  # Of a wider problem.
            of_cells.append(np.take_along_axis(observations[:, first:], ranking, axis=1))

        num_flagged = flags.sum(axis=1)
        doubt_of_flags = np.minimum(((1 - chances) * flags).sum(axis=1), 1)
        of_whole = [
            *_on_error(1 - chances[:, 0], problem.threshold, whole_way),
            *_on_error(doubt_of_flags, problem.threshold, whole_way),
            num_flagged / self._num_targets,
            np.log1p(observations[:, 2 * count]) / _NEAR,  # The time that a flag would pay for.
        ]

        # An answer with more or fewer than L flags is sure to be wrong.
        is_done = num_flagged >= self._num_targets
        head_starts = usual_head_starts(len(ranking), 3)
        head_starts[~is_done, DECLARE] = BARRED
        # Time is paid for only at a flag. Without these two limits, a policy learns to put off
        # its flags for ever, sooner than it learns which ones are right.
        head_starts[chances[:, 0] < 0.5, FLAG] = BARRED
        head_starts[1 - chances[:, 0] < SURELY_STOP * problem.cost, PROBE] = BARRED
        head_starts[is_done, PROBE] = head_starts[is_done, FLAG] = BARRED
        return evidence(ranking, of_cells, of_whole, head_starts)


def rough_risk(problem: Problem) -> float:
    """The size of a good policy's risk, to within a factor of a few. It is only used as a unit.

    A search takes a look at half of the cells, and gathers about a nat of evidence on each and -ln c
    on the targets. A probe gives about four times the squared Hellinger distance of f and g.
    """
    rounds = problem.num_cells / problem.num_probes
    targets_in_turn = max(count_range(problem)[1] / problem.num_probes, 1)
    nats_in_a_probe = 4 * least_distance(kinds_of(problem))[0]
    steps = rounds / 2 + (rounds + targets_in_turn * problem.threshold) / nats_in_a_probe
    return min(problem.cost * steps + problem.switch_cost * problem.num_cells, 1.0)


def evidence(
    ranking: Ints, of_cells: list[Floats], of_whole: list[Floats], head_starts: Observations
) -> Evidence:
    """From lists with an array for each of the numbers."""
    cells = np.stack(of_cells, axis=2, dtype=np.float32)
    return Evidence(ranking, cells, np.stack(of_whole, axis=1, dtype=np.float32), head_starts)


def usual_head_starts(rows: int, kinds: int) -> Observations:
    head_starts = np.full((rows, kinds), _RELUCTANCE, np.float32)
    head_starts[:, PROBE] = 0
    return head_starts


def _on_error(error: Floats, threshold: float, whole_way: float) -> list[Floats]:
    """A probability of error: itself, its log from afar, and its log in close-up around ln c."""
    log_error = np.log(error + _TINY)
    from_afar = 2 * np.maximum(log_error / whole_way, -2) + 1
    return [error, from_afar, np.clip((log_error + threshold) / _NEAR, -1.5, 1.5)]
