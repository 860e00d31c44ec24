"""The policies that declare as they go (Cohen and Zhao, the end of IV-A, and IV-B)."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from anomaly_agents.search.policy import as_search, refuse_onset
from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen
from anomaly_gym import DECLARE, FLAG, PROBE, Problem
from anomaly_gym.constants import FLAGGING_ID
from anomaly_gym.search.beliefs.ranking import observed_level
from anomaly_gym.search.beliefs.rates import Divergences, favoured
from anomaly_gym.search.problem import count_range
from anomaly_gym.support.arrays import Ints, Observations, unsigned
from anomaly_gym.support.compiled import rule

_CONFIRM, _CLEAR, _RESOLVE = range(3)
_FLAGGED, _CLOSED = np.finfo(np.float32).max, np.finfo(np.float32).min


class Testing(NamedTuple):
    """The settings of the rule."""

    way: int  # _CONFIRM, _CLEAR or _RESOLVE.
    num_cells: int
    num_probes: int
    num_targets: int
    level: np.float32  # The threshold, as an observed sum.


class FlaggingDGF(RulePolicy):
    """The form of DGF that flags each target as soon as it is found.

    The agent plays `AnomalyFlagging-v0`, and is the baseline when the number of targets is a range.
    Its name in `make` is `dgf-flag`.

    It tests one cell at a time until that cell is decided, so it switches between cells less often
    than `DGF` does. Let c be the cost of a step. A cell is decided to be a target once its sum of
    log-likelihood ratios rises to -ln c, and to be normal once the sum falls to ln c.

    The problem determines which of three rules the agent follows. Here M is the number of cells, L
    is the number of targets, and `D(g||f)` and `D(f||g)` are the Kullback-Leibler divergences
    between a target's distribution g and a normal cell's f.

    - If L is known and `D(g||f) / L >= D(f||g) / (M - L)`, the agent confirms targets. It probes
      the unflagged cell with the largest sum, flags each target that it finds, and stops after L
      flags.
    - If L is known and that inequality fails, the agent clears normal cells. It probes the cell
      with the smallest sum among those not yet found normal. Once M - L cells are normal, it flags
      the other L and stops.
    - If L is a range, the agent probes the undecided cell with the largest sum, and flags each
      target that it finds. It stops when every cell is decided.

    Cohen and Zhao prove that these rules are optimal as c goes to 0, for one probe at each step.
    With more probes, each rule takes as many cells as it can in its order of preference, and the
    proof does not apply. If several cells reach a threshold together, the largest sums are flagged
    first.

    For a range of up to L targets, the proof also needs `M >= L (D(g||f) + D(f||g)) / D(g||f)`.
    With fewer cells the agent still works, but gives a warning.

    Args:
        problem: The search, or its name or file.

    Raises:
        ValueError: If the problem is not a search, or has an `onset_rate`.
    """

    env_id = FLAGGING_ID
    """The id of the environment that the agent plays, which is `AnomalyFlagging-v0`."""

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        refuse_onset(problem, "dgf-flag")
        super().__init__(problem)
        fewest, self._most = count_range(problem)
        confirms = favoured(dataclasses.replace(problem, num_targets=self._most))
        if fewest < self._most:
            self._way = _RESOLVE
        elif confirms:
            self._way = _CONFIRM
        else:
            self._way = _CLEAR
        if self._way == _RESOLVE and not confirms:
            confirming, clearing = Divergences.of(problem).typical()
            least = self._most * (1 + clearing / confirming)
            warnings.warn(
                "dgf-flag is proven optimal for a range of up to L targets only if the number of "
                f"cells M is at least L (D(g||f) + D(f||g)) / D(g||f), which is {least:.4g} here, "
                f"but M is {problem.num_cells}. The agent still works, but another may be quicker",
                stacklevel=2,
            )

    def _plan(self) -> Plan:
        cells, probes = self.problem.num_cells, self.problem.num_probes
        test = Testing(self._way, cells, probes, self._most, observed_level(self.problem.threshold))
        depth = probes if self._way == _RESOLVE else min(self._most + probes, cells)
        return Plan(flag_as_found, test, depth, urgency, (test,))


@rule
def urgency(test: Testing, observation: Observations, cell: int) -> np.float32:
    """Flags come first if they must be counted, then the open cells, then those that are done.

    It returns in one place, so that the ranking can work on many episodes at once.
    """
    llr_sum = observation[cell]
    is_flagged = observation[unsigned(test.num_cells + cell)] > 0
    is_cleared = (test.way != _CONFIRM) & (llr_sum <= -test.level)
    if_open = np.float32(-llr_sum if test.way == _CLEAR else llr_sum)
    if_flagged = _CLOSED if test.way == _RESOLVE else _FLAGGED
    if_unflagged = _CLOSED if is_cleared else if_open
    return if_flagged if is_flagged else if_unflagged


@rule
def flag_as_found(test: Testing, seen: Seen, action: Ints) -> None:
    sums, ranked = seen.observation, seen.ranked
    flags = 0
    most_flags = min(test.num_targets, len(ranked) - 1)
    while flags < most_flags and urgency(test, sums, ranked[flags]) == _FLAGGED:
        flags += 1

    action[0], action[1] = PROBE, ranked[flags]
    for slot in range(1, test.num_probes):  # A repeat of the first stands for no probe.
        cell = ranked[min(flags + slot, len(ranked) - 1)]
        is_open = flags + slot < len(ranked) and urgency(test, sums, cell) > _CLOSED
        action[1 + slot] = cell if is_open else ranked[flags]

    first = urgency(test, sums, ranked[flags])
    is_done = (first == _CLOSED) if test.way == _RESOLVE else (flags == test.num_targets)
    if is_done:
        action[0] = DECLARE
    elif test.way == _CLEAR:
        if urgency(test, sums, ranked[test.num_targets]) == _CLOSED:  # M - L cells are normal.
            action[0], action[1] = FLAG, _largest_unflagged(test, sums)
    elif first >= test.level:
        action[0] = FLAG


@rule
def _largest_unflagged(test: Testing, observation: Observations) -> int:
    best, largest = 0, _CLOSED
    for cell in range(test.num_cells):
        if observation[cell] > largest and not observation[test.num_cells + cell] > 0:
            best, largest = cell, observation[cell]
    return best
