"""Labelled rows, from a file or from memory, parted into normal and anomalous values."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.tables.columns import Texts, as_texts, interpret, read_columns
from anomaly_gym.tables.names import name_key, tidy
from anomaly_gym.tables.numerals import checked_decimal
from anomaly_gym.tables.table import find_column, read_table

_STRAY = " .,;:'\""


@dataclass(frozen=True)
class Labelled:
    """Each class's values in row order. With `names`, they are places in that list."""

    normal: Floats
    target: Floats
    names: list[str] | None
    skipped: int


def normal_labels(normal: object) -> tuple[str, ...]:
    if isinstance(normal, Iterable) and not isinstance(normal, str):
        return tuple(map(tidy, normal))
    return (tidy(normal),)


def read_labelled(
    data: Any,
    value: str,
    label: str,
    normal: object,
    *,
    numeric: bool | None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: bool | None = None,
) -> Labelled:
    """Rows with a `normal` label are normal, and those with any other are anomalous."""
    value, label, wanted, decimal = (
        str(value),
        str(label),
        normal_labels(normal),
        checked_decimal(decimal),
    )
    if isinstance(data, str | os.PathLike):
        table = read_table(data, [value, label], encoding=encoding, labels=wanted)
        where, places = str(table.path), _places(value, label, table.names, str(table.path))
        values, labels = read_columns(table, *places, numeric, decimal, progress)
    else:
        where = "the data"
        values, labels = _in_memory(data, value, label, numeric, decimal)

    names = None
    if isinstance(values, Texts):
        names = sorted(set(map(name_key, values.distinct)) - {""})
        place_of = {name: place for place, name in enumerate(names)}
        values = values.mapped(lambda text: place_of.get(name_key(text), np.nan), float)
    assert not isinstance(values, Texts)

    keys = set(map(name_key, wanted))
    _check_labels(labels, wanted, f"column {shown(label)} of {where}")
    kinds = labels.mapped(
        lambda text: 0 if not name_key(text) else 1 if name_key(text) in keys else 2, np.int8
    )
    has_value = ~np.isnan(values)
    no_value = int(np.count_nonzero(~has_value & (kinds > 0)))
    no_label = int(np.count_nonzero(has_value & (kinds == 0)))
    for count, column in ((no_value, value), (no_label, label)):
        if count:
            warnings.warn(
                f"skipped {count:,} {'row' if count == 1 else 'rows'} of {where} with an empty "
                f"{shown(column)}",
                stacklevel=3,
            )
    normal_values, target_values = (values.compress(has_value & (kinds == k)) for k in (1, 2))
    for kind, found in (("normal", normal_values), ("anomalous", target_values)):
        if not len(found):
            raise InputError(f"no {kind} row of {where} has a value in column {shown(value)}")
    return Labelled(normal_values, target_values, names, no_value + no_label)


def _places(value: str, label: str, names: list[str], where: str) -> tuple[int, int]:
    places = find_column(value, names, where), find_column(label, names, where)
    if places[0] == places[1]:
        raise InputError(
            f"the values and the labels must be two columns, but both are {shown(value)}"
        )
    return places


def _in_memory(
    data: Any, value: str, label: str, numeric: bool | None, decimal: str | None
) -> tuple[Floats | Texts, Texts]:
    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the data must be a file, a DataFrame, or a dict of equally long columns: {error}"
        ) from None
    places = _places(value, label, [tidy(name) for name in frame.columns], "the data")
    values, labels = (frame.iloc[:, place] for place in places)
    if numeric is not False and values.dtype.kind in "fiu":
        numbers = values.to_numpy(np.float64, na_value=np.nan)
        if not np.isinf(numbers).any():
            return numbers, as_texts(labels)
    where = f"column {shown(value)}"
    return interpret(as_texts(values), numeric, decimal, ",", where, lambda _: where), as_texts(
        labels
    )


def _check_labels(labels: Texts, wanted: tuple[str, ...], where: str) -> None:
    rows: Counter[str] = Counter()
    for text, count in zip(labels.distinct, np.bincount(labels.codes).tolist(), strict=True):
        rows[name_key(text)] += count
    del rows[""]
    found = listed([f"{shown(name)} ({count:,})" for name, count in rows.most_common()], 12)
    absent = [name for name in wanted if name_key(name) not in rows]
    if len(absent) == len(wanted):
        raise InputError(
            f"no row in {where} has the label {' or '.join(map(shown, wanted))}. "
            f"Its labels are: {found or 'all empty'}"
        )
    if rows.keys() <= set(map(name_key, wanted)):
        raise InputError(f"{where} has no anomalous rows. Its only labels are: {found}")
    bare = {name_key(name).strip(_STRAY) for name in wanted} - {""}
    for name in sorted(rows.keys() - set(map(name_key, wanted))):
        if name.strip(_STRAY) in bare:
            warnings.warn(
                f"{shown(name)} ({rows[name]:,}) in {where} counts as anomalous. If it means "
                "normal, list it among the normal labels",
                stacklevel=4,
            )
    for name in absent:
        warnings.warn(f"no row in {where} has the label {shown(name)}", stacklevel=4)
