"""What `SearchPolicy` is shown: some numbers on each cell, and some on the episode as a whole.

A cell's own number is never among them, so what is learned about one cell holds for all. This is
NumPy alone, so that a trained agent sees the very same numbers without torch.
"""

from typing import Any, NamedTuple

import numpy as np

from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.search.beliefs.posterior import score_offsets
from anomaly_gym.search.beliefs.ranking import check_finite
from anomaly_gym.search.cells import least_distance
from anomaly_gym.search.problem import count_range, kinds_of, known_count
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
    """The features that `SearchPolicy` computes from the observations of `AnomalySearch-v0`.

    To give the policy other features, override `__call__` in a subclass, and pass the subclass as
    `evidence` in PPO's `policy_kwargs`. The policy sizes its networks to fit the features.

    Calling an instance with a batch of observations returns a named tuple of four arrays. Each
    array has a row for each observation.

    - `ranking` lists the cells from the likeliest to the least likely. Cells are ranked by their
      sum of log-likelihood ratios plus the log of their prior weight.
    - `cells` holds the features of each cell, in the order of `ranking`. They include the cell's
      posterior, and its distance from the border between the likeliest `num_targets` cells and the
      rest.
    - `whole` holds the features of the episode as a whole, such as the posterior probability of
      error.
    - `head_starts` holds an offset that is added to the score of each kind of action. The offsets
      make an untrained policy probe more often than it declares.

    The features are scaled to a size of about 1. A cell's number is never among them, so what the
    policy learns about one cell holds for all.

    Args:
        problem: The search. It must have a known number of targets.

    Attributes:
        typical_cost (float): A rough estimate of a good policy's risk. `SearchPolicy` uses it as
            the unit of its value estimates.

    Example:
        This subclass adds a feature that tells whether a cell's sum is still 0.

        >>> import numpy as np
        >>> from anomaly_agents import SearchEvidence
        >>> from anomaly_gym import Problem
        >>> class WithUnprobed(SearchEvidence):
        ...     def __call__(self, observations):
        ...         seen = super().__call__(observations)
        ...         is_unprobed = np.take_along_axis(observations, seen.ranking, axis=1) == 0
        ...         return seen._replace(cells=np.dstack([seen.cells, is_unprobed]))
        >>> sums = np.array([[0.0, 2.0, -4.0]], np.float32)
        >>> seen = WithUnprobed(Problem(num_cells=3))(sums)
        >>> seen.ranking.tolist(), seen.cells[0, :, -1].tolist()
        ([[1, 0, 2]], [0.0, 1.0, 0.0])
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._num_targets = known_count(problem, "SearchPolicy")
        self.typical_cost = rough_risk(problem)
        self._ranked = RankedView(problem)
        self._log_prior = score_offsets(problem)

    def __call__(self, observations: Observations) -> Evidence:
        """Compute the features of a batch of observations.

        Args:
            observations: A float32 array with one observation in each row.

        Returns:
            A named tuple of `ranking`, `cells`, `whole` and `head_starts`, as the class describes.
        """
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


class FlaggingEvidence(SearchEvidence):
    """For AnomalyFlagging-v0. The policy searches as above, and then flags its L leaders in turn.

    Nothing is lost by that, since the delay is the time of the last flag.
    """

    def __call__(self, observations: Observations) -> Evidence:
        count = self._problem.num_cells
        of_flags = slice(count, 2 * count + 1)  # The flags, and the time since the last one.
        ranking, cells, whole, _ = super().__call__(np.delete(observations, of_flags, axis=1))
        flags = np.take_along_axis(observations[:, count : 2 * count], ranking, axis=1)
        unflagged_first = np.argsort(flags, axis=1, kind="stable")
        num_flagged = flags.sum(axis=1)

        head_starts = usual_head_starts(len(ranking), 3)
        head_starts[num_flagged > 0, PROBE] = BARRED
        head_starts[num_flagged >= self._num_targets, FLAG] = BARRED
        head_starts[num_flagged < self._num_targets, DECLARE] = BARRED
        return Evidence(
            np.take_along_axis(ranking, unflagged_first, axis=1),
            np.take_along_axis(cells, unflagged_first[:, :, None], axis=1),
            np.hstack([whole, num_flagged[:, None] > 0], dtype=np.float32),
            head_starts,
        )


def rough_risk(problem: Problem) -> float:
    """The size of a good policy's risk, to within a factor of a few. It is only used as a unit.

    A search takes a look at half of the cells. It gathers about a nat of evidence on each, and
    -ln c on the targets.
    """
    rounds = problem.num_cells / problem.num_probes
    targets_in_turn = max(count_range(problem)[1] / problem.num_probes, 1)
    steps = rounds / 2 + (rounds + targets_in_turn * problem.threshold) / nats_in_a_probe(problem)
    return min(problem.cost * steps + problem.switch_cost * problem.num_cells, 1.0)


def nats_in_a_probe(problem: Problem) -> float:
    """Roughly the evidence that one gives: four times the squared Hellinger distance of f and g."""
    return float(4 * least_distance(kinds_of(problem))[0])


def evidence(
    ranking: Ints, of_cells: list[Any], of_whole: list[Any], head_starts: Observations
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
