"""Columns of measurements: from what was written to numbers, or to categories.

A gap is a missing reading. It may be written as nothing, as a word, or as a code such as -9999.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import listed, shown
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.hints import Hints, Settled, is_none, named_words
from anomaly_gym.tables.quantities import (
    ABSENT,
    Quantities,
    decimal_mark,
    in_one_unit,
    is_empty,
    is_gap_word,
    is_known_unit,
    is_word,
    parse_number,
    proven_mark,
    split_bound,
    split_quantity,
)
from anomaly_gym.tables.table import Column, Table, Texts, as_texts

MOST_STATUSES = 20
"""A column with more different words holds free text."""

_MARKED_FIELDS = 2000
_BOUND_MARKS = re.compile("[<>\u2264\u2265\uff1c\uff1e]")

_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_NINES += [888, 8888, 6999, 7999, 9999999, 99999999, 999999999, 9.9e37, 9.91e37, 1e20, 1e30, 1e38]
_FULL_SCALE = [32767, 32768, 3276.7, 3276.8, 327.67, 327.68, 2**31 - 1, 2**31, 3.4028235e38]
_CODES = np.sort(
    [
        *(sign * code for code in (*_NINES, *_FULL_SCALE) for sign in (1, -1)),
        *(-99, -99.9, -99.99, -127, 65535, 6553.5, 655.35, 2**32 - 1, 9.96921e36),
    ]
)
_SPREADS_AWAY = 10
_NEAR_A_CODE = 6e-4  # Single precision is nearer than this, and 1000 is further from 999.999.


@dataclass
class Numbers:
    """NaN is a gap. Infinity stands for a fault: a text that is neither a number nor a gap."""

    values: Floats
    unit: str | None = None
    faults: Counter[str] = field(default_factory=Counter)
    words: Counter[str] = field(default_factory=Counter)  # The gaps that were not simply empty.
    mark: str = "."


def likely_mark(
    table: Table, places: Iterable[int], hints: Hints, settled: Settled | None = None
) -> str | None:
    """The decimal mark, if the first rows show it, or an earlier table has."""
    if hints.decimal:
        return hints.decimal
    texts = [text for place in places for text in table.texts(place)][:_MARKED_FIELDS]
    found = (split_quantity(text) for text in texts if "." in text or "," in text)
    marks = Counter(proven_mark(each[:1]) for each in found if each)
    del marks[None]
    if marks:
        return marks.most_common(1)[0][0]
    if table.delimiter == ",":
        return "."
    if settled is None:
        return None
    is_alike = settled.delimiter == table.delimiter or not any("," in text for text in texts)
    return settled.decimal if is_alike else None


def numeric_share(column: Column) -> float | None:
    """The share of numbers among the fields that are no gaps, or None if there is none."""
    if not isinstance(column, Texts):
        return None if pd.isna(column).all() else float(column.dtype.kind == "f")
    numbers = total = 0
    step = len(column.distinct) // 2000 + 1
    counts = column.counts()
    common = np.union1d(np.arange(0, len(counts), step), np.flatnonzero(counts > step))
    for code in common.tolist():
        if not is_gap_word(text := column.distinct[code]):
            weight = int(counts[code]) * (1 if counts[code] > step else step)
            total += weight
            if split_quantity(text):
                numbers += weight
    return numbers / total if total else None


def is_status(column: Column) -> bool:
    """Whether most rows hold one of a few words, and none a number. B17 is a name, and no word."""
    if not isinstance(column, Texts) or len(column.distinct) > 5 * MOST_STATUSES:
        return False
    counts: Counter[str] = Counter()
    for text, count in zip(column.distinct, column.counts().tolist(), strict=True):
        if not is_gap_word(text):
            counts[name_key(text)] += count
    with_digits = [word for word in counts if any(map(str.isdigit, word))]
    plain = counts.total() - sum(counts[word] for word in with_digits)
    is_few = len(counts) <= MOST_STATUSES and not any(map(split_quantity, with_digits))
    return is_few and 2 * plain > len(column.codes)


def as_numbers(
    columns: Mapping[str, Column],
    table: Table,
    hints: Hints,
    mark: str | None,
    wanted_units: Mapping[str, str | None],
    *,
    codes: bool = True,
    groups: Sequence[Bools] = (),
) -> dict[str, Numbers]:
    """The columns as numbers. It warns of what it converts, and of what it takes as missing.

    Args:
        mark: The decimal mark, if it is known.
        codes: Whether to take customary codes as missing.
        groups: Sets of rows. A number that fills one of them is their reading, and no code.
    """
    texts = {name: column for name, column in columns.items() if isinstance(column, Texts)}
    if texts and not hints.decimal and (mark is None or table.delimiter == ","):
        found = (split_quantity(text) for column in texts.values() for text in column.distinct)
        where = f"column {shown(*texts)} of {table.where}" if len(texts) == 1 else table.where
        if len(texts) == len(columns) or mark is None:
            mark = decimal_mark((x[0] for x in found if x), table.delimiter, where)
    parsed = {name: _parsed(column, mark or ".", hints) for name, column in texts.items()}
    with_units = {name: each for name, (_, each) in parsed.items() if each}
    wanted = {name: hints.unit or wanted_units.get(name) for name in with_units}
    for name, (values, unit) in in_one_unit(with_units, wanted, table.where).items():
        numbers = parsed[name][0]
        numbers.values[np.isfinite(numbers.values)] = values
        numbers.unit = unit

    result = {}
    for name, column in columns.items():
        if isinstance(column, Texts):
            result[name] = parsed[name][0]
            result[name].values = result[name].values[column.codes]
        else:
            result[name] = Numbers(np.array(column, np.float64))
            _drop(result[name], np.isinf(column))
    _drop_codes(result, hints, mark or ".", codes, groups)
    for name, numbers in result.items():
        say_missing(numbers.words, name, table.where)
    return result


def as_categories(
    columns: Mapping[str, Column], where: str, hints: Hints, known: Collection[str] = ()
) -> tuple[dict[str, Floats], list[str]]:
    """Each column as places in one list of names. The `known` names are never gaps."""
    absent = named_words(hints) if hints.missing else ABSENT - set(known)
    texts = {name: as_texts(column) for name, column in columns.items()}
    keys = {name: list(map(name_key, column.distinct)) for name, column in texts.items()}
    names = sorted(set().union(*keys.values()) - absent - {""})
    place_of = {name: place for place, name in enumerate(names)}
    found = {}
    for name, column in texts.items():
        found[name] = np.array([place_of.get(key, np.nan) for key in keys[name]])[column.codes]
        rows = zip(column.distinct, keys[name], column.counts().tolist(), strict=True)
        say_missing(Counter({text: n for text, key, n in rows if key in absent}), name, where)
    return found, names


def without_bounds(
    column: Texts, missing: set[str], name: str, where: str
) -> tuple[Texts, Floats | None]:
    """The column with 5000 for >5000; and if it had such bounds, each row's side of its number."""
    if not _BOUND_MARKS.search("".join(column.distinct)):
        return column, None
    parts = (
        (text, 0) if name_key(text) in missing else split_bound(text) for text in column.distinct
    )
    quantities, sides = zip(*parts, strict=True)
    texts = zip(column.distinct, quantities, column.counts().tolist(), strict=True)
    if bounds := Counter({text: count for text, quantity, count in texts if text != quantity}):
        warnings.warn(
            f"took {bounds.total():,} of the values in column {shown(name)} of {where} as readings "
            f"at their bound: {listed([shown(text) for text, _ in bounds.most_common()], 4)}",
            stacklevel=3,
        )
    return Texts(column.codes, list(quantities)), np.array(sides, np.float64)[column.codes]


def move_beyond(values: Floats, sides: Floats) -> None:
    """Put each value `just_beyond` itself, on the side that `without_bounds` gave."""
    for side in (1, -1):
        rows = (sides == side) & np.isfinite(values)
        bounds, places = np.unique(values[rows], return_inverse=True)
        values[rows] = np.array([just_beyond(bound, side) for bound in bounds.tolist()])[places]


def just_beyond(bound: float, side: float) -> float:
    """A number for a reading such as >5000. It passes a limit of 5000, and is never a code."""
    if not side:
        return bound
    if _is_customary_code(np.array([bound]))[0]:
        return bound + side * max(0.01, 1e-6 * abs(bound))
    return math.nextafter(bound, side * math.inf) if bound else side * 1e-300


def fault_in(numbers: Numbers, table: Table, place: int) -> str:
    """The message for a column's first fault."""
    first = next(iter(numbers.faults))
    others = numbers.faults.total() - 1
    more = f", and the same goes for {others:,} more values" if others else ""
    return (
        f"{shown(first)} in {table.locate(place, first)} is not a finite number with the decimal "
        f"mark {numbers.mark!r}{more}. If it stands for a missing reading, name it with --missing"
    )


def say_missing(words: Counter[str], name: str, where: str) -> None:
    """Warn that these words were taken as missing values."""
    if words:
        kinds = listed([f"{count:,} {shown(word)}" for word, count in words.most_common()], 4)
        warnings.warn(
            f"took {words.total():,} of the values in column {shown(name)} of {where} as missing: "
            f"{kinds}. To choose which values count as missing, list them with --missing, or use "
            "--missing none",
            stacklevel=3,
        )


class Reach(NamedTuple):
    """Where a column's values lie, apart from codes for a gap."""

    low: float
    high: float
    spread: float

    @classmethod
    def of(cls, values: Floats) -> "Reach | None":
        others = values[np.isfinite(values)]
        if len(others) and _is_customary_code(np.array([others.min(), others.max()])).any():
            others = others[~_is_customary_code(others)]
        if not len(others):
            return None
        first, last = np.quantile(others[:: len(others) // 10_000 + 1], [0.1, 0.9])
        return cls(float(others.min()), float(others.max()), float(last - first))


def is_missing_code(values: Floats, reach: Reach | tuple[Floats, ...]) -> Bools:
    """Which are usual codes, and outside the reach by ten spreads and half their own size."""
    low, high, spread = reach
    found = np.asarray(np.maximum(values - high, low - values) > _SPREADS_AWAY * spread)
    if found.any():
        away = np.maximum(values - high, low - values)[found]
        found[found] = _is_customary_code(values[found]) & (away > abs(values[found]) / 2)
    return found


def _parsed(column: Texts, mark: str, hints: Hints) -> tuple[Numbers, Quantities | None]:
    """A number for each distinct text, and the units of the finite ones if any has one."""
    values = np.full(len(column.distinct), np.nan)
    counts = column.counts()
    if mark == ".":  # Plain numbers need no second look.
        values = np.array(pd.to_numeric(np.array(column.distinct, object), errors="coerce"), float)
    numbers = Numbers(values, mark=mark)
    named = named_words(hints)
    written = np.full(len(values), "", object)
    for code in np.flatnonzero(~np.isfinite(values)).tolist():
        text = column.distinct[code].strip()
        numeral, unit = split_quantity(text) or ("", "")
        values[code] = parse_number(numeral, mark)
        written[code] = unit
        is_named = bool(named) and name_key(text) in named
        if is_named or (np.isnan(values[code]) and not is_empty(text)):
            is_gap = is_named or (is_word(text) and not hints.missing) or "inf" in text.lower()
            if is_gap:
                numbers.words[text] += int(counts[code])
                values[code] = np.nan
            else:
                numbers.faults[text] += int(counts[code])
                values[code] = np.inf

    is_finite = np.isfinite(values)
    if 2 * counts[is_finite & (written == "")].sum() > counts[is_finite].sum():
        for code in np.flatnonzero(is_finite & (written != "")).tolist():
            if not is_known_unit(written[code]):  # Among plain numbers, it is a slip.
                numbers.faults[column.distinct[code].strip()] += int(counts[code])
                values[code] = np.inf
                is_finite[code] = False
    unit_codes, names = pd.factorize(written[is_finite])
    found = Quantities(values[is_finite], unit_codes, list(names), counts[is_finite])
    return numbers, found if any(found.units) else None


def _drop_codes(
    columns: Mapping[str, Numbers], hints: Hints, mark: str, guess: bool, groups: Sequence[Bools]
) -> None:
    """Turn codes into gaps. A column that holds nothing but a code is judged by the others."""
    named = [parse_number(word, mark) for word in hints.missing if not is_none(hints.missing)]
    for numbers in columns.values():
        if hints.missing:
            _drop(numbers, np.isin(numbers.values, named))
        elif guess and _is_customary_code(_ends(numbers.values)).any():
            reach = Reach.of(numbers.values) or Reach.of(
                np.concatenate([each.values[:1000] for each in columns.values()])
            )
            if reach is not None:
                is_code = is_missing_code(numbers.values, reach)
                is_left = np.isfinite(numbers.values) & ~is_code
                if all(is_left[group].any() for group in groups):
                    _drop(numbers, is_code)


def _is_customary_code(values: Floats) -> Bools:
    """Which values are usual codes for a gap, even if stored in single precision."""
    found = np.zeros(values.shape, np.bool_)
    large = (values > 300) | (values <= -99)
    if large.any():
        some = values[large]
        after = np.searchsorted(_CODES, some).clip(1, len(_CODES) - 1)
        nearest = np.minimum(abs(_CODES[after] - some), abs(_CODES[after - 1] - some))
        found[large] = nearest <= np.where(abs(some) > 1e15, 1e-7 * abs(some), _NEAR_A_CODE)
    return found


def _ends(values: Floats) -> Floats:
    """A code lies beyond all other values, so the least or the greatest value is a code too."""
    ends = np.array([way.reduce(values, initial=0) for way in (np.fmin, np.fmax)])
    return _ends(values[np.isfinite(values)]) if np.isinf(ends).any() else ends


def _drop(numbers: Numbers, is_gap: np.ndarray) -> None:
    if is_gap.any():
        found, counts = np.unique(numbers.values[is_gap], return_counts=True)
        numbers.words.update({f"{x:.10g}": int(n) for x, n in zip(found, counts, strict=True)})
        numbers.values[is_gap] = np.nan
