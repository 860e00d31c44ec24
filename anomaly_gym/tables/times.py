"""Time in a table: which columns give it, what they say, and the order of the rows.

A time may be a date, a time of day, a Unix time, a spreadsheet's number of days, or a counter.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import is_numeral, name_key, tidy
from anomaly_gym.tables.hints import Hints, Settled, is_none
from anomaly_gym.tables.quantities import parse_number, split_quantity
from anomaly_gym.tables.table import Column, Table, Texts, as_texts, codes_of

_HOUR = 3600
DAY = 86_400
STRAY = 300 * DAY
"""A time this far from all others is taken for a clock's fault."""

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
_SERIAL_NAME = re.compile(r"dat[eu]")
SERIAL_OF_1970, _SERIAL_OF_2110 = 25_569, 76_700  # A spreadsheet's numbers for those years.
_ROWS_OF_A_COUNTER = 6
_ROWS_OF_A_RISE = 20
_EPOCHS = 6e8, 4.2e9  # 1989 to 2103.

_YEAR_FIRST = re.compile(r"\d{4}")
_ZONE = re.compile(
    r"(?<=\d|M) ?(?:(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?|(?![AP]M)([A-Z]{1,5}))(?=( \d{4})?$)"
)
_HOURS_EAST = {  # CST and IST are taken as American and Indian.
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "WAT": 1},
    **{"CEST": 2, "MESZ": 2, "EET": 2, "SAST": 2, "CAT": 2},
    **{"EEST": 3, "MSK": 3, "EAT": 3, "PKT": 5},
    **{"IST": 5.5, "WIB": 7, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5},
    **{"AEST": 10, "ACDT": 10.5, "AEDT": 11, "NZST": 12, "NZDT": 13, "NDT": -2.5, "NST": -3.5},
    **{"BRT": -3, "ADT": -3, "AST": -4, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6},
    **{"MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_ORDERS = ("day-first", "month-first")
_DATED = re.compile(
    r"(?=.*(\d:\d\d|^\d{4}([-/.])\d\d?\2\d|^\d\d?([-/. ])\w{1,3}\3\d\d|^\w{3,9} \d\d?, \d{4}))"
    r"(?:[\w:/.+@ \u202f-]|(?<=:\d\d),(?=\d{3}$)|(?<!:\d\d), (?=\d{4}|\d\d?:))*"
)


class Clock(NamedTuple):
    """The time of each row of a table."""

    keys: Floats  # They order the rows. NaN where a row has no time.
    is_dated: bool  # Whether they are Unix seconds.
    offsets: Floats | None = None  # Seconds east of UTC, or NaN where no zone is written.
    dates: str | None = None  # How they were written, if that is certain and could be otherwise.


def time_columns(table: Table, hints: Hints, aloud: bool = True) -> list[int]:
    """The places of the columns of dates, Unix times and counters.

    They are judged by their names and their first rows. If `aloud`, it warns of doubtful ones.
    """
    if hints.time is not None:
        return [] if is_none(hints.time) else [table.column(hints.time)]
    samples = [table.texts(place)[:50] for place in range(len(table.names))]
    dated = [p for p, texts in enumerate(samples) if 2 * sum(map(is_dated, texts)) > len(texts)]
    taken = {table.column(name) for name in (*hints.cells, *filter(None, [hints.value]))}
    places: list[int] = []
    for place, (name, texts) in enumerate(zip(table.names, samples, strict=True)):
        key = name_key(name)
        leads = place == len(places)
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
                    "measurements. If that is wrong, name the time column with --time, or the "
                    "columns of measurements with --cells",
                    stacklevel=2,
                )
    return places


def read_clock(
    table: Table, columns: Mapping[int, Column], hints: Hints, settled: Settled
) -> Clock | None:
    """The finest of the time columns. A date and a clock time beside it are one."""
    dates = list[Clock]()
    clocks = list[Floats]()
    others = dict[int, Floats]()
    for place, column in columns.items():
        if not isinstance(column, Texts) and column.dtype.kind == "M":
            dates.append(Clock(unix_seconds(column), True))
            continue
        texts = as_texts(column)
        first = table.texts(place)[:50]
        name = table.names[place]
        where = f"column {shown(name)} of {table.where}"
        way = hints.dates or settled.dates
        if 2 * sum(map(is_time_of_day, first)) > len(first):
            keys = texts.mapped(_clock_seconds, float)
            clocks.append(keys)
        elif 2 * sum(map(is_dated, first)) > len(first):
            seconds, offsets, order = read_dates(texts.distinct, way, where, settled.last)
            keys = seconds[texts.codes]
            dates.append(Clock(keys, True, offsets[texts.codes], order))
        elif unit := epoch_unit(keys := _numbers(texts.distinct)[texts.codes]):
            dates.append(Clock(keys / unit, True))
        elif _are_serial(keys, name, way):
            dates.append(Clock(np.round((keys - SERIAL_OF_1970) * DAY, 1), True, None, "serial"))
        elif not _ROW_NAME.fullmatch(name_key(name)):
            others[place] = keys
        if (
            first
            and 2 * np.isfinite(keys).sum() <= len(keys)
            and not _ROW_NAME.fullmatch(name_key(name))
        ):
            warnings.warn(
                f"cannot read the times in {where}, such as {shown(first[0])}, so they are "
                "ignored. Name another time column with --time, or give the order of day and "
                "month with --dates",
                stacklevel=2,
            )

    if dates := [clock for clock in dates if 2 * np.isfinite(clock.keys).sum() > len(clock.keys)]:
        best = max(dates, key=lambda clock: len(pd.unique(clock.keys))) if dates[1:] else dates[0]
        keys = best.keys
        if clocks and not np.nansum(keys % DAY):  # Whole days, beside the time of day.
            keys = keys + clocks[0]
        return best._replace(keys=_without_strays(keys, table))
    if clocks:
        return Clock(_unwrapped(clocks[0]), False)
    parts = [keys for keys in others.values() if 2 * np.isfinite(keys).sum() > len(keys)]
    if len(parts) > 1:  # Such as a day and an hour. The file's order stands.
        return Clock(codes_of(*parts).astype(np.float64), False)
    return Clock(parts[0], False) if parts else None


def in_time_order(values: Floats, clock: Clock, where: str, is_coarse: bool) -> tuple[Floats, Ints]:
    """The rows, and where each stood. Those of one time become one, unless they disagree.

    If they mostly disagree, the clock is merely coarse, and equal rows are no repeats.
    """
    rows = np.arange(len(values))
    keys = clock.keys
    if (np.diff(keys) > 0).all():
        return values, rows
    steps = np.diff(keys[np.isfinite(keys)])
    if is_reversed := (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
        steps = -steps
    has_time = np.isfinite(keys[rows])
    # A row without a time stays beside its neighbour.
    keys = np.asarray(pd.Series(keys[rows]).ffill().bfill(), np.float64)

    order = np.argsort(keys, kind="stable")
    is_first = np.append(True, (np.diff(keys[order]) > 0) | ~has_time[order][1:])
    starts = np.flatnonzero(is_first)
    group = np.cumsum(is_first) - 1
    ordered = values[rows[order]]
    is_repeated = np.bincount(group) > 1
    clashes = np.zeros(len(starts), np.bool_)
    if is_repeated.any():
        merged = np.fmax.reduceat(ordered, starts)
        clashes[:] = (merged > np.fmin.reduceat(ordered, starts)).any(axis=1)
        is_coarse |= bool(5 * clashes.sum() > max(is_repeated.sum(), 5))
        merges = is_repeated & ~clashes & (not is_coarse)
        ordered[starts[merges]] = merged[merges]
        kept = is_first | ~merges[group]
        ordered = ordered[kept]
        order = order[kept]
        if dropped := int((~kept).sum()):
            _warn(
                f"dropped {_rows(dropped)} of {where} for repeating another row with the same time"
            )
        if clashing := int(clashes.sum()):
            _warn(
                f"kept {_rows(clashing)} of {where} whose time appears again with different values"
            )
    # A number may start afresh, and a clock may be put back.
    if clashes.any() and (not clock.is_dated or steps.min() >= -_HOUR):
        ordered = ordered[np.argsort(order)]
        order = np.sort(order)

    if is_reversed and (np.diff(order) > 0).all():
        count = _rows(len(order))
        _warn(f"reversed the {count} of {where}, which ran from the newest to the oldest")
    elif (np.diff(rows[order]) < 0).any():
        _warn(f"sorted the {_rows(len(order))} of {where} by time")
    return ordered, rows[order]


class Dates(NamedTuple):
    seconds: Floats  # Unix times, or NaN. A time without a zone counts as UTC.
    offsets: Floats  # Seconds east of UTC, or NaN where no zone is written.
    order: str | None  # The order of day and month, if only one can be read.


def read_dates(
    texts: Sequence[str], order: str | None, where: str, near: float | None = None
) -> Dates:
    """Read dates, with their zones. `order` is "day-first" or "month-first", if that is known.

    Where both orders can be read, it takes the one that keeps the rows closer to each other, and to
    the time `near`.
    """
    cleaned = np.array([text.strip().lstrip("'").replace(" @ ", " ") for text in texts], object)
    offsets = np.full(len(cleaned), np.nan)
    if any(_without_zone(text)[0] != text for text in cleaned[[*range(len(cleaned))[:20], -1]]):
        cleaned[:], offsets[:] = zip(*map(_without_zone, cleaned), strict=True)
    seconds, order = _as_written(cleaned, order if order in _ORDERS else None, where, near)
    return Dates(seconds - np.nan_to_num(offsets), offsets, order)


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times, or numbers the rows."""
    key = name_key(name)
    return bool(_TIME_NAME.fullmatch(key) or _COUNTER_NAME.fullmatch(key))


def is_time_of_day(text: str) -> bool:
    """Whether the text is a time such as 14:30, without a date."""
    return _CLOCK.fullmatch(text.strip()) is not None


def is_dated(text: str) -> bool:
    """Whether the text looks like a date or a time of day."""
    return _DATED.fullmatch(text.strip()) is not None


def epoch_unit(numbers: Floats) -> float | None:
    """How many of these numbers make a second, if they can be Unix times."""
    if not np.isfinite(numbers).any():
        return None
    low, high = np.nanquantile(numbers, [0.05, 0.95])
    units = (1, 1e3, 1e6, 1e9)
    return next((u for u in units if _EPOCHS[0] < low / u and high / u < _EPOCHS[1]), None)


def unix_seconds(moments: Any) -> Floats:
    """NumPy's datetimes as seconds since 1970, with NaN for NaT."""
    return np.asarray((moments.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def _rising_kind(name: str, texts: list[str], leads: bool, has_time: bool) -> str | None:
    """The kind of time that a column of numbers gives, or None if it gives none."""
    if len(texts) < 2 or not all(map(is_numeral, texts)):
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    steps = np.diff(numbers)
    moves = steps[steps != 0]
    if len(moves):
        moves = moves * np.sign(np.median(moves))  # Rows may run from the newest to the oldest.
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
    usual_share = np.mean(abs(moves / np.median(moves) - 1) < 0.001)
    is_even = usual_share >= 0.9 and 2 * len(moves) > len(steps)
    is_whole = (numbers == numbers.round()).all()
    if is_whole and (_COUNTER_NAME.fullmatch(name) or (is_even and np.median(moves) == 1)):
        return "counter"
    if leads and is_even:
        return "counter"
    rises = leads and not has_time and len(moves) >= _ROWS_OF_A_RISE and moves.min() > 0
    return "time" if rises else None


def _are_serial(numbers: Floats, name: str, way: str | None) -> bool:
    """A spreadsheet counts days. Whole numbers may count anything, unless they are called dates."""
    known = numbers[np.isfinite(numbers)]
    if not len(known) or not SERIAL_OF_1970 < np.median(known) < _SERIAL_OF_2110:
        return False
    steps = np.abs(np.diff(known, append=known[-1]))
    has_fine_parts = (known != known.round(3)).any() and np.median(steps) < 1
    return way == "serial" or bool(has_fine_parts or _SERIAL_NAME.search(name_key(name)))


def _without_strays(keys: Floats, table: Table) -> Floats:
    """A clock that has lost its battery writes 1970. Such a row keeps its place, with no time."""
    low, high = np.nanquantile(keys[:: len(keys) // 10_000 + 1], [0.05, 0.95], method="nearest")
    is_stray = np.maximum(low - keys, keys - high) > STRAY + 3 * (high - low)
    if is_stray.any():
        warnings.warn(
            f"{is_stray.sum():,} of the rows of {table.where} are dated years from all others, "
            f"for example in {pd.Timestamp(keys[is_stray][0], unit='s').year}. Their times are "
            "ignored, and the rows stay where they are",
            stacklevel=3,
        )
    keys = np.where(is_stray, np.nan, keys)
    if len(misdated := _misdated(keys)):
        warnings.warn(
            f"{len(misdated):,} of the rows of {table.where} are dated days from their neighbours "
            "and from all others, for example on "
            f"{pd.Timestamp(keys[misdated[0]], unit='s').date()}. Their times are ignored, and "
            "the rows stay where they are",
            stacklevel=3,
        )
        keys[misdated] = np.nan
    return keys


def _misdated(keys: Floats) -> Ints:
    """The lone rows of an ordered table whose time is far outside that of all the rest."""
    rows = np.flatnonzero(np.isfinite(keys))
    times = keys[rows]
    if len(rows) < _ROWS_OF_A_RISE or not (np.diff(times) < 0).any():
        return rows[:0]
    apart = np.minimum(abs(times[1:-1] - times[:-2]), abs(times[1:-1] - times[2:]))
    is_lone = np.pad(apart > DAY + 10 * abs(times[2:] - times[:-2]), 1)
    others = times[~is_lone]
    is_ordered = max(np.mean(np.diff(others) >= 0), np.mean(np.diff(others) <= 0)) > 0.9
    is_outside = np.maximum(times - others.max(), others.min() - times) > DAY
    return np.asarray(rows[is_lone & is_outside & is_ordered])


def _numbers(texts: list[str]) -> Floats:
    numbers = np.array(pd.to_numeric(np.array(texts, object), errors="coerce"), np.float64)
    for place in np.flatnonzero(~np.isfinite(numbers)).tolist():
        numeral, _ = split_quantity(texts[place]) or ("", "")
        numbers[place] = parse_number(numeral, ",")
    return numbers


def _clock_seconds(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text.strip())):
        return np.nan
    hours = int(found[1])
    if half := found[4]:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    return _HOUR * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _unwrapped(seconds: Floats) -> Floats:
    """Clock times that mostly run one way go on past midnight."""
    known = np.isfinite(seconds)
    steps = np.diff(seconds[known])
    if len(steps) and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8:
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds


def _warn(change: str) -> None:
    warnings.warn(
        f"{change}. To use the rows exactly as they stand, use --order file", stacklevel=3
    )


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _without_zone(text: str) -> tuple[str, float]:
    """The text without its zone, and the zone's seconds east of UTC, or NaN."""
    found = _ZONE.search(text, text.find(":") + 3) if ":" in text else None
    if found is None:
        return text, np.nan
    sign, hours, minutes, name, _ = found.groups()
    if name:
        east = _HOURS_EAST.get(name, np.nan)
    else:
        east = int(sign + "1") * (int(hours) + int(minutes or 0) / 60)
    return text[: found.start()] + text[found.end() :], _HOUR * east


def _as_written(
    texts: Any, order: str | None, where: str, near: float | None
) -> tuple[Floats, str | None]:
    """The seconds of dates without zones, and their order if only one can be read."""
    example = next((text for text in texts if is_dated(text)), "")
    if _YEAR_FIRST.match(example):
        seconds = _parsed(texts, "ISO8601")
        if 2 * np.isfinite(seconds).sum() > len(seconds):
            return seconds, None
    ways: Sequence[str] = _ORDERS
    if order:
        ways = [order]
    elif _YEAR_FIRST.match(example):
        ways = ["month-first"]
    found = {
        way: each
        for way in ways
        if (each := _in_order(texts, example, way == "day-first")) is not None
    }
    if not found:
        return np.full(len(texts), np.nan), None
    if len(found) == 1:
        [way] = found
        return found[way], way
    before = [] if near is None else [near]
    first, second = (np.append(before, each[np.isfinite(each)]) for each in found.values())
    travels = [np.abs(np.diff(each)).sum() for each in (first, second)]
    same_order = np.array_equal(np.argsort(first, kind="stable"), np.argsort(second, kind="stable"))
    if near is None and not same_order and max(travels) < 2 * min(travels):
        raise InputError(
            f"{where} is ambiguous: {shown(example)} may have the day or the month first. "
            "Set --dates to day-first or month-first"
        )
    return found[_ORDERS[int(np.argmin(travels))]], None


def _in_order(texts: Any, example: str, day_first: bool) -> Floats | None:
    """The seconds of the dates, or None if they cannot be read in this order."""
    if _swaps([example], day_first):
        return None
    with warnings.catch_warnings(action="ignore"):  # That a guess goes against `dayfirst`.
        form = guess_datetime_format(tidy(example), dayfirst=day_first)
        seconds = _parsed(texts, form) if form else np.full(len(texts), np.nan)
        again = [k for k in np.flatnonzero(np.isnan(seconds)) if is_dated(texts[k])]
        if _swaps(texts[again], day_first):
            return None
        # Spreadsheets leave out the time of a midnight.
        seconds[again] = _parsed(texts[again], "mixed", day_first)
    return seconds


def _swaps(texts: Any, day_first: bool) -> bool:
    """Whether any of these dates can only be read in the other order."""
    pairs = (re.match(r"(\d\d?)[-/.](\d\d?)[-/.]", text) for text in texts)
    return any(int(pair[2 if day_first else 1]) > 12 for pair in pairs if pair)


def _parsed(texts: Any, form: str, day_first: bool = False) -> Floats:
    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True, dayfirst=day_first)
    return unix_seconds(moments.tz_convert(None).to_numpy())
