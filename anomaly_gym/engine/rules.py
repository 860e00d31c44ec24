"""The rules of the search. Every environment and `evaluate` play by these kernels.

Episodes run side by side, one in each lane. All arrays are flat: a lane has one entry in some, and
a run of M, K or L entries, or of an action's length, in the others.

Each kernel is a few short passes that select where they might branch. Most then vectorise, and
none stalls on the unpredictable question of which episodes end. Indices are cast to unsigned,
which spares Numba's test for counting from the end.
"""

import math

import numpy as np
from numpy import uint64

from anomaly_gym.arrays import Bools, Floats, Ints, Keys, Observations, Records, Tallies
from anomaly_gym.compiled import Count, helper, kernel
from anomaly_gym.constants import LLR_LIMIT, PROBE
from anomaly_gym.engine.randomness import WORLD, stream_key, uniform
from anomaly_gym.engine.targets import place_targets

CELL = np.dtype(
    [("llr_sum", np.float64), ("visits", np.uint32), ("is_target", np.bool_)], align=True
)


@kernel
def start(
    starting: Ints,
    num_cells: int,
    num_targets: Count,
    chances: Floats,
    seeds: Keys,
    episodes: Ints,
    keys: Keys,
    steps: Tallies,
    running: Bools,
    cells: Records,
    observations: Observations,
    targets: Ints,
) -> None:
    """Begin an episode in each `starting` lane: no evidence, and targets drawn from the prior."""
    for index in range(len(starting)):
        lane = uint64(starting[index])
        keys[lane] = stream_key(seeds[lane], episodes[lane], WORLD)
        episodes[lane] += 1
        steps[lane] = 0
        running[lane] = True
    for index in range(len(starting)):
        first = starting[index] * num_cells
        for column in range(num_cells):
            cell = cells[uint64(first + column)]
            cell.llr_sum, cell.visits, cell.is_target = 0.0, 0, False
            observations[uint64(first + column)] = 0.0
    for index in range(len(starting)):
        lane = uint64(starting[index])
        own_cells = cells[starting[index] * num_cells :][:num_cells]
        place_targets(keys[lane], len(num_targets), chances, own_cells, targets[lane])


@kernel
def draw(
    actions: Ints,
    num_cells: int,
    num_probes: Count,
    num_named: Count,
    last_kind: int,
    keys: Keys,
    running: Bools,
    cells: Records,
    probing: Bools,
    places: Keys,
    visits: Tallies,
    at_target: Bools,
    uniforms: Floats,
) -> bool:
    """Draw the uniform number behind the next measurement of each action's first K cells.

    No episode changes. Returns whether every running lane's action is in the action space: a kind
    up to `last_kind`, then as many cells as a probe or a declaration (`num_named`) needs.
    """
    probes, width = len(num_probes), 1 + max(len(num_probes), len(num_named))
    all_legal = True
    for lane in range(len(running)):
        kind = actions[uint64(lane * width)]
        probing[lane] = running[lane] & (kind == PROBE)
        legal = uint64(kind) <= uint64(last_kind)
        for slot in range(1, width):
            legal &= uint64(actions[uint64(lane * width + slot)]) < uint64(num_cells)
        all_legal &= bool(legal | (not running[lane]))
        for slot in range(probes):
            cell = actions[uint64(lane * width + 1 + slot)]
            places[uint64(lane * probes + slot)] = lane * num_cells + (cell if legal else 0)

    for probe in range(len(places)):
        visits[probe] = cells[places[probe]].visits
        at_target[probe] = cells[places[probe]].is_target

    for lane in range(len(running)):
        for slot in range(probes):
            index = uint64(lane * probes + slot)
            cell = int(np.int64(places[index])) - lane * num_cells
            uniforms[index] = uniform(keys[lane], cell, visits[index])
    return all_legal


@kernel
def act(
    actions: Ints,
    num_cells: int,
    num_probes: Count,
    num_targets: Count,
    cost: float,
    max_steps: int,
    probing: Bools,
    places: Keys,
    visits: Tallies,
    values: Floats,
    llrs: Floats,
    steps: Tallies,
    running: Bools,
    cells: Records,
    observations: Observations,
    targets: Ints,
    rewards: Floats,
    probed: Bools,
    ends: Tallies,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe costs c. A declaration ends the episode and costs 1 if wrong. So does running out of
    steps.
    """
    width = 1 + max(len(num_probes), len(num_targets))
    absorb(num_probes, probing, places, visits, values, llrs, steps, cells, observations, probed)
    for lane in range(len(running)):
        rewards[lane] = -cost if probed[lane] else 0.0
    for lane in range(len(running)):
        goes_on = probed[lane] & (steps[lane] < np.uint32(max_steps))
        ends[lane] = running[lane] & (not goes_on)
        running[lane] = goes_on
    endings = 0
    for lane in range(len(running)):
        ended[uint64(endings)] = lane
        endings += ends[lane]
    for ending in range(endings):
        row = uint64(ended[ending])
        answer, first = ended[ending] * width + 1, ended[ending] * num_cells
        if probed[row] or not _is_right(actions, answer, cells, first, targets[row], num_targets):
            rewards[row] -= 1.0
    return endings


@helper
def absorb(
    num_probes: Count,
    probing: Bools,
    places: Keys,
    visits: Tallies,
    values: Floats,
    llrs: Floats,
    steps: Tallies,
    cells: Records,
    observations: Observations,
    probed: Bools,
) -> None:
    """A probe takes a time step, and adds each measurement's log-likelihood ratio to its cell."""
    probes = len(num_probes)
    for lane in range(len(probing)):
        probed[lane] = probing[lane]
        steps[lane] += probed[lane]
    for lane in range(len(probing)):
        for slot in range(probes):  # What was drawn but not paid for is never seen.
            index = uint64(lane * probes + slot)
            value, llr = values[index], llrs[index]
            values[index] = value if probed[lane] else 0.0
            llrs[index] = llr if probed[lane] else 0.0

    for lane in range(len(probing)):
        for slot in range(probes):
            index = uint64(lane * probes + slot)
            place = places[index]
            cell = cells[place]
            if slot and cell.visits != visits[index]:
                continue  # The cell is listed twice, and has had this measurement.
            total = cell.llr_sum + llrs[index]
            if abs(total) > LLR_LIMIT:
                total = math.copysign(LLR_LIMIT, total)
            cell.llr_sum = observations[place] = total
            cell.visits += probed[lane]


@helper
def _is_right(
    actions: Ints, answer: int, cells: Records, first: int, targets: Ints, num_targets: Count
) -> bool:
    """Whether the L cells from `actions[answer]` on are the targets of the lane at `first`."""
    found = 0
    for slot in range(len(num_targets)):  # Each is struck off when named: a repeat finds nothing.
        cell = cells[uint64(first + actions[uint64(answer + slot)])]
        found += cell.is_target
        cell.is_target = False
    for slot in range(len(num_targets)):
        cells[uint64(first + targets[slot])].is_target = True
    return found == len(num_targets)
