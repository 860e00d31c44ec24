"""The search as seen by rank: the features, and the meaning of each action.

`AnomalySearchRanked-v0` and the agents that bring its models back to the plain problem share this.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.beliefs.posterior import posterior, posterior_error
from anomaly_gym.beliefs.ranking import posterior_scores, rank_cells
from anomaly_gym.engine.spaces import action_size
from anomaly_gym.problem import Problem, known_count, log_prior
from anomaly_gym.problem.constants import DECLARE, PROBE
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel

_GAP_MARGIN = 4.0
_ERROR_RANGE = 4.0


class Ranked(NamedTuple):
    """A row for each episode."""

    cells: Ints  # From most to least suspicious.
    features: Observations
    error: Floats  # The posterior probability that the first L cells are not the targets.


class RankedView:
    """A cell's score is its sum S plus the log of its prior weight. The first L are the leaders.

    The 2 M + 1 features, with cells in order of falling score:

    - M gaps: how far each leader is ahead of the closest rival, and how far each other cell is
      behind the weakest leader. They are cut off at -ln c + 4 and divided by that.
    - M posterior probabilities of being a target.
    - ln(posterior error / c), cut off at -4 and 4 and divided by 4.

    Action r <= M - K probes ranks r to r + K - 1. Action M - K + 1 declares the leaders.
    """

    def __init__(self, problem: Problem) -> None:
        self._num_targets = known_count(problem, "the ranked view")
        self._log_prior = log_prior(problem)
        self.problem = problem
        self.stop = problem.num_cells - problem.num_probes + 1

    def observation_space(self) -> "spaces.Box[Any]":
        low = np.append(np.zeros(2 * self.problem.num_cells, np.float32), np.float32(-1))
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def action_space(self) -> "spaces.Discrete[Any]":
        return spaces.Discrete(self.stop + 1)

    def rank(self, llr_sums: Observations) -> Ranked:
        """Describe a batch of the plain environment's observations."""
        problem = self.problem
        scores = posterior_scores(llr_sums, self._log_prior)
        cells = np.ascontiguousarray(rank_cells(scores, problem.num_cells).T)
        error = posterior_error(problem, llr_sums, cells[:, : self._num_targets])
        features = np.empty((len(cells), 2 * problem.num_cells + 1), np.float32)
        _fill_features(
            cells,
            scores,
            posterior(problem, llr_sums),
            error,
            self._num_targets,
            problem.threshold,
            features,
        )
        return Ranked(cells, features, error)

    def plain_actions(self, cells: Ints, given: Any, heeded: Bools | None = None) -> Ints:
        """The plain environment's actions for these. Rows not `heeded` may hold any integer."""
        choices = np.asarray(given)
        if choices.shape != (len(cells),) or choices.dtype.kind not in "iu":
            raise self.action_error(
                f"expected integers of shape {(len(cells),)}, "
                f"got {choices.dtype} of shape {choices.shape}: {shown(given)}"
            )
        actions = np.zeros((len(cells), action_size(self.problem)), np.int64)
        heeded = np.ones(len(cells), np.bool_) if heeded is None else heeded
        culprit = _fill_actions(
            cells, choices.astype(np.int64), heeded, self.stop, self._num_targets, actions
        )
        if culprit >= 0:
            raise self.action_error(f"{choices[culprit]} is outside the action space")
        return actions

    def action_error(self, fault: str) -> InputError:
        return InputError(
            f"{fault}. A ranked action is the first rank to probe, from 0 to {self.stop - 1:,}, "
            f"or {self.stop:,} to stop"
        )


@kernel
def _fill_features(
    cells: Ints,
    scores: Observations,
    chances: Floats,
    error: Floats,
    num_targets: int,
    threshold: float,
    features: Observations,
) -> None:
    num_cells = cells.shape[1]
    for row in range(len(cells)):
        weakest_leader = scores[row, cells[row, num_targets - 1]]
        closest_rival = scores[row, cells[row, num_targets]]
        for rank in range(num_cells):
            cell = np.uint64(cells[row, rank])
            score = scores[row, cell]
            gap = score - closest_rival if rank < num_targets else weakest_leader - score
            features[row, rank] = min(gap / (threshold + _GAP_MARGIN), 1.0)
            features[row, num_cells + rank] = chances[row, cell]
        log_ratio = np.log(error[row]) + threshold
        features[row, 2 * num_cells] = min(max(log_ratio / _ERROR_RANGE, -1.0), 1.0)


@kernel
def _fill_actions(
    cells: Ints, choices: Ints, heeded: Bools, stop: int, num_targets: int, actions: Ints
) -> int:
    num_probes = cells.shape[1] - stop + 1
    for row in range(len(cells)):
        choice = choices[row]
        if choice == stop:
            actions[row, 0] = DECLARE
            for rank in range(num_targets):
                actions[row, 1 + rank] = cells[row, rank]
        elif 0 <= choice < stop:
            actions[row, 0] = PROBE
            for slot in range(num_probes):
                actions[row, 1 + slot] = cells[row, choice + slot]
        elif heeded[row]:
            return row
    return -1
