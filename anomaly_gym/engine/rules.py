"""The rules of the search. Every environment and `evaluate` play by these kernels.

Episodes run side by side, one in each lane. All arrays are flat: a lane has one entry in some, and
a run of M, K or L entries, or of an action's length, in the others.

Each kernel is a few short passes that select where they might branch. Most then vectorise, and
none stalls on the unpredictable question of which episodes end. Indices are cast to unsigned,
which spares Numba's test for counting from the end.
"""

import numpy as np
from numpy import uint64

from anomaly_gym.engine.randomness import WORLD, stream_key, uniform
from anomaly_gym.engine.targets import place_targets
from anomaly_gym.problem.constants import LLR_LIMIT, PROBE
from anomaly_gym.support.arrays import Bools, Bytes, Floats, Ints, Keys, Observations, Tallies
from anomaly_gym.support.compiled import Count, helper, kernel

_CHUNK = 4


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
    llr_sums: Floats,
    visits: Tallies,
    is_target: Bytes,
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
        if num_cells < _CHUNK:
            _clear(first, num_cells, llr_sums, visits, is_target)
            continue
        _clear(first, _CHUNK, llr_sums, visits, is_target)
        rest = num_cells - _CHUNK
        while rest > 0:  # The chunks may overlap.
            _clear(first + rest, _CHUNK, llr_sums, visits, is_target)
            rest -= _CHUNK
    for index in range(len(starting)):
        lane = uint64(starting[index])
        own = is_target[uint64(starting[index] * num_cells) :][: uint64(num_cells)]
        place_targets(keys[lane], len(num_targets), chances, own, targets[lane])


@helper
def _clear(first: int, count: int, llr_sums: Floats, visits: Tallies, is_target: Bytes) -> None:
    """For a constant count this is three wide stores, and otherwise three library calls."""
    for place in range(count):
        llr_sums[uint64(first + place)] = 0.0
    for place in range(count):
        visits[uint64(first + place)] = 0
    for place in range(count):
        is_target[uint64(first + place)] = False


@kernel
def draw(
    actions: Ints,
    num_cells: int,
    num_probes: Count,
    num_named: Count,
    last_kind: int,
    keys: Keys,
    running: Bools,
    visits: Tallies,
    is_target: Bytes,
    probing: Bools,
    places: Tallies,
    counts: Tallies,
    at_target: Bytes,
    uniforms: Floats,
) -> bool:
    """Draw the uniform number behind the next measurement of each action's first K cells.

    No episode changes. Returns whether every lane's action is in the action space: a kind up to
    `last_kind`, then as many cells as a probe or a declaration (`num_named`) needs.
    """
    probes, width = len(num_probes), 1 + max(len(num_probes), len(num_named))
    signs = 0  # It turns negative if any entry is, or if any exceeds its limit.
    for lane in range(len(running)):
        kind = actions[uint64(lane * width)]
        probing[lane] = running[lane] & (kind == PROBE)
        signs |= kind | (last_kind - kind)
        for slot in range(1, width):
            cell = actions[uint64(lane * width + slot)]
            signs |= cell | (num_cells - 1 - cell)
        for slot in range(probes):
            safe = min(
                np.uint32(actions[uint64(lane * width + 1 + slot)]), np.uint32(num_cells - 1)
            )
            places[uint64(lane * probes + slot)] = lane * num_cells + safe

    for probe in range(len(places)):
        place = places[probe]
        counts[probe], at_target[probe] = visits[place], is_target[place]

    for lane in range(len(running)):
        for slot in range(probes):
            index = uint64(lane * probes + slot)
            column = np.uint32(places[index] - np.uint32(lane * num_cells))
            uniforms[index] = uniform(keys[lane], int(column), counts[index])
    return signs >= 0


@kernel
def act(
    actions: Ints,
    num_cells: int,
    num_probes: Count,
    num_targets: Count,
    cost: float,
    max_steps: int,
    probed: Bools,
    places: Tallies,
    counts: Tallies,
    values: Floats,
    llrs: Floats,
    steps: Tallies,
    running: Bools,
    llr_sums: Floats,
    visits: Tallies,
    is_target: Bytes,
    targets: Ints,
    rewards: Floats,
    ends: Bools,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe costs c. A declaration ends the episode and costs 1 if wrong. So does running out of
    steps.
    """
    width = 1 + max(len(num_probes), len(num_targets))
    absorb(num_probes, probed, places, counts, values, llrs, steps, llr_sums, visits)
    for lane in range(len(running)):
        rewards[lane] = -cost if probed[lane] else 0.0
    for lane in range(len(running)):
        goes_on = probed[lane] & (steps[lane] < np.uint32(max_steps))
        ends[lane] = running[lane] & (not goes_on)
        running[lane] = goes_on
    endings = list_lanes(ends, ended)
    for ending in range(endings):
        row = uint64(ended[ending])
        answer, first = ended[ending] * width + 1, ended[ending] * num_cells
        right = _is_right(actions, answer, is_target, first, targets[row], num_targets)
        rewards[row] -= int(probed[row] | (not right))
    return endings


@kernel
def observe(llr_sums: Floats, observations: Observations) -> None:
    for place in range(len(llr_sums)):
        observations[place] = llr_sums[place]


@helper
def absorb(
    num_probes: Count,
    probed: Bools,
    places: Tallies,
    counts: Tallies,
    values: Floats,
    llrs: Floats,
    steps: Tallies,
    llr_sums: Floats,
    visits: Tallies,
) -> None:
    """A probe takes a time step, and adds each measurement's log-likelihood ratio to its cell."""
    probes = len(num_probes)
    for lane in range(len(probed)):
        steps[lane] += probed[lane]
    for lane in range(len(probed)):
        for slot in range(probes):  # What was drawn but not paid for is never seen.
            index = uint64(lane * probes + slot)
            value, llr = values[index], llrs[index]
            values[index] = value if probed[lane] else 0.0
            llrs[index] = llr if probed[lane] else 0.0
            counts[index] += probed[lane]

    for lane in range(len(probed)):
        for slot in range(probes):
            index = uint64(lane * probes + slot)
            place = places[index]
            if slot and visits[place] == counts[index]:
                continue  # The cell is listed twice, and has had this measurement.
            total = llr_sums[place] + llrs[index]
            total = LLR_LIMIT if total > LLR_LIMIT else total  # A NaN passes, for agents to refuse.
            llr_sums[place] = -LLR_LIMIT if total < -LLR_LIMIT else total
            visits[place] = counts[index]


@helper
def list_lanes(chosen: Bools, lanes: Ints) -> int:
    """Write the numbers of the chosen lanes to the front of `lanes`, and count them."""
    count = 0
    for lane in range(len(chosen)):
        lanes[uint64(count)] = lane
        count += chosen[lane]
    return count


@helper
def _is_right(
    actions: Ints, answer: int, is_target: Bytes, first: int, targets: Ints, num_targets: Count
) -> bool:
    """Whether the L cells from `actions[answer]` on are the targets of the lane at `first`."""
    found = 0
    for slot in range(len(num_targets)):  # Each is struck off when named: a repeat finds nothing.
        place = uint64(first + actions[uint64(answer + slot)])
        found += is_target[place]
        is_target[place] = False
    for slot in range(len(num_targets)):
        is_target[uint64(first + targets[slot])] = True
    return found == len(num_targets)
