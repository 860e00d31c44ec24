"""One agent playing one block of numbered episodes."""

import warnings
from concurrent.futures import CancelledError
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from anomaly_gym.engine.batch import Engine, FlaggingEngine
from anomaly_gym.engine.sensors import Probes, sensor_for
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.outcomes import CANCELLED, Outcomes, begin
from anomaly_gym.problem import Problem, count_range, kinds_of, known_count
from anomaly_gym.problem.constants import FLAG, FLAGGING_ID, RANKED_ID, SCORED_ID, SEARCH_ID
from anomaly_gym.support.arrays import Bools, Indices, Ints, Observations
from anomaly_gym.support.calls import Calls, is_compiled
from anomaly_gym.support.checks import InputError, shown, unknown_name

_CELLS_IN_CACHE, _FEWEST_LANES = 2560, 32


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
    if env_id == FLAGGING_ID:
        return FlaggingEngine
    if env_id in (RANKED_ID, SCORED_ID):
        raise InputError(f"this {name} acts on ranks: wrap it in anomaly_agents.Unranked")
    if env_id != SEARCH_ID:
        raise unknown_name(f"env_id of {name}", env_id, (SEARCH_ID, FLAGGING_ID))
    known_count(problem, f"this {name}, which plays {SEARCH_ID},")
    return Engine


def check_agent(agent: Agent, problem: Problem) -> None:
    if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
        raise InputError(
            f"an agent must be an object with a predict method, such as DGF(problem), "
            f"got {shown(agent)}. anomaly_agents.as_agent makes one of a function or a torch module"
        )
    engine_class(agent, problem)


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
    return _is_built_in(agent, block, "_playing") and is_compiled(sensor.measuring(Probes.of(0)))


def play(agent: Any, block: Block, deterministic: bool, progress: Ints) -> Outcomes:
    """Play every episode of the block to its end. A lane that ends takes the next number."""
    compiled, lanes = plays_compiled(agent, block), block.lanes
    # A batch keeps its shape for agents that hold a state. Others are spared the idle lanes.
    spared = _is_built_in(agent, block, "_decide") and not hasattr(agent, "upcoming_episode")
    if compiled or spared:  # Their lanes should stay in the processor's cache.
        fitting = max(_CELLS_IN_CACHE // block.problem.num_cells, _FEWEST_LANES)
        lanes = min(lanes, fitting if compiled else 8 * fitting)
    kind = engine_class(agent, block.problem)
    engine = kind(block.problem, lanes, sensor=block.sensor, onset=block.onset)
    record, ending = begin(engine, block, progress)
    if compiled:
        playing = agent._playing(engine.batch, block.first)
        Calls([playing, engine.measuring_call(), *ending]).run(again=True)
    else:
        state, end, over = None, Calls(ending), False
        while not over:
            if spared and not record.running.all():
                actions = engine.last.actions
                actions[record.running] = agent.predict(engine.observations[record.running])[0]
                ended = engine.step(actions)
            else:
                _, state, ended = take_turn(
                    agent, engine, state, record.fresh.copy(), deterministic
                )
            ended.sort()  # Lanes take the next numbers in their order, as a policy's clock does.
            over = end.run()
    if progress[CANCELLED]:
        raise CancelledError
    return record.outcomes


def _is_built_in(agent: Any, block: Block, with_method: str) -> bool:
    """Whether the agent's `predict` is ours, and made for problems of this shape."""
    fits = getattr(agent, "_stands_for_predict", None)
    return hasattr(agent, with_method) and fits is not None and bool(fits(block.problem))
