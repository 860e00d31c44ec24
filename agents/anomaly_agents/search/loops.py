"""A policy's rule, applied to each episode of a batch."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations, Records, signed
from anomaly_gym.support.compiled import Kernel, rule, step_kernel
from anomaly_gym.support.randomness import AGENT, stream_key


class Seen(NamedTuple):
    """All that a rule knows of an episode."""

    observation: Observations
    ranked: Indices  # The leading cells, best first.
    reranked: Indices = np.zeros(0, np.uint32)  # The same by a priority's second settings.
    step: int = 0  # The actions so far, and the key of its random numbers, for a `ClockedPolicy`.
    key: np.uint64 = np.uint64(0)


Rule = Callable[[Any, Seen, Ints], None]
"""From its settings and what it has seen, it fills in one episode's action."""


@rule
def fill(action: Ints, kind: int, ranked: Indices, first_rank: int, count: int) -> None:
    """Make it an action of this kind on `count` cells of consecutive rank."""
    action[0], action[1] = kind, ranked[np.uint64(first_rank)]
    if count > 1:  # One cell is the usual case, and a loop is slow to begin.
        for slot in range(1, count):
            action[1 + slot] = ranked[np.uint64(first_rank + slot)]


@rule
def replace_if(condition: bool, action: Ints, kind: int, ranked: Indices, count: int) -> None:
    """`fill` from the first rank. One cell takes no branch, which could not be predicted."""
    action[0] += condition * (kind - action[0])
    action[1] += condition * (ranked[0] - action[1])
    if count > 1:
        for slot in range(1, count * condition):
            action[1 + slot] = ranked[np.uint64(slot)]


@rule
def enlist(cell: int, value: Any, listed: int, values: Floats, action: Ints) -> int:
    """Insert the cell among the `listed` ones of highest value, and return their new count.

    `values` has room for K. Of equal values, the one that came first stays ahead.
    """
    room, slot = len(values), listed
    while slot > 0 and values[slot - 1] < value:
        if slot < room:
            values[slot], action[1 + slot] = values[slot - 1], action[slot]
        slot -= 1
    if slot < room:
        values[slot], action[1 + slot] = value, cell
    return min(listed + 1, room)


@functools.cache
def deciding(decide: Rule) -> Kernel[..., None]:
    @step_kernel
    def decide_each(
        settings: Any,
        seed: np.uint64,
        offset: int,
        observations: Observations,
        ranked: Indices,
        episodes: Records,
        actions: Ints,
    ) -> None:
        """The agent numbers an episode `offset` higher than its record numbers the next.

        One record may stand for all the rows.
        """
        for row in range(len(actions)):
            episode = episodes[row if len(episodes) > 1 else 0]
            if episode.running:
                key = stream_key(seed, episode.next_number + offset, AGENT)
                step = signed(episode.actions)
                seen = Seen(observations[row], ranked[0, row], ranked[-1, row], step, key)
                decide(settings, seen, actions[row])

    return decide_each
