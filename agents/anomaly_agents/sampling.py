"""Uniform draws of probes within two groups of cells, for the randomised policies."""

import numpy as np

from anomaly_agents.policy import EPISODE, STEP
from anomaly_gym.arrays import Ints
from anomaly_gym.compiled import helper, kernel
from anomaly_gym.engine.randomness import AGENT, below, stream_key


def draw_probes(
    ranked: Ints,
    leaders: Ints | int,
    on_leaders: Ints | int,
    num_cells: int,
    seed: np.uint64,
    clock: Ints,
    probes: Ints,
) -> None:
    """Fill each row of `probes` with different cells: `on_leaders` leaders, then other cells.

    An episode's leaders are the first `leaders` cells of its column of `ranked`. Both numbers are
    the same for all episodes, or given for each.
    """
    drawn, scratch = np.empty(probes.shape, np.int64), np.empty((2, num_cells), np.int64)
    counts = np.empty((2, len(probes)), np.int64)
    counts[0], counts[1] = leaders, on_leaders
    _draw(ranked, counts, seed, clock, scratch, drawn)
    probes[:] = drawn


@kernel
def _draw(
    ranked: Ints, counts: Ints, seed: np.uint64, clock: Ints, scratch: Ints, drawn: Ints
) -> None:
    order, place_of = scratch[0], scratch[1]
    for episode in range(len(drawn)):
        leaders, on_leaders = counts[0, episode], counts[1, episode]
        for cell in range(len(order)):
            order[cell] = place_of[cell] = cell
        for rank in range(leaders):  # Bring the leaders to the front.
            _swap(order, place_of, rank, place_of[ranked[rank, episode]])

        key, step = stream_key(seed, clock[episode, EPISODE], AGENT), clock[episode, STEP]
        for slot in range(drawn.shape[1]):  # A Fisher-Yates shuffle of each group, cut short.
            place = slot if slot < on_leaders else leaders + slot - on_leaders
            end = leaders if slot < on_leaders else len(order)
            _swap(order, place_of, place, place + below(end - place, key, slot, step))
            drawn[episode, slot] = order[place]


@helper
def _swap(order: Ints, place_of: Ints, first: int, second: int) -> None:
    order[first], order[second] = order[second], order[first]
    place_of[order[first]], place_of[order[second]] = first, second
