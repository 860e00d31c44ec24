"""A table of spans of time, such as incidents or maintenance."""

import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key, tidy
from anomaly_gym.tables.hints import Hints, Settled
from anomaly_gym.tables.opening import open_table
from anomaly_gym.tables.table import TEXTS, Column, NoRowsError, Table, Texts, as_texts, rows_of
from anomaly_gym.tables.times import (
    DAY,
    SERIAL_OF_1970,
    Clock,
    is_dated,
    is_time_of_day,
    read_clock,
)

MAX_SPANS = 10_000

_START = re.compile(r"(start|begin|from|first|since|onset|opened).*")
_END = re.compile(r"(end|to|until|last|stop|finish|resolved|closed)([ _-].*|time|date|ed)?")
_DATE = re.compile(r".*(date|datum|day).*")
_LENGTH = re.compile(r".*(duration|length|lasted|downtime).*")
_LATER_IN_THE_DAY = re.compile(r"[1-9]\d?:\d|:\d?[1-9]")
_NEAR_DAYS = 366
_INSTANT = 1e-3  # Seconds.
_SENSORS = re.compile(r"(affected[ _-])?(sensor|cell|metric|column|tag)s?")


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
    try:
        table = open_table(source, Hints())
    except NoRowsError:
        return Spans(np.empty((0, 2)), is_dated=False, has_zone=False, sensors=[])
    if len(table.names) < 2:
        raise InputError(
            f"{table.where} has only one column, but a table of spans needs a column of starts "
            "and a column of ends"
        )
    starts, ends = _columns_of_ends(table)
    about = _named(table, _SENSORS)[:1]
    found = table.read(dict.fromkeys(starts + ends + about, TEXTS), None, False)
    is_filled = np.any([as_texts(each).mapped(_is_filled, bool) for each in found.values()], 0)
    columns = {place: rows_of(each, is_filled) for place, each in found.items()}

    start, end = _clocks(table, columns, starts, ends, settled)
    if len(start.keys) > MAX_SPANS:
        raise InputError(f"{table.where} has more than the limit of {MAX_SPANS:,} spans")
    last = end.keys
    if starts[0] == ends[0]:  # With one date for both, an earlier time is after midnight.
        last = np.where(last < start.keys, last + DAY, last)
    elif start.is_dated and len(starts) == 1:
        texts = [as_texts(columns[place]) for place in starts + ends]
        last = last + (DAY - _INSTANT) * _are_whole_days(start, end, texts)
    if len(faulty := np.flatnonzero(~(start.keys <= last))):
        raise InputError(
            f"span {faulty[0] + 1} of {table.where} needs a start and an end, and the end must "
            "not come before the start"
        )

    if not start.is_dated and settled.last is not None:
        days_apart = abs(start.keys - SERIAL_OF_1970 - settled.last / DAY)
        if (days_apart < _NEAR_DAYS).all():
            warnings.warn(
                f"took the numbers in {table.where} as rows. If they are a spreadsheet's days "
                "(serial numbers of dates), write them as dates",
                stacklevel=2,
            )
    is_number = table.texts(starts[0])[0].replace(".", "").isdecimal()
    is_unix = is_number and start.offsets is None and start.dates != "serial"
    has_zone = is_unix or (start.offsets is not None and bool(np.isfinite(start.offsets).any()))
    if about:
        sensors = as_texts(columns[about[0]]).mapped(tidy, object).tolist()
    else:
        sensors = [""] * len(start.keys)
    return Spans(np.column_stack([start.keys, last]), start.is_dated, has_zone, sensors)


def _is_filled(text: str) -> bool:
    """Whether a field holds more than spaces, or the fence of a table pasted from Markdown."""
    return bool(tidy(text).strip("`"))


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [place for place, name in enumerate(table.names) if pattern.fullmatch(name_key(name))]


def _columns_of_ends(table: Table) -> tuple[list[int], list[int]]:
    """The columns that give the starts, and the ends: one each, or a date and a time of day."""

    def holding(test: Callable[[str], bool]) -> list[int]:
        samples = enumerate(map(table.texts, range(len(table.names))))
        return [place for place, texts in samples if 2 * sum(map(test, texts)) > len(texts)]

    named_starts, named_ends = _named(table, _START), _named(table, _END)
    times = [place for place in holding(is_time_of_day) if place not in _named(table, _LENGTH)]
    days = holding(_is_day) or _named(table, _DATE)
    days = [place for place in days if place not in times]
    places = [*named_starts[:1], *named_ends[:1]]
    if len(places) < 2:
        places = [0, 1]
    if not times or (set(places).isdisjoint(times + days) and len(times) == 1):
        return places[:1], places[1:]
    if len(times) != 2 or len(days) not in (1, 2):
        raise InputError(
            f"{table.where} has times of day in {shown([table.names[place] for place in times])}. "
            "Each span needs a date, a start and an end, as in 2025-03-17,22:20,23:05"
        )
    for pair in (times, days):
        pair.sort(key=lambda place: (place in named_ends) - (place in named_starts))
    return [days[0], times[0]], [days[-1], times[1]]


def _is_day(text: str) -> bool:
    """Whether it is a date without a time of day. A workbook writes that as midnight."""
    return is_dated(text) and not is_time_of_day(text) and not _LATER_IN_THE_DAY.search(text)


def _clocks(
    table: Table, columns: dict[int, Column], starts: list[int], ends: list[int], settled: Settled
) -> tuple[Clock, Clock]:
    """The starts and the ends, as times or as numbers of rows."""

    def read(places: list[int], hints: Hints) -> Clock | None:
        return read_clock(table, {place: columns[place] for place in places}, hints, settled)

    start, end = read(starts, Hints()), read(ends, Hints())
    if _has_fractions(start) or _has_fractions(end):
        start, end = read(starts, Hints(dates="serial")), read(ends, Hints(dates="serial"))
    if start is not None and end is not None and start.is_dated == end.is_dated:
        are_rows = len(starts) == 1 and not (_has_fractions(start) or _has_fractions(end))
        if start.is_dated or are_rows:
            return start, end
    names = shown([table.names[place] for place in dict.fromkeys(starts + ends)])
    raise InputError(
        f"the columns {names} of {table.where} must hold times, or numbers of rows, in every row. "
        "If those are the wrong columns, rename the right ones to 'start' and 'end'"
    )


def _are_whole_days(start: Clock, end: Clock, texts: list[Texts]) -> Bools:
    """The spans that run from one date to another, and so to the end of the second.

    A workbook writes a date as its midnight. There, only a span of no length gives that away.
    """
    at_midnight = (start.keys % DAY == 0) & (end.keys % DAY == 0)
    if at_midnight.all() and (start.keys == end.keys).any():
        return np.asarray(at_midnight)
    are_dates = [
        each.mapped(lambda text: is_dated(text) and ":" not in text, bool) for each in texts
    ]
    return np.asarray(at_midnight & np.all(are_dates, axis=0))


def _has_fractions(clock: Clock | None) -> bool:
    """Such numbers are no rows, though they may be a spreadsheet's days."""
    return clock is not None and not clock.is_dated and bool((clock.keys % 1 > 0).any())
