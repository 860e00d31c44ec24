"""One agent playing one block of numbered episodes."""

import warnings
from concurrent.futures import CancelledError
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from anomaly_gym.engine.batch import Engine, FlaggingEngine
from anomaly_gym.engine.sensors import sensor_for
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.outcomes import CANCELLED, OVER, Outcomes, begin
from anomaly_gym.evaluation.whole_episodes import play_whole
from anomaly_gym.problem import Problem, count_range, kinds_of, known_count
from anomaly_gym.problem.constants import FLAG, FLAGGING_ID, RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.support.arrays import Bools, Indices, Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name

_CELLS_IN_CACHE, _FEWEST_LANES = 10_240, 128


class Agent(Protocol):
    """Anything with the `predict` method of Stable-Baselines3."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for one observation, or a row of actions for a batch, and the next state."""


def environment_of(agent: Any, otherwise: str) -> str:
    """An agent can name it as `env_id`. Or its action space tells, as that of an SB3 model does."""
    space, env_id = getattr(agent, "action_space", None), otherwise
    if isinstance(space, spaces.Discrete):
        env_id = RANKED_ID
    elif isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        env_id = SCORED_ID
    elif isinstance(space, spaces.MultiDiscrete):
        env_id = FLAGGING_ID if space.nvec.flat[0] == FLAG + 1 else SEARCH_ID
    return getattr(agent, "env_id", env_id)


def engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The engine of the environment that the agent plays. Only flagging has an unknown count."""
    (fewest, most), name = count_range(problem), type(agent).__name__
    env_id = environment_of(agent, FLAGGING_ID if fewest < most else SEARCH_ID)
    if env_id in (RANKED_ID, SCORED_ID):
        raise InputError(f"this {name} acts on ranks: wrap it in anomaly_agents.Unranked")
    if env_id not in (SEARCH_ID, FLAGGING_ID):
        raise unknown_name(f"env_id of {name}", env_id, (SEARCH_ID, FLAGGING_ID))
    if env_id == SEARCH_ID:
        known_count(problem, f"this {name}, which plays {SEARCH_ID},")
    _check_shape(agent, problem, flagging=env_id == FLAGGING_ID)
    return FlaggingEngine if env_id == FLAGGING_ID else Engine


def check_agent(agent: Agent, problem: Problem) -> None:
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise InputError(
            f"an agent must be an object with a predict method, such as DGF(problem), "
            f"got {shown(agent)}. anomaly_agents.as_agent makes one of a function or a torch module"
        )
    engine_class(agent, problem)


def _check_shape(agent: Agent, problem: Problem, flagging: bool) -> None:
    """An agent's own `problem` may have other laws, costs and priors, but not another shape.

    One that flags may also be wrong about the count, on which its actions do not depend.
    """
    own = getattr(agent, "problem", None)
    if not isinstance(own, Problem):
        return
    made_for, given = _shape_of(own), _shape_of(problem)
    differences = [
        f"{name} is {made_for[name]} for the agent and {given[name]} here"
        for name in given
        if made_for[name] != given[name] and not (flagging and name == "num_targets")
    ]
    if differences:
        raise InputError(
            f"this {type(agent).__name__} was made for another problem: {'; '.join(differences)}"
        )


def _shape_of(problem: Problem) -> dict[str, object]:
    """What the meaning of an observation and of an action depends on."""
    return {
        "num_cells": problem.num_cells,
        "num_probes": problem.num_probes,
        "num_targets": problem.num_targets,
        "the number of modes": kinds_of(problem).num_modes,
        "switch_cost": "above 0" if problem.switch_cost else 0,
        "onset_rate": "set" if problem.onset_rate else None,
    }


def ask(
    agent: Agent,
    engine: Engine,
    observations: Observations,
    state: Any,
    episode_start: Bools,
    deterministic: bool,
) -> tuple[Ints, Any]:
    """The agent's actions, in the form that the engine takes, and its next state."""
    answer = agent.predict(
        as_trained(agent, observations),
        state=state,
        episode_start=episode_start,
        deterministic=deterministic,
    )
    try:
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"it must return (actions, state), got {shown(answer)}")
        return engine.checked_actions(answer[0]), answer[1]
    except InputError as error:
        raise _blamed(agent, engine, error) from None


def as_trained(agent: Any, observations: Observations) -> Any:
    """The observations as an SB3 model saw them in training: through its `VecNormalize`, if any."""
    if not hasattr(agent, "get_vec_normalize_env"):
        return observations
    if (statistics := agent.get_vec_normalize_env()) is not None:
        return statistics.normalize_obs(observations)
    # An on-policy model keeps this observation, in its file too, only under VecNormalize.
    if hasattr(agent, "rollout_buffer") and getattr(agent, "_last_original_obs", None) is not None:
        warnings.warn(
            f"this {type(agent).__name__} was trained under VecNormalize, and now lacks the "
            "statistics. Unless only rewards were normalised, its figures are wrong: load it with "
            "env=VecNormalize.load(file, envs)",
            stacklevel=1,
        )
    return observations


def take_turn(
    agent: Agent, engine: Engine, state: Any, episode_start: Bools, deterministic: bool
) -> tuple[Ints, Any, Indices]:
    """Ask the agent and step the engine. Returns the actions, its state, and the ended lanes."""
    actions, state = ask(agent, engine, engine.observe(), state, episode_start, deterministic)
    try:
        return actions, state, engine.step(actions)
    except InputError as error:
        raise _blamed(agent, engine, error) from None


def _blamed(agent: Agent, engine: Engine, error: InputError) -> InputError:
    name = type(agent).__name__
    return InputError(
        f"{name}.predict, given a batch of {engine.num_lanes:,} observations: {error}"
    )


def plays_compiled(agent: Agent, block: Block) -> bool:
    """Whether `play` never comes back to Python, where Ctrl-C would be noticed."""
    sensor = block.sensor or sensor_for(kinds_of(block.problem).laws)
    return _is_built_in(agent, "_calls_in") and sensor.is_compiled


def play(agent: Any, block: Block, deterministic: bool, progress: Ints) -> Outcomes:
    """Play every episode of the block to its end. A lane that ends takes the next number."""
    compiled, lanes = plays_compiled(agent, block), block.lanes
    # A batch keeps its shape for agents that hold a state. Others are spared the idle lanes.
    spared = _is_built_in(agent, "_decide") and not hasattr(agent, "upcoming_episode")
    if compiled or spared:  # Their lanes should stay in the processor's cache.
        fitting = max(_CELLS_IN_CACHE // block.problem.num_cells, _FEWEST_LANES)
        lanes = min(max(lanes, block.size // 4), fitting) if compiled else min(lanes, 2 * fitting)
    kind = engine_class(agent, block.problem)
    engine = kind(block.problem, lanes, sensor=block.sensor, onset=block.onset)
    outcomes, turn_over = begin(engine, block, progress)
    if compiled:
        rank, decide = agent._calls_in(engine, block.first)
        play_whole(rank, decide, engine, turn_over)
    else:
        state, num_starting, running = None, 0, engine.episodes["running"]
        while num_starting != OVER:
            engine.start(engine.ended[:num_starting])
            if spared and not running.all():
                engine.actions[running] = agent.predict(engine.observations[running])[0]
                ended = engine.step(engine.actions)
            else:
                fresh = running & (engine.episodes["actions"] == 0)
                _, state, ended = take_turn(agent, engine, state, fresh, deterministic)
            ended.sort()  # Lanes take the next numbers in their order, as a policy's clock does.
            num_starting = turn_over(len(ended))
    if progress[CANCELLED]:
        raise CancelledError
    return outcomes


def _is_built_in(agent: Any, with_method: str) -> bool:
    """Whether the agent's `predict` is ours."""
    return hasattr(agent, with_method) and getattr(agent, "_stands_for_predict", False)
