"""How `evaluate` plays the two tasks. The risk takes the posterior error, unless `means` is set."""

from typing import Any

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.episodes import Rows
from anomaly_gym.evaluation.scoring import Block, Outcomes, Scoring, is_built_in
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.unknown.beliefs import error_of
from anomaly_gym.unknown.problem import UnknownTask

_CELLS_IN_A_BATCH, _FEWEST_ROWS = 2**14, 64


class UnknownScoring(Scoring):
    task: UnknownTask

    episodes_per_row = 8
    plays_first_alone = False

    def __init__(self, task: UnknownTask) -> None:
        super().__init__(task)
        self.most_rows = max(_CELLS_IN_A_BATCH // task.num_cells, _FEWEST_ROWS)

    def keeps_no_state(self, agent: Agent) -> bool:
        return is_built_in(agent, "_decide")

    def rows_for(self, agent: Agent, block: Block) -> int:
        """A few episodes are far longer than the rest, so they should all start early."""
        return min(block.size, self.most_rows) if self.keeps_no_state(agent) else block.rows

    def record(
        self, episodes: Any, rows: Rows, returns: Floats, outcomes: Outcomes, places: Ints
    ) -> None:
        wrong, delay, truncated = (
            ~episodes.is_right(rows),
            episodes.delay[rows],
            episodes.timed_out[rows],
        )
        # The posterior is right only if the means do come from the prior.
        counts_error = self.task.means is not None
        errors = wrong
        if not counts_error:
            posterior = self.task.posterior_from(episodes.counts[rows], episodes.totals[rows])
            errors = np.where(truncated, 1.0, error_of(posterior, episodes.answers[rows]))
            outcomes["posterior_error"][places] = errors
        outcomes["risk"][places] = errors + self.task.cost * delay
        outcomes["wrong"][places], outcomes["truncated"][places] = wrong, truncated
        outcomes["delay"][places] = outcomes["duration"][places] = delay
        outcomes["counts_error"][places] = outcomes["lacks_posterior"][places] = counts_error
        outcomes["lacks_switches"][places] = True
