"""What a problem's keywords accept."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError, as_float, shown, whole_number

MAX_RANGE_TABLE = 1_000_000
MIN_COST = 1e-100
MIN_ONSET_RATE = 1e-8


def read_up_to(values: Iterable[Any], most: int) -> list[Any]:
    """The values as a list. Of too many, which may be endless, only one too many are read."""
    return list(itertools.islice(values, most + 1))


def how_many(values: Any, read: list[Any], most: int) -> str:
    """For a message, the number of the values of which `read_up_to` gave these."""
    if len(read) <= most:
        return f"{len(read):,}"
    try:
        return f"{len(values):,}"
    except (TypeError, OverflowError):
        return f"more than {most:,}"


def checked_targets(value: Any, cells: int) -> int | tuple[int, int]:
    def count(number: object) -> int:
        if as_float(number) == 0:
            raise InputError(
                f"num_targets must be from 1 to {cells - 1:,} (num_cells - 1), got 0. A search "
                "always has a target. If there may be none, use HypothesisTest.subsets, whose sets "
                "of cells may include the empty one, as in "
                "HypothesisTest.subsets(2, [(), (0,), (1,)], f='normal(0, 1)', g='normal(1, 1)')"
            )
        return whole_number("num_targets", number, 1, cells - 1, "num_cells - 1")

    if isinstance(value, str) or not np.iterable(value):
        return count(value)
    ends = read_up_to(value, 2)
    if len(ends) != 2 or count(ends[0]) > count(ends[1]):
        raise InputError(f"a range for num_targets must be [fewest, most], got {shown(value)}")
    fewest, most = map(count, ends)
    if fewest < most and cells * most > MAX_RANGE_TABLE:
        raise InputError(
            f"a range for num_targets needs num_cells * most <= {MAX_RANGE_TABLE:,}, "
            f"got {cells:,} * {most:,}"
        )
    return fewest if fewest == most else (fewest, most)


def checked_cost(value: object) -> float:
    cost = as_float(value)
    if not MIN_COST <= cost < 1:
        raise InputError(
            f"cost must be a number of at least {MIN_COST:g} and below 1, got {shown(value)}"
        )
    return cost


def checked_onset_rate(value: object, num_targets: object) -> float | None:
    if value is None:
        return None
    if not MIN_ONSET_RATE <= as_float(value) < 1:
        raise InputError(
            f"onset_rate must be a probability of at least {MIN_ONSET_RATE:g} and below 1, "
            f"got {shown(value)}"
        )
    if num_targets != 1:
        raise InputError(
            "with an onset_rate exactly one anomaly begins, so num_targets must be 1, "
            f"got {shown(num_targets)}"
        )
    return as_float(value)


def checked_prior(
    value: Any, count: int, thing: str = "cell", things: str = "cells"
) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, str | bytes | Mapping | set) or not np.iterable(value):
        raise InputError(f"prior must be a list with a weight per {thing}, got {shown(value)}")
    weights = read_up_to(value, count)
    if len(weights) != count:
        raise InputError(
            f"prior must have a weight for each of the {count:,} {things}, "
            f"got {how_many(value, weights, count)}"
        )
    for place, weight in enumerate(weights):
        if not 0 < as_float(weight) < math.inf:
            raise InputError(
                f"prior weights must be positive and finite, got {shown(weight)} "
                f"for {thing} {place}"
            )
    return tuple(map(float, weights))
