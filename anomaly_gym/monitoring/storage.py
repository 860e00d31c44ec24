"""A monitor's file: an archive with an array for each field of its records."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.monitoring.agents import OWN, AnyChooser, Chooser, as_chooser, check_features
from anomaly_gym.monitoring.detector import NO_NETWORK, Detector
from anomaly_gym.monitoring.features import FEATURES
from anomaly_gym.monitoring.inputs import Calendar, Conventions, checked_zone
from anomaly_gym.monitoring.state import (
    HIGH,
    JUMP,
    KINDS,
    LOW,
    MOST_STATES,
    REASON,
    REASONS,
    STATES,
    Baseline,
    new_now,
    new_sensors,
)
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.formats import blaming, read_archive, write_archive
from anomaly_gym.tables.hints import Settled
from anomaly_gym.tables.spans import Spans

FORMAT, FORMAT_VERSION = "anomaly-gym monitor", 2
MAX_BYTES = 250_000_000

_POSITIVE = ("limits", "deviation", "local_deviation", "extreme", "unexplained", "patience")
_MAY_BE_INFINITE = (
    "limits",
    "local_deviation",
    "extreme",
    "extreme_jump",
    "drift_limit",
    "tolerable",
)


class MonitorState(NamedTuple):
    detector: Detector
    chooser: AnyChooser
    conventions: Conventions
    calendar: Calendar
    settled: Settled
    false_alarm_every: float
    vouched_for: int
    pause: float  # The longest usual one between two rows, in seconds.
    progress: dict[str, Any]  # What the command has seen of its input, and has announced.


def write_monitor(kept: MonitorState, path: Path) -> None:
    known, baseline, spans = kept.conventions, kept.detector.baseline, kept.calendar.ignored
    about = {
        **{
            name: getattr(kept, name)
            for name in ("false_alarm_every", "vouched_for", "pause", "progress")
        },
        **{"cells": known.names, "units": known.units, "codes": known.codes},
        **{"origin": baseline.origin, "step": baseline.step, "settled": kept.settled._asdict()},
        **{"zone": kept.calendar.zone, "is_dated": kept.calendar.is_dated},
        **{"agent": kept.chooser.name, "features": FEATURES},
        "ignored": spans and [spans.ends.tolist(), spans.is_dated, spans.has_zone],
    }
    tables = {"day": baseline.day, "week": baseline.week, "reaches": known.reaches}
    arrays = tables | _fields(kept.detector) | {"network": kept.chooser.network}
    write_archive(path, FORMAT, FORMAT_VERSION, about, arrays)


def read_monitor(path: Path, agent: Any) -> MonitorState:
    with blaming(path, "monitor's file", "a"):
        about, arrays = read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES)
        names, chosen = [str(name) for name in about["cells"]], arrays["chosen"].tolist()
        day, week, reaches = (
            np.ascontiguousarray(arrays[key], np.float64) for key in ("day", "week", "reaches")
        )
        units = [None if unit is None else str(unit) for unit in about["units"]]
        shapes = day.shape[1:], week.shape[1:], reaches.shape, len(units)
        if shapes != ((len(names),), (len(names),), (3, len(names)), len(names)):
            raise ValueError("its tables do not fit its cells")
        if not chosen or len(set(chosen) & set(range(len(names)))) < len(chosen):
            raise ValueError("it asks for cells that it does not have")
        baseline = Baseline(
            new_sensors(len(names)), day, week, float(about["origin"]), float(about["step"])
        )
        detector = Detector.of(baseline, len(chosen), new_now(0, 0))
        if about["format_version"] == 1:
            about, arrays = from_version_1(about, arrays, _fields(detector))
        for name, field in _fields(detector).items():
            field[:] = arrays[name].reshape(field.shape)
        _check(detector)

        known = Conventions(names, units, reaches, [float(code) for code in about["codes"]])
        settled: dict[str, Any] = {
            key: tuple(each) if isinstance(each, list) else each
            for key, each in about["settled"].items()
        }
        spans = None
        if about["ignored"]:
            ends, is_dated, has_zone = about["ignored"]
            spans = Spans(np.array(ends, np.float64).reshape(-1, 2), is_dated, has_zone, [])
        return MonitorState(
            detector,
            _chooser(about, arrays, agent, detector),
            known,
            Calendar(checked_zone(about["zone"]), spans, bool(about["is_dated"])),
            Settled(**settled),
            float(about["false_alarm_every"]),
            int(about["vouched_for"]),
            float(about["pause"]),
            dict(about["progress"]),
        )


def cells_and_probes(path: Path) -> tuple[list[str], int]:
    with blaming(path, "monitor's file", "a"):
        about, arrays = read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES)
        return [str(name) for name in about["cells"]], len(arrays["chosen"])


def _chooser(
    about: dict[str, Any], arrays: dict[str, Any], agent: Any, detector: Detector
) -> AnyChooser:
    """The threshold holds for the agent that it was calibrated with, and for no other."""
    if len(arrays["network"]):
        check_features(about["features"])
    cells, probes = len(detector.states), len(detector.chosen)
    kept = None if about["agent"] == OWN else Chooser(about["agent"], probes, arrays["network"])
    if agent is None and kept is None:
        raise InputError(
            "it was fitted with an agent of your own, which no file holds. Give that agent again"
        )
    chooser = kept if agent is None and kept else as_chooser(agent, cells, probes)
    if chooser.name != about["agent"] or not np.array_equal(chooser.network, arrays["network"]):
        raise InputError(
            f"it was calibrated with another agent ({about['agent']}). Fit it again to change that"
        )
    return chooser


def _check(detector: Detector) -> None:
    baseline, sensors = detector.baseline, detector.baseline.sensors
    unbounded = {f"sensors.{name}" for name in _MAY_BE_INFINITE}
    finite: list[Any] = [each for name, each in _fields(detector).items() if name not in unbounded]
    finite += [baseline.day, baseline.week, baseline.origin, baseline.step]
    anchors = detector.states["anchor"][sensors["kind"] == STATES]
    is_sound = (
        all(np.isfinite(each).all() for each in finite)
        and all((sensors[name] > 0).all() for name in _POSITIVE)
        and all((sensors[name] >= 0).all() for name in _MAY_BE_INFINITE)
        and baseline.step > 0
        and (abs(sensors["autocorrelation"]) < 1).all()
        and np.isin(sensors["kind"], range(len(KINDS))).all()
        and np.isin(sensors["partners"], range(len(sensors))).all()
        and np.isin(anchors, range(MOST_STATES)).all()
        and np.isin(detector.states["why"][:, REASON], list(REASONS)).all()
    )
    if not is_sound:
        raise ValueError("it holds numbers that cannot be")


def _fields(detector: Detector) -> dict[str, Any]:
    records = {"sensors": detector.baseline.sensors, "states": detector.states, "now": detector.now}
    fields = {
        f"{kind}.{name}": each[name] for kind, each in records.items() for name in each.dtype.names
    }
    return fields | {"chosen": detector.chosen}


# Reading a monitor of format 1, which had six charts, one threshold, and seasons by UTC.

_WEIGHTS = np.array([1.0, 1.0, 0.7, 0.55, 0.55, 0.45])  # Of each chart in a sensor's distance.
_OWN_SHARE = 0.85  # About this much of a distance counted in its score.
_EXTREME_IN_DEVIATIONS = 3.5
_SAME = ("drift", "residual", "read_at", "waited", "misses", "alarming", "began", "renewed")

Arrays = dict[str, Any]


def from_version_1(about: Arrays, old: Arrays, blank: Arrays) -> tuple[Arrays, Arrays]:
    """Every sensor is a level, with the limits that it had. The other charts need a new fit."""
    scales, threshold, charts = old["sensors.scales"], float(about["threshold"]), len(_WEIGHTS)
    if not 0 < threshold < np.inf or not np.isfinite(scales).all():
        raise ValueError("it holds numbers that cannot be")
    new = blank | old | {f"states.{name}": old[f"trails.{name}"] for name in _SAME}
    new["sensors.limits"][:, :charts] = scales * threshold / _WEIGHTS / _OWN_SHARE
    new["states.statistics"][:, :charts] = old["trails.signs"]

    extreme, residual = scales[:, [HIGH, LOW]].max(axis=1), old["trails.residual"]
    expected, score = old["sensors.level"] + old["trails.drift"], old["trails.score"] / threshold
    new |= {
        "sensors.autocorrelation": old["sensors.memory"],
        "sensors.deviation": extreme / _EXTREME_IN_DEVIATIONS,
        "sensors.extreme": extreme / 2,
        "sensors.extreme_jump": scales[:, JUMP],
        "sensors.drift_limit": extreme,
        "states.raised": old["trails.wariness"],
        "states.score": score,
        "states.largest": abs(residual),
        "states.recent_level": residual * old["trails.alarming"],
        "states.why": np.column_stack(
            [np.where(residual > 0, HIGH, LOW), expected + residual, expected, score]
        ),
        "network": NO_NETWORK,
    }
    step = about["step"] if about["is_dated"] else None
    settled = {"names": about["cells"], "step": step}
    added: Arrays = {"zone": "UTC", "ignored": None, "agent": "monitor", "pause": 0, "progress": {}}
    return about | added | {"settled": settled}, new
