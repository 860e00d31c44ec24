"""Recorded measurements, to draw from in place of f and g."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_gym.distributions.base import is_possible
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.envs.settings import StandIn, recorded
from anomaly_gym.search.model import as_model
from anomaly_gym.search.problem import Problem, kinds_of, refuse_wider
from anomaly_gym.search.sensors import Sensor, listing, table_sensor
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown

MAX_RECORDED = 100_000
"""An environment's spec lists the values of a replay up to this many."""


class Replay:
    """Each probe draws one of the recorded values of its kind of cell, with replacement.

    Agents still weigh it by the problem's f and g, so they may err more than they believe.

    Args:
        normal, target: Values recorded at normal cells and at targets: numbers, or names for a
            model of categories.
    """

    def __init__(self, normal: Any, target: Any) -> None:
        self.normal, self.target = _checked("normal", normal), _checked("target", target)

    @classmethod
    def read(
        cls,
        data: Any,
        model: Any = None,
        *,
        value: str | None = None,
        label: str | None = None,
        normal: object = None,
        progress: bool | None = None,
        **hints: Any,
    ) -> "Replay":
        """From labelled rows. The arguments are those of `fit`, and a model supplies its own."""
        from anomaly_gym.tables.hints import Hints
        from anomaly_gym.tables.labelled import read_labelled

        reading: dict[str, Any] = {"numeric": None, "progress": progress}
        if model is not None:
            model = as_model(model)
            value = model.value if value is None else value
            label = model.label if label is None else label
            normal = model.normal if normal is None else normal
            known = model.f.names if isinstance(model.f, Categories) else ()
            reading |= {"numeric": not known, "categories": known, "unit": model.unit}
        if value is None or label is None or normal is None:
            raise InputError("a replay needs a model, or else value, label and normal")
        rows = read_labelled(data, value, label, normal, Hints.of(hints), **reading)
        if rows.names is None:
            return cls(rows.normal, rows.target)
        names = np.array(rows.names, object)
        return cls(names[rows.normal.astype(np.int64)], names[rows.target.astype(np.int64)])

    def __repr__(self) -> str:
        return f"<Replay of {len(self.normal):,} normal and {len(self.target):,} target values>"


@recorded.register
def _recorded_replay(replay: Replay) -> Any:
    if len(replay.normal) + len(replay.target) > MAX_RECORDED:
        return StandIn.of(replay)
    return {"normal": recorded(replay.normal), "target": recorded(replay.target)}


def _checked(kind: str, given: Any) -> np.ndarray:
    values = np.array(given, None if np.asarray(given).dtype.kind in "biuf" else object)
    if values.ndim != 1 or not len(values):
        raise InputError(f"a replay needs a list of {kind} values, got {shown(given)}")
    if values.dtype != object and not np.isfinite(values).all():
        raise InputError(f"the {kind} values must be finite, got {values[~np.isfinite(values)][0]}")
    values.flags.writeable = False
    return values


def encoded(replay: Replay, problem: Problem) -> tuple[Floats, Floats]:
    """The normal and the target values, as the numbers that f and g take."""
    if not isinstance(replay, Replay):
        raise InputError(f"replay must be an anomaly_gym.Replay, got {shown(replay)}")
    advice = ": its rows do not say which cell they are from"
    refuse_wider(problem, "a replay", "per-cell distributions", advice=advice)
    both, (f, *modes) = [], kinds_of(problem).distributions[0]
    for values in (replay.normal, replay.target):
        if values.dtype == object or isinstance(f, Categories):
            listed = values.tolist()
            numbers = {value: f._encode(value) for value in set(listed)}
            for value, number in numbers.items():
                if not np.isfinite(number):
                    raise InputError(f"{f._brief()} cannot measure {shown(value)}")
            values = np.array([numbers[value] for value in listed])
        both.append(values.astype(np.float64))
    everything = np.concatenate(both)
    impossible = everything[~is_possible([f, *modes], everything)]
    if len(impossible) == len(everything):
        raise InputError(f"f and g both rule out every replayed value, such as {impossible[0]:g}")
    if len(impossible):
        warnings.warn(
            f"f and g both rule out {len(impossible):,} of the replayed values, such as "
            f"{impossible[0]:g}. They count as no evidence",
            stacklevel=3,
        )
    return both[0], both[1]


def sensor_over(problem: Problem, normal: Floats, target: Floats) -> Sensor:
    """It depends on how often each value occurs, and not on their order."""
    tables = (np.unique(values, return_counts=True) for values in (normal, target))
    kinds = kinds_of(problem)
    quiet, active = (
        listing(kinds.distributions[0], each, counts / counts.sum()) for each, counts in tables
    )
    modes = chain_of(kinds.pairs[0][1]).laws
    return table_sensor(quiet, *(quiet if law is None else active for law in modes))


def replay_sensor(replay: Any, problem: Problem) -> Sensor:
    """From a `Replay`, or from its two lists as an environment's spec has recorded them."""
    if isinstance(replay, Mapping) and replay.keys() == {"normal", "target"}:
        replay = Replay(**replay)
    return sensor_over(problem, *encoded(replay, problem))
