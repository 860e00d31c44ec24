"""The values that a user hands in for the cells that were asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError, shown


def by_cell(values: Any, listed: list[int]) -> dict[int, Any]:
    """A probe may list a cell twice. An environment then reports its value twice."""
    cells = list(dict.fromkeys(listed))
    if isinstance(values, Mapping):
        if values.keys() == set(cells):
            return dict(values)
    elif not isinstance(values, set | frozenset):
        is_several = np.iterable(values) and not isinstance(values, str | bytes)
        given = list(values) if is_several else [values]
        for order in (cells, listed):
            if len(given) == len(order):
                return dict(reversed(list(zip(order, given, strict=True))))
    raise InputError(
        f"observe needs a value for each of the cells {shown(cells)}, got {shown(values)}"
    )
