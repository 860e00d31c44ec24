"""How each episode of a block came out."""

from typing import NamedTuple

import numpy as np

from anomaly_gym.engine.batch import Engine
from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.support.arrays import Bools, Floats, Ints, Tallies
from anomaly_gym.support.compiled import kernel

_KINDS = tuple(map(np.dtype, ("f8", "f8", "i8", "u4", "u4", "?", "?")))


class Outcomes(NamedTuple):
    """`risk` is in the order of the episodes' numbers, to pair agents; the rest, as they ended."""

    risk: Floats
    posterior_error: Floats
    switches: Ints
    delay: Tallies
    duration: Tallies
    wrong: Bools
    truncated: Bools


class Recorder:
    def __init__(self, block: Block) -> None:
        # One large allocation is reused by the next block, where seven would each be paged in anew.
        edges = np.cumsum([block.size * kind.itemsize for kind in _KINDS])
        parts = np.split(np.empty(edges[-1], np.uint8), edges[:-1])
        self.outcomes = Outcomes._make(map(np.ndarray.view, parts, _KINDS))
        self._block, self._count = block, 0

    def add(self, engine: Engine, ended: Ints, switches: Ints, answer_errors: Floats) -> None:
        block = self._block
        _record(
            ended,
            self._count,
            block.first,
            block.problem.cost,
            block.sensor is not None,
            engine.episodes,
            engine.delays(),
            engine.steps,
            switches,
            engine.rewards,
            engine.timed_out(),
            answer_errors,
            *self.outcomes,
        )
        self._count += len(ended)


@kernel
def _record(
    ended: Ints,
    recorded: int,
    first_episode: int,
    cost: float,
    replayed: bool,
    episodes: Ints,
    delays: Tallies,
    steps: Tallies,
    switch_counts: Ints,
    rewards: Floats,
    timed_out: Bools,
    answer_errors: Floats,
    risk: Floats,
    error: Floats,
    switches: Ints,
    delay: Tallies,
    duration: Tallies,
    wrong: Bools,
    truncated: Bools,
) -> None:
    for index in range(len(ended)):
        row, place = np.uint64(ended[index]), np.uint64(recorded + index)
        delay[place], duration[place], switches[place] = delays[row], steps[row], switch_counts[row]
    for index in range(len(ended)):
        row, place = np.uint64(ended[index]), np.uint64(recorded + index)
        wrong[place], truncated[place] = rewards[row] != 0, timed_out[row]
    for index in range(len(ended)):
        row, place = np.uint64(ended[index]), np.uint64(recorded + index)
        error[place] = 1.0 if truncated[place] else answer_errors[index]
        loss = int(wrong[place]) if replayed else error[place]
        risk[np.uint64(episodes[row] - 1 - first_episode)] = loss + cost * delay[place]
