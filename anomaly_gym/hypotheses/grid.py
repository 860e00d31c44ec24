"""Each experiment's outcome on a few values, so that a mean over it is a sum."""

import functools
from typing import NamedTuple

import numpy as np

from anomaly_gym.hypotheses.table import LawTable
from anomaly_gym.support.arrays import Floats, Ints

_ENTRIES_IN_ALL, _FEWEST_VALUES, _MOST_VALUES = 2**24, 12, 256
_VALUES_FOR_A_LAW, _FARTHEST_SCORE = 16, 5.0
_GOLDEN_SHARE = (5**0.5 - 1) / 2


class Grid(NamedTuple):
    """`chances[h]` has the experiments' values side by side, each from its entry of `starts`."""

    chances: Floats
    starts: Ints

    def totals(self, terms: Floats) -> Floats:
        """Sums over each experiment's values."""
        return np.add.reduceat(terms, self.starts, axis=-1)


@functools.lru_cache(4)
def grid_of(table: LawTable) -> Grid:
    most = max(_MOST_VALUES, 2 * len(table))
    room = min(max(_ENTRIES_IN_ALL // table.numbers.size, _FEWEST_VALUES), most)
    parts = [_chances(table, experiment, room) for experiment in range(len(table.numbers))]
    return Grid(np.hstack(parts), np.cumsum([0, *(part.shape[1] for part in parts[:-1])]))


@functools.lru_cache(2)
def roots_of(table: LawTable) -> Floats:
    """The square roots of the grid's chances."""
    return np.sqrt(grid_of(table).chances)


def _chances(table: LawTable, experiment: int, room: int) -> Floats:
    """Exact for few discrete values. Otherwise the values are spread over the laws' mixture."""
    numbers, holders = np.unique(table.numbers[experiment], return_index=True)
    values = _listed(table, numbers, room)
    is_exact, weights = values is not None, np.ones(1)
    if values is None:
        owners, levels, weights = _levels(len(holders), room)
        values = table.draw(holders[owners], np.full(len(owners), experiment), levels)
    logs = table.log_likelihoods(np.full(len(values), experiment), values)
    mixture = np.logaddexp.reduce(logs[holders], axis=0)
    if is_exact:  # The table's likelihoods lack a factor, which the likeliest law restores.
        likeliest = table.numbers[experiment, logs.argmax(axis=0)]
        own = [table.laws[n].log_density(value) for n, value in zip(likeliest, values, strict=True)]
        logs = logs - logs.max(axis=0) + own
    else:
        logs = logs - mixture + np.log(weights)
    logs = np.maximum(logs, -1e300)  # A law that no value reaches is spread over them all.
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _listed(table: LawTable, numbers: Ints, room: int) -> Floats | None:
    """The values of discrete laws, if there is room for them."""
    if not table.laws[numbers[0]].discrete:
        return None
    values = np.empty(0)
    for law in map(table.laws.__getitem__, numbers):
        values = np.union1d(values, law.nodes()[0])
        if len(values) > room:
            return None
        if len(values) == 2 and all(table.laws[n].family == "bernoulli" for n in numbers):
            break
    return values


def _levels(laws: int, room: int) -> tuple[Ints, Floats, Floats]:
    """For each value: the law that gives it, its level there, and its weight."""
    from scipy.special import ndtr

    each = min(room // laws, _VALUES_FOR_A_LAW)
    if each < _FEWEST_VALUES // 2:
        places = np.arange(room)
        return places * laws // room, (0.5 + places * _GOLDEN_SHARE) % 1, np.ones(room)
    scores = np.linspace(-1, 1, each) * _FARTHEST_SCORE * (each / _VALUES_FOR_A_LAW) ** 0.5
    owners = np.repeat(np.arange(laws), each)
    return owners, np.tile(ndtr(scores), laws), np.tile(np.exp(-(scores**2) / 2), laws)
