"""A fitted pair f and g, and its file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anomaly_gym.distributions.base import Distribution, check_comparable
from anomaly_gym.distributions.parsing import as_distribution
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.formats import reading_json, write_json

FORMAT, FORMAT_VERSION = "anomaly-gym model", 1
MAX_BYTES = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Model:
    """The distributions f and g that `fit` estimated, with a record of the data behind them.

    Get a model from `fit` or from `Model.load`. Pass it to `Problem` as `model=`, in place of
    `f` and `g`. `Replay.read` uses the model's column names and labels to read further tables.

    Attributes:
        f: The distribution of a measurement at a normal cell.
        g: The distribution of a measurement at an anomalous cell, or target.
        family: The family that was fitted, such as "bins", "categories" or "normal".
        value: The name of the column that held the measurements.
        label: The name of the column that held the labels.
        normal: The labels that meant normal.
        normal_rows: The number of rows that f was fitted to.
        target_rows: The number of rows that g was fitted to.
        skipped_rows: The number of rows that were skipped because they had no value or no label.
        unit: The unit of the measurements, or None if they were written without one. When a
            table is searched or replayed, values in a related unit are converted to this one.

    Example:
        >>> import numpy as np
        >>> from anomaly_gym import Model, Problem, fit
        >>> rng = np.random.default_rng(0)
        >>> loads = np.append(rng.normal(0, 1, 300), rng.normal(2, 1, 100))
        >>> rows = {"load": loads, "state": ["ok"] * 300 + ["fault"] * 100}
        >>> fit(rows, value="load", label="state", normal="ok").save("model.json")
        >>> model = Model.load("model.json")
        >>> model.value, model.normal, model.target_rows
        ('load', ('ok',), 100)
        >>> Problem(num_cells=4, model=model).f == model.f
        True
    """

    f: Distribution
    g: Distribution
    family: str
    value: str
    label: str
    normal: tuple[str, ...]
    normal_rows: int
    target_rows: int
    skipped_rows: int
    unit: str | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file, which `Model.load` and the flag `--model` can read.

        Args:
            path: The file to write. An existing file is replaced only once the new one is complete.
        """
        contents = vars(self) | {"f": str(self.f), "g": str(self.g)}
        if self.unit is None:
            contents.pop("unit", None)
        write_json(Path(path), FORMAT, FORMAT_VERSION, contents)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model that `Model.save` or the command `anomaly-gym fit` wrote.

        Args:
            path: The JSON file, of up to 10 MB.

        Returns:
            The saved model.

        Raises:
            ValueError: If the file cannot be read, is damaged, or does not hold a model.
        """
        with reading_json(Path(path), FORMAT, FORMAT_VERSION, MAX_BYTES) as stored:
            f, g = as_distribution(stored["f"]), as_distribution(stored["g"])
            check_comparable(f, g)
            return cls(
                f=f,
                g=g,
                family=str(stored["family"]),
                value=str(stored["value"]),
                label=str(stored["label"]),
                normal=tuple(map(str, stored["normal"])),
                normal_rows=int(stored["normal_rows"]),
                target_rows=int(stored["target_rows"]),
                skipped_rows=int(stored["skipped_rows"]),
                unit=str(stored["unit"]) if stored.get("unit") else None,
            )


def as_model(given: object) -> Model:
    """A model from itself, from its file, or from its `dataclasses.asdict`."""
    if isinstance(given, Model):
        return given
    if isinstance(given, str | os.PathLike):
        return Model.load(given)
    if isinstance(given, dict) and {*given, "unit"} == Model.__dataclass_fields__.keys():
        laws: dict[str, Any] = {key: as_distribution(given[key]) for key in ("f", "g")}
        return Model(**given | laws)
    raise InputError(f"model must be a fitted Model or the path of a saved one, got {shown(given)}")
