"""Rows in the order of time, each once."""

import warnings

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.tables.times import Clock

_HOUR = 3600


def in_time_order(values: Floats, clock: Clock, where: str, is_coarse: bool) -> tuple[Floats, Ints]:
    """The rows, and where each stood. Those of one time become one, unless they disagree.

    If they mostly disagree, the clock is merely coarse, and equal rows are no repeats.
    """
    rows, keys = np.arange(len(values)), clock.keys
    if (np.diff(keys) > 0).all():
        return values, rows
    steps = np.diff(keys[np.isfinite(keys)])
    if is_reversed := (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps
    has_time = np.isfinite(keys[rows])
    keys = np.asarray(pd.Series(keys[rows]).ffill().bfill(), np.float64)  # It keeps its neighbour.

    order = np.argsort(keys, kind="stable")
    is_first = np.append(True, (np.diff(keys[order]) > 0) | ~has_time[order][1:])
    starts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    ordered, is_repeated = values[rows[order]], np.bincount(group) > 1
    clashes = np.zeros(len(starts), np.bool_)
    if is_repeated.any():
        merged = np.fmax.reduceat(ordered, starts)
        clashes[:] = (merged > np.fmin.reduceat(ordered, starts)).any(axis=1)
        is_coarse |= bool(5 * clashes.sum() > max(is_repeated.sum(), 5))
        merges = is_repeated & ~clashes & (not is_coarse)
        ordered[starts[merges]] = merged[merges]
        kept = is_first | ~merges[group]
        ordered, order = ordered[kept], order[kept]
        _say(int((~kept).sum()), f"dropped {{}} of {where} for repeating another of the same time")
        _say(int(clashes.sum()), f"kept {{}} of {where} whose time comes again with other values")
    # A number may start afresh, and a clock may be put back.
    if clashes.any() and (not clock.is_dated or steps.min() >= -_HOUR):
        ordered, order = ordered[np.argsort(order)], np.sort(order)

    if is_reversed and (np.diff(order) > 0).all():
        _say(len(order), f"reversed the {{}} of {where}, which ran from the newest to the oldest")
    elif (np.diff(rows[order]) < 0).any():
        _say(len(order), f"sorted the {{}} of {where} by time")
    return ordered, rows[order]


def _say(count: int, what: str) -> None:
    if count:
        rows = f"{count:,} {'row' if count == 1 else 'rows'}"
        warnings.warn(f"{what.replace('{}', rows, 1)}. --order file overrules that", stacklevel=3)
