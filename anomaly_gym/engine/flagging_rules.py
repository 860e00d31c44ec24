"""The rules that flagging adds. Measuring is as in `rules`, whose conventions these follow."""

import numpy as np
from numpy import uint64

from anomaly_gym.engine.randomness import below
from anomaly_gym.engine.rules import absorb, list_lanes
from anomaly_gym.engine.targets import place_targets
from anomaly_gym.problem.constants import DECLARE, FLAG
from anomaly_gym.support.arrays import Bools, Bytes, Floats, Ints, Keys, Observations, Tallies
from anomaly_gym.support.compiled import Count, helper, kernel

_COUNT_PLACE = (-1, -1)  # In the random stream, where no cell or attempt is.


@kernel
def place_unknown_count(
    starting: Ints, fewest: int, chances: Floats, keys: Keys, is_target: Bytes, targets: Ints
) -> None:
    """Hide a uniformly drawn number of targets. `chances` has a row for each possible number."""
    for lane in starting:
        for slot in range(targets.shape[1]):
            is_target[lane, targets[lane, slot]] = False
            targets[lane, slot] = -1
        extra = below(len(chances), keys[lane], _COUNT_PLACE[0], _COUNT_PLACE[1])
        place_targets(keys[lane], fewest + extra, chances[extra], is_target[lane], targets[lane])


@kernel
def clear_flags(starting: Ints, flags: Bools, delays: Tallies, actions_taken: Tallies) -> None:
    for lane in starting:
        flags[lane, :] = False
        delays[lane] = actions_taken[lane] = 0


@kernel
def act(
    actions: Ints,
    num_probes: Count,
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
    flags: Bools,
    delays: Tallies,
    actions_taken: Tallies,
    rewards: Floats,
    payoffs: Floats,
    timed_out: Bools,
    ends: Bools,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe is free until a new flag follows, which pays c for each step since the last one. A
    repeated flag changes nothing. Stopping costs 1 unless exactly the targets are flagged, and so
    does running out of actions. `payoffs` gets the whole reward, and `rewards` only that -1.
    """
    absorb(num_probes, probed, places, counts, values, llrs, steps, llr_sums, visits)
    width = 1 + len(num_probes)
    for lane in range(len(running)):
        rewards[lane] = payoffs[lane] = 0.0
        ends[lane] = running[lane] & (actions[uint64(lane * width)] == FLAG)
    for index in range(list_lanes(ends, ended)):  # For now, these list the lanes that flag.
        row, cell = uint64(ended[index]), uint64(actions[uint64(ended[index] * width + 1)])
        if not flags[row, cell]:
            flags[row, cell] = True
            payoffs[row] -= cost * (steps[row] - delays[row])
            delays[row] = steps[row]

    for lane in range(len(running)):
        stops = actions[uint64(lane * width)] == DECLARE
        actions_taken[lane] += running[lane]
        ends[lane] = running[lane] & (stops | (actions_taken[lane] >= np.uint32(max_steps)))
        running[lane] ^= ends[lane]
    endings = list_lanes(ends, ended)
    for index in range(endings):
        row, first = uint64(ended[index]), ended[index] * flags.shape[1]
        timed_out[row] = actions[uint64(ended[index] * width)] != DECLARE
        if timed_out[row] or not _is_right(flags[row], is_target, first):
            rewards[row] = -1.0
            payoffs[row] -= 1.0
    return endings


@helper
def _is_right(flags: Bools, is_target: Bytes, first: int) -> bool:
    mismatches = 0
    for cell in range(len(flags)):
        mismatches += flags[cell] != is_target[uint64(first + cell)]
    return mismatches == 0


@kernel
def observe(
    num_cells: Count,
    llr_sums: Floats,
    flags: Bools,
    steps: Tallies,
    delays: Tallies,
    out: Observations,
) -> None:
    """Each cell's sum, then whether each is flagged, then the steps since the last flag."""
    cells = len(num_cells)
    for lane in range(len(steps)):
        first = lane * (2 * cells + 1)
        for cell in range(cells):
            out[uint64(first + cell)] = llr_sums[uint64(lane * cells + cell)]
            out[uint64(first + cells + cell)] = np.int32(flags[uint64(lane * cells + cell)])
        out[uint64(first + 2 * cells)] = np.float32(np.int64(steps[lane] - delays[lane]))
