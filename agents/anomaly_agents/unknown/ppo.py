"""The Stable-Baselines3 policy for unknown distributions, and the keywords of `ppo_settings`."""

import functools
from typing import Any

from anomaly_agents.learned.families import USUAL_STEPS
from anomaly_agents.learned.models import exploration_left
from anomaly_agents.learned.ppo import CostBuffer, check_unchanged, recipe_keywords, with_errors
from anomaly_agents.learned.search_policy import SHARPNESS, Scores, SearchPolicy
from anomaly_agents.unknown.evidence import UnknownEvidence
from anomaly_agents.unknown.learning import FAMILY
from anomaly_gym.constants import DECLARE
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.unknown.beliefs import error_of
from anomaly_gym.unknown.problem import UnknownTask

with needs_extra("rl"):
    import torch

_FIRST_VALUE = -0.8  # In units of the posterior error, which is what a stop would cost.
_LAST_SOFTNESS_OF_KINDS, _LAST_SOFTNESS_OF_CELLS = 0.5, 0.3


class HeadStartPolicy(SearchPolicy):
    """`SearchPolicy`, whose networks here correct the hand-made rule of `UnknownEvidence`.

    The critic gives a multiple of the posterior error. Left to itself, it learns the cost of a long
    episode too slowly, and the policy then never gives up. The choices grow sharper as the learning
    rate falls, so that chance does not do for the policy what its best actions must do in the end.
    """

    def scores(self, observations: Any) -> Scores:
        evidence, of_probes = self.evidence_in.with_head_starts(observations.float().cpu().numpy())
        ranking, cells, whole, of_kinds, of_cells = (
            torch.as_tensor(part, device=self.device) for part in (*evidence, of_probes)
        )
        whole_for_each = whole[:, None].expand(-1, cells.shape[1], -1)
        corrections = self.cell_net(torch.cat([cells, whole_for_each], dim=2))[:, :, 0]
        return Scores(
            ranking=ranking,
            kinds=self._sharpness(_LAST_SOFTNESS_OF_KINDS) * (self.kind_net(whole) + of_kinds),
            cells=self._sharpness(_LAST_SOFTNESS_OF_CELLS) * (corrections + of_cells),
            values=whole[:, :1] * (self.critic(whole) + _FIRST_VALUE),
        )

    def _sharpness(self, last_softness: float) -> float:
        return SHARPNESS / (last_softness + (1 - last_softness) * exploration_left(self.optimizer))


def ppo_keywords(problem: UnknownTask, env: Any) -> dict[str, Any]:
    check_unchanged(env, problem.spaces())
    if problem.means is not None:
        raise InputError(
            "ppo_settings cannot train on a problem that sets means. Its rewards rely on the "
            "posterior, which is valid only if the means are drawn from the prior. Train without "
            "means, and then score the model on the problem that sets them"
        )
    recipe = FAMILY.recipe(problem, "ppo", USUAL_STEPS)
    own = {"problem": problem, "evidence": UnknownEvidence}
    return recipe_keywords(recipe, HeadStartPolicy, own) | without_luck(problem)


def without_luck(problem: UnknownTask) -> dict[str, Any]:
    """PPO's keywords for a buffer that charges each answer its probability of being wrong."""
    restate = functools.partial(_with_expected_errors, problem)
    return {"rollout_buffer_class": CostBuffer, "rollout_buffer_kwargs": {"restate": restate}}


def _with_expected_errors(
    problem: UnknownTask, observations: Observations, actions: Any, costs: Floats
) -> Floats:
    stops = actions[:, 0] == DECLARE
    errors = error_of(problem.posterior(observations[stops]), actions[stops, 1])
    costs[stops] = with_errors(costs[stops], errors)
    return costs
