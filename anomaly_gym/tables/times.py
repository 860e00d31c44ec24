"""Which columns give the time, and what they say."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.tables import numerals
from anomaly_gym.tables.columns import Column, Texts, as_texts, codes_of
from anomaly_gym.tables.headers import is_dated
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.names import is_numeral, name_key, tidy
from anomaly_gym.tables.table import Table

DAY = 86_400

_TIME_NAME = re.compile(
    r"[#_ ]*(t|ts|(date|unix|epoch|elapsed)?[ _-]?time([ _-]?(stamp|step))?|date|step|tick|index"
    r"|row|epoch|unix|elapsed|unnamed: 0|second|minute|hour|day|month|year|zeit)s?"
    r"([ _-]?([(\[].*[)\]]|s|ms|us|ns|sec|utc))?"
)
_ROW_NAME = re.compile(r"index|row|unnamed: 0|")
_COUNTER_NAME = re.compile(
    r"(rec(ord)?|scan|seq(uence)?|sample|line)[ _.]?(no|nr|num|id)?\.?|no\.?|#|id"
)
_TIME_HINT = re.compile(r"time|stamp|epoch|unix|date|logged|sampled|(\b|_)(at|ts)$|updated|changed")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp][Mm])?")
_YEAR_FIRST = re.compile(r"\d{4}")
_ROWS_OF_A_COUNTER, _ROWS_OF_A_RISE = 6, 20
_EPOCHS = 6e8, 4.2e9  # 1989 to 2103.


class Clock(NamedTuple):
    keys: Floats  # They order the rows. NaN where a row has no time.
    is_dated: bool  # Whether they are Unix seconds.


def time_columns(table: Table, hints: Hints, aloud: bool = True) -> list[int]:
    """Those of dates, Unix times and counters of the rows, by their first rows and their names."""
    if hints.time is not None:
        return [] if is_none(hints.time) else [table.column(hints.time)]
    samples = [table.texts(place)[:50] for place in range(len(table.names))]
    dated = [p for p, texts in enumerate(samples) if 2 * sum(map(is_dated, texts)) > len(texts)]
    taken = {table.column(name) for name in (*hints.cells, *filter(None, [hints.value]))}
    places: list[int] = []
    for place, (name, texts) in enumerate(zip(table.names, samples, strict=True)):
        key, leads = name_key(name), place == len(places)
        # One letter may well be a cell's name, in a table with the cells A to Z.
        is_named = _TIME_NAME.fullmatch(key) and (len(name) > 1 or leads)
        if place in taken:
            continue
        if place in dated or is_named or (leads and not name and texts):
            places.append(place)
        elif kind := _rising_kind(key, texts, leads, bool(dated or places)):
            places.append(place)
            if aloud and (kind != "counter" or not leads or place):
                warnings.warn(
                    f"took column {shown(name)} of {table.where} as a {kind}, and not as "
                    "measurements. --time and --cells overrule that",
                    stacklevel=2,
                )
    return places


def _rising_kind(name: str, texts: list[str], leads: bool, has_time: bool) -> str | None:
    if len(texts) < 2 or not all(map(is_numeral, texts)):
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    steps = np.diff(numbers)
    moves = steps[steps != 0] * np.sign(np.median(steps[steps != 0]) if steps.any() else 1)
    is_steady = len(moves) >= min(len(steps) / 10, 3) and (moves > 0).sum() >= 0.9 * len(moves)
    if (unit := epoch_unit(numbers)) and np.ptp(numbers) / unit < 20 * 365 * DAY:
        is_brief = np.ptp(numbers) / unit < 30 * DAY and (numbers != numbers.round(-6)).any()
        is_even = is_steady and len(moves) > 2 and moves.max() < 1.1 * np.median(moves)
        if (
            _TIME_HINT.search(name)
            or (is_even and is_brief)
            or (not has_time and (is_steady or is_brief))
        ):
            return "Unix time"
    if len(texts) < _ROWS_OF_A_COUNTER or not is_steady or not len(moves):
        return None
    is_even = np.mean(abs(moves / np.median(moves) - 1) < 0.001) >= 0.9 and 2 * len(moves) > len(
        steps
    )
    is_whole = (numbers == numbers.round()).all()
    if is_whole and (_COUNTER_NAME.fullmatch(name) or (is_even and np.median(moves) == 1)):
        return "counter"
    if leads and is_even:
        return "counter"
    rises = leads and not has_time and len(moves) >= _ROWS_OF_A_RISE and moves.min() > 0
    return "time" if rises else None


def epoch_unit(numbers: Floats) -> float | None:
    """How many of these numbers make a second, if they can be Unix times."""
    low, high = np.nanquantile(numbers, [0.05, 0.95]) if np.isfinite(numbers).any() else (0, 0)
    units = (1, 1e3, 1e6, 1e9)
    return next((u for u in units if _EPOCHS[0] < low / u and high / u < _EPOCHS[1]), None)


def read_clock(table: Table, columns: Mapping[int, Column], hints: Hints) -> Clock | None:
    """The finest of the time columns. A date and a clock time beside it are one."""
    dates, clocks, others = list[Floats](), list[Floats](), dict[int, Floats]()
    for place, column in columns.items():
        if not isinstance(column, Texts) and column.dtype.kind == "M":
            dates.append(_seconds(column))
            continue
        texts, first = as_texts(column), table.texts(place)[:50]
        if 2 * sum(bool(_CLOCK.fullmatch(text)) for text in first) > len(first):
            clocks.append(texts.mapped(_clock_seconds, float))
        elif 2 * sum(map(is_dated, first)) > len(first):
            where = f"column {shown(table.names[place])} of {table.where}"
            dates.append(date_seconds(texts.distinct, hints.dates, where)[texts.codes])
        else:
            numbers = _numbers(texts.distinct)[texts.codes]
            if unit := epoch_unit(numbers):
                dates.append(numbers / unit)
            elif not _ROW_NAME.fullmatch(name_key(table.names[place])):
                others[place] = numbers

    dates = [keys for keys in dates if 2 * np.isfinite(keys).sum() > len(keys)]
    if dates:
        keys = max(dates, key=lambda keys: len(pd.unique(keys)))
        if clocks and not np.nansum(keys % DAY):
            keys = keys + clocks[0]
        return Clock(keys, True)
    if clocks:
        return Clock(_unwrapped(clocks[0]), False)
    parts = [keys for keys in others.values() if 2 * np.isfinite(keys).sum() > len(keys)]
    if len(parts) > 1:  # Such as a day and an hour. The file's order stands.
        return Clock(codes_of(*parts).astype(np.float64), False)
    return Clock(parts[0], False) if parts else None


def date_seconds(texts: Sequence[str], dates: str | None, where: str) -> Floats:
    """Unix seconds, or NaN. A time without a zone counts as UTC.

    Where both orders of day and month can be read, the one that keeps the rows closer wins.
    """
    cleaned = np.array([text.strip().lstrip("'").replace(" @ ", " ") for text in texts], object)
    example = next((text for text in cleaned if is_dated(text)), "")
    if _YEAR_FIRST.match(example):
        seconds = _parsed(cleaned, "ISO8601")
        if 2 * np.isfinite(seconds).sum() > len(seconds):
            return seconds
    ways = (
        [dates == "day-first"]
        if dates
        else [False]
        if _YEAR_FIRST.match(example)
        else [True, False]
    )
    found = []
    with warnings.catch_warnings(action="ignore"):  # That a guess goes against `dayfirst`.
        for day_first in ways:
            form = guess_datetime_format(tidy(example), dayfirst=day_first)
            seconds = _parsed(cleaned, form) if form else np.full(len(cleaned), np.nan)
            if np.isnan(seconds).any():  # Spreadsheets leave out a midnight.
                again = np.flatnonzero(np.isnan(seconds))
                again = again[[is_dated(text) for text in cleaned[again]]] if len(again) else again
                if form and len(again) and _swaps(cleaned[again], day_first):
                    continue
                seconds[again] = _parsed(cleaned[again], "mixed", day_first)
            found.append(seconds)
    if len(found) < 2:
        return found[0] if found else np.full(len(cleaned), np.nan)
    travels = [np.abs(np.diff(each[np.isfinite(each)])).sum() for each in found]
    same_order = (np.argsort(found[0], kind="stable") == np.argsort(found[1], kind="stable")).all()
    if not same_order and max(travels) < 2 * min(travels):
        raise InputError(
            f"{where} is ambiguous: {shown(example)} may have the day or the month first. "
            "Set --dates to day-first or month-first"
        )
    return found[int(np.argmin(travels))]


def _swaps(texts: Any, day_first: bool) -> bool:
    """Whether any of these dates can only be read in the other order."""
    pairs = (re.match(r"(\d\d?)[-/.](\d\d?)[-/.]", text) for text in texts)
    return any(int(pair[2 if day_first else 1]) > 12 for pair in pairs if pair)


def _parsed(texts: Any, form: str, day_first: bool = False) -> Floats:
    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True, dayfirst=day_first)
    return _seconds(moments.tz_convert(None).to_numpy())


def _seconds(moments: Any) -> Floats:
    return np.asarray((moments.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def _numbers(texts: list[str]) -> Floats:
    numbers = np.array(pd.to_numeric(np.array(texts, object), errors="coerce"), np.float64)
    for place in np.flatnonzero(~np.isfinite(numbers)).tolist():
        numeral, _ = numerals.quantity(texts[place]) or ("", "")
        numbers[place] = numerals.number(numeral, ",")
    return numbers


def _clock_seconds(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text.strip())):
        return np.nan
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _unwrapped(seconds: Floats) -> Floats:
    """Clock times that mostly run one way go on past midnight."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known])
    if len(steps) and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8:
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds
