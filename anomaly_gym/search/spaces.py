"""The forms of an observation and of an action."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import FLAG, FLAGGING_ID, LLR_LIMIT, RAW_LIMIT, SEARCH_ID
from anomaly_gym.search.problem import Problem, kinds_of, known_count


class Layout(NamedTuple):
    """Where each block of M begins, or 0 if the problem lacks it.

    The sums always come first. When flagging, the flags and the unpaid time follow them.
    """

    cusums: int
    ages: int  # The time steps since each cell was last probed.
    modes: int  # A block for each mode.
    probed: int
    width: int

    @classmethod
    def of(cls, problem: Problem, flagging: bool = False) -> "Layout":
        cells, modes = problem.num_cells, kinds_of(problem).num_modes
        of_onset = 1 if problem.onset_rate else 0
        of_modes = modes if modes > 1 else 0
        of_switches = 1 if problem.switch_cost else 0
        end = 2 * cells + 1 if flagging else cells
        starts = []
        for num_blocks in (of_onset, of_onset, of_modes, of_switches):
            starts.append(end if num_blocks else 0)
            end += num_blocks * cells
        return cls._make([*starts, end])


def observation_space(problem: Problem, flagging: bool = False) -> "spaces.Box[Any]":
    layout, cells = Layout.of(problem, flagging), problem.num_cells
    low, high = np.zeros(layout.width, np.float32), np.ones(layout.width, np.float32)
    low[:cells], high[:cells] = -LLR_LIMIT, LLR_LIMIT
    if flagging:
        high[2 * cells] = problem.max_steps
    if problem.onset_rate:
        high[layout.cusums :][:cells], high[layout.ages :][:cells] = LLR_LIMIT, problem.max_steps
    return spaces.Box(low, high, dtype=np.float32)


def raw_observation_space(problem: Problem) -> "spaces.Box[Any]":
    low, high = np.repeat([[-RAW_LIMIT, 0], [RAW_LIMIT, 1]], problem.num_cells, axis=1)
    return spaces.Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


def is_raw(space: object) -> bool:
    """Whether this is the `raw_observation_space` of some problem."""
    if not isinstance(space, spaces.Box) or len(space.shape) != 1:
        return False
    return bool(space.low[0] == -RAW_LIMIT and space.low[-1] == 0)


def action_options(problem: Problem, flagging: bool = False) -> list[int]:
    """How many values each entry of an action has: its kind, then max(K, L) cells, or K."""
    named = 0 if flagging else known_count(problem, "an action")
    return [3 if flagging else 2] + [problem.num_cells] * max(problem.num_probes, named)


def action_space(problem: Problem, flagging: bool = False) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete(action_options(problem, flagging))


def has_flags(space: object) -> bool:
    """Whether this is the action space of AnomalyFlagging-v0, for some problem."""
    return isinstance(space, spaces.MultiDiscrete) and bool(space.nvec.flat[0] == FLAG + 1)


def implied_spaces(problem: Problem, env_id: str, offered: spaces.Space[Any]) -> tuple[Any, Any]:
    """See `Task.implied_spaces`. Only agents that play by the sums leave their spaces unstated."""
    if env_id not in (SEARCH_ID, FLAGGING_ID):
        return None, None
    flagging = env_id == FLAGGING_ID
    sums = observation_space(problem, flagging)
    # A wrapper may clip the sums or add noise to them. Probabilities are something else.
    could_be_sums = (
        isinstance(offered, spaces.Box)
        and offered.shape == sums.shape
        and offered.low.min() < 0
        and not is_raw(offered)
    )
    return offered if could_be_sums else sums, action_space(problem, flagging)
