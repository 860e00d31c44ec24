"""Hard limits, as a user gives them. `backstops.py` holds the readings to them."""

import math
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_gym.monitoring.inputs import Conventions
from anomaly_gym.support.arrays import Floats, Records
from anomaly_gym.support.checks import InputError, listed, shown

HardLimits = dict[int, tuple[float, float]]
"""The low and the high limit of some cells. One that is left out is infinite."""


def checked_limits(limits: Any, known: Conventions) -> HardLimits:
    """A user's dict from sensors to pairs, in which None is no limit."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping):
        raise InputError(
            f"limits must be a dict from sensors to (low, high) pairs, got {shown(limits)}"
        )
    found = {}
    for cell, pair in zip(known.places(limits), limits.values(), strict=True):
        name = known.names[cell]
        if name in known.vocabularies:
            raise InputError(
                f"{shown(name)} cannot have limits, because its readings are words and not numbers"
            )
        ends = list(pair) if np.iterable(pair) and not isinstance(pair, Mapping | set) else []
        if len(ends) != 2 or not all(map(_is_end, ends)):
            raise InputError(
                f"the limits of {shown(name)} must be (low, high), each a number or None, got "
                f"{shown(pair)}"
            )
        low = -math.inf if ends[0] is None else float(ends[0])
        high = math.inf if ends[1] is None else float(ends[1])
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(
                f"the low limit of {shown(name)}, {low:g}, is above its high one, {high:g}"
            )
        found[cell] = low, high
    return found


def within_limits(
    values: Floats, limits: HardLimits, names: list[str], where: str, fewest: int
) -> Floats:
    """A history with gaps for its readings beyond the limits. A sensor must keep the `fewest`."""
    values = values.copy() if limits else values
    counts = []
    for cell, (low, high) in limits.items():
        is_beyond = (values[:, cell] < low) | (values[:, cell] > high)
        values[is_beyond, cell] = np.nan
        if np.count_nonzero(~np.isnan(values[:, cell])) < fewest:
            raise InputError(
                f"{where} has fewer than {fewest} readings of {shown(names[cell])} within its "
                f"limits of {low:g} and {high:g}. Check that the limits are in the same unit as "
                "the readings"
            )
        if is_beyond.any():
            counts.append(f"{is_beyond.sum():,} of {names[cell]}")
    if counts:
        message = (
            f"some readings in {where} are beyond a hard limit, so they are not learned as normal"
        )
        warnings.warn(f"{message}: {listed(counts, 5)}", stacklevel=4)
    return values


def set_hard_limits(sensors: Records, limits: HardLimits) -> None:
    for cell, (low, high) in limits.items():
        sensors["hard_limits"][cell] = high, low


def _is_end(end: Any) -> bool:
    is_number = isinstance(end, numbers.Real) and not isinstance(end, bool)
    return end is None or (is_number and not math.isnan(end))
