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
    from anomaly_gym.data.calibration import Calibration, calibrate
    from anomaly_gym.data.fitting import fit
    from anomaly_gym.data.model import Model
    from anomaly_gym.data.replay import Replay
    from anomaly_gym.evaluation import Agent, Comparison, Report, compare, evaluate
    from anomaly_gym.pictures.policy_map import policy_map
    from anomaly_gym.search import Search

__all__ = [
    "DECLARE",
    "FLAG",
    "PROBE",
    "SUITE",
    "Agent",
    "Calibration",
    "Comparison",
    "Model",
    "Problem",
    "Replay",
    "Report",
    "Search",
    "calibrate",
    "compare",
    "distributions",
    "evaluate",
    "fit",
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


_HOMES = {
    "Calibration": "data.calibration",
    "calibrate": "data.calibration",
    "fit": "data.fitting",
    "Model": "data.model",
    "Replay": "data.replay",
    "policy_map": "pictures.policy_map",
    "Search": "search",
}


def __getattr__(name: str) -> Any:
    """Load the names that need Numba, pandas or torch on first use."""
    if name in ("sb3", "theory"):
        return importlib.import_module(f"anomaly_gym.{name}")
    if name in __all__:
        home = _HOMES.get(name, "evaluation")
        return getattr(importlib.import_module(f"anomaly_gym.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
