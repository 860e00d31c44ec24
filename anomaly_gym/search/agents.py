"""Which of the search's environments an agent plays, and whether it fits the problem."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from anomaly_gym.agent import Agent, check_predicts, check_spaces, shown_space, takes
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
from anomaly_gym.search.views.engines import RankedEngine, RawEngine, ScoredEngine
from anomaly_gym.support.checks import InputError, unknown_name

ENGINES = {
    SEARCH_ID: Engine,
    RANKED_ID: RankedEngine,
    SCORED_ID: ScoredEngine,
    RAW_ID: RawEngine,
    FLAGGING_ID: FlaggingEngine,
}


def environment_of(agent: Any, otherwise: str) -> str:
    """An agent can name it as `env_id`. Or its spaces tell, as those of an SB3 model do."""
    sees, does = getattr(agent, "observation_space", None), getattr(agent, "action_space", None)
    return getattr(agent, "env_id", environment_of_spaces(sees, does, otherwise))


def environment_of_spaces(sees: object, does: object, otherwise: str = SEARCH_ID) -> str:
    """The environment whose spaces are of these kinds, whatever their sizes."""
    if is_raw(sees):
        return RAW_ID
    if isinstance(does, spaces.Discrete):
        return RANKED_ID
    if isinstance(does, spaces.Box) and np.issubdtype(does.dtype, np.floating):
        return SCORED_ID
    if isinstance(does, spaces.MultiDiscrete):
        return FLAGGING_ID if has_flags(does) else SEARCH_ID
    return otherwise


def environment_with(problem: Problem, sees: Space[Any], does: Space[Any]) -> str | None:
    """The id of the problem's environment that has exactly these spaces, if there is one."""
    env_id = environment_of_spaces(sees, does)
    try:
        return env_id if ENGINES[env_id](problem, 1).spaces() == (sees, does) else None
    except InputError:  # That environment cannot hold this problem.
        return None


def engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The engine of the environment that the agent plays. Only flagging has an unknown count."""
    (fewest, most), name = count_range(problem), type(agent).__name__
    env_id = environment_of(agent, FLAGGING_ID if fewest < most else SEARCH_ID)
    if env_id in (RANKED_ID, SCORED_ID):
        _check_view(agent, problem, env_id)
        return ENGINES[env_id]
    if env_id not in ENGINES:
        raise unknown_name(f"env_id of {name}", env_id, ENGINES)
    if env_id != FLAGGING_ID:
        known_count(problem, f"this {name}, which plays {env_id},")
    problem.check_made_for(agent, actions=action_space(problem, env_id == FLAGGING_ID))
    _check_observations(agent, problem, env_id)
    return ENGINES[env_id]


def plain_engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The same, for a caller that needs the agent to name cells by their numbers."""
    engine = engine_class(agent, problem)
    if issubclass(engine, RankedEngine):
        name = type(agent).__name__
        raise InputError(
            f"this {name} chooses cells by their rank, but here it must choose them by their "
            "number. Wrap it in anomaly_agents.Unranked"
        )
    return engine


def _check_view(agent: Agent, problem: Problem, env_id: str) -> None:
    try:
        check_spaces(agent, *ENGINES[env_id](problem, 1).spaces(), f"this problem's {env_id}")
    except InputError as error:
        raise InputError(
            f"{error}. If the agent is for an environment of your own, pass that environment in "
            "place of the problem"
        ) from None
    if problem.has_deadline:
        raise InputError(
            f"this {type(agent).__name__} plays {env_id}, which declares for the agent at "
            "max_steps, so it cannot be scored on a problem that sets max_steps. Wrap it in "
            "anomaly_agents.Unranked, which declares in time"
        )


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
            f"{shown_space(fed)}. To score it in its own environment, pass that environment's id, "
            "or a function that makes it, in place of the problem"
        )
