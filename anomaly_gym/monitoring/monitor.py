"""`Monitor`."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.tables.given import by_cell
from anomaly_gym.monitoring import baselines, rhythms, rules, storage, thresholds
from anomaly_gym.monitoring.inputs import Conventions, seconds_of
from anomaly_gym.monitoring.state import new_log, new_watch
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, listed, real_number, shown, whole_number
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings

MIN_ROWS, MAX_CELLS = 50, 10_000
_FEWEST_READINGS = 10


class Monitor:
    """Read the `next_cells()`, pass their values to `observe`, and look at `alarm`.

    `Monitor.fit` makes one. It keeps a few numbers for each sensor, however long it runs.

    Attributes:
        cells: The sensors' names. A cell's number is its place here.
        num_probes: The most cells that it asks for in a row.
        false_alarm_every: The mean number of rows between false alarms that it was asked for.
        vouched_for: The most that its history could show to hold.
    """

    def __init__(self, kept: storage.Kept) -> None:
        self._kept, self._watch, self._conventions = kept, kept.watch, kept.conventions
        self.cells, self.num_probes = list(kept.conventions.names), len(kept.watch.chosen)
        self.false_alarm_every, self.vouched_for = kept.false_alarm_every, kept.vouched_for
        self._log = new_log(1, 0)

    @classmethod
    def fit(
        cls,
        history: Any,
        num_probes: int | None = None,
        false_alarm_every: float = 1000,
        *,
        progress: bool | None = None,
        **hints: Any,
    ) -> "Monitor":
        """Learn what is normal from mostly healthy rows. It warns if they are too few to vouch.

        Args:
            history: A file or a DataFrame of up to 10,000 sensors, with at least 50 rows.
            num_probes: K, the sensors to read in each row. By default, all.
            false_alarm_every: In rows, from 10 on, for all sensors together.
            progress: As for `evaluate`.
            hints: They overrule the reader's guesses, as the command's flags of those names do.
        """
        real_number("false_alarm_every", false_alarm_every, 10, 1e12)
        readings = Readings(history, Hints.of(hints), as_written=True, progress=progress)
        return fit_monitor(readings, readings.num_rows, num_probes, false_alarm_every, progress)

    def next_cells(self) -> list[int]:
        """The cells to read now, in rising order. They stay the same until `observe`."""
        return sorted(self._watch.chosen.tolist())

    def observe(self, values: Any, time: Any = None) -> None:
        """Take a reading for each of the `next_cells()`: in their order, or in a dict by cell.

        None, NaN, a word, an infinity or a code such as -9999 is a sensor that did not answer.

        Args:
            time: A datetime, its text, or a Unix time. Left out, it is one usual step after the
                last row's, which at first is the history's.

        Raises:
            ValueError: If a value is no reading, or the time is none. Nothing changes then.
        """
        cells, seconds = self.next_cells(), self._seconds(time)
        given = by_cell(values, cells)
        numbers = np.array([self._conventions.number(cell, given[cell]) for cell in cells])
        row = np.full((1, len(self.cells)), np.nan)
        row[0, cells] = self._conventions.without_codes(numbers, np.array(cells))
        rules.watch_rows(self._watch, row, np.array([seconds]), self._log)

    @property
    def alarm(self) -> list[int]:
        """The alarming cells, the most suspicious first. It is empty when all is calm."""
        trails = self._watch.trails
        cells = np.flatnonzero(trails["alarming"])
        return list(cells[np.argsort(-trails["score"][cells], kind="stable")].tolist())

    @property
    def silent(self) -> list[int]:
        """The cells that have stopped answering. They are still asked now and then."""
        patience = self._watch.baseline.sensors["patience"]
        return list(np.flatnonzero(self._watch.trails["misses"] >= patience).tolist())

    @property
    def rows(self) -> int:
        """The rows watched so far."""
        return int(self._watch.now["row"][0])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned and seen. `load` goes on exactly from there."""
        storage.write_monitor(self._kept, Path(path).expanduser())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Monitor":
        return cls(storage.read_monitor(Path(path).expanduser()))

    def _seconds(self, time: Any, dates: str | None = None) -> float:
        baseline = self._watch.baseline
        seconds = seconds_of(time, float(self._watch.now["seconds"][0]), dates)
        has_rhythm = len(baseline.day) or len(baseline.week)
        if has_rhythm and math.isnan(seconds) and isinstance(time, int | np.integer):
            raise InputError(f"these sensors have a rhythm, and {shown(time)} is no Unix time")
        return seconds if self._kept.is_dated else math.nan


def fit_monitor(
    readings: Readings, rows: int, probes: int | None, every: float, progress: bool | None
) -> Monitor:
    """From the first so many rows."""
    every, where = real_number("false_alarm_every", every, 10, 1e12), readings.table.where
    if rows < MIN_ROWS:
        raise InputError(f"a history needs at least {MIN_ROWS} rows, and {where} gives {rows}")
    whole_number(f"the number of sensors in {where}", len(readings.names), 1, MAX_CELLS)
    values, conventions = _usable(readings, rows)
    cells = len(conventions.names)
    probes = whole_number(
        "num_probes", cells if probes is None else probes, 1, cells, "the sensors"
    )
    history = rhythms.History.of(
        values, None if readings.seconds is None else readings.seconds[:rows]
    )
    everything, done = np.arange(rows), []

    def fit(own: Ints) -> rules.Baseline:
        done.append(len(own))
        return baselines.fit_baseline(history, own, rhythms.fit_levels(history, own, slots), least)

    with show_progress("fits", thresholds.PARTS + 1, lambda: len(done), progress):
        slots, least = rhythms.choose_rhythms(history), baselines.resolution(values)
        odd = baselines.incidents(history, rhythms.fit_levels(history, everything, slots), least)
        if odd.any():
            history = history._replace(values=np.where(odd, np.nan, values))
            names = [conventions.names[cell] for cell in np.flatnonzero(odd.any(axis=0))]
            warnings.warn(
                f"left {odd.sum():,} readings of {where} out of what is normal, as incidents: "
                f"those of {listed(names, 5)}, first near row {odd.any(axis=1).argmax():,}",
                stacklevel=3,
            )
        scores, baseline = thresholds.held_out_scores(history, fit, probes)
    threshold = thresholds.threshold_for(scores, every)
    watch = new_watch(baseline, probes, threshold, float(history.seconds[-1]))
    vouched = rows // thresholds.ALARMS_TO_VOUCH
    if every > vouched:
        warnings.warn(
            f"a history of {rows:,} rows is too short to vouch for a false alarm every "
            f"{every:,.0f}. It can vouch for one every {vouched:,}, and the rest is extrapolated. "
            f"That promise takes {thresholds.ALARMS_TO_VOUCH * every:,.0f} rows",
            stacklevel=3,
        )
    return Monitor(storage.Kept(watch, conventions, every, vouched, history.is_dated))


def _usable(readings: Readings, rows: int) -> tuple[Floats, Conventions]:
    """Without codes, and without sensors that hardly ever answered."""
    values, cells, where = (
        readings.values[:rows],
        np.arange(len(readings.names)),
        readings.table.where,
    )
    units = [readings.unit(cell) for cell in cells.tolist()]
    known = Conventions.of(readings.names, units, values, readings.hints)
    values = known.without_codes(values, cells, where)
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    if len(kept := np.flatnonzero(counts >= _FEWEST_READINGS)) < len(cells):
        lost = listed([shown(known.names[cell]) for cell in np.setdiff1d(cells, kept)], 5)
        message = f"{where} has fewer than {_FEWEST_READINGS} readings in column {lost}"
        if not len(kept):
            raise InputError(message)
        warnings.warn(f"{message}, so that is not watched", stacklevel=4)
        values = np.ascontiguousarray(values[:, kept])
    names, units = [known.names[cell] for cell in kept], [units[cell] for cell in kept]
    return np.clip(values, -1e150, 1e150), Conventions(
        names, units, known.reaches[:, kept], known.codes
    )
