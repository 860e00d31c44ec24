"""Recorded measurements, to draw from in place of f and g."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import is_possible
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.envs.settings import StandIn, recorded
from anomaly_gym.search.model import Model, as_model
from anomaly_gym.search.problem import Problem, kinds_of, refuse_wider
from anomaly_gym.search.sensors import Sensor, listing, table_sensor
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown

if TYPE_CHECKING:
    import pandas as pd

MAX_RECORDED = 100_000
"""An environment's spec lists the values of a replay up to this many."""


class Replay:
    """Recorded measurements that a simulation draws from, in place of the distributions f and g.

    A replay shows how an agent does when the real data differ from its model. Each probe of a
    normal cell draws one of the `normal` values at random, with replacement, and each probe of
    a target draws one of the `target` values. The agent still interprets the values with the
    problem's f and g, so it may be wrong more often than the model predicts.

    Pass a replay as `replay=` to `evaluate`, `compare` or `gymnasium.make`, or use it to
    `calibrate` a threshold. `Replay.read` makes one from a table. A replay cannot be used with
    a problem whose cells have different distributions.

    Args:
        normal: The values recorded at normal cells. They are finite numbers, or names if the
            model is one of categories. There must be at least one.
        target: The values recorded at anomalous cells, in the same form.

    Attributes:
        normal (numpy.ndarray): The normal values, as a read-only array.
        target (numpy.ndarray): The anomalous values, as a read-only array.

    Example:
        The model expects faults to shift the mean by 2, but the recorded faults shift it by 1.

        >>> import numpy as np
        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, Replay, evaluate
        >>> rng = np.random.default_rng(0)
        >>> replay = Replay(normal=rng.normal(0, 1, 1000), target=rng.normal(1, 1, 1000))
        >>> problem = Problem(num_cells=4, f="normal(0, 1)", g="normal(2, 1)", cost=0.01)
        >>> simulated = evaluate(DGF(problem), problem, 1000)
        >>> replayed = evaluate(DGF(problem), problem, 1000, replay=replay)
        >>> print(f"error rate: {simulated.error_rate:.3f}, replayed: {replayed.error_rate:.3f}")
        error rate: 0.009, replayed: 0.032
    """

    def __init__(self, normal: ArrayLike, target: ArrayLike) -> None:
        self.normal, self.target = _checked("normal", normal), _checked("target", target)

    @classmethod
    def read(
        cls,
        data: "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]",
        model: Model | str | os.PathLike[str] | None = None,
        *,
        value: str | None = None,
        label: str | None = None,
        normal: object = None,
        progress: bool | None = None,
        **hints: Any,
    ) -> "Replay":
        """Make a replay from a table of labelled measurements.

        The table is read in the same way as by `fit`. Give either a `model`, or all three of
        `value`, `label` and `normal`. If you give both, the keywords win.

        Args:
            data: The table, as the path of a file, a DataFrame, or a dict of columns.
            model: A `Model`, or the path of a saved one. It supplies the column names, the
                normal labels, and the unit to convert the values to. None supplies nothing.
            value: The name of the column that holds the measurements. None takes the model's.
            label: The name of the column that holds the labels. None takes the model's.
            normal: The label of the normal rows, or a list of such labels. All other labelled
                rows are anomalous. None takes the model's.
            progress: Whether to show progress on standard error while a large file is read.
                None shows it in a terminal or a notebook.
            **hints: Keywords that say how to read the table. They are `encoding`, `sheet`,
                `delimiter`, `header`, `decimal`, `unit`, `missing`, `time` and `order`, and
                `anomaly_gym.fit` explains each of them.

        Returns:
            A replay of the table's normal and anomalous values.

        Raises:
            ValueError: If the table cannot be read, if a column is missing, or if either class
                has no rows.

        Example:
            >>> from anomaly_gym import Replay
            >>> rows = {"load": [0.1, -0.4, 2.2, 0.3], "state": ["ok", "ok", "fault", "ok"]}
            >>> Replay.read(rows, value="load", label="state", normal="ok")
            <Replay of 3 normal and 1 target values>
        """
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
            raise InputError(
                "a replay needs a model, or else value, label and normal, to know which columns "
                "to read and which labels mean normal"
            )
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
        raise InputError(
            f"a replay needs a list of {kind} values that is flat and not empty, got {shown(given)}"
        )
    if values.dtype != object and not np.isfinite(values).all():
        raise InputError(f"the {kind} values must be finite, got {values[~np.isfinite(values)][0]}")
    values.flags.writeable = False
    return values


def encoded(replay: Replay, problem: Problem) -> tuple[Floats, Floats]:
    """The normal and the target values, as the numbers that f and g take."""
    if not isinstance(replay, Replay):
        raise InputError(f"replay must be an anomaly_gym.Replay, got {shown(replay)}")
    advice = ", because the recorded rows do not say which cell they are from"
    refuse_wider(problem, "a replay", "per-cell distributions", advice=advice)
    both, (f, *modes) = [], kinds_of(problem).distributions[0]
    for values in (replay.normal, replay.target):
        if values.dtype == object or isinstance(f, Categories):
            listed = values.tolist()
            numbers = {value: f._encode(value) for value in set(listed)}
            for value, number in numbers.items():
                if not np.isfinite(number):
                    raise InputError(
                        f"the replay does not fit the problem: f = {f._brief()} cannot measure "
                        f"{shown(value)}"
                    )
            values = np.array([numbers[value] for value in listed])
        both.append(values.astype(np.float64))
    everything = np.concatenate(both)
    impossible = everything[~is_possible([f, *modes], everything)]
    if len(impossible) == len(everything):
        raise InputError(
            f"f and g both rule out every replayed value, such as {impossible[0]:g}. Check that "
            "the model was fitted to the same quantity"
        )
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
