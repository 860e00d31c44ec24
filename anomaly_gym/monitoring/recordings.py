"""A monitor that goes through a table."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from anomaly_gym.monitoring import rules
from anomaly_gym.monitoring.alarms import Alarms
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.state import new_log
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.names import name_key
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.table import find_column

_FIELDS_AT_ONCE = 1_000_000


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
    places = sensor_places(names, readings.names, where, say_others=not first)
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


def sensor_places(cells: list[str], columns: list[str], where: str, say_others: bool) -> list[int]:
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
