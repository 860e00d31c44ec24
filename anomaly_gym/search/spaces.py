"""The forms of an observation and of an action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import LLR_LIMIT, RAW_LIMIT
from anomaly_gym.search.layout import Layout
from anomaly_gym.search.problem import Problem, known_count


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
    return [2 + flagging] + [problem.num_cells] * max(problem.num_probes, named)


def action_space(problem: Problem, flagging: bool = False) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete(action_options(problem, flagging))
