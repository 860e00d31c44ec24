"""A monitor's file: an archive with an array for each field of its records."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.monitoring.inputs import Conventions
from anomaly_gym.monitoring.rules import Baseline, Watch
from anomaly_gym.monitoring.state import new_sensors, new_watch
from anomaly_gym.support.archive import blaming, read_archive, write_archive

FORMAT, FORMAT_VERSION = "anomaly-gym monitor", 1
MAX_BYTES = 250_000_000


class Kept(NamedTuple):
    watch: Watch
    conventions: Conventions
    false_alarm_every: float
    vouched_for: int
    is_dated: bool


def write_monitor(kept: Kept, path: Path) -> None:
    watch, known, baseline = kept.watch, kept.conventions, kept.watch.baseline
    about = {
        **{name: getattr(kept, name) for name in Kept._fields[2:]},
        **{"cells": known.names, "units": known.units, "codes": known.codes},
        **{"threshold": watch.threshold, "origin": baseline.origin, "step": baseline.step},
    }
    tables = {"day": baseline.day, "week": baseline.week, "reaches": known.reaches}
    write_archive(path, FORMAT, FORMAT_VERSION, about, tables | _fields(watch))


def read_monitor(path: Path) -> Kept:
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
        watch = new_watch(baseline, len(chosen), about["threshold"], 0)
        for name, field in _fields(watch).items():
            field[:] = arrays[name].reshape(field.shape)
        numbers: list[Any] = [day, week, baseline.origin, *_fields(watch).values()]
        if not all(np.isfinite(each).all() for each in numbers) or not baseline.step > 0:
            raise ValueError("it holds numbers that cannot be")
        known = Conventions(names, units, reaches, [float(code) for code in about["codes"]])
        promise = float(about["false_alarm_every"]), int(about["vouched_for"])
        return Kept(watch, known, *promise, bool(about["is_dated"]))


def _fields(watch: Watch) -> dict[str, Any]:
    records = {"sensors": watch.baseline.sensors, "trails": watch.trails, "now": watch.now}
    fields = {
        f"{kind}.{name}": each[name] for kind, each in records.items() for name in each.dtype.names
    }
    fields["trails.mean"] = fields.pop("trails.ewma")
    return fields | {"chosen": watch.chosen}
