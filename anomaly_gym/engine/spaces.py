"""The forms of an observation and of an action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.problem import Problem, known_count
from anomaly_gym.problem.constants import LLR_LIMIT


def width(problem: Problem, flagging: bool = False) -> int:
    """The length of an observation."""
    return 2 * problem.num_cells + 1 if flagging else problem.num_cells


def observation_space(problem: Problem, flagging: bool = False) -> "spaces.Box[Any]":
    lengths = [problem.num_cells, flagging * problem.num_cells, int(flagging)]
    low = np.repeat(np.array([-LLR_LIMIT, 0, 0], np.float32), lengths)
    high = np.repeat(np.array([LLR_LIMIT, 1, problem.max_steps], np.float32), lengths)
    return spaces.Box(low, high, dtype=np.float32)


def action_options(problem: Problem, flagging: bool = False) -> list[int]:
    """How many values each entry of an action has: its kind, then max(K, L) cells, or K."""
    named = 0 if flagging else known_count(problem, "an action")
    return [2 + flagging] + [problem.num_cells] * max(problem.num_probes, named)


def action_space(problem: Problem, flagging: bool = False) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete(action_options(problem, flagging))
