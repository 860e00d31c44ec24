"""Labelled rows, from a file or from memory, parted into normal and anomalous values."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.names import is_numeral, label_key, name_key, tidy
from anomaly_gym.tables import values
from anomaly_gym.tables.hints import Hints, named_words
from anomaly_gym.tables.opening import open_table
from anomaly_gym.tables.quantities import ABSENT, EMPTY, is_known_unit, is_word, split_quantity
from anomaly_gym.tables.table import (
    NUMBERS,
    STAMPS,
    TEXTS,
    Column,
    Table,
    Texts,
    as_texts,
    codes_of,
    rows_of,
)
from anomaly_gym.tables.times import time_columns

_UNLABELLED, _NORMAL, _ANOMALOUS = 0, 1, 2
_FEW_NAMES = 20
_STRAY = " .,;:'\""


@dataclass(frozen=True)
class Labelled:
    """Each class's values in row order. With `names`, they are places in that list."""

    normal: Floats
    target: Floats
    names: list[str] | None
    skipped: int
    unit: str | None


def normal_labels(normal: object) -> tuple[str, ...]:
    """One label, or several, as a tuple of texts."""
    if isinstance(normal, Iterable) and not isinstance(normal, str):
        return tuple(map(tidy, normal))
    return (tidy(normal),)


def read_labelled(
    data: Any,
    value: str,
    label: str,
    normal: object,
    hints: Hints,
    *,
    numeric: bool | None,
    categories: Collection[str] = (),
    unit: str | None = None,
    progress: bool | None = None,
) -> Labelled:
    """Rows with a `normal` label are normal, and those with any other are anomalous.

    The values are numbers if `numeric` is True, or if it is None and most of them are. A model
    gives its `categories` or its `unit`.
    """
    value = str(value)
    label = str(label)
    wanted = normal_labels(normal)
    table = open_table(data, hints, [value, label], wanted)
    where = table.where
    places = (table.column(value), table.column(label))
    if places[0] == places[1]:
        raise InputError(
            f"the values and the labels must be in two different columns, but {shown(value)} was "
            "given for both"
        )
    mark = values.likely_mark(table, places[:1], hints)
    times = [] if hints.order == "file" else time_columns(table, hints, aloud=False)
    kinds = dict.fromkeys(times, STAMPS)
    kinds |= {places[0]: TEXTS if numeric is False else NUMBERS, places[1]: TEXTS}
    columns = table.read(kinds, mark, progress)
    column = columns[places[0]]
    labels = as_texts(columns[places[1]])
    if len(columns) > 2 and (is_new := _first_copies(table, columns, places)) is not None:
        column = rows_of(column, is_new)
        labels = rows_of(labels, is_new)

    classes = _classes(labels, wanted, hints, f"column {shown(label)} of {where}")
    names = None
    if numeric or (numeric is None and _holds_numbers(column)):
        groups = [classes == _NORMAL, classes == _ANOMALOUS]
        read = values.as_numbers({value: column}, table, hints, mark, {value: unit}, groups=groups)
        numbers = read[value]
        if numbers.faults:
            advice = (
                ". If the values are names, fit them with --family categories"
                if numeric is None
                else ""
            )
            raise InputError(values.fault_in(numbers, table, places[0]) + advice)
        found = numbers.values
        unit = numbers.unit
        already_warned = numbers.words.total()
    else:
        by_name, names = values.as_categories({value: column}, where, hints, categories)
        found = by_name[value]
        unit = None
        already_warned = 0

    has_value = ~np.isnan(found)
    is_blank = labels.mapped(lambda text: not tidy(text), bool)
    no_value = int(np.count_nonzero(~has_value & (classes != _UNLABELLED) & ~is_blank))
    no_label = int(np.count_nonzero(has_value & (classes == _UNLABELLED)))
    for count, lack in (
        (no_value - already_warned, f"value in {shown(value)}"),
        (
            no_label,
            f"label in {shown(label)}. If they are normal, name their label with --normal",
        ),
    ):
        if count > 0:
            rows = f"{count:,} {'row' if count == 1 else 'rows'}"
            warnings.warn(f"skipped {rows} of {where} with no {lack}", stacklevel=3)
    normal_values = found.compress(has_value & (classes == _NORMAL))
    target_values = found.compress(has_value & (classes == _ANOMALOUS))
    for kind, each in (("normal", normal_values), ("anomalous", target_values)):
        if not len(each):
            raise InputError(f"no {kind} row of {where} has a value in column {shown(value)}")
    return Labelled(normal_values, target_values, names, no_value + no_label, unit)


def _holds_numbers(column: Column) -> bool:
    """Words such as True and False are categories, unless numbers stand among them."""
    if not isinstance(column, Texts):
        return True
    some = column.distinct[:_FEW_NAMES]
    found = [each for text in some if not is_word(text) and (each := split_quantity(text))]
    # A few names such as 2xx and 5G are no quantities.
    is_names = len(column.distinct) <= _FEW_NAMES and not all(
        is_known_unit(unit) for _, unit in found
    )
    if len(column.distinct) <= _FEW_NAMES and (not found or is_names):
        return values.numeric_share(column) is None or _is_mostly_plain(column)
    return (values.numeric_share(column) or 0) >= 0.5


def _is_mostly_plain(column: Texts) -> bool:
    return bool(column.mapped(lambda text: is_numeral(text.strip()), bool).mean() >= 0.5)


def _first_copies(
    table: Table, columns: dict[int, Column], places: tuple[int, int]
) -> Bools | None:
    """Which rows repeat no earlier one. It takes a time that tells the other rows apart."""
    stamps = next(column for place, column in columns.items() if place not in places)
    if isinstance(stamps, np.ndarray) and isinstance(numbers := columns[places[0]], np.ndarray):
        mixed = np.sort(stamps.view(np.uint64) * np.uint64(3**39) + numbers.view(np.uint64))
        if (mixed[1:] != mixed[:-1]).all():
            return None
    whole = table.read(
        dict.fromkeys(range(len(table.names)), STAMPS) | dict.fromkeys(places, TEXTS), None, False
    )
    rows = codes_of(*whole.values())
    keys = codes_of(*(column for place, column in whole.items() if place not in places))
    repeats = len(rows) - rows.max() - 1
    clashes = rows.max() - keys.max()
    if not repeats or 5 * clashes > repeats or 10 * (rows.max() + 1) < len(rows):
        return None
    warnings.warn(
        f"dropped {repeats:,} of the rows of {table.where} for repeating an earlier row exactly, "
        "including its time. To keep them, use --order file",
        stacklevel=4,
    )
    return np.asarray(rows > np.maximum.accumulate(np.append(-1, rows[:-1])))


def _classes(labels: Texts, wanted: tuple[str, ...], hints: Hints, where: str) -> Any:
    """Whether each row is unlabelled, normal or anomalous."""
    guessed = set() if hints.missing else ABSENT | set(map(name_key, EMPTY))
    normal = set(map(label_key, wanted))
    named = {word for word in named_words(hints) if not is_numeral(word)}
    absent = ({""} | guessed | named) - normal
    _check_labels(labels, wanted, absent, where)
    kinds = dict.fromkeys(absent, _UNLABELLED) | dict.fromkeys(normal, _NORMAL)
    return labels.mapped(lambda text: kinds.get(label_key(text), _ANOMALOUS), np.int8)


def _check_labels(labels: Texts, wanted: tuple[str, ...], absent: set[str], where: str) -> None:
    """Refuse labels that leave a class empty, and warn of likely slips."""
    rows: Counter[str] = Counter()
    spelt: dict[str, str] = {}
    for text, count in zip(labels.distinct, labels.counts().tolist(), strict=True):
        if (key := label_key(text)) not in absent:
            rows[key] += count
            spelt.setdefault(key, name_key(text))
    found = listed([f"{shown(spelt[key])} ({count:,})" for key, count in rows.most_common()], 12)
    normal = set(map(label_key, wanted))
    lacking = [n for n in wanted if label_key(n) not in rows]
    if len(lacking) == len(wanted):
        has_blanks = not all(map(tidy, labels.distinct))
        advice = '. If a blank means normal, say --normal ""' if has_blanks else ""
        raise InputError(
            f"no row in {where} has the label {' or '.join(map(shown, wanted))}. "
            f"Its labels are: {found or 'all empty'}{advice}"
        )
    if rows.keys() <= normal:
        raise InputError(f"{where} has no anomalous rows. Its only labels are: {found}")
    bare = {key.strip(_STRAY) for key in normal} - {""}
    for key in sorted(rows.keys() - normal):
        if key.strip(_STRAY) in bare:
            warnings.warn(
                f"the label {shown(key)} ({rows[key]:,}) in {where} counts as anomalous, although "
                "it resembles a normal label. If it means normal, list it among the normal labels",
                stacklevel=5,
            )
    for name in filter(None, lacking):
        warnings.warn(f"no row in {where} has the label {shown(name)}", stacklevel=5)
