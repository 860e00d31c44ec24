"""A monitor that goes through a table, or through lines as they come."""

import csv
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from anomaly_gym.live.monitoring import rules
from anomaly_gym.live.monitoring.alarms import Alarms
from anomaly_gym.live.monitoring.monitor import Monitor
from anomaly_gym.live.monitoring.state import new_log
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables import numerals
from anomaly_gym.tables.headers import is_dated
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.names import name_key, tidy
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.table import find_column
from anomaly_gym.tables.times import epoch_unit

_FIELDS_AT_ONCE = 1_000_000
_TITLE_LINES = 20


@dataclass
class Watched:
    """`values` and `read` are [row, cell], for a table. `silent` has a list for each sensor."""

    rows: int
    alarms: Alarms
    silent: list[Alarms]
    values: Floats | None = None
    read: Bools | None = None

    @classmethod
    def by(cls, monitor: Monitor) -> "Watched":
        turn = len(monitor.cells) / monitor.num_probes
        return cls(0, Alarms(turn), [Alarms(turn, lull=0) for _ in monitor.cells])


def watch_table(monitor: Monitor, readings: Readings, first: int, progress: bool | None) -> Watched:
    """From row `first` on."""
    where, names = readings.table.where, monitor.cells
    places = _places(names, readings.names, where, say_others=not first)
    values = np.ascontiguousarray(readings.values[first:, places])
    values = monitor._conventions.without_codes(values, np.arange(len(names)), where)
    seconds = np.full(len(values), np.nan)
    if readings.seconds is not None and monitor._kept.is_dated:
        seconds = readings.seconds[first:].copy()
    elif len(monitor._watch.baseline.day) or len(monitor._watch.baseline.week):
        warnings.warn(
            f"{where} has no dates, so its rows are taken to follow the history", stacklevel=2
        )

    watched, size = Watched.by(monitor), _FIELDS_AT_ONCE // len(names)
    watched.values, watched.read = values, np.zeros(values.shape, np.bool_)
    with show_progress("rows", len(values), lambda: watched.rows, progress):
        for start in range(0, len(values), size):
            part = slice(start, start + size)
            log = new_log(len(values[part]), len(names), by_cell=True)
            rules.watch_rows(monitor._watch, values[part], seconds[part], log)
            watched.read[part], watched.rows = log.read, start + len(log.read)
            for place in np.flatnonzero(log.alarming.any(axis=1)).tolist():
                scores, row = log.alarming[place], first + start + place
                cells = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]
                watched.alarms.add(
                    row, [names[cell] for cell in cells], partial(readings.time, row)
                )
            for cell in np.flatnonzero(log.silent.any(axis=0)).tolist():
                for row in (first + start + np.flatnonzero(log.silent[:, cell])).tolist():
                    watched.silent[cell].add(row, [names[cell]], partial(readings.time, row))
    return watched


def watch_lines(monitor: Monitor, lines: Iterable[str], hints: Hints, watched: Watched) -> None:
    """A header, and then a line for each row. What cannot be read is said once, and is a gap."""
    names, said, silent = monitor.cells, set[object](), list[int]()
    for line, stamp, fields, mark in _rows(iter(lines), names, hints):
        values, seconds = [], math.nan
        for cell in [*monitor.next_cells(), None]:
            try:
                if cell is None:
                    seconds = monitor._seconds(stamp, hints.dates)
                else:
                    values.append(math.nan)
                    own = numerals.proven_mark([fields[cell]]) if not hints.decimal else None
                    values[-1] = monitor._conventions.number(cell, fields[cell], own or mark)
            except InputError as error:
                if cell not in said:
                    warnings.warn(
                        f"line {line:,}: {error}. It and its like count as missing", stacklevel=2
                    )
                said.add(cell)
        monitor.observe(
            values, None if math.isnan(seconds) else np.datetime64(round(seconds * 1e6), "us")
        )
        time = partial(lambda text: text, stamp)
        watched.alarms.add(watched.rows, [names[cell] for cell in monitor.alarm], time)
        were, silent = silent, monitor.silent
        for cell in {*were, *silent}:
            watched.silent[cell].add(watched.rows, [names[cell]] * (cell in silent), time)
        watched.rows += 1


def _rows(
    lines: Iterator[str], names: list[str], hints: Hints
) -> Iterator[tuple[int, str | None, list[str], str]]:
    """Each row's line, time, fields in the order of the cells, and likely decimal mark."""
    header, places, delimiter = list[str](), list[int](), ","
    wanted, nearest = set(map(name_key, names)), list[str]()
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if not header:
            delimiter = hints.delimiter or max(
                "\t;|,", key=lambda each: min(line.count(each), max(len(names) - 1, 1))
            )
            delimiter = delimiter if delimiter in line else " "
        fields = [
            tidy(x)
            for x in next(
                csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True)
            )
        ]
        if not header:
            has_values = 2 * sum(bool(numerals.quantity(x)) for x in fields) >= len(names)
            if wanted <= set(map(name_key, fields)):
                header, places = fields, [find_column(name, fields, "the input") for name in names]
                continue
            if not has_values and number < _TITLE_LINES:
                nearest = max(nearest, fields, key=len)
                continue
            if nearest or len(fields) - len(names) not in (0, 1):
                _places(names, nearest or [f"{len(fields)} unnamed ones"], "the input", True)
            header, places = [""] * len(fields), list(range(len(fields) - len(names), len(fields)))
        if fields == header or (len(fields) == 1 and line.startswith("#")):
            continue
        if "".join(fields[len(header) :]):
            warnings.warn(
                f"skipped line {number:,}, which has more fields than the header", stacklevel=3
            )
            continue
        fields += [""] * (len(header) - len(fields))
        others = (
            [text for place, text in enumerate(fields) if place not in places]
            if len(fields) > len(places)
            else []
        )
        if hints.time is not None:
            others = (
                []
                if is_none(hints.time)
                else [fields[find_column(hints.time, header, "the input")]]
            )
        stamp = " ".join(filter(is_dated, others)) or next(filter(_is_unix, others), None)
        yield (
            number,
            stamp,
            [fields[place] for place in places],
            hints.decimal or ("," if delimiter == ";" else "."),
        )
    if not header:
        _places(names, nearest, "the input", True)


def _is_unix(text: str) -> bool:
    return epoch_unit(np.array([numerals.number(text, ".")])) is not None


def _places(cells: list[str], columns: list[str], where: str, say_others: bool) -> list[int]:
    """Where the history's sensors stand among the readings' columns."""
    known, present = set(map(name_key, cells)), set(map(name_key, columns))
    missing = [shown(name) for name in cells if name_key(name) not in present]
    others = [shown(name) for name in columns if name_key(name) not in known]
    if missing:
        instead = f", and has {listed(others, 10)}, which the history lacks" * bool(others)
        raise InputError(
            f"{where} lacks the history's {listed(missing, 10)}{instead}. "
            "--cells chooses the sensors to watch"
        )
    if others and say_others:
        warnings.warn(
            f"{listed(others, 10)} of {where} has no history, and is not watched", stacklevel=3
        )
    exact = {name: place for place, name in enumerate(columns)}
    return [exact[name] if name in exact else find_column(name, columns, where) for name in cells]
