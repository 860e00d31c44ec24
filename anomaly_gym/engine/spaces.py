"""The forms of an observation and of an action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.problem import Problem, known_count
from anomaly_gym.problem.constants import LLR_LIMIT


def observation_space(problem: Problem) -> "spaces.Box[Any]":
    return spaces.Box(-LLR_LIMIT, LLR_LIMIT, (problem.num_cells,), np.float32)


def action_size(problem: Problem) -> int:
    """The length of an action: its kind, then max(K, L) cells."""
    return 1 + max(problem.num_probes, known_count(problem, "an action"))


def action_space(problem: Problem) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete([2] + [problem.num_cells] * (action_size(problem) - 1))


def flagging_observation_space(problem: Problem) -> "spaces.Box[Any]":
    lengths = [problem.num_cells, problem.num_cells, 1]
    low = np.repeat(np.array([-LLR_LIMIT, 0, 0], np.float32), lengths)
    high = np.repeat(np.array([LLR_LIMIT, 1, problem.max_steps], np.float32), lengths)
    return spaces.Box(low, high, dtype=np.float32)


def flagging_action_space(problem: Problem) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete([3] + [problem.num_cells] * problem.num_probes)
