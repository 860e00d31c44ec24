"""The search as seen by rank: the features, and the meaning of each action.

`AnomalySearchRanked-v0` and the agents that bring its models back to the plain problem share this.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.beliefs.errors import posterior_error
from anomaly_gym.beliefs.posterior import posterior
from anomaly_gym.beliefs.ranking import rank_cells, score
from anomaly_gym.engine.spaces import action_options
from anomaly_gym.problem import Problem, known_count, log_prior
from anomaly_gym.problem.constants import DECLARE, PROBE
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.elementary import log

_GAP_MARGIN = 4.0
_ERROR_RANGE = 4.0


class Ranked(NamedTuple):
    """A row for each episode."""

    cells: Indices  # From most to least suspicious.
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
        count, cells = self._num_targets, rank_cells(llr_sums, problem.num_cells, self._log_prior)
        # With one target, `_fill_features` adds up the other cells' chances.
        error = np.zeros(len(cells))
        if count > 1:
            error = posterior_error(problem, llr_sums, cells[:, :count])
        features = np.empty((len(cells), 2 * problem.num_cells + 1), np.float32)
        evidence = llr_sums, self._log_prior, posterior(problem, llr_sums)
        _fill_features(cells, *evidence, count, problem.threshold, error, features)
        return Ranked(cells, features, error)

    def plain_actions(self, cells: Indices, given: Any, heeded: Bools | None = None) -> Ints:
        """The plain environment's actions for these. Rows not `heeded` may hold any integer."""
        choices = np.asarray(given)
        if choices.shape != (len(cells),) or choices.dtype.kind not in "iu":
            raise self.action_error(
                f"expected integers of shape {(len(cells),)}, "
                f"got {choices.dtype} of shape {choices.shape}: {shown(given)}"
            )
        actions = np.zeros((len(cells), len(action_options(self.problem))), np.int64)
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
    cells: Indices,
    llr_sums: Observations,
    log_prior: Floats,
    chances: Floats,
    num_targets: int,
    threshold: float,
    error: Floats,
    features: Observations,
) -> None:
    num_cells = cells.shape[1]
    for row in range(len(cells)):
        weakest_leader = score(log_prior, llr_sums[row], cells[row, num_targets - 1])
        closest_rival = score(log_prior, llr_sums[row], cells[row, num_targets])
        for rank in range(num_cells):
            own, chance = (
                score(log_prior, llr_sums[row], cells[row, rank]),
                chances[row, cells[row, rank]],
            )
            gap = own - closest_rival if rank < num_targets else weakest_leader - own
            features[row, rank] = min(float(gap) / (threshold + _GAP_MARGIN), 1.0)
            features[row, num_cells + rank] = chance
            if rank and num_targets == 1:
                error[row] += chance
    for row in range(len(cells)):
        log_ratio = log(max(error[row], 1e-300)) + threshold
        features[row, 2 * num_cells] = min(max(log_ratio / _ERROR_RANGE, -1.0), 1.0)


@kernel
def _fill_actions(
    cells: Indices, choices: Ints, heeded: Bools, stop: int, num_targets: int, actions: Ints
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
