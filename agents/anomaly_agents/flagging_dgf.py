"""The policies that declare as they go (Cohen and Zhao, the end of IV-A, and IV-B)."""

import dataclasses
import warnings

import numpy as np

from anomaly_agents.policy import Policy
from anomaly_gym import DECLARE, FLAG, PROBE, Problem, theory
from anomaly_gym.arrays import Ints, Observations
from anomaly_gym.compiled import Count, as_count, kernel
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.problem import count_range
from anomaly_gym.ranking import observed_level, rank_cells

_CONFIRM, _CLEAR, _RESOLVE = range(3)
_CLOSED = np.float32(-3e38)  # The priority of a cell that needs no more probes.


class FlaggingDGF(Policy):
    """Test one cell at a time to its conclusion: a target at S >= -ln c, and normal at S <= ln c.

    There are three rules, which the problem decides between.

    Confirm, for a known count with D(g||f) / L >= D(f||g) / (M - L): probe the unflagged cell with
    the largest sum, and flag it once it is a target. Stop after L flags.

    Clear, for a known count otherwise: probe the cell with the smallest sum that is not yet
    normal. Once M - L are normal, flag the other L and stop.

    Resolve, for an unknown count: probe the undecided cell with the largest sum, and flag it once
    it is a target. Stop when no cell is undecided.

    The paper has K = 1. With more probes, each rule takes its first K cells, or all that are left.
    If several reach a threshold at once, the largest sums are flagged first.
    """

    env_id = FLAGGING_ID

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        fewest, self._most = count_range(problem)
        confirms = theory.favours_targets(dataclasses.replace(problem, num_targets=self._most))
        self._rule = _RESOLVE if fewest < self._most else _CONFIRM if confirms else _CLEAR
        self._level = observed_level(problem.threshold)
        self._num_probes = as_count(problem.num_probes)
        if self._rule == _RESOLVE and not confirms:
            ratio = problem.f.divergence(problem.g) / problem.g.divergence(problem.f)
            least = self._most * (1 + ratio)
            warnings.warn(
                "dgf-flag is proven optimal for an unknown count only if M >= L (D(g||f) + "
                f"D(f||g)) / D(g||f), which is {least:.4g} "
                f"here, but M is {problem.num_cells}. It still works, but may not be the quickest.",
                stacklevel=2,
            )

    def _decide(self, observations: Observations, state: None, actions: Ints) -> None:
        priorities = np.empty((len(observations), self.problem.num_cells), np.float32)
        _prioritise(observations, self._rule, self._most, self._level, priorities, actions)
        ranked = rank_cells(priorities, self.problem.num_probes)
        _choose(priorities, ranked, self._num_probes, self._rule, self._level, actions)


@kernel
def _prioritise(
    observations: Observations,
    rule: int,
    count: int,
    level: np.float32,
    priorities: Observations,
    actions: Ints,
) -> None:
    """Order the open cells, and set each action's kind unless the first of them is a target."""
    cells = priorities.shape[1]
    sign = np.float32(-1 if rule == _CLEAR else 1)
    floor = _CLOSED if rule == _CONFIRM else -level
    for row in range(len(observations)):
        flags = normal = 0
        for cell in range(cells):
            llr_sum, flagged = (
                observations[row, cell],
                observations[row, np.uint64(cells + cell)] > 0,
            )
            closed = flagged | (llr_sum <= floor)
            priorities[row, cell] = _CLOSED if closed else sign * llr_sum
            flags += flagged
            normal += closed
        normal -= flags

        finished = flags + normal == cells if rule == _RESOLVE else flags >= count
        actions[row, 0] = DECLARE if finished else PROBE
        if rule == _CLEAR and not finished and normal >= cells - count:
            actions[row, 0] = FLAG
            for cell in range(cells):
                flagged = observations[row, cells + cell] > 0
                priorities[row, cell] = _CLOSED if flagged else observations[row, cell]


@kernel
def _choose(
    priorities: Observations,
    ranked: Ints,
    num_probes: Count,
    rule: int,
    level: np.float32,
    actions: Ints,
) -> None:
    for row in range(len(priorities)):
        first = ranked[0, row]
        for slot in range(len(num_probes)):  # A repeat of the first stands for no probe.
            cell = ranked[slot, row]
            actions[row, 1 + slot] = cell if priorities[row, cell] > _CLOSED else first
        is_target = rule != _CLEAR and priorities[row, first] >= level
        if is_target and actions[row, 0] == PROBE:
            actions[row, 0] = FLAG
