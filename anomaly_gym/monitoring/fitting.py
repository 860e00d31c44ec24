"""From a table of healthy rows to all that a monitor keeps."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.monitoring.agents import as_chooser
from anomaly_gym.monitoring.baselines import Group
from anomaly_gym.monitoring.calibration import ALARMS_TO_VOUCH, PARTS, calibrated, fitted_apart
from anomaly_gym.monitoring.constants import GROUP
from anomaly_gym.monitoring.detector import Detector
from anomaly_gym.monitoring.inputs import (
    Calendar,
    Conventions,
    Recording,
    checked_zone,
    is_label,
    written_times,
)
from anomaly_gym.monitoring.state import IGNORED, KINDS, SECONDS
from anomaly_gym.monitoring.storage import MonitorState
from anomaly_gym.support.arrays import Floats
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

MIN_ROWS, MAX_CELLS = 50, 10_000

_FEWEST_READINGS, _LARGEST_READING = 10, 1e100
_MOST_LABELS = 30
_PAUSES_IGNORED = 2  # The history's longest pauses may have been outages.


class Fitter:
    """It learns what is normal once, and then calibrates a monitor for any budget and agent."""

    def __init__(
        self,
        readings: Readings,
        rows: int,
        kinds: Mapping[Any, str] | None = None,
        zone: str | None = None,
        ignore: Any = None,
        progress: bool | None = None,
    ) -> None:
        self.where = where = readings.table.where
        self.rows, self._settled = rows, readings.settled()
        whole_number(f"the number of sensors in {where}", len(readings.names), 1, MAX_CELLS)
        spans = None if ignore is None else read_spans(ignore, self._settled)
        if spans and spans.is_dated and readings.seconds is None:
            raise InputError(f"the spans to ignore are times, but {where} has no dates")
        self.calendar = Calendar(checked_zone(zone), spans)
        # Numbers of rows are those of the readings, which may be another table.
        applies = spans and (spans.is_dated or rows < readings.num_rows)
        times = self.calendar._replace(ignored=spans if applies else None).completed(
            written_times(readings)[:rows], 0
        )
        if (left := int(rows - times[:, IGNORED].sum())) < MIN_ROWS:
            raise InputError(f"a history needs at least {MIN_ROWS} rows, and {where} gives {left}")
        values, self.conventions = _usable(readings, times)
        self.recording = recording = Recording.of(values, times)
        self.calendar = self.calendar._replace(is_dated=recording.is_dated)

        named, firsts = self._named(kinds), range(0, values.shape[1], GROUP)
        self._parts: list[Any] = []
        odd = np.zeros(values.shape, np.bool_)
        self._trends = np.zeros((values.shape[1], 2))
        with show_progress("groups of sensors", len(firsts), lambda: len(self._parts), progress):
            for own in (slice(first, first + GROUP) for first in firsts):
                group = Group(
                    recording._replace(values=np.ascontiguousarray(values[:, own])), named[own]
                )
                self._parts.append(fitted_apart(group, rows))
                odd[:, own], self._trends[own] = group.is_odd, group.trends
        if odd.any():
            self.recording = recording._replace(values=np.where(odd, np.nan, values))
            names = [self.conventions.names[cell] for cell in np.flatnonzero(odd.any(axis=0))]
            warnings.warn(
                f"left {odd.sum():,} readings of {where} out of what is normal, as incidents: "
                f"those of {listed(names, 5)}, first near row {odd.any(axis=1).argmax():,}",
                stacklevel=3,
            )

    def calibrate(
        self, probes: int | None, every: float, agent: Any = None, progress: bool | None = None
    ) -> MonitorState:
        recording, cells = self.recording, len(self.conventions.names)
        every = real_number("false_alarm_every", every, 10, 1e12)
        probes = whole_number(
            "num_probes", cells if probes is None else probes, 1, cells, "the sensors"
        )
        chooser, done = as_chooser(agent, cells, probes), list[float]()
        with show_progress(
            "parts calibrated", PARTS * (1 + (probes < cells)), lambda: round(sum(done)), progress
        ):
            baseline = calibrated(self._parts, recording, probes, every, chooser.watch, done)
        detector = Detector.of(baseline, probes, recording.now_before(self.rows))
        detector.states["drift"], detector.states["slope"] = self._trends.T
        pause = np.sort(np.diff(recording.times[:, SECONDS]))[-1 - _PAUSES_IGNORED]
        last = float(recording.times[-1, SECONDS]) if recording.is_dated else None
        settled = self._settled._replace(names=tuple(self.conventions.names), last=last)
        promise = every, self.rows // ALARMS_TO_VOUCH
        return MonitorState(
            detector, chooser, self.conventions, self.calendar, settled, *promise, float(pause), {}
        )

    def frame(self) -> pd.DataFrame:
        """The readings that it has learned from."""
        return pd.DataFrame(self.recording.values, columns=self.conventions.names, copy=False)

    def _named(self, kinds: Mapping[Any, str] | None) -> list[str | None]:
        if not isinstance(kinds := kinds or {}, Mapping):
            raise InputError(f"kinds must be a dict from sensors to kinds, got {shown(kinds)}")
        named: list[str | None] = [None] * len(self.conventions.names)
        for cell, kind in zip(self.conventions.places(kinds), kinds.values(), strict=True):
            if name_key(kind) not in KINDS:
                raise unknown_name("kind of sensor", kind, KINDS)
            named[cell] = name_key(kind)
        return named


def warn_if_short(kept: MonitorState, rows: int) -> None:
    if (every := kept.false_alarm_every) > kept.vouched_for:
        warnings.warn(
            f"a history of {rows:,} rows is too short to vouch for a false alarm every "
            f"{every:,.0f}. It can vouch for one every {kept.vouched_for:,}, and the rest is "
            f"extrapolated. That promise takes {ALARMS_TO_VOUCH * every:,.0f} rows",
            stacklevel=3,
        )


def _usable(readings: Readings, times: Floats) -> tuple[Floats, Conventions]:
    """Without codes, ignored rows, columns of labels, and sensors that hardly ever answered."""
    values, names, where = readings.values[: len(times)], readings.names, readings.table.where
    cells = np.arange(len(names))
    known = Conventions.of(names, [*map(readings.unit, cells.tolist())], values, readings.hints)
    values = known.without_codes(values, cells, where)
    if times[:, IGNORED].any():
        values = np.where(times[:, IGNORED:] > 0, np.nan, values)

    is_rare = np.count_nonzero(~np.isnan(values), axis=0) < _FEWEST_READINGS
    if is_rare.any():
        lost = listed([shown(names[cell]) for cell in cells[is_rare]], 5)
        message = f"{where} has fewer than {_FEWEST_READINGS} readings in column {lost}"
        if is_rare.all():
            raise InputError(message)
        warnings.warn(f"{message}, so that is not watched", stacklevel=4)
    labels = (
        []
        if readings.hints.cells
        else [cell for cell in cells if _holds_labels(names[cell], values[:, cell])]
    )
    if labels and len(np.setdiff1d(cells[~is_rare], labels)):
        warnings.warn(
            f"left out column {listed([shown(names[cell]) for cell in labels], 5)} of {where}, "
            "which holds labels and no readings. --cells overrules that",
            stacklevel=4,
        )
        is_rare[labels] = True
    if is_rare.any():
        values = np.ascontiguousarray(values[:, ~is_rare])
    if max(np.nanmax(values), -np.nanmin(values)) > _LARGEST_READING:
        values = np.clip(values, -_LARGEST_READING, _LARGEST_READING)
    return values, known.of_cells(cells[~is_rare])


def _holds_labels(name: str, values: Floats) -> bool:
    return is_label(name) and len(np.unique(values)) <= _MOST_LABELS
