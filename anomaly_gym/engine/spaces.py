"""The forms of an observation and of an action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.problem import Problem, known_count


def observation_space(problem: Problem) -> spaces.Box[Any]:
    return spaces.Box(-LLR_LIMIT, LLR_LIMIT, (problem.num_cells,), np.float32)


def action_size(problem: Problem) -> int:
    """The length of an action: its kind, then max(K, L) cells."""
    return 1 + max(problem.num_probes, known_count(problem, "an action"))


def action_space(problem: Problem) -> spaces.MultiDiscrete:
    return spaces.MultiDiscrete([2] + [problem.num_cells] * (action_size(problem) - 1))
