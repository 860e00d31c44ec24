"""One agent playing one block of a world's episodes, a step at a time."""

import contextlib
from concurrent.futures import CancelledError

import numpy as np

from anomaly_gym.agent import Agent, answer_of, blamed
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.evaluation.outcomes import CANCELLED, FINISHED, Outcomes, blank_outcomes
from anomaly_gym.evaluation.world import World
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError

_IDLE = -1


def play_in_lanes(
    agent: Agent, world: World, block: Block, deterministic: bool, progress: Ints
) -> Outcomes:
    """A lane that ends takes the next number, so short episodes are no likelier to count.

    The batch keeps its shape, for agents that hold a state. A run's first episode is played
    alone: if it never ends, that shows in the time of one.
    """
    outcomes, state, started = blank_outcomes(block.size), None, 0
    playing = np.full(block.lanes, _IDLE)  # Each lane's episode, counted within the block.
    with contextlib.closing(world.lanes(block.lanes, block.seed)) as lanes:
        while progress[FINISHED] < block.size:
            if progress[CANCELLED]:
                raise CancelledError
            episode_start = playing == _IDLE
            allowed = block.size if block.first or progress[FINISHED] else 1
            starting = np.flatnonzero(episode_start)[: allowed - started]
            if len(starting):
                playing[starting] = started + np.arange(len(starting))
                lanes.start(starting, block.first + playing[starting])
                started += len(starting)

            given, state = answer_of(agent, lanes.observe(), state, episode_start, deterministic)
            try:
                actions = lanes.checked_actions(given)
            except InputError as error:
                raise blamed(agent, block.lanes, error) from None
            ended, results = lanes.step(actions, np.flatnonzero(playing != _IDLE))
            if len(ended):
                outcomes[playing[ended]], playing[ended] = results, _IDLE
                progress[FINISHED] += len(ended)
    return outcomes
