"""The rules for targets with hidden modes or a late onset, for one cell.

Without `chains` the problem has neither, and these compile to next to nothing.
"""

import math

from anomaly_gym.beliefs.modes import Chains, feed, move, weigh
from anomaly_gym.engine.randomness import uniform
from anomaly_gym.engine.state import CellWithModes, Episode, Rules
from anomaly_gym.problem.constants import LLR_LIMIT
from anomaly_gym.support.arrays import Floats, Ints, Observations, Records
from anomaly_gym.support.compiled import helper, kernel

_MODES_PLACE = 2**20  # In the episode's stream, past every cell's measurements.


@helper
def begin(chains: Chains | None, rules: Rules, episode: Episode, cells: Records) -> None:
    """An onset comes at the reset, or after any probe, with probability rho."""
    if chains is None:
        return
    if rules.late:
        episode.onset = int(math.log(uniform(episode.key, -2, -1)) / chains.log_calm)
    for number in range(rules.num_cells):
        cell = cells[number]
        cell.key, cell.time, cell.cusum, cell.modes_drawn = episode.key, 0, 0.0, 0
        for mode in range(len(cell.shares)):
            cell.shares[mode] = chains.starts[cell.kind, mode]
        if rules.late:
            cell.llr_sum = chains.log_arrivals[number] - chains.log_calm


@helper
def true_mode(
    chains: Chains | None, rules: Rules, episode: Episode, cell: CellWithModes, number: int
) -> int:
    """The mode in which the next probe would find the cell, or -1 if it is normal."""
    if chains is None:
        return int(cell.is_target) - 1
    if not cell.is_target or episode.steps < episode.onset:
        return -1
    while cell.modes_drawn <= (episode.steps - episode.onset if rules.moving else 0):
        _draw_mode(chains, cell, number)
    return int(cell.mode)


@helper
def _draw_mode(chains: Chains, cell: CellWithModes, number: int) -> None:
    """The first mode comes from the chain's start, and each later one from the last."""
    kind, drawn = cell.kind, cell.modes_drawn
    chances = chains.moves[kind, 0, cell.mode] if drawn else chains.starts[kind]
    level = uniform(cell.key, _MODES_PLACE + number, drawn)
    for mode in range(len(cell.shares)):
        if level > 0 and chances[mode] > 0:
            cell.mode = mode
        level -= chances[mode]
    cell.modes_drawn += 1


@kernel
def recall_modes(chains: Chains, copies: Records, number: int, modes: Ints) -> None:
    """A target's mode at each time step from its onset on. It overwrites the cell's record."""
    copies[number].modes_drawn = 0
    for age in range(len(modes)):
        _draw_mode(chains, copies[number], number)
        modes[age] = copies[number].mode


@helper
def evidence(
    chains: Chains | None, rules: Rules, cell: CellWithModes, time: int, llrs: Floats
) -> float:
    """The log-likelihood ratio of a measurement, from that under each mode."""
    if chains is None:
        return float(llrs[0])
    _catch_up(chains, rules, cell, time)
    llr = weigh(cell, llrs)
    cell.cusum = min(max(0.0, cell.cusum + llr), LLR_LIMIT)
    return llr


@helper
def _catch_up(chains: Chains, rules: Rules, cell: CellWithModes, time: int) -> None:
    """A cell's shares move only when they are needed."""
    if rules.moving:
        move(chains, cell, time - cell.time)
        cell.time = time


@helper
def pass_time(chains: Chains | None, rules: Rules, episode: Episode, cells: Records) -> None:
    """After each probe, the anomaly may have begun in any cell."""
    if chains is None:
        return
    for number in range(rules.num_cells if rules.late else 0):
        _catch_up(chains, rules, cells[number], episode.steps)
        feed(chains, cells[number], number)


@helper
def show(
    chains: Chains | None,
    rules: Rules,
    episode: Episode,
    cell: CellWithModes,
    number: int,
    seen: Observations,
) -> None:
    if chains is None:
        return
    if rules.late:
        seen[rules.layout.cusums + number] = cell.cusum
        seen[rules.layout.ages + number] = episode.steps - cell.last_probed
    if rules.layout.modes:
        _catch_up(chains, rules, cell, episode.steps)
        for mode in range(len(cell.shares)):
            seen[rules.layout.modes + mode * rules.num_cells + number] = cell.shares[mode]
