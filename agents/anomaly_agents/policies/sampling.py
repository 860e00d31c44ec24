"""Uniform draws of probes within two groups of cells, for the randomised policies.

Lay the cells out in order, swap the leaders to the front, and begin a Fisher-Yates shuffle of each
group. `_draw` does that to an array. `_trace` gets the same cells by following a few places through
the swaps, which vectorises over episodes but takes time that grows as the square of L + K.
"""

import numpy as np
from numpy.typing import NDArray

from anomaly_agents.policies.policy import EPISODE, STEP
from anomaly_gym import Problem
from anomaly_gym.engine.randomness import AGENT, below, stream_key
from anomaly_gym.support.arrays import Ints, Keys
from anomaly_gym.support.compiled import helper, kernel

_MAX_TRACED_SWAPS = 16
_Cells = NDArray[np.int32]


def draw_probes(
    ranked: Ints,
    leaders: Ints | int,
    on_leaders: Ints | int,
    problem: Problem,
    seed: np.uint64,
    clock: Ints,
) -> Ints:
    """A column of K different cells for each episode: `on_leaders` leaders, then other cells.

    An episode's leaders are the first `leaders` cells of its column of `ranked`. Both numbers are
    the same for all episodes, or given for each.
    """
    episodes, swaps = len(clock), leaders + problem.num_probes
    keys, probes = np.empty(episodes, np.uint64), np.empty((problem.num_probes, episodes), np.int64)
    _fill_keys(seed, clock.ravel(), keys)
    if isinstance(swaps, int) and isinstance(on_leaders, int) and swaps <= _MAX_TRACED_SWAPS:
        partners = np.empty((swaps + 1, episodes), np.int32)
        _trace(ranked, on_leaders, problem.num_cells, keys, clock.ravel(), partners, probes)
    else:
        counts = np.empty((2, episodes), np.int64)
        counts[0], counts[1] = leaders, on_leaders
        _draw(ranked, counts, keys, clock, np.empty((2, problem.num_cells), np.int64), probes)
    return probes


@kernel
def _fill_keys(seed: np.uint64, clock: Ints, keys: Keys) -> None:
    for episode in range(len(keys)):
        keys[episode] = stream_key(seed, clock[np.uint64(2 * episode + EPISODE)], AGENT)


@helper
def _span(slot: int, leaders: int, on_leaders: int, num_cells: int) -> tuple[int, int]:
    """The place that this probe's draw fills, and the end of its group."""
    return (slot, leaders) if slot < on_leaders else (leaders + slot - on_leaders, num_cells)


@kernel
def _trace(
    ranked: Ints,
    on_leaders: int,
    num_cells: int,
    keys: Keys,
    clock: Ints,
    partners: _Cells,
    probes: Ints,
) -> None:
    """`partners` has a row for each swap, with the place that it fetches from, and one to spare."""
    leaders, cells = len(partners) - 1 - len(probes), partners[-1]
    for rank in range(leaders):
        for episode in range(len(keys)):
            partners[rank, episode] = ranked[rank, episode]
        for earlier in range(rank):
            _follow(partners[rank], earlier, partners[earlier])

    for slot in range(len(probes)):
        place, end = _span(slot, leaders, on_leaders, num_cells)
        for episode in range(len(keys)):
            step = clock[np.uint64(2 * episode + STEP)]
            cells[episode] = place + below(end - place, keys[episode], slot, step)
            partners[leaders + slot, episode] = cells[episode]
        for earlier in range(slot - 1, -1, -1):
            filled, _ = _span(earlier, leaders, on_leaders, num_cells)
            _follow(cells, filled, partners[leaders + earlier])
        for rank in range(leaders - 1, -1, -1):
            _follow(cells, rank, partners[rank])
        for episode in range(len(keys)):
            probes[slot, episode] = cells[episode]


@helper
def _follow(places: _Cells, first: int, seconds: _Cells) -> None:
    """Move each episode's place through its swap of `first` and `seconds[episode]`."""
    for episode in range(len(places)):
        place, second = places[episode], seconds[episode]
        swapped = (place == np.int32(first)) | (place == second)
        places[episode] = place ^ (first ^ second if swapped else 0)


@kernel
def _draw(ranked: Ints, counts: Ints, keys: Keys, clock: Ints, scratch: Ints, probes: Ints) -> None:
    order, place_of = scratch[0], scratch[1]
    for episode in range(len(keys)):
        leaders, on_leaders = counts[0, episode], counts[1, episode]
        for cell in range(len(order)):
            order[cell] = place_of[cell] = cell
        for rank in range(leaders):  # Bring the leaders to the front.
            _swap(order, place_of, rank, place_of[ranked[rank, episode]])

        key, step = keys[episode], clock[episode, STEP]
        for slot in range(len(probes)):
            place, end = _span(slot, leaders, on_leaders, len(order))
            _swap(order, place_of, place, place + below(end - place, key, slot, step))
            probes[slot, episode] = order[place]


@helper
def _swap(order: Ints, place_of: Ints, first: int, second: int) -> None:
    order[first], order[second] = order[second], order[first]
    place_of[order[first]], place_of[order[second]] = first, second
