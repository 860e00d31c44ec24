"""Gymnasium environments for anomaly search by controlled sensing.

In the basic problem, one of several cells hides an anomaly. An agent chooses which cells to
measure, pays for each time step, and stops when it is sure enough to name the anomalous cell.

Importing this package registers its environments, so that `gymnasium.make("AnomalySearch-v0")`
works. `Problem` describes a search, and `evaluate` and `compare` score agents on it. `Monitor`
watches real sensors. The agents themselves are in the package `anomaly_agents`.
"""

from typing import TYPE_CHECKING

from anomaly_gym import catalogue as catalogue
from anomaly_gym.constants import DECLARE, FLAG, PROBE
from anomaly_gym.support.lazy import forward_modules, lazy_names

if TYPE_CHECKING:
    from anomaly_gym import distributions, theory
    from anomaly_gym.agent import Agent
    from anomaly_gym.evaluation.report import Comparison, Report
    from anomaly_gym.evaluation.run import compare, evaluate
    from anomaly_gym.evaluation.transcript import Transcript, record
    from anomaly_gym.hypotheses.named import HYPOTHESIS_TESTS
    from anomaly_gym.hypotheses.problem import HypothesisTest
    from anomaly_gym.monitoring.monitor import Monitor
    from anomaly_gym.own_data.calibration import Calibration, calibrate
    from anomaly_gym.own_data.fitting import fit
    from anomaly_gym.own_data.live_search import Search
    from anomaly_gym.search.model import Model
    from anomaly_gym.search.named import CHALLENGES, SUITE
    from anomaly_gym.search.pictures.habits import explain
    from anomaly_gym.search.pictures.policy_map import policy_map
    from anomaly_gym.search.problem import Problem
    from anomaly_gym.search.replay import Replay
    from anomaly_gym.unknown.problem import UNKNOWN, BestArm, UnknownSearch

__version__ = "0.1.0"

__all__ = [
    "CHALLENGES",
    "DECLARE",
    "FLAG",
    "HYPOTHESIS_TESTS",
    "PROBE",
    "SUITE",
    "UNKNOWN",
    "Agent",
    "BestArm",
    "Calibration",
    "Comparison",
    "HypothesisTest",
    "Model",
    "Monitor",
    "Problem",
    "Replay",
    "Report",
    "Search",
    "Transcript",
    "UnknownSearch",
    "calibrate",
    "compare",
    "distributions",
    "evaluate",
    "explain",
    "fit",
    "policy_map",
    "record",
    "theory",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "Problem": "anomaly_gym.search.problem",
        "SUITE": "anomaly_gym.search.named",
        "CHALLENGES": "anomaly_gym.search.named",
        "Model": "anomaly_gym.search.model",
        "Replay": "anomaly_gym.search.replay",
        "explain": "anomaly_gym.search.pictures.habits",
        "policy_map": "anomaly_gym.search.pictures.policy_map",
        "HypothesisTest": "anomaly_gym.hypotheses.problem",
        "HYPOTHESIS_TESTS": "anomaly_gym.hypotheses.named",
        "UnknownSearch": "anomaly_gym.unknown.problem",
        "BestArm": "anomaly_gym.unknown.problem",
        "UNKNOWN": "anomaly_gym.unknown.problem",
        "Monitor": "anomaly_gym.monitoring.monitor",
        "Agent": "anomaly_gym.agent",
        "Comparison": "anomaly_gym.evaluation.report",
        "Report": "anomaly_gym.evaluation.report",
        "compare": "anomaly_gym.evaluation.run",
        "evaluate": "anomaly_gym.evaluation.run",
        "Transcript": "anomaly_gym.evaluation.transcript",
        "record": "anomaly_gym.evaluation.transcript",
        "Calibration": "anomaly_gym.own_data.calibration",
        "calibrate": "anomaly_gym.own_data.calibration",
        "fit": "anomaly_gym.own_data.fitting",
        "Search": "anomaly_gym.own_data.live_search",
        "distributions": "anomaly_gym.distributions",
        "theory": "anomaly_gym.theory",
        "sb3": "anomaly_gym.sb3",
    },
)

forward_modules(
    {
        # Programs written for earlier releases import these.
        "anomaly_gym.engine": "anomaly_gym.search",
        "anomaly_gym.engine.rules": "anomaly_gym.search.rules",
        "anomaly_gym.monitoring.choosing": "anomaly_gym.monitoring.features",
        # Pickles from earlier releases name these.
        "anomaly_gym.engine.replay": "anomaly_gym.search.replay",
        "anomaly_gym.problem": "anomaly_gym.search.problem",
        "anomaly_gym.problem.definition": "anomaly_gym.search.problem",
        "anomaly_gym.problem.model": "anomaly_gym.search.model",
        "anomaly_gym.hypotheses.definition": "anomaly_gym.hypotheses.problem",
    }
)
