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
    """What `fit` makes. `Problem(model=model)` takes its f and g.

    Attributes:
        value: The column of measurements that it was fitted on.
        label: That of their labels.
        normal: The labels that meant normal.
            A replay looks for the same in its file.
        normal_rows: The rows behind f.
        target_rows: Those behind g.
        skipped_rows: Those left out as empty.
        unit: That of the values, if they had one. A search or a replay converts others to it.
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
        """Write the model as JSON."""
        contents = vars(self) | {"f": str(self.f), "g": str(self.g)}
        if self.unit is None:
            contents.pop("unit", None)
        write_json(Path(path), FORMAT, FORMAT_VERSION, contents)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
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
    raise InputError(f"model must be a fitted Model or its file, got {shown(given)}")
