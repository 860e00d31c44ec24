"""The stretches of a history that were not healthy."""

import numpy as np

from anomaly_gym.monitoring.constants import BLOCK
from anomaly_gym.monitoring.seasons import History, Levels, quantile
from anomaly_gym.support.arrays import Bools, Floats

_LASTING = 8  # Rows of a block that must be far out.
_SPREADS = 5  # How far, in the spreads of the blocks' peaks.
_MOST_INCIDENTS, _ROWS_AN_INCIDENT = 4, 5000  # More than so many, and one in so many, are a habit.


def incidents(history: History, levels: Levels, least: Floats) -> Bools:
    """Where each sensor was far out for a while, if that was rare. It is [row, cell]."""
    rows, cells = history.values.shape
    block, found = block_for(rows), np.zeros((rows, cells), np.bool_)
    firsts = range(0, rows, 100 * block)
    ends = np.concatenate([_ends(history, levels, first, block) for first in firsts])
    usual, high = (quantile(ends[:, 0], level) for level in (0.5, 0.8))
    is_out = ends[:, 1] > np.fmax(high + _SPREADS * (high - usual), 1.5 * np.fmax(high, least))
    count = (is_out & ~np.vstack([np.zeros_like(is_out[:1]), is_out[:-1]])).sum(axis=0)
    is_out &= count <= _MOST_INCIDENTS + rows // _ROWS_AN_INCIDENT
    for number, cell in np.argwhere(is_out).tolist():
        found[max(number - 1, 0) * block : (number + 2) * block, cell] = True
    return np.asarray(found & (found.mean(axis=0) < 0.5))


def _ends(history: History, levels: Levels, first: int, block: int) -> Floats:
    """For some blocks, each sensor's largest residual, and the size that it kept up a while."""
    sizes = np.abs(levels.residuals(history, slice(first, first + 100 * block)))
    sizes = np.pad(
        np.nan_to_num(sizes, nan=-1), ((0, -len(sizes) % block), (0, 0)), constant_values=-1
    )
    ends = np.sort(sizes.reshape(-1, block, sizes.shape[1]), axis=1)[:, [-1, -min(_LASTING, block)]]
    return np.where(ends < 0, np.nan, ends)


def block_for(rows: int) -> int:
    return min(max(rows // 15, 2), BLOCK)
