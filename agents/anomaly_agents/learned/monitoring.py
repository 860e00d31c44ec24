"""`SearchPolicy` as it is changed for AnomalyMonitoring-v0, whose sensors are its cells."""

from typing import Any, NamedTuple

import numpy as np

from anomaly_agents.learned.evidence import BARRED, Evidence, evidence
from anomaly_agents.learned.families import USUAL_STEPS
from anomaly_agents.learned.ppo import check_unchanged, recipe_keywords
from anomaly_agents.learned.search import set_recipe
from anomaly_agents.learned.search_policy import SearchPolicy
from anomaly_gym import DECLARE, PROBE
from anomaly_gym.monitoring.features import FEATURES, NEW_ALARM, SCORE, UNREAD
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.support.arrays import Observations
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    from torch import Tensor, nn

_TYPICAL_COST = 0.1

# The reward comes at the end, and the observation has no clock, so the critic knows little. The
# policy therefore learns from whole returns, in long rollouts, and gently.
_PATIENT_RECIPE = {
    "gae_lambda": 1.0,
    "n_steps": 128,
    "batch_size": 4096,
    "learning_rate": 3e-3,
    "ent_coef": 0.0,
}


class Outline(NamedTuple):
    """All that the policy needs of the problem. The recording stays out of a saved model."""

    num_cells: int
    num_probes: int
    cost: float


class MonitoringEvidence:
    """The policy chooses what to read, and answers when the monitor raises an alarm.

    A policy that is left to choose when it answers learns to wait for ever, since nothing that it
    sees tells it that time is running out.
    """

    def __init__(self, problem: Outline) -> None:
        self.typical_cost = _TYPICAL_COST
        self._shape = problem.num_cells, len(FEATURES)

    def __call__(self, observations: Observations) -> Evidence:
        sensors = np.log1p(observations.reshape(-1, *self._shape))
        ranking = np.lexsort((-sensors[:, :, SCORE], -sensors[:, :, NEW_ALARM]))
        sensors = np.take_along_axis(sensors, ranking[:, :, None], axis=1)
        of_whole = [*sensors[:, 0].T, sensors[:, :, SCORE].mean(axis=1)]
        has_alarm = sensors[:, 0, NEW_ALARM] > 0
        head_starts = np.zeros((len(ranking), 2), np.float32)
        head_starts[has_alarm, PROBE] = head_starts[~has_alarm, DECLARE] = BARRED
        return evidence(ranking, [*np.moveaxis(sensors, 2, 0)], of_whole, head_starts)


class MonitoringPolicy(SearchPolicy):
    """Sensors that are suspect, or have long been unread, have a head start.

    From random weights alone it reads the same few for ever, and never finds the fault.
    """

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.cell_net = _WithHeadStart(self.cell_net)


class _WithHeadStart(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, sensors: Tensor) -> Any:
        return self.network(sensors) + sensors[:, :, UNREAD, None] + sensors[:, :, SCORE, None]


def ppo_keywords(problem: MonitoringProblem, env: Any) -> dict[str, Any]:
    check_unchanged(env, problem.episodes(1).spaces())
    outline = Outline(problem.num_cells, problem.num_probes, problem.cost)
    own = {"problem": outline, "evidence": MonitoringEvidence}
    recipe = set_recipe(_TYPICAL_COST, nats=1, steps=USUAL_STEPS) | _PATIENT_RECIPE
    return recipe_keywords(recipe, MonitoringPolicy, own)
