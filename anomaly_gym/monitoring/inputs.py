"""From what a user hands the monitor to numbers: single readings and times, and their gaps."""

import contextlib
import datetime
import math
import numbers
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.tables import gaps, numerals, times, units
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.values import say_missing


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
        reaches = [gaps.Reach.of(column) or (0, 0, 0) for column in values.T]
        table = np.array(reaches, np.float64).T
        table[2] = math.inf if hints.missing else table[2]
        named = [] if is_none(hints.missing) else hints.missing
        codes = [code for word in named if math.isfinite(code := numerals.number(word, "."))]
        return cls(names, units, table, codes)

    def without_codes(self, values: Floats, cells: Ints, where: str | None = None) -> Floats:
        """These cells' readings, with NaN for codes. Given `where` they are from, it says so."""
        reaches = self.reaches[:, cells]
        if values.ndim > 1 and not self.codes:  # A long table seldom has any.
            ends = np.array([way.reduce(values, axis=0) for way in (np.fmin, np.fmax)])
            if not (np.maximum(ends - reaches[1], reaches[0] - ends) > 0).any():
                return values
        is_gap = gaps.is_code(values, tuple(reaches)) | np.isinf(values)
        is_gap |= np.isin(values, self.codes) if self.codes else False
        for place in np.flatnonzero(is_gap.any(axis=0)) if where else ():
            found = values[is_gap[:, place], place].tolist()
            words = Counter(f"{x:.10g}" if math.isfinite(x) else "unreadable" for x in found)
            say_missing(words, self.names[cells[place]], where or "")
        return np.where(is_gap, np.nan, values) if is_gap.any() else values

    def number(self, cell: int, value: Any, mark: str = ".") -> float:
        """NaN for None or a word."""
        value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        if value is None or value is pd.NA or (isinstance(value, str) and not value.strip()):
            return math.nan
        if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
            with contextlib.suppress(OverflowError):
                return float(value)  # type: ignore[arg-type]
        elif isinstance(value, str):
            numeral, unit = numerals.quantity(value) or ("", "")
            own = self.units[cell]
            way = units.conversion(unit, own) if unit and own else (1.0, 0.0)
            if way and math.isfinite(number := numerals.number(numeral, mark)):
                return number * way[0] + way[1]
            if gaps.is_word(value):
                return math.nan
        raise InputError(f"{shown(value)} is no reading of {shown(self.names[cell])}")


def seconds_of(time: Any, near: float, dates: str | None = None) -> float:
    """Unix seconds, or NaN for a number that is none. Of two readings of a date, the `near` one."""
    if isinstance(time, str) and math.isfinite(number := numerals.number(time, ".")):
        time = number
    if isinstance(time, str):
        with contextlib.suppress(ValueError):
            return seconds_of(datetime.datetime.fromisoformat(time.strip()), near)
        ways = [dates] if dates else ["day-first", "month-first"]
        found = [float(times.date_seconds([time], way, "")[0]) for way in ways]
        if found := [each for each in found if math.isfinite(each)]:
            return min(found, key=lambda each: abs(each - near))
    elif time is None or time is pd.NaT:
        return math.nan
    elif isinstance(time, datetime.date | np.datetime64):
        moment = pd.Timestamp(time)
        return math.nan if pd.isna(moment) else float(moment.timestamp())
    elif isinstance(time, numbers.Real) and not isinstance(time, bool):
        return float(time) / (times.epoch_unit(np.array([float(time)])) or math.nan)
    raise InputError(f"time must be a date with its time, or a Unix time, got {shown(time)}")
