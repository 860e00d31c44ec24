"""Uniform draws of probes within two groups of cells, in time that does not grow with M.

Lay the cells out in order, swap the leaders to the front, and begin a Fisher-Yates shuffle of each
group. Then put the few cells that moved back.
"""

import numpy as np

from anomaly_agents.search.loops import Seen
from anomaly_gym import PROBE
from anomaly_gym.support.arrays import Indices, Ints, signed, unsigned
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.randomness import below


def deck_of(num_cells: int) -> Indices:
    """The cell at each place, and the place of each cell."""
    return np.tile(np.arange(num_cells, dtype=np.uint32), (2, 1))


@rule
def draw_probes(
    deck: Indices, num_probes: int, leaders: int, on_leaders: int, seen: Seen, action: Ints
) -> None:
    """Probe different cells: `on_leaders` of the first `leaders` ranks, then other cells."""
    order, place_of = deck[0], deck[1]
    action[0] = PROBE
    if num_probes == 1 and leaders == 1:  # The same in short: the leader has swapped with cell 0.
        place = 0 if on_leaders else 1 + below(len(order) - 1, seen.key, 0, seen.step)
        leader = signed(seen.ranked[0])
        action[1] = leader if place == 0 else 0 if place == leader else place
        return

    for rank in range(leaders):
        _swap(order, place_of, rank, signed(place_of[seen.ranked[rank]]))
    for slot in range(num_probes):
        place = slot if slot < on_leaders else leaders + slot - on_leaders
        end = leaders if slot < on_leaders else len(order)
        _swap(order, place_of, place, place + below(end - place, seen.key, slot, seen.step))
        action[1 + slot] = order[place]

    front = leaders + num_probes - on_leaders
    for place in range(front):  # Every cell that has moved is here, or belongs here.
        home = unsigned(order[place] if order[place] >= front else place)
        order[home] = place_of[home] = home
        order[place] = place_of[place] = place


@rule
def _swap(order: Indices, place_of: Indices, first: int, second: int) -> None:
    one, other = order[unsigned(first)], order[unsigned(second)]
    order[unsigned(first)], order[unsigned(second)] = other, one
    place_of[other], place_of[one] = first, second
