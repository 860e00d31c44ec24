"""The rules for targets with hidden modes or a late onset. `Chains` describes both."""

import math

import numpy as np

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.episodes import NEVER
from anomaly_gym.search.beliefs.modes import Chains, feed, move, weigh
from anomaly_gym.search.rules import CellWithModes, Episode, Settings
from anomaly_gym.support.arrays import Floats, Ints, Observations, Records, unsigned
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.randomness import uniform

_MODES_PLACE = 2**20  # In the episode's stream, past every cell's measurements.


@rule
def begin(
    chains: Chains, settings: Settings, episode: Episode, cells: Records, seen: Observations
) -> None:
    """An onset comes at the reset, or after any probe, with probability rho."""
    if settings.late:
        drawn = min(math.log(uniform(episode.key, -2, -1)) / chains.log_no_onset, NEVER)
        episode.onset = int(drawn) if settings.forced_onset < 0 else settings.forced_onset
    for number in range(len(cells)):
        cell = cells[number]
        cell.key, cell.time, cell.cusum, cell.modes_drawn = episode.key, 0, 0.0, 0
        for mode in range(len(cell.shares)):
            cell.shares[mode] = chains.starts[cell.kind, mode]
        if settings.late:
            cell.llr_sum = chains.log_arrivals[number] - chains.log_no_onset
        _show(settings, episode, cell, number, seen)


@rule
def true_mode(
    chains: Chains, settings: Settings, episode: Episode, cell: CellWithModes, number: int
) -> int:
    """The mode in which the next probe would find the cell, or -1 if it is normal."""
    if not cell.is_target or episode.steps < episode.onset:
        return -1
    while cell.modes_drawn <= (episode.steps - episode.onset if settings.moving else 0):
        _draw_mode(chains, cell, number)
    return int(cell.mode)


@rule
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


@rule
def evidence(
    chains: Chains, settings: Settings, episode: Episode, cell: CellWithModes, llrs: Floats
) -> float:
    """The log-likelihood ratio of a measurement, from that under each mode."""
    _catch_up(chains, settings, episode, cell)
    llr = weigh(cell, llrs)
    cell.cusum = min(max(0.0, cell.cusum + llr), LLR_LIMIT)
    return llr


@rule
def _catch_up(chains: Chains, settings: Settings, episode: Episode, cell: CellWithModes) -> None:
    """A cell's shares move only when they are needed."""
    if settings.moving:
        move(chains, cell, episode.steps - cell.time)
        cell.time = episode.steps


@rule
def end_step(
    chains: Chains,
    settings: Settings,
    episode: Episode,
    cells: Records,
    action: Ints,
    seen: Observations,
) -> None:
    """Time moves the modes, and after each probe the anomaly may have begun in any cell."""
    for number in range(settings.num_cells if settings.late else 0):
        _catch_up(chains, settings, episode, cells[number])
        feed(chains, cells[number], number)
    for index in range(settings.num_cells if settings.shows_all else settings.num_probes):
        number = unsigned(index if settings.shows_all else action[1 + index])
        if not settings.late:
            _catch_up(chains, settings, episode, cells[number])
        _show(settings, episode, cells[number], number, seen)


@rule
def _show(
    settings: Settings, episode: Episode, cell: CellWithModes, number: int, seen: Observations
) -> None:
    """A cell's part of the observation, as `Layout` places it."""
    if settings.late:
        seen[number] = cell.llr_sum
        seen[settings.cusums_at + number] = cell.cusum
        seen[settings.ages_at + number] = episode.steps - cell.last_probed
    for mode in range(len(cell.shares) if len(cell.shares) > 1 else 0):
        seen[np.uint64(settings.modes_at + mode * settings.num_cells + number)] = cell.shares[mode]
