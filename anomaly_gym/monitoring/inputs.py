"""From what a user hands the monitor to the numbers that the detector takes.

`Conventions` holds later readings to the names, units, codes and words of the history. `Calendar`
gives each row its local time, and marks those to ignore. A `Recording` is a whole history in that
form.
"""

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
from anomaly_gym.monitoring.statuses import Vocabulary
from anomaly_gym.support.arrays import Bools, Floats, Ints, Records
from anomaly_gym.support.checks import InputError, listed, shown, unknown_name, whole_number
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.hints import is_none
from anomaly_gym.tables.quantities import (
    conversion,
    is_word,
    parse_number,
    proven_mark,
    split_bound,
    split_quantity,
)
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import Spans
from anomaly_gym.tables.table import find_column
from anomaly_gym.tables.times import epoch_unit, read_dates, unix_seconds
from anomaly_gym.tables.values import Reach, is_missing_code, just_beyond, say_missing

_LABEL = re.compile(
    r"(is[ _-]?)?(anomal(y|ous)|attack|outlier|incident|change[ _-]?point|label)s?"
    r"([ _-]?(label|flag))?|is[ _-]?fault|ground[ _-]?truth|normal/attack"
)


@dataclass
class Conventions:
    """How the history wrote its readings, which later ones are held to.

    A code is a number such as -9999 that stands for a missing reading.
    """

    names: list[str]
    units: list[str | None]
    reaches: Floats  # [low, high or spread; cell]. An infinite spread makes no value a code.
    codes: list[float]  # Those that the user named.
    vocabularies: dict[str, Vocabulary]  # Of the sensors that answer in words, by name.

    @classmethod
    def of(cls, readings: Readings, values: Floats, is_ignored: Bools) -> "Conventions":
        """Those of a table, whose `values` are the history. Ignored rows teach no words."""
        names, hints = readings.names, readings.hints
        units = [readings.unit(cell) for cell in range(len(names))]
        vocabularies = {
            name: Vocabulary.of(readings.words, column[~is_ignored])
            for name, column in zip(names, values.T, strict=True)
            if name in readings.statuses
        }
        reaches = np.array([Reach.of(column) or (0, 0, 0) for column in values.T], np.float64).T
        if hints.missing:
            reaches[2] = math.inf
        named = [] if is_none(hints.missing) else hints.missing
        codes = [code for word in named if math.isfinite(code := parse_number(word, "."))]
        return cls(names, units, reaches, codes, vocabularies)

    def of_cells(self, cells: Ints) -> "Conventions":
        """Those of only these cells."""
        names = [self.names[cell] for cell in cells]
        units = [self.units[cell] for cell in cells]
        vocabularies = {
            name: self.vocabularies[name] for name in names if name in self.vocabularies
        }
        return Conventions(names, units, self.reaches[:, cells], self.codes, vocabularies)

    def with_those_of(self, other: "Conventions") -> "Conventions":
        """These, followed by those of further sensors."""
        reaches = np.hstack([self.reaches, other.reaches])
        codes = sorted({*self.codes, *other.codes})
        names, units = self.names + other.names, self.units + other.units
        return Conventions(names, units, reaches, codes, self.vocabularies | other.vocabularies)

    def places(self, cells: Any) -> list[int]:
        """The numbers of one cell or several, each given by its name or its number."""
        if isinstance(cells, str) or not np.iterable(cells):
            cells = [cells]
        return [
            find_column(cell, self.names, "the monitor")
            if isinstance(cell, str)
            else whole_number("a cell", cell, 0, len(self.names) - 1)
            for cell in cells
        ]

    def without_words(self, values: Floats, readings: Readings, places: Ints) -> Floats:
        """All cells' values from these columns, with the detector's numbers for the statuses."""
        if readings.statuses:
            values = values.copy()
        for cell, (name, place) in enumerate(zip(self.names, places, strict=True)):
            if name in self.vocabularies and readings.names[place] in readings.statuses:
                values[:, cell] = self.vocabularies[name].numbers(readings.words, values[:, cell])
        return values

    def without_codes(self, values: Floats, cells: Ints, where: str | None = None) -> Floats:
        """These cells' readings, with NaN for codes. Given `where` they are from, it warns."""
        reaches = self.reaches[:, cells]
        if values.ndim > 1 and not self.codes:  # A long table seldom has any.
            ends = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
            if not (np.maximum(ends - reaches[1], reaches[0] - ends) > 0).any():
                return values
        is_gap = is_missing_code(values, tuple(reaches)) | np.isinf(values)
        if self.codes:
            is_gap |= np.isin(values, self.codes)
        if where:
            for place in np.flatnonzero(is_gap.any(axis=0)):
                found = values[is_gap[:, place], place].tolist()
                words = Counter(f"{x:.10g}" if math.isfinite(x) else "unreadable" for x in found)
                say_missing(words, self.names[cells[place]], where)
        return np.where(is_gap, np.nan, values) if is_gap.any() else values

    def number(self, cell: int, value: Any, mark: str | None = None) -> float:
        """One reading in the cell's unit, or NaN for None or a word. `mark` is the decimal mark."""
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        if value is None or value is pd.NA or (isinstance(value, str) and not value.strip()):
            return math.nan
        if self.names[cell] in self.vocabularies and isinstance(
            value, str | numbers.Real | np.bool_
        ):
            return self.vocabularies[self.names[cell]].number(str(value))
        if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
            with contextlib.suppress(OverflowError):
                return float(value)  # type: ignore[arg-type]
        elif isinstance(value, str):
            quantity, side = split_bound(value)
            numeral, unit = split_quantity(quantity) or ("", "")
            usual_unit = self.units[cell]
            converted = conversion(unit, usual_unit) if unit and usual_unit else (1.0, 0.0)
            mark = proven_mark([numeral]) or mark or "."
            if converted and math.isfinite(number := parse_number(numeral, mark)):
                factor, offset = converted
                return just_beyond(number * factor + offset, side)
            if is_word(value):
                return math.nan
        raise InputError(
            f"{shown(value)} is not a valid reading of {shown(self.names[cell])}. For a missing "
            "reading, pass None"
        )


def is_label(name: str) -> bool:
    """Whether a column's name, such as "anomaly", suggests labels and not readings."""
    return bool(_LABEL.fullmatch(name_key(name)))


def matched(
    known: Conventions, readings: Readings, warn: Callable[[str, str], None], is_first: bool
) -> Floats:
    """[row, cell]: the history's sensors among the columns of later readings, without codes.

    A first header must have every sensor of numbers. A later one need not. `warn` takes a topic, by
    which it can tell a repeat, and a message.
    """
    where, names = readings.table.where, readings.names
    places = _columns_of(known, readings)
    is_missing = places < 0
    lacking = np.flatnonzero(is_missing)
    missing = [shown(known.names[cell]) for cell in lacking]
    unmatched = [names[place] for place in np.setdiff1d(range(len(names)), places)]
    others = [shown(name) for name in unmatched if not is_label(name)]

    lists_all = not readings.is_long and readings.table.lists_its_columns
    if missing and (lists_all or not readings.is_piece):
        message = f"{where} lacks the history's {listed(missing, 10)}"
        lacks_numbers = any(known.names[cell] not in known.vocabularies for cell in lacking)
        if is_first and ((lists_all and lacks_numbers) or is_missing.all()):
            if others:
                message += f", and has {listed(others, 10)}, which the history does not have"
            advice = "To watch only some of the sensors, list them with --cells"
            raise InputError(f"{message}. {advice if readings.table.has_names else 'Add a header'}")
        warn(f"lacks {missing[0]}", f"{message}. Sensors without readings are reported as silent")
    if others:
        warn(
            "others",
            f"{where} has {listed(others, 10)}, which the history does not have. Sensors without "
            "a history are not watched",
        )

    values = readings.values.take(places, axis=1)
    values[:, is_missing] = np.nan
    values = known.without_words(values, readings, places)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = known.without_codes(values, np.arange(len(places)), where)
    for warning in caught:
        message = str(warning.message)
        warn("".join(filter(str.isalpha, message.partition(":")[0])), message)
    return values


def _columns_of(known: Conventions, readings: Readings) -> Ints:
    """Each sensor's column in the readings, or -1. Columns without names are taken in order."""
    sensors = known.names
    exact = {str(name): place for place, name in enumerate(readings.names)}
    by_key = {name_key(name): place for place, name in enumerate(readings.names)}
    places = np.array([exact.get(name, by_key.get(name_key(name), -1)) for name in sensors])
    if (places >= 0).any() or readings.table.has_names:
        return places
    if len(readings.names) == len(sensors):
        return np.arange(len(sensors))
    # Other columns of words, such as a host's name, cannot be told from the statuses.
    numbers = [place for place, name in enumerate(readings.names) if name not in readings.statuses]
    is_numeric = np.array([name not in known.vocabularies for name in sensors])
    if len(numbers) == is_numeric.sum():
        places[is_numeric] = numbers
    return places


class Calendar(NamedTuple):
    """When a row was taken by the local clock, and whether it falls in a span to ignore."""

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
    """The name of a time zone that exists, or None."""
    if zone is None:
        return None
    try:
        return str(zoneinfo.ZoneInfo(str(zone)))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = dict.fromkeys(["UTC", "Europe/Berlin", *sorted(zoneinfo.available_timezones())])
        raise unknown_name("time zone", zone, known) from None


def written_times(readings: Readings) -> Floats:
    """Each row's times as the table has them, with no row ignored."""
    times = np.tile([np.nan, np.nan, 0.0], (readings.num_rows, 1))
    if readings.seconds is not None:
        times[:, SECONDS] = readings.seconds
        if readings.offsets is not None:
            offsets = np.nan_to_num(readings.offsets)
            times[:, OFFSET] = np.where(np.isnan(readings.seconds), np.nan, offsets)
    return times


def moment_of(time: Any, near: float, dates: str | None) -> tuple[float, float]:
    """One time's Unix seconds and its zone's offset, each NaN if it is not known.

    A text is read in the history's format of `dates`, as a time `near` that one.
    """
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


class Recording(NamedTuple):
    """A history's readings, with a time for every row."""

    values: Floats  # [row, cell], with NaN for a gap.
    times: Floats  # With the columns that `state.py` names, and none unknown.
    clocks: Floats  # The detector's `clock` and `elapsed` at each row.
    elapsed: Floats
    step: float  # The usual seconds between rows; 1 if they are not dated.
    is_dated: bool

    @classmethod
    def of(cls, values: Floats, times: Floats) -> "Recording":
        """Unknown times are interpolated. Without any dates, the rows are a second apart."""
        times = times.copy()
        rows = np.arange(len(values), dtype=np.float64)
        has_time = np.isfinite(times[:, SECONDS])
        is_dated = bool(has_time.sum() > 1 and np.ptp(times[has_time, SECONDS]))
        for column, default in ((SECONDS, rows), (OFFSET, 0)):
            is_known = np.isfinite(times[:, column])
            if is_dated and is_known.any():
                times[:, column] = np.interp(rows, rows[is_known], times[is_known, column])
            else:
                times[:, column] = default
        steps = np.abs(np.diff(times[:, SECONDS]))
        step = float(np.median(steps[steps > 0]))
        clocks, elapsed = np.empty((2, len(rows)))
        _fill_clocks(new_now(times[0, SECONDS] - step, 0), times, step, clocks, elapsed)
        return cls(values, times, clocks, elapsed, step, is_dated)

    @property
    def origin(self) -> float:
        """The first row's time by the local clock."""
        return float(self.times[0, SECONDS] + self.times[0, OFFSET])

    @property
    def local_times(self) -> Floats:
        """Each row's time by the local clock."""
        return np.asarray(self.times[:, SECONDS] + self.times[:, OFFSET])

    @property
    def ages(self) -> Floats:
        """Each row's seconds since the `origin`."""
        return self.local_times - self.origin

    def now_before(self, row: int) -> Records:
        """The `Now` of a detector that takes this row next. It may be the row after the last."""
        if row < len(self.times):
            seconds, offset, _ = self.times[row]
            return new_now(seconds - self.step, offset, self.clocks[row] - 1, self.elapsed[row] - 1)
        seconds, offset, _ = self.times[-1]
        now = new_now(seconds, offset, self.clocks[-1], self.elapsed[-1])
        now["leap"] = self.clocks[-1] - self.clocks[-2] - 1  # The last date may be a wrong one.
        return now


@kernel
def _fill_clocks(now: Records, times: Floats, step: float, clocks: Floats, elapsed: Floats) -> None:
    for row in range(len(times)):
        tick(now[0], times[row], step)
        now[0].row += 1
        clocks[row] = now[0].clock
        elapsed[row] = now[0].elapsed
