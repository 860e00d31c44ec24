"""The rules that flagging adds. Measuring is as in `rules`, whose conventions these follow."""

import numpy as np
from numpy import uint64

from anomaly_gym.arrays import Bools, Floats, Ints, Keys, Observations, Records, Tallies
from anomaly_gym.compiled import Count, helper, kernel
from anomaly_gym.constants import DECLARE, FLAG
from anomaly_gym.engine.randomness import below
from anomaly_gym.engine.rules import absorb
from anomaly_gym.engine.targets import place_targets

_COUNT_PLACE = (-1, -1)  # In the random stream, where no cell or attempt is.


@kernel
def place_unknown_count(
    starting: Ints, fewest: int, chances: Floats, keys: Keys, cells: Records, targets: Ints
) -> None:
    """Hide a uniformly drawn number of targets. `chances` has a row for each possible number."""
    for lane in starting:
        for slot in range(targets.shape[1]):
            cells[lane, targets[lane, slot]].is_target = False
            targets[lane, slot] = -1
        extra = below(len(chances), keys[lane], _COUNT_PLACE[0], _COUNT_PLACE[1])
        place_targets(keys[lane], fewest + extra, chances[extra], cells[lane], targets[lane])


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
    probing: Bools,
    places: Keys,
    visits: Tallies,
    values: Floats,
    llrs: Floats,
    steps: Tallies,
    running: Bools,
    cells: Records,
    observations: Observations,
    flags: Bools,
    delays: Tallies,
    actions_taken: Tallies,
    rewards: Floats,
    payoffs: Floats,
    probed: Bools,
    timed_out: Bools,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe is free until a new flag follows, which pays c for each step since the last one. A
    repeated flag changes nothing. Stopping costs 1 unless exactly the targets are flagged, and so
    does running out of actions. `payoffs` gets the whole reward, and `rewards` only that -1.
    """
    absorb(num_probes, probing, places, visits, values, llrs, steps, cells, observations, probed)
    width, endings = 1 + len(num_probes), 0
    for lane in range(len(running)):
        rewards[lane] = payoffs[lane] = 0.0
        if not running[lane]:
            continue
        kind, cell = actions[uint64(lane * width)], actions[uint64(lane * width + 1)]
        actions_taken[lane] += 1
        if kind == FLAG and not flags[lane, cell]:
            flags[lane, cell] = True
            payoffs[lane] -= cost * (steps[lane] - delays[lane])
            delays[lane] = steps[lane]
        if kind == DECLARE or actions_taken[lane] >= max_steps:
            timed_out[lane] = kind != DECLARE
            if timed_out[lane] or not _is_right(flags[lane], cells, lane * flags.shape[1]):
                rewards[lane] = -1.0
                payoffs[lane] -= 1.0
            running[lane] = False
            ended[endings] = lane
            endings += 1
    return endings


@helper
def _is_right(flags: Bools, cells: Records, first: int) -> bool:
    mismatches = 0
    for cell in range(len(flags)):
        mismatches += flags[cell] != cells[uint64(first + cell)].is_target
    return mismatches == 0


@kernel
def observe(
    llr_sums: Observations, flags: Bools, steps: Tallies, delays: Tallies, out: Observations
) -> None:
    """Each cell's sum, then whether each is flagged, then the steps since the last flag."""
    num_cells = flags.shape[1]
    for lane in range(len(out)):
        for cell in range(num_cells):
            out[lane, cell] = llr_sums[uint64(lane * num_cells + cell)]
            out[lane, uint64(num_cells + cell)] = 1.0 if flags[lane, cell] else 0.0
        out[lane, uint64(2 * num_cells)] = np.float32(np.int64(steps[lane] - delays[lane]))
