"""Fitting a monitor: from a table of mostly healthy rows to a calibrated `MonitorState`."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.agents import as_chooser
from anomaly_gym.monitoring.backstops import Backstops
from anomaly_gym.monitoring.baselines import Group
from anomaly_gym.monitoring.calibration import ALARMS_TO_VOUCH, PARTS, calibrated, fitted_apart
from anomaly_gym.monitoring.detector import Detector
from anomaly_gym.monitoring.habits import Bursts, link_habits
from anomaly_gym.monitoring.inputs import (
    Calendar,
    Conventions,
    Recording,
    checked_zone,
    is_label,
    written_times,
)
from anomaly_gym.monitoring.limits import checked_limits, set_hard_limits, within_limits
from anomaly_gym.monitoring.pauses import Pauses
from anomaly_gym.monitoring.progress import Progress
from anomaly_gym.monitoring.state import HIGH, IGNORED, KINDS, LOW, SECONDS, Baseline
from anomaly_gym.monitoring.statuses import NEW_WORD
from anomaly_gym.monitoring.storage import MonitorState
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import (
    InputError,
    listed,
    real_number,
    shown,
    unknown_name,
    whole_number,
)
from anomaly_gym.support.names import name_key
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import read_spans

MIN_ROWS = 50
MAX_CELLS = 10_000
GROUP = 250
"""Sensors are fitted in groups of this many neighbouring columns, and find partners within them."""

_FEWEST_READINGS = 10
_LARGEST_READING = 1e100
_MOST_LABELS = 30  # A column with more distinct values holds readings, whatever its name.


class Fitter:
    """It learns what is normal once, and then calibrates a monitor for any budget and agent.

    The history is the first `rows` of the readings. Without `safeguards` it fits no bounds and no
    habits, as AnomalyMonitoring-v0 does by default. The other arguments are as for `Monitor.fit`.
    """

    def __init__(
        self,
        readings: Readings,
        rows: int,
        kinds: Mapping[Any, str] | None = None,
        zone: str | None = None,
        ignore: Any = None,
        progress: bool | None = None,
        limits: Any = None,
        safeguards: bool = True,
    ) -> None:
        self.where = where = readings.table.where
        self.rows = rows
        self._settled = readings.settled()
        whole_number(f"the number of sensors in {where}", len(readings.names), 1, MAX_CELLS)
        spans = None if ignore is None else read_spans(ignore, self._settled)
        if spans and spans.is_dated and readings.seconds is None:
            raise InputError(
                f"the spans to ignore are given as times, but {where} has no dates. Give the "
                "spans as row numbers"
            )
        calendar = Calendar(checked_zone(zone), spans)

        times = _history_times(readings, rows, calendar)
        values, self.conventions = _usable(readings, times)
        self._hard_limits = checked_limits(limits, self.conventions)
        values = within_limits(
            values, self._hard_limits, self.conventions.names, where, _FEWEST_READINGS
        )
        self.recording = Recording.of(values, times)
        self.calendar = calendar._replace(is_dated=self.recording.is_dated)

        is_incident = self._fit_groups(self._named_kinds(kinds), safeguards, progress)
        if is_incident.any():
            self.recording = self.recording._replace(values=np.where(is_incident, np.nan, values))
            cells = np.flatnonzero(is_incident.any(axis=0))
            names = listed([self.conventions.names[cell] for cell in cells], 5)
            warnings.warn(
                f"left {is_incident.sum():,} readings of {where} out of the baseline as "
                f"incidents: those of {names}. The first is near row "
                f"{is_incident.any(axis=1).argmax():,}",
                stacklevel=3,
            )

    def calibrate(
        self, probes: int | None, every: float, agent: Any = None, progress: bool | None = None
    ) -> MonitorState:
        """A new monitor's state, for so many sensors in a row and a false alarm in so many rows."""
        recording, names = self.recording, self.conventions.names
        cells = len(names)
        every = real_number("false_alarm_every", every, 10, 1e12)
        if probes is None:
            probes = cells
        probes = whole_number("num_probes", probes, 1, cells, "the sensors")
        chooser = as_chooser(agent, cells, probes)

        done: list[float] = []
        total = 2 * PARTS if probes < cells else PARTS
        with show_progress("parts calibrated", total, lambda: round(sum(done)), progress):
            baseline = calibrated(self._groups, recording, probes, every, chooser.watch, done)
        set_hard_limits(baseline.sensors, self._hard_limits)
        if self._safeguards:
            baseline = self._safeguarded(baseline, probes, every)
        detector = Detector.of(baseline, probes, recording.now_before(self.rows))
        detector.states["drift"], detector.states["slope"] = self._trends.T

        seconds = recording.times[:, SECONDS]
        last = float(seconds[-1]) if recording.is_dated else None
        statuses = tuple(self.conventions.vocabularies)
        return MonitorState(
            detector=detector,
            chooser=chooser,
            conventions=copy.deepcopy(self.conventions),  # Watching adds new words.
            calendar=self.calendar,
            settled=self._settled._replace(names=tuple(names), last=last, statuses=statuses),
            false_alarm_every=every,
            vouched_for=self.rows // ALARMS_TO_VOUCH,
            pauses=Pauses.of(recording),
            progress=Progress(),
        )

    def frame(self) -> pd.DataFrame:
        """The readings that it has learned from."""
        return pd.DataFrame(self.recording.values, columns=self.conventions.names, copy=False)

    def _safeguarded(self, baseline: Baseline, probes: int, every: float) -> Baseline:
        """Add the backstops, and habits for the bursts that the calibrated limits do not allow."""
        sensors, names = baseline.sensors, self.conventions.names
        limits = sensors["limits"][:, [HIGH, LOW]]

        found = []
        for first, (backstops, bursts) in self._safeguards.items():
            cells = slice(first, first + GROUP)
            backstops.apply(sensors[cells], probes * every)
            found.append(bursts.habits(limits[cells], self.rows / every))
            found[-1]["cell"] += first
        for cell in self.conventions.places(self.conventions.vocabularies):
            sensors["bounds"][cell, HIGH] = NEW_WORD - 0.5

        habits = np.concatenate(found)
        if len(habits):
            bursty = listed([names[cell] for cell in np.unique(habits["cell"])], 5)
            warnings.warn(
                f"took the bursts of {bursty} in {self.where} as normal, so only far larger or "
                "longer bursts will raise an alarm. If they were incidents, leave them out with "
                "--ignore",
                stacklevel=4,
            )
        habits = link_habits(sensors, np.append(baseline.habits, habits))
        return baseline._replace(habits=habits, has_safeguards=True)

    def _named_kinds(self, kinds: Mapping[Any, str] | None) -> list[str | None]:
        """For each sensor, the kind that the user has named, or None."""
        kinds = kinds or {}
        if not isinstance(kinds, Mapping):
            raise InputError(f"kinds must be a dict from sensors to kinds, got {shown(kinds)}")
        named: list[str | None] = [None] * len(self.conventions.names)
        for cell, kind in zip(self.conventions.places(kinds), kinds.values(), strict=True):
            if name_key(kind) not in KINDS:
                raise unknown_name("kind of sensor", kind, KINDS)
            named[cell] = name_key(kind)
        return named

    def _fit_groups(
        self, named_kinds: list[str | None], safeguards: bool, progress: bool | None
    ) -> Bools:
        """Fit each group's baselines, and return the readings that were left out as incidents."""
        values = self.recording.values
        firsts = range(0, values.shape[1], GROUP)
        is_incident = np.zeros(values.shape, np.bool_)
        self._groups: list[list[Baseline]] = []
        self._safeguards: dict[int, tuple[Backstops, Bursts]] = {}  # By each group's first cell.
        self._trends = np.zeros((values.shape[1], 2))
        with show_progress("groups of sensors", len(firsts), lambda: len(self._groups), progress):
            for first in firsts:
                cells = slice(first, first + GROUP)
                recording = self.recording._replace(values=np.ascontiguousarray(values[:, cells]))
                group = Group(recording, named_kinds[cells], safeguards)
                if group.safeguards is not None:
                    self._safeguards[first] = group.safeguards
                self._groups.append(fitted_apart(group, self.rows))
                self._trends[cells] = group.trends
                is_incident[:, cells] = group.is_incident
        return is_incident


def warn_if_short(state: MonitorState, rows: int) -> None:
    """Warn if a history of so many rows cannot vouch for the monitor's rate of false alarms."""
    every = state.false_alarm_every
    if every > state.vouched_for:
        warnings.warn(
            f"a history of {rows:,} rows is too short to confirm a rate of one false alarm every "
            f"{every:,.0f} rows. It can confirm only one every {state.vouched_for:,}, so the "
            f"alarm thresholds are extrapolated. Use a history of {ALARMS_TO_VOUCH * every:,.0f} "
            "rows or more, or expect that the real rate may differ",
            stacklevel=3,
        )


def _history_times(readings: Readings, rows: int, calendar: Calendar) -> Floats:
    """The times of the first rows, of which enough must be left after those to ignore."""
    spans = calendar.ignored
    if spans and not spans.is_dated and rows >= readings.num_rows:
        # The spans are numbers of rows in the readings to come, which are another table.
        calendar = calendar._replace(ignored=None)
    times = calendar.completed(written_times(readings)[:rows], 0)
    left = int(rows - times[:, IGNORED].sum())
    if left < MIN_ROWS:
        where = readings.table.where
        raise InputError(
            f"a history needs at least {MIN_ROWS} rows, but {where} has only {left} that can be "
            "used"
        )
    return times


def _usable(readings: Readings, times: Floats) -> tuple[Floats, Conventions]:
    """The history without codes, ignored rows, labels, and sensors that hardly ever answered."""
    names, where = readings.names, readings.table.where
    values = readings.values[: len(times)]
    cells = np.arange(len(names))
    is_ignored = times[:, IGNORED] > 0
    conventions = Conventions.of(readings, values, is_ignored)
    values = conventions.without_words(values, readings, cells)
    values = conventions.without_codes(values, cells, where)
    if is_ignored.any():
        values = np.where(is_ignored[:, None], np.nan, values)

    is_left_out = np.count_nonzero(~np.isnan(values), axis=0) < _FEWEST_READINGS
    if is_left_out.any():
        lost = listed([shown(names[cell]) for cell in cells[is_left_out]], 5)
        message = f"{where} has fewer than {_FEWEST_READINGS} readings in column {lost}"
        if is_left_out.all():
            raise InputError(message)
        warnings.warn(f"{message}. A sensor with so few readings is not watched", stacklevel=4)
    if not readings.hints.cells:
        labels = [cell for cell in cells if _holds_labels(names[cell], values[:, cell])]
        if labels and len(np.setdiff1d(cells[~is_left_out], labels)):
            warnings.warn(
                f"left out column {listed([shown(names[cell]) for cell in labels], 5)} of "
                f"{where}, because its name suggests that it holds labels and not readings. To "
                "choose the columns yourself, list them with --cells",
                stacklevel=4,
            )
            is_left_out[labels] = True

    if is_left_out.any():
        values = np.ascontiguousarray(values[:, ~is_left_out])
    if max(np.nanmax(values), -np.nanmin(values)) > _LARGEST_READING:
        values = np.clip(values, -_LARGEST_READING, _LARGEST_READING)
    return values, conventions.of_cells(cells[~is_left_out])


def _holds_labels(name: str, values: Floats) -> bool:
    return is_label(name) and len(np.unique(values)) <= _MOST_LABELS
