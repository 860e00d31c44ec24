"""One agent playing one block of numbered episodes."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.flagging import FlaggingEngine
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.outcomes import Outcomes, Recorder
from anomaly_gym.evaluation.switches import SwitchCounter
from anomaly_gym.problem import Problem, count_range, known_count
from anomaly_gym.problem.constants import FLAG, FLAGGING_ID, RANKED_ID, SEARCH_ID
from anomaly_gym.support.arrays import Bools, Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.compiled import kernel

_FEWEST_NARROWED = 256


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


def engine_class(agent: Agent, problem: Problem) -> type[Engine]:
    """The engine of the environment that the agent plays.

    An agent can name it as `env_id`. Otherwise its action space tells, if it has one, as an SB3
    model does; or else the problem, since only flagging has an unknown count.
    """
    fewest, most = count_range(problem)
    name, space = type(agent).__name__, getattr(agent, "action_space", None)
    env_id = FLAGGING_ID if fewest < most else SEARCH_ID
    if isinstance(space, spaces.Discrete):
        env_id = RANKED_ID
    elif isinstance(space, spaces.MultiDiscrete):
        env_id = FLAGGING_ID if space.nvec.flat[0] == FLAG + 1 else SEARCH_ID
    env_id = getattr(agent, "env_id", env_id)

    if env_id == FLAGGING_ID:
        return FlaggingEngine
    if env_id == RANKED_ID:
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
) -> tuple[Ints, Any, Ints]:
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


def play(
    agent: Agent,
    block: Block,
    deterministic: bool,
    count_done: Callable[[int], None],
    cancelled: threading.Event,
) -> Outcomes:
    """Play every episode of the block to its end.

    A lane that ends takes the next number. Once none is left it idles, with its actions ignored,
    so that the batch keeps its shape for agents that hold a state. If the agent allows it,
    idle lanes are dropped from the batch, and from the rows of its state.
    """
    engine = engine_class(agent, block.problem)(block.problem, block.lanes, sensor=block.sensor)
    all_lanes = np.arange(block.lanes)
    engine.seed(all_lanes, np.uint64(block.seed), block.first + all_lanes)
    engine.start(all_lanes)
    switches = SwitchCounter(engine)

    recorder = Recorder(block)
    state, episode_start = None, np.ones(block.lanes, np.bool_)
    narrows = getattr(agent, "_allows_narrowing", False)
    started, finished = block.lanes, 0
    while finished < block.size:
        if cancelled.is_set():
            raise CancelledError
        if narrows and max(4 * (started - finished), _FEWEST_NARROWED) <= engine.num_lanes:
            kept = np.flatnonzero(engine.running)
            engine, episode_start = engine.narrowed(kept), episode_start[kept]
            switches = switches.narrowed(engine, kept)
            state = None if state is None else state[kept]
        actions, state, ended = take_turn(agent, engine, state, episode_start, deterministic)
        switches.note(actions)

        refilled = ended[: block.size - started]
        if len(ended):
            recorder.add(engine, ended, switches.counts, engine.answer_errors(ended, actions))
            finished += len(ended)
            count_done(len(ended))
        episode_start = np.empty(engine.num_lanes, np.bool_)
        _number(refilled, block.first + started, engine.episodes, episode_start)
        if len(refilled):
            engine.start(refilled)
            started += len(refilled)
    return recorder.outcomes


@kernel
def _number(refilled: Ints, next_episode: int, episodes: Ints, episode_start: Bools) -> None:
    episode_start[:] = False
    for index in range(len(refilled)):
        episodes[refilled[index]] = next_episode + index
        episode_start[refilled[index]] = True
