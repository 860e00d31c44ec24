"""Episodes in which targets are flagged one at a time, and their count may be unknown."""

from typing import Any

import numpy as np
from gymnasium import Space

from anomaly_gym.beliefs.errors import FlagErrors
from anomaly_gym.engine import flagging_rules
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.spaces import flagging_action_space, flagging_observation_space
from anomaly_gym.engine.targets import coin_chances
from anomaly_gym.problem import Problem, count_range
from anomaly_gym.problem.constants import FLAG
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations, Tallies
from anomaly_gym.support.compiled import as_cell_count


class FlaggingEngine(Engine):
    """With an unknown count, a row of `targets` is filled up with -1.

    Attributes:
        flags: Whether each cell of each lane is flagged.
    """

    _KINDS = "PROBE (0), DECLARE (1) or FLAG (2)"
    _LAST_KIND = FLAG
    _KEPT = (*Engine._KEPT, "flags", "_delays", "_actions_taken")

    def __init__(self, problem: Problem, lanes: int, **options: Any) -> None:
        super().__init__(problem, lanes, **options)
        lanes = self.num_lanes
        self.flags = np.zeros((lanes, problem.num_cells), np.bool_)
        self._delays, self._actions_taken = np.zeros(lanes, np.uint32), np.zeros(lanes, np.uint32)
        self._timed_out = np.zeros(lanes, np.bool_)
        self._payoffs = np.zeros(lanes)
        self._errors: FlagErrors | None = None
        self._fewest, most = count_range(problem)
        counts = range(self._fewest, most + 1)
        self._chances_by_count = np.array([coin_chances(problem, count) for count in counts])

    def _counts(self) -> tuple[int, int]:
        return count_range(self.problem)[1], 1

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        return flagging_observation_space(self.problem), flagging_action_space(self.problem)

    def start(self, lanes: Ints, targets: Ints | None = None) -> None:
        super().start(lanes, targets)
        flagging_rules.clear_flags(lanes, self.flags, self._delays, self._actions_taken)
        if targets is None and len(self._chances_by_count) > 1:
            flagging_rules.place_unknown_count(
                lanes,
                self._fewest,
                self._chances_by_count,
                self._keys,
                self.is_target,
                self.targets,
            )

    def _act(self, actions: Ints) -> int:
        self._payoffs = np.empty(self.num_lanes)
        return flagging_rules.act(
            actions,
            self._num_probes,
            self.problem.cost,
            self._max_steps,
            self.probed,
            self._places,
            self._probe_counts,
            self._values,
            self._llrs,
            self.steps,
            self.running,
            self._llr_sums,
            self._visits,
            self._is_target,
            self.flags,
            self._delays,
            self._actions_taken,
            self.rewards,
            self._payoffs,
            self._timed_out,
            self.ends,
            self._ended,
        )

    def observe(self) -> Observations:
        cells = as_cell_count(self.problem.num_cells, self.num_lanes)
        out, flags = np.empty(self.num_lanes * (2 * len(cells) + 1), np.float32), self.flags.ravel()
        flagging_rules.observe(cells, self._llr_sums, flags, self.steps, self._delays, out)
        return self._shaped(out)

    def payoffs(self) -> Floats:
        return self._payoffs

    def delays(self) -> Tallies:
        return self._delays

    def timed_out(self) -> Bools:
        return self._timed_out

    def actions_taken(self) -> Tallies:
        return self._actions_taken

    def answer_errors(self, ended: Ints, actions: Ints) -> Floats:
        self._errors = self._errors or FlagErrors(self.problem)
        return self._errors.of(self.llr_sums, self.flags, ended)
