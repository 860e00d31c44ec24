"""An agent's habits in a search: which ranks it probes, and how sure it is when it stops."""

import math
from typing import Any

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Rows
from anomaly_gym.evaluation.blocks import Witness, play_before
from anomaly_gym.evaluation.scoring import Scoring
from anomaly_gym.search.beliefs.posterior import posterior, score_offsets
from anomaly_gym.search.problem import Problem, count_range
from anomaly_gym.support.arrays import Floats, Ints

RANKS = ("tied", "leader", "closest", "other")
DECADES_IN_A_LEVEL = 0.25

_TIED, _LEADER, _CLOSEST_RIVAL, _OTHER = range(len(RANKS))
_SUREST = 1e-15  # A posterior is held to this distance from 0 and 1.


class Habits(Witness):
    """Counts of one agent's probes and stops, by how sure of the leader it could be at the time.

    Attributes:
        probes: For each level of the posterior, the probes of cells that tie for the lead, of a
            leader, of the closest rival and of the other cells. A level is a range of the odds, a
            quarter of a decade wide.
        stops: For each level, the episodes that ended with an answer there.
    """

    LOWEST_LEVEL = math.floor(math.log10(_SUREST) / DECADES_IN_A_LEVEL) - 1

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._offsets = score_offsets(problem)
        self.probes = np.zeros((-2 * self.LOWEST_LEVEL + 1, len(RANKS)))
        self.stops = np.zeros(len(self.probes))
        self.outcomes: list[Any] = []

    def watch(
        self, agent: Agent, scoring: Scoring, episodes: int, seed: int, progress: bool | None
    ) -> None:
        """Add the counts of the episodes that `evaluate` plays."""
        self.outcomes.append(play_before(self, agent, scoring, episodes, seed, True, progress))

    def before_step(self, episodes: Any, numbers: Ints, observations: Any) -> None:
        """The engine has the sums, whichever environment the agent sees them through."""
        self._rows = episodes.running.nonzero()[0]
        self._sums = episodes.observations[self._rows, : self._problem.num_cells]

    def after_step(self, episodes: Any, actions: Any, ended: Rows) -> None:
        problem, rows = self._problem, self._rows
        targets = count_range(problem)[0]
        scores = self._sums + self._offsets
        ranking = np.argsort(-scores, axis=1, kind="stable")
        weakest_leader = ranking[:, targets - 1, None]
        levels = self._levels(np.take_along_axis(posterior(problem, self._sums), weakest_leader, 1))

        is_probed = np.zeros(scores.shape, np.bool_)
        probed_cells = episodes.actions[rows, 1 : 1 + problem.num_probes]
        np.put_along_axis(is_probed, probed_cells, episodes.probed[rows, None], 1)
        border = np.take_along_axis(scores, ranking[:, targets - 1 : targets + 1], 1)
        is_tied = (scores == border[:, :1]) & (scores == border[:, 1:])
        np.add.at(self.probes[:, _TIED], levels, (is_probed & is_tied).sum(axis=1))
        is_probed &= ~is_tied
        # Other cells with equal scores are interchangeable, so the probed ones count as the first.
        by_rank = np.take_along_axis(is_probed, np.lexsort((~is_probed, -scores)), 1)
        np.add.at(self.probes[:, _LEADER], levels, by_rank[:, :targets].sum(axis=1))
        np.add.at(self.probes[:, _CLOSEST_RIVAL], levels, by_rank[:, targets])
        np.add.at(self.probes[:, _OTHER], levels, by_rank[:, targets + 1 :].sum(axis=1))
        np.add.at(self.stops, levels, ~episodes.running[rows] & ~episodes.timed_out[rows])

    def _levels(self, chances: Floats) -> Ints:
        held = np.clip(chances[:, 0], _SUREST, 1 - _SUREST)
        decades = np.log10(held / (1 - held))
        return np.floor(decades / DECADES_IN_A_LEVEL).astype(np.int64) - self.LOWEST_LEVEL

    def of_episodes(self, field: str) -> Floats:
        return np.concatenate([each[field] for each in self.outcomes]).astype(np.float64)

    @property
    def shares(self) -> dict[str, float]:
        """The share of all probes that went to each of `RANKS`."""
        shares = self.probes.sum(axis=0) / max(self.probes.sum(), 1)
        return dict(zip(RANKS, shares.tolist(), strict=True))
