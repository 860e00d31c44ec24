"""`Monitor`, with which a user watches sensors in a loop of their own."""

import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.monitoring.agents import UserChooser, as_chooser
from anomaly_gym.monitoring.baselines import joined
from anomaly_gym.monitoring.detector import Detector, Log, accept, choose_next
from anomaly_gym.monitoring.events import reason_of
from anomaly_gym.monitoring.fitting import MAX_CELLS, Fitter, warn_if_short
from anomaly_gym.monitoring.inputs import Conventions, moment_of
from anomaly_gym.monitoring.state import KINDS, POOLED, TREND, Baseline, new_states
from anomaly_gym.monitoring.statuses import NEW_WORD
from anomaly_gym.monitoring.storage import MonitorState, read_monitor, write_monitor
from anomaly_gym.support.arrays import Records
from anomaly_gym.support.checks import InputError, real_number, shown, whole_number
from anomaly_gym.support.names import by_cell, name_key
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings


class Monitor:
    """Read the `next_cells()`, pass their values to `observe`, and look at `alarm`.

    `Monitor.fit` makes one. It keeps a few numbers for each sensor, however long it runs.

    Attributes:
        cells: The sensors' names. A cell's number is its place here.
        num_probes: The most cells that it asks for in a row.
        false_alarm_every: The in-control average run length that it was asked for, in rows.
        vouched_for: The longest one that its history could show to hold.
    """

    def __init__(self, state: MonitorState) -> None:
        self._state = state
        self._detector = state.detector
        self._conventions = state.conventions
        self._no_log = Log.of(0, 0)
        self.cells = list(state.conventions.names)
        self.num_probes = len(state.detector.chosen)
        self.false_alarm_every = state.false_alarm_every
        self.vouched_for = state.vouched_for

    @classmethod
    def fit(
        cls,
        history: Any,
        num_probes: int | None = None,
        false_alarm_every: float = 1000,
        *,
        agent: Any = None,
        kinds: Mapping[Any, str] | None = None,
        zone: str | None = None,
        ignore: Any = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        progress: bool | None = None,
        **hints: Any,
    ) -> "Monitor":
        """Learn what is normal from mostly healthy rows. It warns if they are too few to vouch.

        Args:
            history: A file or a DataFrame of up to 10,000 sensors, with at least 50 rows.
            num_probes: K, the sensors to read in each row. By default, all.
            false_alarm_every: In rows, from 10 on, for all sensors together.
            agent: Who chooses those sensors: "monitor", "round-robin", "random", the file of a
                trained agent, or any agent of AnomalyMonitoring-v0.
            kinds: The kind of some sensors, in place of what their history suggests, as in
                `{"sent": "counter"}`. The kinds are "level", "counter", "trend", "states",
                "angle", "constant" and "skewed".
            zone: The time zone of the daily and weekly patterns, such as "Europe/Berlin". By
                default they follow the clock as it is written.
            ignore: A table of start and end times, in which nothing alarms and nothing is learned.
            limits: Hard limits for some sensors, as in `{"oil": (20, 90), "co2": (None, 1500)}`.
                A reading beyond one always alarms, and is never learned as normal.
            progress: As for `evaluate`.
            hints: They overrule the reader's guesses, as the command's flags of those names do.
        """
        real_number("false_alarm_every", false_alarm_every, 10, 1e12)
        readings = Readings(
            history, Hints.of(hints), as_written=True, with_statuses=True, progress=progress
        )
        fitter = Fitter(readings, readings.num_rows, kinds, zone, ignore, progress, limits)
        state = fitter.calibrate(num_probes, false_alarm_every, agent, progress)
        warn_if_short(state, fitter.rows)
        return cls(state)

    def next_cells(self) -> list[int]:
        """The cells to read now, in rising order. They stay the same until `observe`."""
        return sorted(self._detector.chosen.tolist())

    def observe(self, values: Any, time: Any = None) -> None:
        """Take a reading for each of the `next_cells()`: in their order, or by number or name.

        None, NaN, a word, an infinity or a code such as -9999 is a sensor that did not answer.
        A bound such as ">5000" is a reading, and so is any word of a sensor that answers in words.

        Args:
            values: A sequence, a dict, a Series, or a DataFrame of one row.
            time: A datetime, its text, or a Unix time. Left out, it is one usual step after the
                last row's, which at first is the history's.

        Raises:
            ValueError: If a value is no reading, or the time is none. Nothing changes then.
        """
        state = self._state
        cells = self.next_cells()
        times = state.calendar.completed(np.array([[*self._moment(time), 0.0]]), self.rows)
        answers = by_cell(values, cells, self.cells)
        mark = state.settled.decimal
        numbers = np.array([self._conventions.number(cell, answers[cell], mark) for cell in cells])
        row = np.full((1, len(self.cells)), np.nan)
        row[0, cells] = self._conventions.without_codes(numbers, np.array(cells))
        state.chooser.watch(self._detector, row, times, self._no_log)

    @property
    def alarm(self) -> list[int]:
        """The alarming cells, the most suspicious first. It is empty when all is well."""
        states = self._detector.states
        cells = np.flatnonzero(states["alarming"])
        return list(cells[np.argsort(-states["score"][cells], kind="stable")].tolist())

    @property
    def reasons(self) -> list[dict[str, Any]]:
        """For each alarming cell, the worst reading of its alarm so far.

        Each has the name of the `cell`, the `reason`, the `value`, the `expected` value and the
        alarm's highest `score`, which is 1 at the threshold.
        """
        why = self._detector.states["why"]
        return [
            reason_of(self.cells[cell], why[cell], self._conventions.vocabularies)
            for cell in self.alarm
        ]

    @property
    def silent(self) -> list[int]:
        """The cells that have stopped answering. They are still asked now and then."""
        patience = self._detector.baseline.sensors["patience"]
        return list(np.flatnonzero(self._detector.states["misses"] >= patience).tolist())

    @property
    def kinds(self) -> dict[str, str]:
        """What each sensor was taken for, by its name."""
        kinds = self._detector.baseline.sensors["kind"].tolist()
        return {name: KINDS[kind] for name, kind in zip(self.cells, kinds, strict=True)}

    @property
    def rows(self) -> int:
        """The rows watched so far."""
        return int(self._detector.now["row"][0])

    def accept(self, cells: Any) -> None:
        """The present behaviour of these cells, by name or number, is their new normal.

        A reading beyond a hard limit cannot be accepted, and its alarm goes on.
        """
        sensors, states = self._detector.baseline.sensors, self._detector.states
        for cell in self._conventions.places(cells):
            vocabulary = self._conventions.vocabularies.get(self.cells[cell])
            if vocabulary is not None and states["value"][cell] >= NEW_WORD:
                vocabulary.accept(states["value"][cell])
                states[cell] = new_states(sensors[cell : cell + 1])[0]
            elif not accept(self._detector, cell):
                name = shown(self.cells[cell])
                warnings.warn(
                    f"{name} is beyond its hard limit, so its alarm goes on", stacklevel=2
                )

    def drop(self, cells: Any) -> None:
        """Stop watching these cells. Those after them move up in `cells`."""
        kept = np.setdiff1d(np.arange(len(self.cells)), self._conventions.places(cells))
        if not len(kept):
            raise InputError("a monitor must keep at least one sensor")
        baseline = joined([self._detector.baseline], kept)
        states = self._detector.states[kept]
        probes = min(self.num_probes, len(kept))
        self._rebuild(baseline, self._conventions.of_cells(kept), states, probes)

    def add(
        self,
        history: Any,
        *,
        kinds: Mapping[Any, str] | None = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        **hints: Any,
    ) -> None:
        """Also watch the sensors of this history that it lacks. The rest stay as they are.

        The keywords are those of `fit`, and concern only the new sensors.
        """
        known = set(map(name_key, self.cells))
        readings = Readings(history, Hints.of(hints), as_written=True, with_statuses=True)
        new = [name for name in readings.names if name_key(name) not in known]
        if not new:
            raise InputError(f"{readings.table.where} has no sensor that the monitor lacks")
        readings = Readings(
            history, Hints.of(hints | {"cells": new}), as_written=True, with_statuses=True
        )
        fitter = Fitter(
            readings, readings.num_rows, kinds, self._state.calendar.zone, limits=limits
        )
        old, more = len(self.cells), len(fitter.conventions.names)
        whole_number("the number of sensors", old + more, 1, MAX_CELLS)

        # The new sensors are calibrated for their share of the probes and of the false alarms.
        every = min(self.false_alarm_every * (old + more) / more, 1e12)
        added = fitter.calibrate(math.ceil(more * self.num_probes / old), every).detector
        self._align_trends(added, fitter.calendar.is_dated)

        baseline = joined([self._detector.baseline, added.baseline])
        pooled = baseline.sensors["limits"][:, POOLED]
        pooled[old:] = pooled.max()
        probes = old + more if self.num_probes == old else self.num_probes
        states = new_states(baseline.sensors)
        states[:old], states[old:] = self._detector.states, added.states
        self._rebuild(baseline, self._conventions.with_those_of(fitter.conventions), states, probes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned and seen. `load` goes on exactly from there."""
        write_monitor(self._state, Path(path).expanduser())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, agent: Any = None) -> "Monitor":
        """A file holds no code, so an `agent` of your own must be given again."""
        return cls(read_monitor(Path(path).expanduser(), agent))

    def _align_trends(self, added: Detector, is_dated: bool) -> None:
        """Put the added sensors' trends on this monitor's clock.

        A trend's line is by the rows of its history, which may have begun at another time.
        """
        now, then = self._detector.now[0], added.now[0]
        sensors = added.baseline.sensors
        their_clock, pace = then.clock, 1.0
        if is_dated and self._state.calendar.is_dated:
            their_clock += (now.seconds - then.seconds) / added.baseline.step
            pace = self._detector.baseline.step / added.baseline.step
        is_trend = sensors["kind"] == TREND
        rise = sensors["parameter"][is_trend] * (their_clock - pace * now.clock)
        sensors["level"][is_trend] += rise
        sensors["parameter"][is_trend] *= pace
        added.states["slope"] *= pace

    def _rebuild(
        self, baseline: Baseline, conventions: Conventions, states: Records, probes: int
    ) -> None:
        """Go on with other sensors, and the same agent."""
        chooser = self._state.chooser
        agent = chooser.agent if isinstance(chooser, UserChooser) else chooser
        chooser = as_chooser(agent, len(states), probes)
        detector = Detector.of(baseline, probes, self._detector.now, states)
        choose_next(detector)
        settled = self._state.settled._replace(
            names=tuple(conventions.names), statuses=tuple(conventions.vocabularies)
        )
        state = self._state._replace(
            detector=detector, chooser=chooser, conventions=conventions, settled=settled
        )
        Monitor.__init__(self, state)

    def _moment(self, time: Any) -> tuple[float, float]:
        """The Unix seconds and the zone's offset of a time that `observe` was given."""
        baseline = self._detector.baseline
        last = float(self._detector.now["seconds"][0])
        seconds, offset = moment_of(time, last, self._state.settled.dates)
        is_seasonal = len(baseline.day) or len(baseline.week)
        if is_seasonal and math.isnan(seconds) and isinstance(time, int | np.integer):
            raise InputError(f"these sensors are seasonal, and {shown(time)} is no Unix time")
        return seconds, offset
