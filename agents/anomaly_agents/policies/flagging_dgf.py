"""The policies that declare as they go (Cohen and Zhao, the end of IV-A, and IV-B)."""

import dataclasses
import warnings

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from anomaly_agents.policies.policy import Policy
from anomaly_gym import DECLARE, FLAG, PROBE, Problem, theory
from anomaly_gym.beliefs.ranking import leading_cells, observed_level
from anomaly_gym.problem import count_range
from anomaly_gym.problem.constants import FLAGGING_ID
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.compiled import Count, as_cell_count, as_count, choose, kernel

_CONFIRM, _CLEAR, _RESOLVE = range(3)
_ZERO = np.float32(0)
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
        cells = as_cell_count(self.problem.num_cells, len(observations))
        rule, level, kinds = self._rule, self._level, np.empty(len(observations), np.int32)
        _prioritise(observations.ravel(), cells, rule, self._most, level, priorities.ravel(), kinds)
        leading = leading_cells(priorities, self.problem.num_probes)
        _choose(*leading, kinds, self._num_probes, rule, level, actions.ravel())


@kernel
def _prioritise(
    observations: Observations,
    num_cells: Count,
    rule: int,
    count: int,
    level: np.float32,
    priorities: Observations,
    kinds: NDArray[np.int32],
) -> None:
    """Order the open cells, and set each action's kind unless the first of them is a target."""
    cells, floor = len(num_cells), _CLOSED if rule == _CONFIRM else -level
    for row in range(len(kinds)):
        sums, flags = row * (2 * cells + 1), row * (2 * cells + 1) + cells
        flagged = closed = 0
        for cell in range(cells):
            is_flagged = observations[uint64(flags + cell)] > _ZERO
            flagged += is_flagged
            closed += is_flagged | (observations[uint64(sums + cell)] <= floor)

        finished = closed == cells if rule == _RESOLVE else flagged >= count
        cleared = (rule == _CLEAR) & (not finished) & (closed - flagged >= cells - count)
        kinds[row] = choose(finished, DECLARE, choose(cleared, FLAG, PROBE))

    # Once enough cells are cleared, all unflagged cells compete to be flagged, largest first.
    signs, floors = (np.float32(-1 if rule == _CLEAR else 1), np.float32(1)), (floor, _CLOSED)
    for row in range(len(kinds)):
        sums, flags = row * (2 * cells + 1), row * (2 * cells + 1) + cells
        sign, lowest = signs[int(kinds[row] == FLAG)], floors[int(kinds[row] == FLAG)]
        for cell in range(cells):
            llr_sum = observations[uint64(sums + cell)]
            is_closed = (observations[uint64(flags + cell)] > _ZERO) | (llr_sum <= lowest)
            priorities[uint64(row * cells + cell)] = _CLOSED if is_closed else sign * llr_sum


@kernel
def _choose(
    ranked: Ints,
    priorities: Observations,
    kinds: NDArray[np.int32],
    num_probes: Count,
    rule: int,
    level: np.float32,
    actions: Ints,
) -> None:
    width = 1 + len(num_probes)
    for row in range(len(kinds)):
        is_target = (rule != _CLEAR) & (priorities[0, row] >= level)
        actions[uint64(row * width)] = choose(is_target & (kinds[row] == PROBE), FLAG, kinds[row])
        for slot in range(len(num_probes)):  # A repeat of the first stands for no probe.
            cell = choose(priorities[slot, row] > _CLOSED, ranked[slot, row], ranked[0, row])
            actions[uint64(row * width + 1 + slot)] = cell
