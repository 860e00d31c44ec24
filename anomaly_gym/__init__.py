"""Anomaly search by controlled sensing, as Gymnasium environments. Importing registers them."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from anomaly_gym import distributions
from anomaly_gym.hypotheses.definition import HypothesisTest
from anomaly_gym.hypotheses.named import HYPOTHESIS_TESTS
from anomaly_gym.problem import Problem, constants
from anomaly_gym.problem.constants import DECLARE, FLAG, PROBE
from anomaly_gym.problem.suite import CHALLENGES, SUITE

if TYPE_CHECKING:
    from anomaly_gym import theory
    from anomaly_gym.engine.replay import Replay
    from anomaly_gym.evaluation import Agent, Comparison, Report, compare, evaluate
    from anomaly_gym.live.calibration import Calibration, calibrate
    from anomaly_gym.live.fitting import fit
    from anomaly_gym.live.search import Search
    from anomaly_gym.monitoring.monitor import Monitor
    from anomaly_gym.pictures.policy_map import policy_map
    from anomaly_gym.problem.model import Model

__all__ = [
    "CHALLENGES",
    "DECLARE",
    "FLAG",
    "HYPOTHESIS_TESTS",
    "PROBE",
    "SUITE",
    "Agent",
    "Calibration",
    "Comparison",
    "HypothesisTest",
    "Model",
    "Monitor",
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
    (constants.SCORED_ID, "ScoredSearch"),
    (constants.RAW_ID, "RawSearch"),
    (constants.FLAGGING_ID, "Flagging"),
    (constants.TEST_ID, "HypothesisTest"),
):
    gymnasium.register(
        _id,
        entry_point=f"anomaly_gym.envs:{_name}Env",
        vector_entry_point=f"anomaly_gym.envs:{_name}VectorEnv",
    )
gymnasium.register(  # Apart, since it loads pandas.
    constants.MONITORING_ID,
    entry_point="anomaly_gym.envs.monitoring:MonitoringEnv",
    vector_entry_point="anomaly_gym.envs.monitoring:MonitoringVectorEnv",
)


_HOMES = {
    "Calibration": "live.calibration",
    "calibrate": "live.calibration",
    "fit": "live.fitting",
    "Model": "problem.model",
    "Monitor": "monitoring.monitor",
    "Replay": "engine.replay",
    "policy_map": "pictures.policy_map",
    "Search": "live.search",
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
