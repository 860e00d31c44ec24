"""The leading cells of each episode in a batch, by a priority. Ties go to the lower cell number."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations, Records, signed
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.compiled import Kernel, rule, step_kernel
from anomaly_gym.support.tournament import (
    FEW_COMPARISONS,
    cell_of,
    enter,
    key_of,
    new_trees,
    play_all,
    read_off,
)

_SCANNED_ROWS = 256
FLOAT32_ROUNDING = 2.0**-23

Priority = Callable[[Any, Observations, int], np.float32]
"""A rule that gives a cell's finite priority, from its settings and an observation."""


class Changes(NamedTuple):
    """Between two rankings of running episodes, only cells that their actions listed change."""

    episodes: Records
    actions: Ints
    num_listed: int
    earlier: Indices  # Those of the action before, if they change too. Otherwise it is empty.


def ranking(
    priority: Priority,
    settings: tuple[Any, ...],
    observations: Observations,
    num_cells: int,
    depth: int,
    changes: Changes | None = None,
) -> tuple[partial[None], Indices]:
    """A call that ranks whatever the observations then hold, and the array that it fills in.

    `ranked[which, row, r]` is the cell of rank r, by the priority with `settings[which]`.
    """
    rows = len(observations)
    depth = whole_number("the depth of a ranking", depth, 1, num_cells)
    ranked = np.zeros((len(settings), rows, depth), np.uint32)
    arguments = settings, observations, num_cells, ranked
    if num_cells * depth <= FEW_COMPARISONS:
        keys = np.empty((1 + depth, min(rows, _SCANNED_ROWS)))
        return _by_scan(priority).bind(*arguments, keys), ranked
    trees = new_trees(num_cells, len(settings), 1 if changes is None else rows)
    return _by_tournament(priority).bind(*arguments, trees, np.empty(depth), changes), ranked


@functools.cache
def _by_tournament(priority: Priority) -> Kernel[..., None]:
    @step_kernel
    def play_off(
        settings: tuple[Any, ...],
        observations: Observations,
        num_cells: int,
        ranked: Indices,
        trees: Floats,
        winners: Floats,
        changes: Changes | None,
    ) -> None:
        """With `changes`, each episode keeps its tournament."""
        for row in range(len(observations)):
            seen = observations[row]
            is_fresh = True
            if changes is not None:
                if not changes.episodes[row].running:
                    continue
                is_fresh = changes.episodes[row].actions == 0
            for which in range(len(settings)):
                setting = settings[which]
                tree = trees[which, 0 if changes is None else row]
                if is_fresh:
                    for cell in range(num_cells):
                        tree[(len(tree) >> 1) + cell] = key_of(priority(setting, seen, cell), cell)
                    play_all(tree)
                elif changes is not None:
                    for slot in range(changes.num_listed):
                        cell = changes.actions[row, 1 + slot]
                        enter(tree, cell, key_of(priority(setting, seen, cell), cell))
                    for slot in range(changes.earlier.shape[1]):
                        cell = signed(changes.earlier[row, slot])
                        enter(tree, cell, key_of(priority(setting, seen, cell), cell))
                read_off(tree, winners, ranked[which, row])
            if changes is not None:
                for slot in range(changes.earlier.shape[1]):
                    changes.earlier[row, slot] = changes.actions[row, 1 + slot]

    return play_off


@functools.cache
def _by_scan(priority: Priority) -> Kernel[..., None]:
    @step_kernel
    def scan(
        settings: tuple[Any, ...],
        observations: Observations,
        num_cells: int,
        ranked: Indices,
        keys: Floats,
    ) -> None:
        """An insertion sort of few cells, in many rows side by side so that it vectorises."""
        _, rows, depth = ranked.shape
        for which in range(len(settings)):
            setting = settings[which]
            for first in range(0, rows, _SCANNED_ROWS):
                size = min(rows - first, _SCANNED_ROWS)
                for cell in range(num_cells):
                    entering = keys[min(cell, depth)]
                    for i in range(size):
                        entering[i] = priority(setting, observations[np.uint64(first + i)], cell)
                    for i in range(size):
                        entering[i] = key_of(entering[i], cell)
                    for place in range(min(cell, depth)):
                        for i in range(size):
                            holder, key = keys[place, i], entering[i]
                            keys[place, i] = holder if holder > key else key
                            entering[i] = holder if holder < key else key
                for place in range(depth):
                    for i in range(size):
                        ranked[which, np.uint64(first + i), place] = cell_of(keys[place, i])

    return scan


@rule
def score(log_prior: Floats, observation: Observations, cell: int) -> np.float32:
    """It ranks the cells as their posterior does."""
    return np.float32(observation[cell] + log_prior[cell]) if len(log_prior) else observation[cell]


def rank_cells(llr_sums: Observations, depth: int, log_prior: Floats | None = None) -> Indices:
    """The `ranked` cells of a batch of observations, by their score."""
    _, cells = check_finite(llr_sums).shape
    settings = np.zeros(0) if log_prior is None else log_prior.reshape(cells)
    rank, ranked = ranking(score, (settings,), llr_sums, cells, depth)
    rank()
    return ranked.reshape(-1, depth)


def check_finite(observations: Observations) -> Observations:
    if not np.isfinite(observations).all():
        row = observations[~np.isfinite(observations).all(axis=1)][0]
        raise InputError(f"an observation must hold finite numbers, got {shown(row)}")
    return observations


def observed_level(threshold: float) -> np.float32:
    """The least observed sum that is at the threshold, with the allowance of `gap_reaches`."""
    return np.float32(threshold * (1 - FLOAT32_ROUNDING))


@rule
def gap_reaches(leader: float, rival: float, threshold: float) -> bool:
    """Whether one observed sum is ahead of another by at least the threshold.

    With discrete measurements a gap can equal the threshold exactly, and that counts. So this
    allows for the rounding of both sums to float32, though never so far that a tie would pass.
    """
    high, low = np.float64(leader), np.float64(rival)
    slack = min(FLOAT32_ROUNDING * (abs(high) + abs(low)), threshold / 2)
    return bool(high - low >= threshold - slack)
