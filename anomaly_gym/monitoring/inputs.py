"""From what a user hands the monitor to numbers: single readings, and their gaps."""

import contextlib
import datetime
import math
import numbers
import re
import warnings
import zoneinfo
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.detector import tick
from anomaly_gym.monitoring.state import IGNORED, OFFSET, SECONDS, new_now
from anomaly_gym.support.arrays import Floats, Ints, Records
from anomaly_gym.support.checks import InputError, listed, shown, unknown_name, whole_number
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.quantities import (
    conversion,
    is_word,
    parse_number,
    proven_mark,
    split_quantity,
)
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import Spans
from anomaly_gym.tables.table import find_column
from anomaly_gym.tables.times import epoch_unit, read_dates, unix_seconds
from anomaly_gym.tables.values import Reach, is_missing_code, say_missing

_LABEL = re.compile(
    r"(is[ _-]?)?(anomal(y|ous)|attack|outlier|incident|change[ _-]?point|label)s?"
    r"([ _-]?(label|flag))?|is[ _-]?fault|ground[ _-]?truth|normal/attack"
)


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(name_key(name)))


@dataclass
class Conventions:
    """How the history wrote its readings, which later ones are held to."""

    names: list[str]
    units: list[str | None]
    reaches: Floats  # [low, high or spread; cell]. An infinite spread makes no value a code.
    codes: list[float]  # Those that the user named.

    @classmethod
    def of(
        cls, names: list[str], units: list[str | None], values: Floats, hints: Hints
    ) -> "Conventions":
        reaches = [Reach.of(column) or (0, 0, 0) for column in values.T]
        table = np.array(reaches, np.float64).T
        table[2] = math.inf if hints.missing else table[2]
        named = [] if is_none(hints.missing) else hints.missing
        codes = [code for word in named if math.isfinite(code := parse_number(word, "."))]
        return cls(names, units, table, codes)

    def of_cells(self, cells: Ints) -> "Conventions":
        names, own = [self.names[cell] for cell in cells], [self.units[cell] for cell in cells]
        return Conventions(names, own, self.reaches[:, cells], self.codes)

    def with_those_of(self, other: "Conventions") -> "Conventions":
        reaches, codes = (
            np.hstack([self.reaches, other.reaches]),
            sorted({*self.codes, *other.codes}),
        )
        return Conventions(self.names + other.names, self.units + other.units, reaches, codes)

    def places(self, cells: Any) -> list[int]:
        """Of one cell or several, each by its name or its number."""
        is_several = np.iterable(cells) and not isinstance(cells, str)
        return [
            find_column(cell, self.names, "the monitor")
            if isinstance(cell, str)
            else whole_number("a cell", cell, 0, len(self.names) - 1)
            for cell in (cells if is_several else [cells])
        ]

    def without_codes(self, values: Floats, cells: Ints, where: str | None = None) -> Floats:
        """These cells' readings, with NaN for codes. Given `where` they are from, it says so."""
        reaches = self.reaches[:, cells]
        if values.ndim > 1 and not self.codes:  # A long table seldom has any.
            ends = np.array([way.reduce(values, axis=0) for way in (np.fmin, np.fmax)])
            if not (np.maximum(ends - reaches[1], reaches[0] - ends) > 0).any():
                return values
        is_gap = is_missing_code(values, tuple(reaches)) | np.isinf(values)
        is_gap |= np.isin(values, self.codes) if self.codes else False
        for place in np.flatnonzero(is_gap.any(axis=0)) if where else ():
            found = values[is_gap[:, place], place].tolist()
            words = Counter(f"{x:.10g}" if math.isfinite(x) else "unreadable" for x in found)
            say_missing(words, self.names[cells[place]], where or "")
        return np.where(is_gap, np.nan, values) if is_gap.any() else values

    def number(self, cell: int, value: Any, mark: str | None = None) -> float:
        """NaN for None or a word."""
        value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        if value is None or value is pd.NA or (isinstance(value, str) and not value.strip()):
            return math.nan
        if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
            with contextlib.suppress(OverflowError):
                return float(value)  # type: ignore[arg-type]
        elif isinstance(value, str):
            numeral, unit = split_quantity(value) or ("", "")
            own = self.units[cell]
            way = conversion(unit, own) if unit and own else (1.0, 0.0)
            mark = proven_mark([numeral]) or mark or "."
            if way and math.isfinite(number := parse_number(numeral, mark)):
                return number * way[0] + way[1]
            if is_word(value):
                return math.nan
        raise InputError(f"{shown(value)} is no reading of {shown(self.names[cell])}")


# Finding the history's sensors among the columns of later readings.


def matched(
    known: Conventions, readings: Readings, say: Callable[[str, str], None], is_first: bool
) -> Floats:
    """[row, cell], without codes. A first header must have every sensor. A later one need not."""
    where, names = readings.table.where, readings.names
    exact, by_key = (
        {way(name): place for place, name in enumerate(names)} for way in (str, name_key)
    )
    places = np.array([exact.get(name, by_key.get(name_key(name), -1)) for name in known.names])
    if (places < 0).all() and not readings.table.has_names and len(names) == len(places):
        places = np.arange(len(names))

    missing = [shown(known.names[cell]) for cell in np.flatnonzero(places < 0)]
    others = [
        shown(names[place])
        for place in np.setdiff1d(range(len(names)), places)
        if not is_label(names[place])
    ]
    lists_all = not readings.is_long and readings.table.lists_its_columns
    is_whole = lists_all or not readings.is_piece
    if missing and is_first and (lists_all or (is_whole and (places < 0).all())):
        instead = f", and has {listed(others, 10)}, which the history lacks" * bool(others)
        raise InputError(
            f"{where} lacks the history's {listed(missing, 10)}{instead}. "
            "--cells chooses the sensors to watch"
        )
    if missing and is_whole:
        say(
            f"lacks {missing[0]}",
            f"{where} lacks the history's {listed(missing, 10)}, which will be silent",
        )
    if others:
        say("others", f"{listed(others, 10)} of {where} has no history, and is not watched")

    values = readings.values.take(places, axis=1)
    values[:, places < 0] = np.nan
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        values = known.without_codes(values, np.arange(len(places)), where)
    for message in (str(each.message) for each in said):
        say("".join(filter(str.isalpha, message.partition(":")[0])), message)
    return values


# When a row was taken, by the local clock, and whether it falls in a span to ignore.


class Calendar(NamedTuple):
    zone: str | None = None  # With one, a time without a zone of its own is taken as UTC.
    ignored: Spans | None = None
    is_dated: bool = True  # Whether the history was.

    def completed(self, times: Floats, first_row: int) -> Floats:
        """The detector's times, from those as written."""
        times = np.array(times)
        if self.ignored is not None:
            places = self.ignored.places(times[:, SECONDS], times[:, OFFSET], first_row)
            times[:, IGNORED] = self.ignored.cover(places)
        if not self.is_dated:
            times[:, :IGNORED] = np.nan
        elif self.zone is not None:
            moments = pd.to_datetime(times[:, SECONDS].round(), unit="s", utc=True, errors="coerce")
            local = moments.tz_convert(self.zone).tz_localize(None).to_numpy()
            times[:, OFFSET] = unix_seconds(local) - times[:, SECONDS].round()
        return times


def checked_zone(zone: object) -> str | None:
    if zone is None:
        return None
    try:
        return str(zoneinfo.ZoneInfo(str(zone)))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = dict.fromkeys(["UTC", "Europe/Berlin", *sorted(zoneinfo.available_timezones())])
        raise unknown_name("time zone", zone, known) from None


def written_times(readings: Readings) -> Floats:
    times = np.tile([np.nan, np.nan, 0.0], (readings.num_rows, 1))
    if readings.seconds is not None:
        times[:, SECONDS] = readings.seconds
    if readings.seconds is not None and readings.offsets is not None:
        times[:, OFFSET] = np.where(
            np.isnan(readings.seconds), np.nan, np.nan_to_num(readings.offsets)
        )
    return times


def moment_of(time: Any, near: float, dates: str | None) -> tuple[float, float]:
    """Unix seconds and the zone's offset, each NaN if it is not known."""
    if isinstance(time, str) and math.isfinite(number := parse_number(time, ".")):
        time = number
    if isinstance(time, str):
        with contextlib.suppress(ValueError):
            return moment_of(datetime.datetime.fromisoformat(time.strip()), near, dates)
        [seconds], [offset], _ = read_dates([time], dates, "time", near)
        if math.isfinite(seconds):
            return seconds, float(np.nan_to_num(offset))
    elif time is None or time is pd.NaT:
        return math.nan, math.nan
    elif isinstance(time, datetime.date | np.datetime64):
        if pd.isna(moment := pd.Timestamp(time)):
            return math.nan, math.nan
        return moment.timestamp(), (moment.utcoffset() or datetime.timedelta()).total_seconds()
    elif isinstance(time, numbers.Real) and not isinstance(time, bool):
        return float(time) / (epoch_unit(np.array([float(time)])) or math.nan), math.nan
    raise InputError(f"time must be a date with its time, or a Unix time, got {shown(time)}")


# Rows of readings with their times, as the detector takes them.


class Recording(NamedTuple):
    values: Floats  # [row, cell], with NaN for a gap.
    times: Floats  # As `detector.py` has them, with none unknown.
    clocks: Floats
    step: float  # The usual seconds between rows; 1 if they are not dated.
    is_dated: bool

    @classmethod
    def of(cls, values: Floats, times: Floats) -> "Recording":
        rows, times = np.arange(len(values), dtype=np.float64), times.copy()
        known = np.isfinite(times[:, SECONDS])
        is_dated = bool(known.sum() > 1 and np.ptp(times[known, SECONDS]))
        for column in (SECONDS, OFFSET):
            own = np.isfinite(times[:, column]) & is_dated
            unknown = rows if column == SECONDS else 0
            times[:, column] = (
                np.interp(rows, rows[own], times[own, column]) if own.any() else unknown
            )
        steps = np.abs(np.diff(times[:, SECONDS]))
        step, clocks = float(np.median(steps[steps > 0])), np.empty(len(rows))
        _count(new_now(times[0, SECONDS] - step, 0), times, step, clocks)
        return cls(values, times, clocks, step, is_dated)

    @property
    def origin(self) -> float:
        return float(self.times[0, SECONDS] + self.times[0, OFFSET])

    @property
    def ages(self) -> Floats:
        return np.asarray(self.times[:, SECONDS] + self.times[:, OFFSET] - self.origin)

    def now_before(self, row: int) -> Records:
        """It may be the row after the last."""
        if row < len(self.times):
            seconds, offset, _ = self.times[row]
            return new_now(seconds - self.step, offset, self.clocks[row] - 1)
        return new_now(self.times[-1, SECONDS], self.times[-1, OFFSET], self.clocks[-1])


@kernel
def _count(now: Records, times: Floats, step: float, clocks: Floats) -> None:
    for row in range(len(times)):
        tick(now[0], times[row], step)
        clocks[row] = now[0].clock
