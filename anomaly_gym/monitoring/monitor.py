"""`Monitor`, with which a user watches sensors in a loop of their own."""

import datetime
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.agent import Agent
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
from anomaly_gym.tables.table import FilePath


class Monitor:
    """A monitor that watches many sensors while reading only a few of them at a time.

    The monitor learns what is normal from a mostly healthy history, and needs no labelled
    faults. Make one with `Monitor.fit` or `Monitor.load`. Then, at each time step, read the
    sensors that `next_cells` lists, pass their values to `observe`, and check `alarm`.

    Here a *cell* is a sensor, and a *row* is one time step. The monitor keeps a fixed amount of
    state for each sensor, so its memory does not grow however long it runs.

    Args:
        state: The internal state, which `Monitor.fit` and `Monitor.load` supply. Do not call
            the constructor yourself.

    Attributes:
        cells (list[str]): The names of the sensors. A sensor's number is its index in this list.
        num_probes (int): The number of sensors that the monitor reads in each row.
        false_alarm_every (float): The requested mean number of rows between false alarms, for all
            sensors together. It is also known as the in-control average run length.
        vouched_for (float): The largest `false_alarm_every` that the history was long enough to
            confirm, which is a third of its rows. For a larger value, the alarm thresholds are
            extrapolated.

    Example:
        The monitor reads one of three sensors in each row. The oil gets hot in row 50.

        >>> import numpy as np
        >>> import pandas as pd
        >>> from anomaly_gym import Monitor
        >>> rng = np.random.default_rng(0)
        >>> means, deviations = [20, 50, 900], [1, 2, 30]
        >>> history = rng.normal(means, deviations, size=(600, 3))
        >>> history = pd.DataFrame(history, columns=["air", "oil", "speed"])
        >>> monitor = Monitor.fit(history, num_probes=1, false_alarm_every=200)
        >>> rows = rng.normal(means, deviations, size=(60, 3))
        >>> rows[50:, 1] += 20
        >>> for row in rows:
        ...     monitor.observe(row[monitor.next_cells()])
        >>> for why in monitor.reasons:
        ...     print(f"{why['cell']} is {why['reason']}: {why['value']:.0f}")
        oil is high: 71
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
        history: FilePath | pd.DataFrame | Mapping[str, Any],
        num_probes: int | None = None,
        false_alarm_every: float = 1000,
        *,
        agent: Agent | FilePath | None = None,
        kinds: Mapping[Any, str] | None = None,
        zone: str | None = None,
        ignore: FilePath | pd.DataFrame | Mapping[str, Any] | None = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        progress: bool | None = None,
        **hints: Any,
    ) -> "Monitor":
        """Make a monitor by learning what is normal from a mostly healthy history.

        The alarm thresholds are set so that false alarms come about as rarely as you ask. That
        takes a history of at least three times `false_alarm_every` rows. With a shorter history,
        the thresholds are extrapolated and a warning says so.

        Args:
            history: The table of past readings, as the path of a file, a DataFrame, or a dict
                of columns. It has a column for each sensor, or else a row for each time and
                sensor. It needs at least 50 rows, and may have up to 10,000 sensors. If it has
                dates, daily and weekly patterns are learned too.
            num_probes: The number of sensors to read in each row, also called K. None reads all.
            false_alarm_every: The mean number of rows between false alarms, for all sensors
                together. It can be from 10 to 1e12.
            agent: The rule that chooses which sensors to read. None or "monitor" prefers
                sensors that look suspicious or have not been read for long. "round-robin"
                reads the sensors in turn, and "random" picks them at random. You can also pass
                the path of a trained agent, or any agent that plays `AnomalyMonitoring-v0`.
            kinds: A dict from a sensor's name or number to its kind, as in
                `{"bytes sent": "counter"}`. The kind decides which aspect of the readings is
                watched. The kind of every sensor that you do not list is recognised from its
                history, and `Monitor.kinds` shows the result.

                - "level" is an ordinary sensor, such as a temperature. The reading itself is
                  watched.
                - "counter" is a running total, such as bytes sent. Its rise per unit of time is
                  watched, or its fall if it counts down. A wrap-around or a restart is skipped.
                - "trend" rises or falls steadily, like the space used on a disk. Its distance
                  from a line is watched, and the line follows slow changes of slope.
                - "states" switches between two to four distinct levels, like a pump's current.
                  Its distance from the nearest level is watched, and so is how often it switches.
                - "angle" is a direction in degrees or radians, such as that of the wind. Its
                  turn away from the usual direction is watched, so 359° is close to 1°.
                - "constant" hardly ever changes, like a setting. Any change raises an alarm,
                  and the new value becomes normal after 60 rows.
                - "skewed" is positive with a long upper tail, like a response time. Its
                  logarithm is watched.
            zone: The time zone that daily and weekly patterns follow, such as "Europe/Berlin".
                If you give a zone, times that are written without one count as UTC. None makes
                the patterns follow the clock times as they are written.
            ignore: Spans of time to ignore, such as maintenance, as a file or a DataFrame with
                the columns "start" and "end". No sensor raises an alarm during a span, and the
                history's rows in a span are not learned. Row numbers in place of times refer to
                the rows that are watched later, counted from 0. None ignores nothing.
            limits: A dict from a sensor's name or number to its hard limits (low, high), as in
                `{"oil": (20, 90), "co2": (None, 1500)}`. None at one end means no limit there.
                A reading beyond a limit always raises an alarm, except in an ignored span, and
                is never learned as normal.
            progress: Whether a long fit shows progress on standard error. None shows it in a
                terminal or a notebook.
            **hints: Keywords that say how to read `history`. Whatever you leave out is guessed,
                and a warning reports anything that was dropped, reordered or converted.

                - `encoding` is the text encoding, such as "cp1250".
                - `sheet` is the name of a sheet in a workbook, or its number, counted from 1.
                - `delimiter` separates the fields. It is "comma", "semicolon", "tab", "bar",
                  "space", or any single ASCII character other than a double quote or a line end.
                - `header` is the number of the line that names the columns, counted from 1, or
                  "none" if there is no such line.
                - `decimal` is the decimal mark, "point" or "comma".
                - `unit` is the unit to convert to, such as "ms", for values that are written
                  with units. "none" drops the units without converting.
                - `missing` is a word or a code that stands for a missing reading, or a list of
                  them. It replaces the guesses, such as -9999. "none" turns the guesses off.
                - `time` is the name of the time column, or "none" if there is no such column.
                - `dates` says how dates are written. It is "day-first", "month-first", or
                  "serial" for a spreadsheet's numbers of days.
                - `order` is "time" to sort the rows and merge repeated ones, which is the
                  default, or "file" to keep the rows as they stand.
                - `cells` is a list of the names of the sensors to watch. By default, every
                  column of readings is watched.
                - `sensor` applies to a table with a row for each time and sensor. It is the
                  name of the column that identifies the sensor, or a list of such columns.
                  "none" says that the table has a column for each sensor instead.
                - `value` is the name of the column of readings in such a table.

        Returns:
            A monitor that is ready for the row that follows the history.

        Raises:
            ValueError: If the history cannot be read or is too short, or if a sensor, a kind, a
                time zone or a hint is unknown.

        Example:
            >>> import numpy as np
            >>> from anomaly_gym import Monitor
            >>> rng = np.random.default_rng(0)
            >>> history = {"oil": rng.normal(50, 2, 300), "delay": rng.lognormal(3, 0.2, 300)}
            >>> monitor = Monitor.fit(
            ...     history,
            ...     false_alarm_every=100,
            ...     kinds={"delay": "skewed"},
            ...     limits={"oil": (None, 90)},
            ... )
            >>> monitor.kinds
            {'oil': 'level', 'delay': 'skewed'}
            >>> monitor.observe({"oil": 95, "delay": 20})
            >>> [(why["cell"], why["reason"]) for why in monitor.reasons]
            [('oil', 'limit')]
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
        """Ask the monitor which sensors to read now.

        Calling this again gives the same sensors until you call `observe`.

        Returns:
            The numbers of `num_probes` sensors, in ascending order. Each is an index into `cells`.
        """
        return sorted(self._detector.chosen.tolist())

    def observe(
        self, values: Any, time: datetime.date | np.datetime64 | str | float | None = None
    ) -> None:
        """Give the monitor a reading of each sensor in `next_cells`, which completes one row.

        Pass None or NaN for a sensor that did not answer. An infinity, a word such as "offline",
        and a code such as -9999 count as no answer too. The exception is a status sensor, whose
        readings are words such as "idle" and "running". A bound such as ">5000" counts as a
        reading just beyond that number.

        Args:
            values: The readings, as a sequence in the order of `next_cells`. You can also pass
                a dict, a Series or a DataFrame of one row, labelled with the sensors' names or
                numbers. If it is labelled with names, any other sensors in it are ignored.
            time: When the readings were taken, as a datetime, as a date and time in text, or as
                a Unix time. None means one usual time step after the previous row. For the
                first call, the previous row is the last row of the history.

        Raises:
            ValueError: If a requested sensor is left out, if a value is not a valid reading, or
                if the time cannot be read. The monitor is left unchanged.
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
        """The numbers of the sensors that are in alarm, with the most suspicious first.

        The list is empty when all is well. `reasons` explains each alarm.
        """
        states = self._detector.states
        cells = np.flatnonzero(states["alarming"])
        return list(cells[np.argsort(-states["score"][cells], kind="stable")].tolist())

    @property
    def reasons(self) -> list[dict[str, Any]]:
        """An explanation for each sensor in `alarm`, in the same order.

        Each explanation is a dict that describes the worst reading of the alarm so far.

        - "cell" is the sensor's name.
        - "reason" is "high", "low", "volatile", "frozen", "inconsistent" (with related sensors),
          "switching" (between states too often), "limit" (beyond a hard limit) or "changed" (to
          a status word that the history never had).
        - "value" is the reading.
        - "expected" is the value that the monitor expected, or the hard limit that was passed.
        - "score" is the alarm's highest score, on a scale where the alarm threshold is 1.
        """
        why = self._detector.states["why"]
        return [
            reason_of(self.cells[cell], why[cell], self._conventions.vocabularies)
            for cell in self.alarm
        ]

    @property
    def silent(self) -> list[int]:
        """The numbers of the sensors that have stopped answering.

        A sensor is silent once it has missed more consecutive readings than its history can
        explain. Silence is not an alarm. The monitor still asks for a silent sensor now and then.
        """
        patience = self._detector.baseline.sensors["patience"]
        return list(np.flatnonzero(self._detector.states["misses"] >= patience).tolist())

    @property
    def kinds(self) -> dict[str, str]:
        """The kind of each sensor, such as "level" or "counter", by the sensor's name.

        `Monitor.fit` explains the kinds, and lets you choose them yourself.
        """
        kinds = self._detector.baseline.sensors["kind"].tolist()
        return {name: KINDS[kind] for name, kind in zip(self.cells, kinds, strict=True)}

    @property
    def rows(self) -> int:
        """The number of rows that the monitor has watched, not counting its history."""
        return int(self._detector.now["row"][0])

    def accept(self, cells: str | int | Iterable[str | int]) -> None:
        """Take the present behaviour of some sensors as their new normal, and end their alarms.

        Use this after a change that was intended, such as a new set point. A reading beyond a
        hard limit cannot be accepted. In that case the alarm continues, and a warning says so.

        Args:
            cells: The name or the number of one sensor, or a list of them.

        Raises:
            ValueError: If a sensor is unknown.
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
                    f"{name} is beyond its hard limit, so its reading cannot be accepted as "
                    "normal and its alarm continues",
                    stacklevel=2,
                )

    def drop(self, cells: str | int | Iterable[str | int]) -> None:
        """Stop watching some sensors.

        The remaining sensors keep what they have learned, but they are renumbered to match the
        shorter list in `cells`. `num_probes` is lowered if fewer sensors than that remain.

        Args:
            cells: The name or the number of one sensor, or a list of them.

        Raises:
            ValueError: If a sensor is unknown, or if no sensor would remain.
        """
        kept = np.setdiff1d(np.arange(len(self.cells)), self._conventions.places(cells))
        if not len(kept):
            raise InputError("cannot drop every sensor, because a monitor must keep at least one")
        baseline = joined([self._detector.baseline], kept)
        states = self._detector.states[kept]
        probes = min(self.num_probes, len(kept))
        self._rebuild(baseline, self._conventions.of_cells(kept), states, probes)

    def add(
        self,
        history: FilePath | pd.DataFrame | Mapping[str, Any],
        *,
        kinds: Mapping[Any, str] | None = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        **hints: Any,
    ) -> None:
        """Start watching more sensors, without refitting those that are already watched.

        The new sensors are appended to `cells`. If the monitor was reading all of its sensors in
        each row, it reads all the new ones too. Otherwise `num_probes` stays the same.

        Args:
            history: A table of mostly healthy readings, as for `Monitor.fit`. Every sensor in
                it that the monitor does not yet watch is added, and the others are ignored.
            kinds: The kinds of some of the new sensors, as for `Monitor.fit`. None recognises
                every kind from the history.
            limits: Hard limits for some of the new sensors, as for `Monitor.fit`. None sets none.
            **hints: Keywords that say how to read `history`. `Monitor.fit` explains each of them.

        Raises:
            ValueError: If the history has no new sensor, or if there would be more than 10,000
                sensors in all.
        """
        known = set(map(name_key, self.cells))
        readings = Readings(history, Hints.of(hints), as_written=True, with_statuses=True)
        new = [name for name in readings.names if name_key(name) not in known]
        if not new:
            raise InputError(
                f"{readings.table.where} has no sensor that the monitor does not already watch, so "
                "there is nothing to add"
            )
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
        """Write the monitor to a file, with all that it has learned and its current alarms.

        A monitor that `Monitor.load` reads from the file behaves exactly as this one would have.

        Args:
            path: The file to write, such as "monitor.npz". It is a NumPy archive without pickled
                objects. An existing file is replaced only once the new one is complete.
        """
        write_monitor(self._state, Path(path).expanduser())

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, agent: Agent | FilePath | None = None
    ) -> "Monitor":
        """Continue with a monitor that `Monitor.save` or the flag `--save` wrote.

        Args:
            path: The monitor's file.
            agent: The custom agent that the monitor was fitted with, if there was one. The file
                holds no code, so such an agent must be given again. None uses the built-in or
                trained agent that is stored in the file.

        Returns:
            The monitor, in the state in which it was saved.

        Raises:
            ValueError: If the file cannot be read or is damaged, if a custom agent is missing, or
                if `agent` differs from the built-in or trained agent in the file.
        """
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
            raise InputError(
                "time must be a date or a Unix time, because these sensors have a daily or "
                f"weekly pattern, got {shown(time)}"
            )
        return seconds, offset
