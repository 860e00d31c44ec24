"""Agent files, which hold a network's weights and JSON that says what they are for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.learned.families import FAMILIES, Family, family_named
from anomaly_agents.learned.network import ACTIVATIONS, Network, Weights
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.formats import blaming, read_archive, write_archive
from anomaly_gym.task import Task

FORMAT = "anomaly-gym agent"
FORMAT_VERSION = 5
"""The newest that can be read. A file is written in the oldest version that holds its family."""
MAX_BYTES = 100_000_000
"""The most that a file may hold once unpacked."""


@dataclass(frozen=True, eq=False)
class AgentRecord:
    """All that an agent file holds.

    Attributes:
        settings: `algo`, the family's name as `env`, the `steps` trained, the `hyperparameters`,
            and the family's further settings.
        curve: The validations during training, each with `steps`, `risk` and `dgf_risk`.
        layers: The names of the policy's layers, in order. Each has `NAME.weight` and `NAME.bias`
            in `weights`, whose other entries serve only to continue training.
        is_general: Whether it was trained on many problems. The file then names no problem, and
            `problem` is the one at hand.
    """

    problem: Any
    settings: Mapping[str, Any]
    seed: int
    curve: list[dict[str, float]]
    activation: str
    layers: list[str]
    weights: Mapping[str, Weights]
    is_general: bool = False

    @property
    def family(self) -> Family[Any]:
        return family_named(_family_key(self.settings))

    def dense_network(self, inputs: int, options: Sequence[int]) -> Network:
        """Its `layers` as a `Network`, once their sizes are seen to fit these."""
        layers = [(self.weights[f"{n}.weight"], self.weights[f"{n}.bias"]) for n in self.layers]
        width = inputs
        for name, (matrix, bias) in zip(self.layers, layers, strict=True):
            if bias.ndim != 1 or matrix.shape != (len(bias), width):
                raise InputError(
                    f"layer {name} has weights of shape {matrix.shape} and a bias of shape "
                    f"{bias.shape}, which do not make a layer for {width} inputs"
                )
            width = len(bias)
        if not layers or width != sum(options):
            raise InputError(
                f"its network has {width} outputs, not {sum(options)} as its problem requires"
            )
        return Network(layers, self.activation, options)


def write_agent(record: AgentRecord, path: Path) -> None:
    about = {
        "problem": None if record.is_general else record.problem.to_dict(),
        "settings": record.settings,
        "seed": record.seed,
        "curve": record.curve,
        "activation": record.activation,
        "layers": record.layers,
    }
    write_archive(path, FORMAT, record.family.format_version, about, record.weights)


def read_agent(path: Path, expected: Task | None = None) -> AgentRecord:
    """The record in a file. Any fault in it is an InputError that names the file.

    `expected` is the problem that it is wanted for, which lends what text cannot rebuild.
    """
    with blaming(path, "agent file", "an"):
        return _checked_record(*read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES), expected)


def _family_key(settings: Mapping[str, Any]) -> Any:
    return settings.get("network", settings["env"])


def _checked_record(
    about: dict[str, Any], weights: dict[str, Weights], expected: Task | None
) -> AgentRecord:
    for name, array in weights.items():
        if array.dtype != np.float32 or not np.isfinite(array).all():
            raise InputError(f"its array {name} must hold only finite float32 numbers")
    settings = about["settings"]
    key = _family_key(settings)
    if key not in FAMILIES or about["activation"] not in ACTIVATIONS:
        raise InputError(
            f"its network {shown(key)} or its activation {shown(about['activation'])} is unknown "
            "to this release"
        )

    family = family_named(key)
    is_general = about["problem"] is None
    if is_general:
        problem = family.problem_at_hand(expected)
    else:
        problem = family.task_class.from_dict(about["problem"], expected)
    settings = settings | {
        "algo": str(settings["algo"]),
        "steps": int(settings["steps"]),
        "hyperparameters": dict(settings["hyperparameters"]),
    }
    seed = int(about["seed"])
    # Adding 0 refuses whatever is not a number.
    curve = [{key: row[key] + 0 for key in ("steps", "risk", "dgf_risk")} for row in about["curve"]]
    record = AgentRecord(
        problem, settings, seed, curve, about["activation"], about["layers"], weights, is_general
    )
    family.network(record)
    return record
