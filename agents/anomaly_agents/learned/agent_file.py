"""Agent files: weights, and JSON that says what they are for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.learned.hypotheses import INDICES, Weigher
from anomaly_agents.learned.network import ACTIVATIONS, Network, Weights
from anomaly_agents.learned.scorer import Scorer
from anomaly_gym import Problem
from anomaly_gym.catalogue import stored_task
from anomaly_gym.constants import RANKED_ID, SCORED_ID, SEARCH_ID, TEST_ID
from anomaly_gym.search.spaces import Layout, action_space
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.formats import blaming, read_archive, write_archive

FORMAT = "anomaly-gym agent"
FORMAT_VERSION = 3
"""Version 2 adds the scored view and a null problem, which plays any; 3 hypothesis tests."""
MAX_BYTES = 100_000_000
"""The most that a file may hold once unpacked."""

ENV_IDS = {"ranked": RANKED_ID, "plain": SEARCH_ID, "scored": SCORED_ID, "test": TEST_ID}
_OLDEST_VERSIONS = {"ranked": 1, "plain": 1, "scored": 2, "test": 3}


@dataclass(frozen=True, eq=False)
class AgentRecord:
    """All that an agent file holds.

    Attributes:
        settings: `algo`, `env`, the `steps` trained and the `hyperparameters`; for a hypothesis
            test also the `indices` that it weighs.
        curve: The validations during training, each with `steps`, `risk` and `dgf_risk`.
        layers: The names of the policy's layers, in order. Each has `NAME.weight` and `NAME.bias`
            in `weights`, whose other entries serve only to continue training.
        is_general: Whether it was trained on many problems. `problem` is then the one at hand.
    """

    problem: Any
    settings: Mapping[str, Any]
    seed: int
    curve: list[dict[str, float]]
    activation: str
    layers: list[str]
    weights: Mapping[str, Weights]
    is_general: bool = False

    def network(self) -> Network | Scorer:
        """The policy, once its sizes are seen to fit the problem."""
        if self.settings["env"] == "scored":
            return Scorer(self.weights)
        if self.settings["env"] == "test":
            weigher = self.weigher()
            width, options = weigher.inputs, [weigher.outputs]
        elif self.settings["env"] == "ranked":
            view = RankedView(self.problem)
            width, options = view.observation_space().shape[0], [view.stop + 1]
        else:
            width, options = Layout.of(self.problem).width, action_space(self.problem).nvec.tolist()
        layers = [(self.weights[f"{n}.weight"], self.weights[f"{n}.bias"]) for n in self.layers]
        for name, (matrix, bias) in zip(self.layers, layers, strict=True):
            if bias.ndim != 1 or matrix.shape != (len(bias), width):
                raise InputError(f"layer {name} has shape {matrix.shape} for {width} inputs")
            width = len(bias)
        if not layers or width != sum(options):
            raise InputError(f"the network has {width} outputs, not {sum(options)}")
        return Network(layers, self.activation, options)

    def weigher(self) -> Weigher:
        names = self.settings["indices"]
        if not names or not set(names) <= INDICES.keys():
            raise InputError(f"it weighs unknown indices, {shown(names)}")
        return Weigher(self.problem, tuple(names))


def write_agent(record: AgentRecord, path: Path) -> None:
    about = {
        "problem": None if record.is_general else record.problem.to_dict(),
        "settings": record.settings,
        "seed": record.seed,
        "curve": record.curve,
        "activation": record.activation,
        "layers": record.layers,
    }
    version = _OLDEST_VERSIONS[record.settings["env"]]
    write_archive(path, FORMAT, version, about, record.weights)


def read_agent(path: Path, expected: AnyProblem | None = None) -> AgentRecord:
    """The record in a file. Any fault in it is an InputError that names the file."""
    with blaming(path, "agent file", "an"):
        return _checked_record(*read_archive(path, FORMAT, FORMAT_VERSION, MAX_BYTES), expected)


def _checked_record(
    about: dict[str, Any], weights: dict[str, Weights], expected: AnyProblem | None
) -> AgentRecord:
    for name, array in weights.items():
        if array.dtype != np.float32 or not np.isfinite(array).all():
            raise InputError(f"{name} does not hold finite float32 numbers")
    settings = about["settings"]
    if settings["env"] not in ENV_IDS or about["activation"] not in ACTIVATIONS:
        raise InputError(f"it names an unknown {shown((settings['env'], about['activation']))}")
    is_general = about["problem"] is None and settings["env"] == "scored"
    at_hand = expected if isinstance(expected, Problem) else Problem()
    record = AgentRecord(
        at_hand if is_general else stored_task(about["problem"], expected),
        settings
        | {
            "algo": str(settings["algo"]),
            "steps": int(settings["steps"]),
            "hyperparameters": dict(settings["hyperparameters"]),
        },
        int(about["seed"]),
        [{key: row[key] + 0 for key in ("steps", "risk", "dgf_risk")} for row in about["curve"]],
        about["activation"],
        about["layers"],
        weights,
        is_general,
    )
    record.network()
    return record
