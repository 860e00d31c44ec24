"""One agent playing one block of numbered episodes."""

from concurrent.futures import CancelledError
from typing import Any

from anomaly_gym.agent import Agent, answer_of, blamed
from anomaly_gym.evaluation.agents import engine_class
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.lanes import play_in_lanes
from anomaly_gym.evaluation.outcomes import CANCELLED, OVER, Outcomes, begin
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.search.scoring import play_whole
from anomaly_gym.search.sensors import sensor_for
from anomaly_gym.support.arrays import Bools, Indices, Ints, Observations
from anomaly_gym.support.checks import InputError

_CELLS_IN_CACHE, _FEWEST_LANES = 10_240, 128


def ask(
    agent: Agent,
    engine: Engine,
    observations: Observations,
    state: Any,
    episode_start: Bools,
    deterministic: bool,
) -> tuple[Ints, Any]:
    """The agent's actions, in the form that the engine takes, and its next state."""
    actions, state = answer_of(agent, observations, state, episode_start, deterministic)
    try:
        return engine.checked_actions(actions), state
    except InputError as error:
        raise blamed(agent, engine.num_lanes, error) from None


def take_turn(
    agent: Agent, engine: Engine, state: Any, episode_start: Bools, deterministic: bool
) -> tuple[Ints, Any, Indices]:
    """Ask the agent and step the engine. Returns the actions, its state, and the ended lanes."""
    actions, state = ask(agent, engine, engine.observe(), state, episode_start, deterministic)
    try:
        return actions, state, engine.step(actions)
    except InputError as error:
        raise blamed(agent, engine.num_lanes, error) from None


def plays_compiled(agent: Agent, block: Block) -> bool:
    """Whether `play` never comes back to Python, where Ctrl-C would be noticed."""
    if not isinstance(block.problem, Problem):
        return False
    sensor = block.sensor or sensor_for(kinds_of(block.problem).laws)
    return _is_built_in(agent, "_calls_in") and sensor.is_compiled


def play(agent: Any, block: Block, deterministic: bool, progress: Ints) -> Outcomes:
    """Play every episode of the block to its end. A lane that ends takes the next number."""
    if not isinstance(block.problem, Problem):
        return play_in_lanes(agent, block.problem, block, deterministic, progress)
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
