"""How `evaluate` plays a hypothesis test. Its risk takes the posterior error."""

from typing import Any

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Rows
from anomaly_gym.evaluation.scoring import Outcomes, Scoring
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.support.arrays import Floats, Ints

_HYPOTHESES_IN_A_BATCH, _FEWEST_ROWS = 2**14, 16


class HypothesisScoring(Scoring):
    task: HypothesisTest

    def __init__(self, test: HypothesisTest) -> None:
        super().__init__(test)
        fitting = _HYPOTHESES_IN_A_BATCH // test.num_hypotheses
        self.most_rows = min(max(fitting, _FEWEST_ROWS), self.most_rows)

    def episodes_for(self, agent: Agent, size: int) -> HypothesisEpisodes:
        episodes = HypothesisEpisodes(self.task, size)
        # Until it starts, a row shows certainty, on which an agent wastes no thought.
        episodes.log_posteriors[0], episodes.log_posteriors[1:] = 0, -np.inf
        return episodes

    def record(
        self, episodes: Any, rows: Rows, returns: Floats, outcomes: Outcomes, places: Ints
    ) -> None:
        errors = episodes.error[rows]
        outcomes["risk"][places] = errors + self.task.cost * episodes.spent[rows]
        outcomes["posterior_error"][places] = errors
        outcomes["wrong"][places] = episodes.wrong[rows]
        outcomes["delay"][places] = outcomes["duration"][places] = episodes.delay[rows]
        outcomes["truncated"][places] = episodes.timed_out[rows]
        outcomes["lacks_switches"][places] = True
