"""Anomaly search by controlled sensing, as Gymnasium environments. Importing registers them."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from anomaly_gym import constants, distributions
from anomaly_gym.constants import DECLARE, FLAG, PROBE
from anomaly_gym.problem import Problem
from anomaly_gym.suite import SUITE

if TYPE_CHECKING:
    from anomaly_gym import theory
    from anomaly_gym.evaluation import Agent, Comparison, Report, compare, evaluate
    from anomaly_gym.pictures.policy_map import policy_map

__all__ = [
    "DECLARE",
    "FLAG",
    "PROBE",
    "SUITE",
    "Agent",
    "Comparison",
    "Problem",
    "Report",
    "compare",
    "distributions",
    "evaluate",
    "policy_map",
    "theory",
]

for _id, _name in (
    (constants.SEARCH_ID, "Search"),
    (constants.RANKED_ID, "RankedSearch"),
    (constants.FLAGGING_ID, "Flagging"),
):
    gymnasium.register(
        _id,
        entry_point=f"anomaly_gym.envs:{_name}Env",
        vector_entry_point=f"anomaly_gym.envs:{_name}VectorEnv",
    )


def __getattr__(name: str) -> Any:
    """Load the names that need Numba or torch on first use."""
    if name in ("sb3", "theory"):
        return importlib.import_module(f"anomaly_gym.{name}")
    if name == "policy_map":
        return importlib.import_module("anomaly_gym.pictures.policy_map").policy_map
    if name in __all__:
        return getattr(importlib.import_module("anomaly_gym.evaluation"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
