"""Dates as text, in either order of day and month, with their offsets."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import tidy
from anomaly_gym.tables.headers import is_dated

_YEAR_FIRST = re.compile(r"\d{4}")
_ZONE = re.compile(
    r"(?<=\d|M) ?(?:(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?|(?![AP]M)([A-Z]{1,5}))(?=( \d{4})?$)"
)
_HOURS_EAST = {  # CST and IST are taken as American and Indian.
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "WAT": 1},
    **{
        "CEST": 2,
        "MESZ": 2,
        "EET": 2,
        "SAST": 2,
        "CAT": 2,
        "EEST": 3,
        "MSK": 3,
        "EAT": 3,
        "PKT": 5,
    },
    **{"IST": 5.5, "WIB": 7, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5},
    **{"AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13, "NDT": -2.5, "NST": -3.5},
    **{"BRT": -3, "ADT": -3, "AST": -4, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6},
    **{"MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_ORDERS = ("day-first", "month-first")


class Dates(NamedTuple):
    seconds: Floats  # Unix times, or NaN. A time without a zone counts as UTC.
    offsets: Floats  # Seconds east of UTC, or NaN where no zone is written.
    order: str | None  # If they can be read in one only.


def read_dates(
    texts: Sequence[str], order: str | None, where: str, near: float | None = None
) -> Dates:
    """Where both orders can be read, the one that keeps the rows closer, and `near`, wins."""
    cleaned = np.array([text.strip().lstrip("'").replace(" @ ", " ") for text in texts], object)
    offsets = np.full(len(cleaned), np.nan)
    if any(_without_zone(text)[0] != text for text in cleaned[[*range(len(cleaned))[:20], -1]]):
        cleaned[:], offsets[:] = zip(*map(_without_zone, cleaned), strict=True)
    seconds, order = _as_written(cleaned, order if order in _ORDERS else None, where, near)
    return Dates(seconds - np.nan_to_num(offsets), offsets, order)


def _without_zone(text: str) -> tuple[str, float]:
    found = _ZONE.search(text, text.find(":") + 3) if ":" in text else None
    if found is None:
        return text, np.nan
    sign, hours, minutes, name, _ = found.groups()
    east = (
        _HOURS_EAST.get(name, np.nan)
        if name
        else int(sign + "1") * (int(hours) + int(minutes or 0) / 60)
    )
    return text[: found.start()] + text[found.end() :], 3600 * east


def _as_written(
    texts: Any, order: str | None, where: str, near: float | None
) -> tuple[Floats, str | None]:
    example = next((text for text in texts if is_dated(text)), "")
    if _YEAR_FIRST.match(example):
        seconds = _parsed(texts, "ISO8601")
        if 2 * np.isfinite(seconds).sum() > len(seconds):
            return seconds, None
    ways = [order] if order else _ORDERS[1:] if _YEAR_FIRST.match(example) else _ORDERS
    found = {
        way: each
        for way in ways
        if (each := _in_order(texts, example, way == "day-first")) is not None
    }
    if len(found) < 2:
        way = next(iter(found), None)
        return (found[way], way) if way else (np.full(len(texts), np.nan), None)
    first, second = (
        np.append([near] * (near is not None), each[np.isfinite(each)]) for each in found.values()
    )
    travels = [np.abs(np.diff(each)).sum() for each in (first, second)]
    same_order = np.array_equal(np.argsort(first, kind="stable"), np.argsort(second, kind="stable"))
    if near is None and not same_order and max(travels) < 2 * min(travels):
        raise InputError(
            f"{where} is ambiguous: {shown(example)} may have the day or the month first. "
            "Set --dates to day-first or month-first"
        )
    return found[_ORDERS[int(np.argmin(travels))]], None


def _in_order(texts: Any, example: str, day_first: bool) -> Floats | None:
    if _swaps([example], day_first):
        return None
    with warnings.catch_warnings(action="ignore"):  # That a guess goes against `dayfirst`.
        form = guess_datetime_format(tidy(example), dayfirst=day_first)
        seconds = _parsed(texts, form) if form else np.full(len(texts), np.nan)
        again = [k for k in np.flatnonzero(np.isnan(seconds)) if is_dated(texts[k])]
        if _swaps(texts[again], day_first):
            return None
        seconds[again] = _parsed(
            texts[again], "mixed", day_first
        )  # Spreadsheets leave out a midnight.
    return seconds


def _swaps(texts: Any, day_first: bool) -> bool:
    """Whether any of these dates can only be read in the other order."""
    pairs = (re.match(r"(\d\d?)[-/.](\d\d?)[-/.]", text) for text in texts)
    return any(int(pair[2 if day_first else 1]) > 12 for pair in pairs if pair)


def _parsed(texts: Any, form: str, day_first: bool = False) -> Floats:
    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True, dayfirst=day_first)
    return unix_seconds(moments.tz_convert(None).to_numpy())


def unix_seconds(moments: Any) -> Floats:
    return np.asarray((moments.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
