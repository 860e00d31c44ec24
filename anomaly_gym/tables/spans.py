"""A table of spans of time, such as incidents or maintenance."""

import re
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key, tidy
from anomaly_gym.tables.hints import Hints, Settled
from anomaly_gym.tables.opening import open_table
from anomaly_gym.tables.table import TEXTS, as_texts, rows_of
from anomaly_gym.tables.times import Clock, read_clock

MAX_SPANS = 10_000

_START = re.compile(r"(start|begin|from|first|since|onset).*")
_END = re.compile(r"(end|to|until|last|stop|finish)([ _-].*|time|ed)?")
_SENSORS = re.compile(r"(sensor|cell|metric|column|tag)s?")


class Spans(NamedTuple):
    """Both ends count. Plain numbers are rows. Times without a zone go by the readings' clock."""

    ends: Floats  # [span, 2]
    is_dated: bool
    has_zone: bool
    sensors: list[str]  # As written, or empty.

    def places(self, seconds: Floats, offsets: Floats, first_row: int) -> Floats:
        """Where these rows stand, in the terms of `ends`."""
        if not self.is_dated:
            return first_row + np.arange(len(seconds), dtype=np.float64)
        return seconds if self.has_zone else seconds + np.nan_to_num(offsets)

    def cover(self, places: Floats) -> Bools:
        """Which of these `places` lie in a span."""
        starts, ends = np.sort(self.ends, axis=0).T
        return np.asarray(np.searchsorted(starts, places, "right") > np.searchsorted(ends, places))


def read_spans(source: Any, settled: Settled) -> Spans:
    """The spans in a table. Its dates are read as those of the `settled` readings were."""
    table = open_table(source, Hints())
    keys = list(map(name_key, table.names))

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [place for place, key in enumerate(keys) if pattern.fullmatch(key)][:1]

    places = named(_START) + named(_END)
    if len(places) < 2:
        places = [0, 1]
    about = named(_SENSORS)
    if len(keys) < 2:
        raise InputError(f"{table.where} needs a column of starts and one of ends")
    columns = table.read(dict.fromkeys(places + about, TEXTS), None, False)
    is_filled = np.any([as_texts(each).mapped(tidy, object) != "" for each in columns.values()], 0)
    columns = {place: rows_of(each, is_filled) for place, each in columns.items()}

    def clocks(hints: Hints) -> list[Clock | None]:
        return [read_clock(table, {place: columns[place]}, hints, settled) for place in places]

    start, end = clocks(Hints())
    if _has_fractions(start) or _has_fractions(end):
        start, end = clocks(Hints(dates="serial"))
    is_fractional = _has_fractions(start) or _has_fractions(end)
    if start is None or end is None or start.is_dated != end.is_dated or is_fractional:
        names = shown([table.names[place] for place in places])
        raise InputError(
            f"the columns {names} of {table.where} must hold times, or numbers of rows"
        )
    if len(start.keys) > MAX_SPANS:
        raise InputError(f"{table.where} has more than the limit of {MAX_SPANS:,} spans")
    if len(faulty := np.flatnonzero(~(start.keys <= end.keys))):
        raise InputError(
            f"span {faulty[0] + 1} of {table.where} needs a start, and an end not before it"
        )
    is_number = table.texts(places[0])[0].replace(".", "").isdecimal()
    is_unix = is_number and start.offsets is None and start.dates != "serial"
    has_zone = is_unix or (start.offsets is not None and bool(np.isfinite(start.offsets).any()))
    if about:
        sensors = as_texts(columns[about[0]]).mapped(tidy, object).tolist()
    else:
        sensors = [""] * len(start.keys)
    return Spans(np.column_stack([start.keys, end.keys]), start.is_dated, has_zone, sensors)


def _has_fractions(clock: Clock | None) -> bool:
    """Such numbers are no rows, though they may be a spreadsheet's days."""
    return clock is not None and not clock.is_dated and bool((clock.keys % 1 > 0).any())
