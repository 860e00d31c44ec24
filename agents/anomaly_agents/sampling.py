"""Uniform draws of probes within two groups of cells, for the randomised policies."""

import numpy as np

from anomaly_agents.policy import EPISODE, STEP
from anomaly_gym.arrays import Ints
from anomaly_gym.compiled import helper, kernel
from anomaly_gym.engine.randomness import AGENT, below, stream_key


def draw_probes(
    leaders: Ints,
    on_leaders: int,
    num_cells: int,
    seed: np.uint64,
    clock: Ints,
    probes: Ints,
) -> None:
    """Fill each row of `probes` with different cells: `on_leaders` leaders, then other cells.

    `leaders` has a column for each episode, and may have no rows.
    """
    drawn = np.empty(probes.shape, np.int64)
    _draw(leaders, on_leaders, seed, clock, np.empty((2, num_cells), np.int64), drawn)
    probes[:] = drawn


@kernel
def _draw(
    leaders: Ints, on_leaders: int, seed: np.uint64, clock: Ints, scratch: Ints, drawn: Ints
) -> None:
    order, place_of = scratch[0], scratch[1]
    for episode in range(len(drawn)):
        for cell in range(len(order)):
            order[cell] = place_of[cell] = cell
        for rank in range(len(leaders)):  # Bring the leaders to the front.
            _swap(order, place_of, rank, place_of[leaders[rank, episode]])

        key, step = stream_key(seed, clock[episode, EPISODE], AGENT), clock[episode, STEP]
        for slot in range(drawn.shape[1]):  # A Fisher-Yates shuffle of each group, cut short.
            place = slot if slot < on_leaders else len(leaders) + slot - on_leaders
            end = len(leaders) if slot < on_leaders else len(order)
            _swap(order, place_of, place, place + below(end - place, key, slot, step))
            drawn[episode, slot] = order[place]


@helper
def _swap(order: Ints, place_of: Ints, first: int, second: int) -> None:
    order[first], order[second] = order[second], order[first]
    place_of[order[first]], place_of[order[second]] = first, second
