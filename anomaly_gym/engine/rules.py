"""The rules of the search. Every environment and `evaluate` play by these three kernels.

Each row of the arrays is a lane, which holds one episode at a time. `Engine` describes the arrays.
"""

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints, Keys
from anomaly_gym.compiled import helper, kernel
from anomaly_gym.constants import DECLARE, LLR_LIMIT, PROBE
from anomaly_gym.engine.randomness import MEASUREMENTS, TARGETS, stream_key, uniform
from anomaly_gym.engine.targets import place_targets


@kernel
def start(
    lanes: Ints,
    seeds: Keys,
    episodes: Ints,
    chances: Floats,
    keys: Keys,
    running: Bools,
    steps: Ints,
    llr_sums: Floats,
    visits: Ints,
    is_target: Bools,
    targets: Ints,
) -> None:
    """Begin an episode in each of `lanes`: no evidence, and targets drawn from the prior."""
    for lane in lanes:
        keys[lane] = stream_key(seeds[lane], episodes[lane], MEASUREMENTS)
        running[lane] = True
        steps[lane] = 0
        for cell in range(llr_sums.shape[1]):
            llr_sums[lane, cell] = 0.0
            visits[lane, cell] = 0
            is_target[lane, cell] = False
        key = stream_key(seeds[lane], episodes[lane], TARGETS)
        place_targets(key, chances, is_target[lane], targets[lane])
        episodes[lane] += 1


@kernel
def draw(
    actions: Ints,
    keys: Keys,
    running: Bools,
    visits: Ints,
    is_target: Bools,
    drawn_visits: Ints,
    uniforms: Floats,
    at_target: Bools,
) -> int:
    """Draw the uniform number behind the next measurement of each action's first K cells.

    No episode changes. Returns the first running lane whose action is outside the action space,
    or -1 if there is none.
    """
    cells, probes = visits.shape[1], drawn_visits.shape[1]
    for lane in range(len(actions)):
        legal = (actions[lane, 0] == PROBE) | (actions[lane, 0] == DECLARE)
        for slot in range(1, actions.shape[1]):
            legal &= (actions[lane, slot] >= 0) & (actions[lane, slot] < cells)
        if not legal:
            if running[lane]:
                return lane
            continue
        for slot in range(probes):
            cell = np.uint64(actions[lane, 1 + slot])
            drawn_visits[lane, slot] = visits[lane, cell]
            uniforms[lane * probes + slot] = uniform(keys[lane], int(cell), visits[lane, cell])
            at_target[lane * probes + slot] = is_target[lane, cell]
    return -1


@kernel
def act(
    actions: Ints,
    cost: float,
    max_steps: int,
    drawn_visits: Ints,
    llrs: Floats,
    running: Bools,
    steps: Ints,
    llr_sums: Floats,
    visits: Ints,
    is_target: Bools,
    targets: Ints,
    rewards: Floats,
    probed: Bools,
    ended: Ints,
) -> int:
    """Carry out each running lane's action. Lists the lanes that end, and returns their number.

    A probe costs c and adds each measurement's log-likelihood ratio to its cell's sum. A
    declaration ends the episode and costs 1 if wrong. So does running out of steps.
    """
    probes = drawn_visits.shape[1]
    endings = 0
    for lane in range(len(actions)):
        probed[lane] = running[lane] & (actions[lane, 0] == PROBE)
        if probed[lane]:
            for slot in range(probes):
                cell = np.uint64(actions[lane, 1 + slot])
                if visits[lane, cell] == drawn_visits[lane, slot]:  # A repeat counts once.
                    visits[lane, cell] += 1
                    total = llr_sums[lane, cell] + llrs[lane * probes + slot]
                    llr_sums[lane, cell] = min(max(total, -LLR_LIMIT), LLR_LIMIT)
            steps[lane] += 1
            rewards[lane] = -cost
            if steps[lane] < max_steps:
                continue
            rewards[lane] -= 1.0
        elif running[lane]:
            right = _names_the_targets(actions[lane], is_target[lane], targets[lane])
            rewards[lane] = 0.0 if right else -1.0
        else:
            rewards[lane] = 0.0
            continue
        running[lane] = False
        ended[endings] = lane
        endings += 1
    return endings


@helper
def _names_the_targets(action: Ints, is_target: Bools, targets: Ints) -> bool:
    found = 0
    for slot in range(len(targets)):  # Each is struck off when named, so a repeat finds nothing.
        found += int(is_target[action[1 + slot]])
        is_target[action[1 + slot]] = False
    for cell in targets:
        is_target[cell] = True
    return found == len(targets)
