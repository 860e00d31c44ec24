"""The rules of the search. Every environment and `evaluate` play by these three kernels.

Episodes run side by side, one in each lane. Indices are cast to unsigned, which spares Numba's
test for counting from the end.
"""

import math

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints, Keys, Observations, Records
from anomaly_gym.compiled import Count, helper, kernel
from anomaly_gym.constants import DECLARE, LLR_LIMIT, PROBE
from anomaly_gym.engine.randomness import WORLD, position, stream_key, uniform_at
from anomaly_gym.engine.targets import place_targets

LANE = np.dtype(
    [
        ("seed", np.uint64),
        ("episode", np.int64),  # The number of the episode that `start` begins next.
        ("key", np.uint64),  # Of the current episode's random numbers.
        ("steps", np.uint32),  # Its time steps so far, which are its delay once it has ended.
        ("running", np.bool_),
    ],
    align=True,
)
CELL = np.dtype(
    [("llr_sum", np.float64), ("visits", np.uint32), ("is_target", np.bool_)], align=True
)


@kernel
def start(
    starting: Ints,
    num_targets: Count,
    chances: Floats,
    lanes: Records,
    cells: Records,
    observations: Observations,
    targets: Ints,
) -> None:
    """Begin an episode in each `starting` lane: no evidence, and targets drawn from the prior."""
    for index in range(len(starting)):
        row = np.uint64(starting[index])
        lane = lanes[row]
        lane.key = stream_key(lane.seed, lane.episode, WORLD)
        lane.episode += 1
        lane.steps = 0
        lane.running = True
        for column in range(cells.shape[1]):
            cell = cells[row, column]
            cell.llr_sum, cell.visits, cell.is_target = 0.0, 0, False
            observations[row, column] = 0.0
        place_targets(lane.key, len(num_targets), chances, cells[row], targets[row])


@kernel
def draw(
    actions: Ints,
    num_probes: Count,
    num_targets: Count,
    lanes: Records,
    cells: Records,
    positions: Keys,
    uniforms: Floats,
    at_target: Bools,
) -> int:
    """Draw the uniform number behind the next measurement of each action's first K cells.

    No episode changes. Returns the first running lane whose action is outside the action space,
    or -1 if there is none.
    """
    for row in range(len(lanes)):
        legal = np.uint64(actions[row, 0]) <= np.uint64(DECLARE)
        for slot in range(max(len(num_probes), len(num_targets))):
            legal &= np.uint64(actions[row, 1 + slot]) < np.uint64(cells.shape[1])
        if not legal:
            if lanes[row].running:
                return row
            continue
        for slot in range(len(num_probes)):
            column, place = (
                np.uint64(actions[row, 1 + slot]),
                np.uint64(row * len(num_probes) + slot),
            )
            cell = cells[row, column]
            positions[place] = position(lanes[row].key, int(column), cell.visits)
            at_target[place] = cell.is_target
    for index in range(len(positions)):  # On its own, this loop vectorises.
        uniforms[index] = uniform_at(positions[index])
    return -1


@kernel
def act(
    actions: Ints,
    num_probes: Count,
    num_targets: Count,
    cost: float,
    max_steps: int,
    positions: Keys,
    values: Floats,
    llrs: Floats,
    lanes: Records,
    cells: Records,
    observations: Observations,
    targets: Ints,
    rewards: Floats,
    probed: Bools,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe costs c and adds each measurement's log-likelihood ratio to its cell's sum. A
    declaration ends the episode and costs 1 if wrong. So does running out of steps.
    """
    endings = 0
    for row in range(len(lanes)):
        lane = lanes[row]
        if lane.running and actions[row, 0] == PROBE:
            for slot in range(len(num_probes)):
                column = np.uint64(actions[row, 1 + slot])
                cell, place = cells[row, column], np.uint64(row * len(num_probes) + slot)
                if slot and positions[place] != position(lane.key, int(column), cell.visits):
                    continue  # The cell is listed twice, and has had this measurement.
                total = cell.llr_sum + llrs[place]
                if abs(total) > LLR_LIMIT:
                    total = math.copysign(LLR_LIMIT, total)
                cell.llr_sum = observations[row, column] = total
                cell.visits += 1
            lane.steps += 1
            probed[row], rewards[row] = True, -cost
            if lane.steps < max_steps:
                continue
            rewards[row] -= 1.0
        else:
            probed[row], rewards[row] = False, 0.0
            for slot in range(len(num_probes)):  # Drawn but not paid for, so never shown.
                values[np.uint64(row * len(num_probes) + slot)] = 0.0
            if not lane.running:
                continue
            if not _names_the_targets(actions[row], len(num_targets), cells[row], targets[row]):
                rewards[row] = -1.0
        lane.running = False
        ended[np.uint64(endings)] = row
        endings += 1
    return endings


@helper
def _names_the_targets(action: Ints, count: int, cells: Records, targets: Ints) -> bool:
    found = 0
    for slot in range(count):  # Each is struck off when named, so a repeat finds nothing.
        cell = cells[np.uint64(action[1 + slot])]
        found += cell.is_target
        cell.is_target = False
    for slot in range(count):
        cells[np.uint64(targets[slot])].is_target = True
    return found == count
