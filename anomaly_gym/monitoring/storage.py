"""All that a monitor keeps, and its file: an archive with an array for each field of its records.

Older files are upgraded as they are read. Format 1 had six charts, one threshold, and seasons by
UTC. Format 2 had no backstops or habits, and knew the rows it had seen by the last one's time.
"""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.monitoring.agents import (
    AnyChooser,
    Chooser,
    UserChooser,
    as_chooser,
    check_features,
)
from anomaly_gym.monitoring.detector import Detector
from anomaly_gym.monitoring.features import FEATURES, NO_NETWORK
from anomaly_gym.monitoring.habits import Window, link_habits
from anomaly_gym.monitoring.inputs import Calendar, Conventions, checked_zone
from anomaly_gym.monitoring.pauses import Pauses
from anomaly_gym.monitoring.progress import ANY_READINGS, REMEMBERED_ROWS, Progress
from anomaly_gym.monitoring.state import (
    COUNTER,
    HIGH,
    JUMP,
    KINDS,
    LEVEL,
    LOW,
    MOST_STATES,
    REASON,
    REASONS,
    SEVERITY,
    SKEWED,
    STATES,
    Baseline,
    new_habits,
    new_now,
    new_sensors,
)
from anomaly_gym.monitoring.statuses import Vocabulary
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.formats import blaming, read_archive, write_archive
from anomaly_gym.support.shapes import (
    Keys,
    OneOf,
    check_json,
    is_number,
    is_positive,
    is_text,
    is_whole,
)
from anomaly_gym.tables.hints import Settled
from anomaly_gym.tables.spans import Spans

About = dict[str, Any]
Arrays = dict[str, Any]

FORMAT, FORMAT_VERSION = "anomaly-gym monitor", 3
MAX_BYTES = 250_000_000

_POSITIVE = ("limits", "deviation", "local_deviation", "extreme", "unexplained", "patience")
_UNBOUNDED = (
    "limits",
    "local_deviation",
    "extreme",
    "extreme_jump",
    "drift_limit",
    "tolerable",
    "longest_unrest",
)
_MAY_BE_INFINITE = {
    *(f"sensors.{name}" for name in _UNBOUNDED),
    "sensors.hard_limits",
    "sensors.bounds",
    "habits.longest",
}

# What the JSON must hold. A file that has been edited would otherwise fail much later.
_TIME, _VALUE = OneOf(None, is_text), OneOf(is_number, is_text)
_REASON = {
    "cell": is_text,
    "reason": is_text,
    "value": _VALUE,
    "expected": _VALUE,
    "score": is_number,
}
_ABOUT_CELLS = {"time": _TIME, "cells": [is_text], "reasons": [_REASON]}
_EVENT = {"event": is_text, "row": is_whole, **_ABOUT_CELLS}
_OPEN_ALARM = {
    "alarm": {"first_row": is_whole, "last_row": is_whole, **_ABOUT_CELLS},
    "holds": Keys(is_whole),
    "worst": Keys((OneOf(*REASONS), is_number, is_number, is_number, is_number)),
    "time": _TIME,
    "joined": is_whole,
}
_PROGRESS = {
    "rows": is_whole,
    "seconds": OneOf(None, is_number),
    "time": _TIME,
    "alarms": [_OPEN_ALARM],
    "silences": OneOf({}, {"cells": Keys(_TIME), "is_stopped": OneOf(False, True)}),
    "unsent": [OneOf(_EVENT, _EVENT | {"ongoing": [is_text]})],
    "cells": [is_text],
    "opening": OneOf(None, is_text),
    "count": is_whole,
    "forgotten": OneOf(None, (is_number, is_number)),
}
_SETTLED = {
    **{key: [is_text] for key in ("names", "times", "sensor", "values", "statuses")},
    "decimal": OneOf(None, ".", ","),
    "delimiter": OneOf(None, is_text),
    "dates": OneOf(None, "day-first", "month-first", "serial"),
    "is_coarse": OneOf(False, True),
    "step": OneOf(None, is_positive),
    "last": OneOf(None, is_number),
}
_SHAPES = {
    "progress": _PROGRESS,
    "settled": _SETTLED,
    "vocabularies": Keys({"known": [is_text], "is_switch": OneOf(False, True), "new": [is_text]}),
    "routine_pauses": [(is_positive, is_number, is_positive)],
    "pause": is_number,
    "false_alarm_every": is_positive,
}

# Format 2.
_RANGES_BEYOND = 3.0  # The margin of a bound, in the history's ranges.

# Format 1.
_WEIGHTS = np.array([1.0, 1.0, 0.7, 0.55, 0.55, 0.45])  # Of each chart in a sensor's distance.
_SHARE_IN_SCORE = 0.85  # About this much of a distance counted in the sensor's score.
_EXTREME_IN_DEVIATIONS = 3.5
_UNCHANGED = ("drift", "residual", "read_at", "waited", "misses", "alarming", "began", "renewed")


class MonitorState(NamedTuple):
    """All that a monitor has learned and seen."""

    detector: Detector
    chooser: AnyChooser
    conventions: Conventions
    calendar: Calendar
    settled: Settled  # How the history's table was read.
    false_alarm_every: float
    vouched_for: int
    pauses: Pauses
    progress: Progress


def write_monitor(state: MonitorState, path: Path) -> None:
    baseline, spans = state.detector.baseline, state.calendar.ignored
    about = {
        "false_alarm_every": state.false_alarm_every,
        "vouched_for": state.vouched_for,
        "pause": state.pauses.longest,
        "routine_pauses": state.pauses.routine,
        "progress": {key: getattr(state.progress, key) for key in _PROGRESS},
        "vocabularies": {
            name: dataclasses.asdict(words)
            for name, words in state.conventions.vocabularies.items()
        },
        "cells": state.conventions.names,
        "units": state.conventions.units,
        "codes": state.conventions.codes,
        "origin": baseline.origin,
        "step": baseline.step,
        "settled": state.settled._asdict(),
        "zone": state.calendar.zone,
        "is_dated": state.calendar.is_dated,
        "agent": state.chooser.name,
        "features": FEATURES,
        "ignored": None if spans is None else [spans.ends.tolist(), spans.is_dated, spans.has_zone],
    }
    arrays = {
        "day": baseline.day,
        "week": baseline.week,
        "reaches": state.conventions.reaches,
        **_fields(state.detector),
        "network": state.chooser.network,
        "progress.times": np.array(state.progress.times, np.float64),
        "progress.fingerprints": np.array(state.progress.fingerprints, np.int64),
    }
    write_archive(path, FORMAT, FORMAT_VERSION, about, arrays)


def read_monitor(path: Path, agent: Any) -> MonitorState:
    """Read and check a monitor's file. `agent` is needed only if it was fitted with a user's."""
    with blaming(path, "monitor's file", "a"):
        about, arrays = read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES)
        detector = _blank_detector(about, arrays, len(about["cells"]))
        if about["format_version"] == 1:
            about, arrays = _from_version_1(about, arrays, _fields(detector))
        if about["format_version"] <= 2:
            about, arrays = _from_version_2(about, arrays, _fields(detector))
        for key, shape in _SHAPES.items():
            check_json(about[key], shape, key)
        conventions = _read_conventions(about, arrays)
        for name, field in _fields(detector).items():
            field[:] = arrays[name].reshape(field.shape)
        _check_numbers(detector)
        baseline = detector.baseline
        baseline.habits[:] = link_habits(baseline.sensors, baseline.habits)

        settled: dict[str, Any] = {
            key: tuple(each) if isinstance(each, list) else each
            for key, each in about["settled"].items()
        }
        return MonitorState(
            detector=detector,
            chooser=_read_chooser(about, arrays, agent, detector),
            conventions=conventions,
            calendar=_read_calendar(about),
            settled=Settled(**settled),
            false_alarm_every=float(about["false_alarm_every"]),
            vouched_for=int(about["vouched_for"]),
            pauses=Pauses(about["pause"], [Window(*each) for each in about["routine_pauses"]]),
            progress=_read_progress(about, arrays),
        )


def cells_and_probes(path: Path) -> tuple[list[str], int]:
    """The sensors' names and K, which it takes to make the agent for a monitor's file."""
    with blaming(path, "monitor's file", "a"):
        about, arrays = read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES)
        return [str(name) for name in about["cells"]], len(arrays["chosen"])


def _fields(detector: Detector) -> Arrays:
    """A view of each field of the detector's records, by its name in the file."""
    records = {
        "sensors": detector.baseline.sensors,
        "habits": detector.baseline.habits,
        "states": detector.states,
        "now": detector.now,
    }
    fields = {
        f"{kind}.{name}": each[name] for kind, each in records.items() for name in each.dtype.names
    }
    return fields | {"chosen": detector.chosen}


def _read_conventions(about: About, arrays: Arrays) -> Conventions:
    names = [str(name) for name in about["cells"]]
    units = [None if unit is None else str(unit) for unit in about["units"]]
    reaches = np.ascontiguousarray(arrays["reaches"], np.float64)
    if reaches.shape != (3, len(names)) or len(units) != len(names):
        raise ValueError("its arrays do not match its number of sensors")
    vocabularies = {name: Vocabulary(**each) for name, each in about["vocabularies"].items()}
    if not all(words.known for words in vocabularies.values()):
        raise ValueError("a status sensor has no list of known words")
    codes = [float(code) for code in about["codes"]]
    return Conventions(names, units, reaches, codes, vocabularies)


def _read_progress(about: About, arrays: Arrays) -> Progress:
    progress = Progress(**about["progress"])
    times, fingerprints = arrays["progress.times"], arrays["progress.fingerprints"]
    if times.ndim != 1 or times.shape != fingerprints.shape:
        raise ValueError("the record of rows already seen does not match the record of their times")
    progress.times.extend(times.astype(np.float64).tolist())
    progress.fingerprints.extend(fingerprints.astype(np.int64).tolist())
    return progress


def _blank_detector(about: About, arrays: Arrays, cells: int) -> Detector:
    """A detector of the file's size and with its seasons, whose records are still to be filled."""
    day = np.ascontiguousarray(arrays["day"], np.float64)
    week = np.ascontiguousarray(arrays["week"], np.float64)
    if day.shape[1:] != (cells,) or week.shape[1:] != (cells,):
        raise ValueError("its arrays do not match its number of sensors")
    chosen = arrays["chosen"].tolist()
    if not chosen or len(set(chosen) & set(range(cells))) < len(chosen):
        raise ValueError("the list of sensors to read next is not valid")
    origin, step = float(about["origin"]), float(about["step"])
    habits = new_habits(len(arrays.get("habits.cell", ())))
    baseline = Baseline(new_sensors(cells), day, week, origin, step, habits, has_safeguards=True)
    return Detector.of(baseline, len(chosen), new_now(0, 0))


def _read_calendar(about: About) -> Calendar:
    spans = None
    if about["ignored"]:
        ends, is_dated, has_zone = about["ignored"]
        spans = Spans(np.array(ends, np.float64).reshape(-1, 2), is_dated, has_zone, [])
    return Calendar(checked_zone(about["zone"]), spans, bool(about["is_dated"]))


def _read_chooser(about: About, arrays: Arrays, agent: Any, detector: Detector) -> AnyChooser:
    """The limits hold for the agent that they were calibrated with, and for no other."""
    name, network = about["agent"], arrays["network"]
    cells, probes = len(detector.states), len(detector.chosen)
    if len(network):
        check_features(about["features"])
    stored = None if name == UserChooser.name else Chooser(name, probes, network)
    if agent is not None:
        chooser = as_chooser(agent, cells, probes)
    elif stored is not None:
        chooser = stored
    else:
        raise InputError(
            "it was fitted with a custom agent, which is not stored in the file. Give that agent "
            "again, with --agent or agent="
        )
    if chooser.name != name or not np.array_equal(chooser.network, network):
        raise InputError(
            f"it was calibrated with another agent ({name}). To change the agent, fit the monitor "
            "again"
        )
    return chooser


def _check_numbers(detector: Detector) -> None:
    """Compiled code checks no index, so whatever a file holds must be checked here."""
    baseline, sensors = detector.baseline, detector.baseline.sensors
    fields = _fields(detector)
    finite: list[Any] = [each for name, each in fields.items() if name not in _MAY_BE_INFINITE]
    finite += [baseline.day, baseline.week, baseline.origin, baseline.step]
    anchors = detector.states["anchor"][sensors["kind"] == STATES]
    is_sound = (
        all(np.isfinite(each).all() for each in finite)
        and all((sensors[name] > 0).all() for name in _POSITIVE)
        and all((sensors[name] >= 0).all() for name in _UNBOUNDED)
        and all(
            (sensors[name][:, HIGH] >= sensors[name][:, LOW]).all()
            for name in ("hard_limits", "bounds")
        )
        and (baseline.habits["period"] > 0).all()
        and baseline.step > 0
        and (abs(sensors["autocorrelation"]) < 1).all()
        and np.isin(sensors["kind"], range(len(KINDS))).all()
        and np.isin(sensors["partners"], range(len(sensors))).all()
        and np.isin(anchors, range(MOST_STATES)).all()
        and np.isin(detector.states["why"][:, REASON], list(REASONS)).all()
    )
    if not is_sound:
        raise ValueError("it holds numbers that cannot be part of a fitted monitor")


def _from_version_1(about: About, old: Arrays, blank: Arrays) -> tuple[About, Arrays]:
    """Every sensor is a level, with the limits that it had. The other charts need a new fit."""
    scales, threshold = old["sensors.scales"], float(about["threshold"])
    if not 0 < threshold < np.inf or not np.isfinite(scales).all():
        raise ValueError("it holds numbers that cannot be part of a fitted monitor")
    new = blank | old | {f"states.{name}": old[f"trails.{name}"] for name in _UNCHANGED}
    new["sensors.limits"][:, : len(_WEIGHTS)] = scales * threshold / _WEIGHTS / _SHARE_IN_SCORE
    new["states.statistics"][:, : len(_WEIGHTS)] = old["trails.signs"]

    extreme = scales[:, [HIGH, LOW]].max(axis=1)
    residual = old["trails.residual"]
    expected = old["sensors.level"] + old["trails.drift"]
    score = old["trails.score"] / threshold
    reason = np.where(residual > 0, HIGH, LOW)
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
        "states.why": np.column_stack([reason, expected + residual, expected, score]),
        "network": NO_NETWORK,
    }
    added: About = {
        "settled": {"names": about["cells"], "step": about["step"] if about["is_dated"] else None},
        "zone": "UTC",
        "ignored": None,
        "agent": "monitor",
        "pause": 0,
        "progress": {},
    }
    return about | added, new


def _from_version_2(about: About, old: Arrays, blank: Arrays) -> tuple[About, Arrays]:
    """A sensor gets wide bounds, from the range of its history. Habits need a new fit."""
    new = blank | old
    kinds, (lowest, highest, _) = new["sensors.kind"], old["reaches"]
    extremes = np.column_stack([highest, lowest])
    has_bounds = np.isin(kinds, [LEVEL, STATES, SKEWED]) & (highest > lowest)
    margins = np.where(has_bounds, _RANGES_BEYOND * (highest - lowest), np.inf)
    # The file does not say what was accepted, so the bounds are never nearer than the charts'.
    reach = 2 * new["sensors.limits"][:, [HIGH, LOW]].max(axis=1)
    moved = np.abs(np.where(kinds == LEVEL, new["sensors.level"], lowest) - lowest) + reach
    margins = np.maximum(margins, np.where(kinds == LEVEL, moved, 0))
    is_counter = kinds == COUNTER
    new |= {
        "sensors.extremes": extremes,
        "sensors.bounds": extremes + margins[:, None] * (1, -1),
        "states.anchor": np.where(is_counter, new["states.value"], new["states.anchor"]),
        "states.anchored_at": np.where(
            is_counter, new["states.read_at"], new["states.anchored_at"]
        ),
        "states.announced": new["states.began"],
        "states.settled_level": new["states.recent_level"],
        "states.settled_spread": new["states.recent_spread"],
        "states.why": np.column_stack([new["states.why"][:, :SEVERITY], np.full(len(kinds), 0.5)]),
        "now.elapsed": new["now.clock"],
    }

    progress = {key: getattr(Progress(), key) for key in _PROGRESS} | about["progress"]
    ties = progress.pop("ties", 0)  # The rows that had the last time.
    check_json(ties, is_whole, "progress.ties")
    last = progress["seconds"]
    ties = 0 if last is None else min(max(ties, 0), REMEMBERED_ROWS)
    new["progress.times"] = np.full(ties, last, np.float64)
    new["progress.fingerprints"] = np.full(ties, ANY_READINGS)
    progress["forgotten"] = None if last is None else [-1e18, math.nextafter(last, -math.inf)]
    progress["alarms"] = [{"worst": {}} | each for each in progress["alarms"]]
    settled = json.loads(json.dumps(Settled()._asdict())) | about["settled"]
    added: About = {
        "progress": progress,
        "settled": settled,
        "vocabularies": {},
        "routine_pauses": [],
    }
    return about | added, new
