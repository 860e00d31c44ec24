"""The search as seen by rank: the features, and the meaning of each action.

`AnomalySearchRanked-v0` and the agents that bring its models back to the plain problem share this.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.episodes import ActionError
from anomaly_gym.search.beliefs.posterior import posterior, posterior_error, score_offsets
from anomaly_gym.search.beliefs.ranking import rank_cells, score
from anomaly_gym.search.beliefs.rates import Divergences
from anomaly_gym.search.problem import Problem, kinds_of, known_count, log_prior
from anomaly_gym.search.spaces import Layout, action_options
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import check_shape, shown
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.elementary import log

_GAP_MARGIN = 4.0
_ERROR_RANGE = 4.0


class Ranked(NamedTuple):
    """A row for each episode."""

    cells: Indices  # From most to least suspicious.
    features: Observations
    error: Floats  # The posterior probability that the first L cells are not the targets.
    begun: Floats  # The posterior probability that the onset has come.
    chances: Floats  # The posterior, in the order of the cells' numbers.


class RankedView:
    """Turns plain observations into ranked ones, and ranked actions into plain ones.

    The docstring of `RankedSearchEnv` defines each feature and each action.
    """

    def __init__(self, problem: Problem) -> None:
        self._num_targets = known_count(problem, "AnomalySearchRanked-v0")
        self._log_prior = score_offsets(problem)
        self._layout = Layout.of(problem)
        self.problem = problem
        self.stop = problem.num_cells - problem.num_probes + 1
        traits: list[Floats] = []
        if len(kinds_of(problem).pairs) > 1:
            traits += [1 - 1 / (1 + each) for each in Divergences.of(problem)[:2]]
        if problem.onset_rate and problem.prior:
            traits.append(np.exp(log_prior(problem)))
        self._traits = np.array(traits, np.float32).reshape(-1, problem.num_cells)
        shown_too = self._layout.width - (0 if problem.onset_rate else problem.num_cells)
        self._width = 2 * problem.num_cells + 1 + shown_too + self._traits.size

    @staticmethod
    def widest_gap(problem: Problem) -> float:
        """Gaps are cut off at this, and divided by it."""
        return problem.threshold + _GAP_MARGIN

    def observation_space(self) -> "spaces.Box[Any]":
        cells = self.problem.num_cells
        low = np.zeros(self._width, np.float32)
        low[2 * cells] = -1  # The log of the error.
        if self.problem.onset_rate:
            low[2 * cells + 1 : 3 * cells + 1] = -1  # The log odds.
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def action_space(self) -> "spaces.Discrete[Any]":
        return spaces.Discrete(self.stop + 1)

    def rank(self, observations: Observations) -> Ranked:
        """Describe a batch of the plain environment's observations."""
        problem, count = self.problem, self._num_targets
        check_shape("the observations", observations, len(observations), self._layout.width)
        llr_sums = np.ascontiguousarray(observations[:, : problem.num_cells])
        cells = rank_cells(llr_sums, problem.num_cells, self._log_prior)
        chances = posterior(problem, llr_sums)
        begun = chances.sum(axis=1) if problem.onset_rate else np.ones(len(cells))
        # With one target and no onset, `_fill_features` adds up the other cells' chances.
        adds_up = count == 1 and not problem.onset_rate
        if adds_up:
            error = np.zeros(len(cells))
        else:
            error = posterior_error(problem, llr_sums, cells[:, :count])
        features = np.empty((len(cells), self._width), np.float32)
        evidence = llr_sums, self._log_prior, chances
        _fill_features(cells, *evidence, count, adds_up, problem.threshold, error, features)
        if self._width > 2 * problem.num_cells + 1:
            features[:, 2 * problem.num_cells + 1 :] = self._wider(observations, cells)
        return Ranked(cells, features, error, begun, chances)

    def _wider(self, observations: Observations, cells: Indices) -> Observations:
        """The blocks that a wider problem adds, in the order of the ranks."""
        problem = self.problem
        rows, count = cells.shape
        blocks = observations.reshape(rows, -1, count)[:, 0 if problem.onset_rate else 1 :]
        traits = np.broadcast_to(self._traits, (rows, *self._traits.shape))
        blocks = np.take_along_axis(np.concatenate([blocks, traits], 1), cells[:, None], 2)
        if problem.onset_rate:
            blocks[:, :2] = np.clip(blocks[:, :2] / self.widest_gap(problem), -1, 1)
            blocks[:, 2] /= blocks[:, 2] + count / problem.num_probes
        return blocks.reshape(rows, -1)

    def lone_action(self, action: Any) -> Any:
        """One environment's action as a batch."""
        if action.size != 1 or action.dtype.kind not in "iu":
            raise self.action_error(f"expected one integer, got {shown(action.tolist())}")
        return action.reshape(1)

    def plain_actions(self, cells: Indices, chosen: Any, heeded: Bools | None = None) -> Ints:
        """The plain environment's actions for these. Rows not `heeded` may hold any integer."""
        choices = np.asarray(chosen)
        if choices.shape != (len(cells),) or choices.dtype.kind not in "iu":
            raise self.action_error(
                f"expected integers of shape {(len(cells),)}, "
                f"got {choices.dtype} of shape {choices.shape}: {shown(chosen)}"
            )
        actions = np.zeros((len(cells), len(action_options(self.problem))), np.int64)
        heeded = np.ones(len(cells), np.bool_) if heeded is None else heeded
        culprit = _fill_actions(
            cells, choices.astype(np.int64), heeded, self.stop, self._num_targets, actions
        )
        if culprit >= 0:
            raise self.action_error(f"{choices[culprit]} is outside the action space")
        return actions

    def action_error(self, fault: str) -> ActionError:
        return ActionError(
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
    adds_up: bool,
    threshold: float,
    error: Floats,
    features: Observations,
) -> None:
    num_cells = cells.shape[1]
    for row in range(len(cells)):
        weakest_leader = score(log_prior, llr_sums[row], cells[row, num_targets - 1])
        closest_rival = score(log_prior, llr_sums[row], cells[row, num_targets])
        for rank in range(num_cells):
            cell_score = score(log_prior, llr_sums[row], cells[row, rank])
            chance = chances[row, cells[row, rank]]
            gap = cell_score - closest_rival if rank < num_targets else weakest_leader - cell_score
            features[row, rank] = min(np.float64(gap) / (threshold + _GAP_MARGIN), 1.0)
            features[row, num_cells + rank] = chance
            if rank and adds_up:
                error[row] += chance
    for row in range(len(cells)):
        log_ratio = log(max(error[row], 1e-300)) + threshold
        features[row, 2 * num_cells] = min(max(log_ratio / _ERROR_RANGE, -1.0), 1.0)


@kernel
def _fill_actions(
    cells: Indices, choices: Ints, heeded: Bools, stop: int, num_targets: int, actions: Ints
) -> int:
    """Return the first heeded row whose choice is no action, or -1 if there is none."""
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
