"""`SearchPolicy` for AnomalyMonitoring-v0, whose sensors are its cells."""

from typing import Any, NamedTuple

import numpy as np

from anomaly_agents.learned.evidence import Evidence, evidence, usual_head_starts
from anomaly_agents.learned.families import USUAL_STEPS
from anomaly_agents.learned.ppo import check_unchanged, recipe_keywords
from anomaly_agents.learned.search import set_recipe
from anomaly_agents.learned.search_policy import SearchPolicy
from anomaly_gym import DECLARE
from anomaly_gym.monitoring.features import ALARMING, FEATURES, SCORE
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.support.arrays import Observations

# The head start of an answer while the sensor is not alarming. Without it, nearly all the first
# answers are false alarms, and the policy learns never to answer.
_PATIENCE = -2.0
_TYPICAL_COST = 0.3


class Outline(NamedTuple):
    """All that the policy needs of the problem. The recording stays out of a saved model."""

    num_cells: int
    num_probes: int
    cost: float


class MonitoringEvidence:
    """The sensor with the highest score comes first, and an answer names it."""

    def __init__(self, problem: Outline) -> None:
        self.typical_cost = _TYPICAL_COST
        self._shape = problem.num_cells, len(FEATURES)

    def __call__(self, observations: Observations) -> Evidence:
        sensors = np.log1p(observations.reshape(-1, *self._shape))
        ranking = np.argsort(-sensors[:, :, SCORE], axis=1, kind="stable")
        sensors = np.take_along_axis(sensors, ranking[:, :, None], axis=1)
        of_whole = [*sensors[:, 0].T, sensors[:, :, SCORE].mean(axis=1)]
        head_starts = usual_head_starts(len(ranking), 2)
        head_starts[:, DECLARE] = np.where(sensors[:, 0, ALARMING] > 0, 0, _PATIENCE)
        return evidence(ranking, [*np.moveaxis(sensors, 2, 0)], of_whole, head_starts)


def ppo_keywords(problem: MonitoringProblem, env: Any) -> dict[str, Any]:
    check_unchanged(env, problem.episodes(1).spaces())
    outline = Outline(problem.num_cells, problem.num_probes, problem.cost)
    own = {"problem": outline, "evidence": MonitoringEvidence}
    return recipe_keywords(set_recipe(_TYPICAL_COST, USUAL_STEPS), SearchPolicy, own)
