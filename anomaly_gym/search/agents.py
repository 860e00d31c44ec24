"""Which of the search's environments an agent plays, and whether it fits the problem."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.agent import Agent, check_predicts, shown_space, takes
from anomaly_gym.constants import FLAGGING_ID, RANKED_ID, RAW_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.search.engine import Engine, FlaggingEngine
from anomaly_gym.search.problem import Problem, count_range, known_count
from anomaly_gym.search.spaces import (
    action_space,
    has_flags,
    is_raw,
    observation_space,
    raw_observation_space,
)
from anomaly_gym.search.views.engines import RawEngine
from anomaly_gym.support.checks import InputError, unknown_name

_ENGINES = {SEARCH_ID: Engine, FLAGGING_ID: FlaggingEngine, RAW_ID: RawEngine}


def environment_of(agent: Any, otherwise: str) -> str:
    """An agent can name it as `env_id`. Or its spaces tell, as those of an SB3 model do."""
    space, env_id = getattr(agent, "action_space", None), otherwise
    if isinstance(space, spaces.Discrete):
        env_id = RANKED_ID
    elif isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        env_id = SCORED_ID
    elif isinstance(space, spaces.MultiDiscrete):
        env_id = FLAGGING_ID if has_flags(space) else SEARCH_ID
    if is_raw(getattr(agent, "observation_space", None)):
        env_id = RAW_ID
    return getattr(agent, "env_id", env_id)


def engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The engine of the environment that the agent plays. Only flagging has an unknown count."""
    (fewest, most), name = count_range(problem), type(agent).__name__
    env_id = environment_of(agent, FLAGGING_ID if fewest < most else SEARCH_ID)
    if env_id in (RANKED_ID, SCORED_ID):
        raise InputError(
            f"this {name} acts on ranks: wrap it in anomaly_agents.Unranked. If it is for an "
            "environment of your own, give that environment in the problem's place"
        )
    if env_id not in _ENGINES:
        raise unknown_name(f"env_id of {name}", env_id, _ENGINES)
    if env_id != FLAGGING_ID:
        known_count(problem, f"this {name}, which plays {env_id},")
    problem.check_made_for(agent, actions=action_space(problem, env_id == FLAGGING_ID))
    _check_observations(agent, problem, env_id)
    return _ENGINES[env_id]


def check_agent(agent: Agent, problem: Problem) -> None:
    check_predicts(agent)
    engine_class(agent, problem)


def _check_observations(agent: Any, problem: Problem, env_id: str) -> None:
    """The bounds past the first M entries follow `max_steps`, which may differ."""
    if not hasattr(agent, "observation_space"):
        return
    plain = observation_space(problem, flagging=env_id == FLAGGING_ID)
    fed = raw_observation_space(problem) if env_id == RAW_ID else plain
    if not takes(agent, fed, slice(problem.num_cells)):
        raise InputError(
            f"this {type(agent).__name__} takes observations in "
            f"{shown_space(agent.observation_space)}, but for this problem {env_id} gives "
            f"{shown_space(fed)}. To score it in its own environment, give that environment's id, "
            "or a function that makes it, in the problem's place"
        )
