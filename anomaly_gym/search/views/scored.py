"""The search as a shortlist of cells to score, described in the same terms for every problem.

`AnomalySearchScored-v0` and the agents that bring its models back to the plain problem share this.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.episodes import ActionError
from anomaly_gym.search.beliefs import probe_statistics as probe
from anomaly_gym.search.beliefs.modes import Chains
from anomaly_gym.search.beliefs.posterior import no_onset_score, score_offsets
from anomaly_gym.search.beliefs.probe_statistics import ProbeStatistics
from anomaly_gym.search.beliefs.ranking import check_finite
from anomaly_gym.search.problem import Problem, count_range, kinds_of, log_prior
from anomaly_gym.search.spaces import Layout
from anomaly_gym.search.views.ranked import Ranked
from anomaly_gym.search.views.scored_features import (
    BOUND,
    CELL_WIDTH,
    SUMMARY_WIDTH,
    Scratch,
    Setting,
    describe,
)
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import InputError, check_shape, shown
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.tournament import new_trees

# The first entries of the description: K over the number of listed cells; and the log of a rough
# risk / c, divided by `BOUND`.
SHARE_PROBED, SIZE = range(2)
DESCRIPTION_WIDTH = 32
FIRST_CELL = DESCRIPTION_WIDTH + SUMMARY_WIDTH

_SPARE_CELLS = 4
_VISITS_PER_CELL = 1.5
_SHOWN_POINTS = [13, 27, 43]  # Distances of about 1, 3 and 8.


def num_listed(problem: Problem) -> int:
    """K + 4; 4 more where cells differ or have modes; and K more with a switch cost."""
    kinds = kinds_of(problem)
    are_alike = len(kinds.pairs) == kinds.num_modes == 1
    spare = _SPARE_CELLS if are_alike else 2 * _SPARE_CELLS
    return min(problem.num_probes * (2 if problem.switch_cost else 1) + spare, problem.num_cells)


class ScoredView:
    """The features are a description of the problem, a summary, and a row for each listed cell.

    An action is a score for stopping, then one for each listed cell. If the first is above 0 it
    declares the leader. Otherwise it probes the K cells of highest score, with ties to the earlier.
    """

    def __init__(self, problem: Problem) -> None:
        if count_range(problem) != (1, 1):
            raise InputError(
                "AnomalySearchScored-v0 and its agents work only for one target, "
                f"but num_targets is {problem.num_targets}"
            )
        self.problem = problem
        self.listed = num_listed(problem)
        self._setting = _setting(problem)
        self._width = FIRST_CELL + CELL_WIDTH * self.listed

    @property
    def rough_risk(self) -> float:
        """A guess at the least risk, in units of c."""
        return math.exp(BOUND * self._setting.description[SIZE])

    def observation_space(self) -> "spaces.Box[Any]":
        return spaces.Box(-BOUND, BOUND, (self._width,), np.float32)

    def action_space(self) -> "spaces.Box[Any]":
        return spaces.Box(-1, 1, (1 + self.listed,), np.float32)

    def rank(self, observations: Observations) -> Ranked:
        """Describe a batch of the plain environment's observations."""
        rows, cells = len(observations), self.problem.num_cells
        setting = self._setting
        check_shape("the observations", observations, rows, setting.layout.width)
        shares = setting.statistics.starts[0].copy()
        scratch = Scratch(
            np.empty(cells, np.float32), shares, new_trees(cells), np.empty(self.listed)
        )
        ranked = Ranked(
            np.empty((rows, self.listed), np.uint32),
            np.empty((rows, self._width), np.float32),
            np.empty(rows),
            np.empty(rows),
            np.empty((rows, cells)),
        )
        describe(setting, check_finite(observations), scratch, ranked)
        return ranked

    def lone_action(self, action: Any) -> Any:
        """One environment's action as a batch."""
        return action[None]

    def plain_actions(self, cells: Indices, chosen: Any, heeded: Bools | None = None) -> Ints:
        """The plain environment's actions for these. Rows not `heeded` may hold any numbers."""
        scores = np.asarray(chosen)
        shape = len(cells), 1 + self.listed
        if scores.shape != shape or scores.dtype.kind not in "fiu":
            raise self.action_error(
                f"expected {shape[1]:,} numbers for each of the {shape[0]:,} environments, "
                f"got {scores.dtype} of shape {scores.shape}: {shown(chosen)}"
            )
        actions = np.zeros((len(cells), 1 + self.problem.num_probes), np.int64)
        heeded = np.ones(len(cells), np.bool_) if heeded is None else heeded
        scores = np.ascontiguousarray(scores, np.float64)
        if (culprit := _fill_actions(cells, scores, heeded, actions)) >= 0:
            raise self.action_error(f"the action {shown(scores[culprit])} holds NaN")
        return actions

    def action_error(self, fault: str) -> ActionError:
        return ActionError(
            f"{fault}. A scored action is a score for stopping, then one for each of the "
            f"{self.listed:,} listed cells"
        )


@kernel
def _fill_actions(cells: Indices, scores: Floats, heeded: Bools, actions: Ints) -> int:
    """Return the first heeded row that holds a NaN, or -1 if there is none."""
    listed, num_probes = cells.shape[1], actions.shape[1] - 1
    for row in range(len(cells)):
        by_slot, action = scores[row, 1:], actions[row, 1:]
        for place in range(1 + listed):
            if heeded[row] and math.isnan(scores[row, place]):
                return row
        for slot in range(listed):  # `action` holds the best slots so far, in order.
            place = min(slot, num_probes)
            while place > 0 and by_slot[action[place - 1]] < by_slot[slot]:
                if place < num_probes:
                    action[place] = action[place - 1]
                place -= 1
            if place < num_probes:
                action[place] = slot
        stops = scores[row, 0] > 0
        actions[row, 0] = DECLARE if stops else PROBE
        for place in range(num_probes):
            action[place] = cells[row, 0 if stops else action[place]]
    return -1


def _setting(problem: Problem) -> Setting:
    """All that the features need to know of the problem, with the description that leads them."""
    statistics = ProbeStatistics.of(problem)
    kinds = kinds_of(problem).of_cell.astype(np.uint32)
    cells, probes = problem.num_cells, problem.num_probes
    price = problem.switch_cost / problem.cost
    rate = problem.onset_rate

    logs = np.log(np.einsum("km,kmt->kt", statistics.starts, statistics.traits)[kinds])
    typical = logs.mean(axis=0)
    rise, fall = np.exp(typical[[probe.RISE, probe.FALL]])
    clearing = 0.0 if rate else fall * (probes - 1) / (cells - 1)
    efforts = np.sqrt(statistics.visit[kinds] / probes + _VISITS_PER_CELL * price)
    weights = np.exp(log_prior(problem))
    weights /= weights.sum()
    size = (np.sqrt(weights) @ efforts) ** 2 / 2 + problem.threshold / (rise + clearing) + 1

    shares = np.bincount(kinds)[:, None] * statistics.starts / cells
    strengths = statistics.traits[..., probe.STRENGTH]
    later = statistics.traits[..., probe.LATER]
    description = [
        probes / num_listed(problem),
        math.log(min(size, 1 + 1 / problem.cost)) / BOUND,
        # M and K, the costs, and the onset.
        *(2 / cells, 1 / probes, probes**-0.5, probes / cells, math.log(cells / probes) / BOUND),
        *(problem.threshold / 8, problem.cost**0.5, math.log1p(price * probes) / 2),
        *(bool(rate), math.log(rate or 1) / BOUND),
        # A typical cell, and how much the cells differ in strength and in prior.
        *typical[[probe.STRENGTH, probe.RISE, probe.FALL]] / 2,
        logs[:, probe.STRENGTH].std(),
        1 - np.sqrt(weights).sum() ** 2 / cells,
        # How often the modes are quiet, how much they differ, and how fast they change.
        shares[strengths == 0].sum(),
        1 - math.exp(2 * typical[probe.ROOT] - typical[probe.STRENGTH]),
        (shares * abs(later - strengths)).sum() / (shares * strengths).sum(),
        # How far one probe reaches.
        *np.einsum("km,kmtd->td", shares, statistics.reach[..., _SHOWN_POINTS]).ravel(),
    ]
    return Setting(
        layout=Layout.of(problem),
        num_probes=probes,
        cost=problem.cost,
        no_onset=no_onset_score(problem),
        offsets=score_offsets(problem),
        arrivals=Chains.of(problem).log_arrivals if rate else np.zeros(cells),
        kinds=kinds,
        qualities=logs[:, probe.STRENGTH] - typical[probe.STRENGTH],
        efforts=efforts,
        typical=float(typical[probe.STRENGTH]),
        clearing=float(clearing),
        stay=float(3 * price * probes * fall) ** (1 / 3),
        statistics=statistics,
        description=np.clip(description, -BOUND, BOUND).astype(np.float32),
    )
