"""The values that a user hands in for the cells that were asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key


def by_cell(values: Any, listed: list[int], names: Sequence[str] = ()) -> dict[int, Any]:
    """A probe may list a cell twice. An environment then reports its value twice.

    A dict, a Series or a DataFrame's one row is matched by the cells' `names`, or their numbers.
    """
    cells, given = list(dict.fromkeys(listed)), values
    if hasattr(values, "iloc"):
        given = _labelled(values, cells, bool(names))
    if isinstance(given, Mapping):
        if given.keys() == set(cells):
            return dict(given)
        by_name = {name_key(label): value for label, value in given.items()}
        keys = [name_key(names[cell]) for cell in cells] if names else [""]
        if by_name.keys() >= set(keys) and len(by_name) == len(given):
            return {cell: by_name[key] for cell, key in zip(cells, keys, strict=True)}
    elif not isinstance(given, set | frozenset):
        is_several = np.iterable(given) and not isinstance(given, str | bytes)
        given = list(given) if is_several else [given]
        for order in (cells, listed):
            if len(given) == len(order):
                return dict(reversed(list(zip(order, given, strict=True))))
    called = f", called {shown([names[cell] for cell in cells])}" if names else ""
    raise InputError(
        f"observe needs a value for each of the cells {shown(cells)}{called}, got {shown(given)}"
    )


def _labelled(values: Any, cells: list[int], has_names: bool) -> Any:
    """A dict where the labels can say which cell is meant, and otherwise the values in order."""
    import pandas as pd

    if values.ndim == 2:
        if 1 not in values.shape:
            raise InputError(f"observe takes one row, got a DataFrame of shape {values.shape}")
        values = values.iloc[0] if len(values) == 1 else values.iloc[:, 0]
    labels = values.index
    if isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(cells))):
        return values.tolist()
    is_named = has_names and any(isinstance(label, str) for label in labels)
    if labels.is_unique and (is_named or set(labels) == set(cells)):
        return values.to_dict()
    return values.tolist()
