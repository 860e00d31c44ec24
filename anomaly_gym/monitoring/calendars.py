"""When a row was taken, by the local clock, and whether it falls in a span to ignore."""

import contextlib
import datetime
import math
import numbers
import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.detector import IGNORED, OFFSET, SECONDS
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.tables import numerals
from anomaly_gym.tables.dates import read_dates, unix_seconds
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import Spans
from anomaly_gym.tables.times import epoch_unit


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
    if isinstance(time, str) and math.isfinite(number := numerals.number(time, ".")):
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
