"""`Weigher` for Stable-Baselines3: its features as observations, and its scores as a policy."""

import functools
import itertools
from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_agents.any_space import setting_in
from anomaly_agents.learned.families import MAX_SIZE, USUAL_STEPS
from anomaly_agents.learned.hypotheses import WEIGHING, Weigher
from anomaly_agents.learned.ppo import STEADY_BONUS, check_unchanged, recipe_keywords, with_errors
from anomaly_agents.learned.validation import Validation
from anomaly_gym import HypothesisTest
from anomaly_gym.hypotheses.beliefs import likeliest_answer
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.checks import whole_number
from anomaly_gym.support.extras import needs_extra
from anomaly_gym.support.randomness import validation_seed

with needs_extra("rl"):
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
    from torch import Tensor, nn

_SHARPNESS, _STOP_SHARPNESS = 12.0, 3.0  # From scores to logits.
_STEPS_TO_COMPARE_RULES = 100_000


def ppo_keywords(test: HypothesisTest, env: Any) -> dict[str, Any]:
    """For `ppo_settings`. The policy and its buffer do here what wrappers do in `train`."""
    whole_number("for ppo_settings, the hypotheses", test.num_hypotheses, 2, MAX_SIZE)
    whole_number("for ppo_settings, the experiments", test.num_experiments, 1, MAX_SIZE)
    check_unchanged(env, test.episodes(1).spaces())
    validation = Validation(test, validation_seed(0), _STEPS_TO_COMPARE_RULES)
    indices = WEIGHING.further_settings(None, validation.risk_of_rule)["indices"]
    weigher = Weigher(test, tuple(indices))
    own = {
        "weigher": weigher,
        "features_extractor_class": FeaturesInside,
        "features_extractor_kwargs": {"weigher": weigher},
    }
    recipe = WEIGHING.recipe(test, "ppo", USUAL_STEPS)
    recipe["ent_coef"] *= STEADY_BONUS
    typical = validation.baseline_risk
    if setting_in(env, "expected_rewards"):
        return recipe_keywords(recipe, WeigherPolicy, own, typical_cost=typical / test.cost)
    restate = functools.partial(_with_expected_errors, test)
    return recipe_keywords(recipe, WeigherPolicy, own, typical_cost=typical, restate=restate)


def _with_expected_errors(
    test: HypothesisTest, observations: Observations, actions: Any, costs: Floats
) -> Floats:
    _, errors = likeliest_answer(test, observations.astype(np.float64))
    return np.where(actions.ravel() == test.num_experiments, with_errors(costs, errors), costs)


class FeaturesInside(BaseFeaturesExtractor):
    """The weigher's features, for a policy that is given the environment's own observations."""

    def __init__(self, observation_space: spaces.Space[Any], weigher: Weigher) -> None:
        super().__init__(observation_space, weigher.width)
        self._weigher = weigher

    def forward(self, observations: Tensor) -> Tensor:
        features = self._weigher.features(observations.cpu().numpy())
        return torch.as_tensor(features, device=observations.device)


class Features(VecEnvWrapper):
    """It shows the weigher's features in place of the observations."""

    def __init__(self, envs: VecEnv, weigher: Weigher) -> None:
        super().__init__(envs, spaces.Box(-np.inf, np.inf, (weigher.width,), np.float32))
        self.weigher = weigher

    def reset(self) -> Any:
        return self.weigher.features(np.asarray(self.venv.reset()))

    def step_wait(self) -> Any:
        observations, *rest = self.venv.step_wait()
        return self.weigher.features(np.asarray(observations)), *rest


class _Networks(nn.Module):
    """The actor's latent vector is already the logits."""

    def __init__(self, weigher: Weigher, widths: list[int]) -> None:
        super().__init__()
        sizes = [weigher.inputs, *widths]
        self.weigher = weigher
        self.latent_dim_pi = weigher.test.num_experiments + 1
        self.latent_dim_vf = sizes[-1]
        self.policy_net, self.value_net = _dense(sizes), _dense(sizes)
        last = nn.Linear(sizes[-1], weigher.outputs)
        self.policy_net.append(last)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        outputs = self.policy_net(features[:, : self.weigher.inputs])
        experiments, stop = self.weigher.scores(features, outputs)
        going_on = (_SHARPNESS * experiments).log_softmax(1)
        return torch.cat([going_on, _STOP_SHARPNESS * stop[:, None]], 1)

    def forward_critic(self, features: Tensor) -> Any:
        return self.value_net(features[:, : self.weigher.inputs])


def _dense(sizes: list[int]) -> nn.Sequential:
    pairs = itertools.pairwise(sizes)
    return nn.Sequential(*(part for pair in pairs for part in (nn.Linear(*pair), nn.Tanh())))


class WeigherPolicy(ActorCriticPolicy):
    """Its last layer starts at 0, so it starts as the rule of the first index."""

    def __init__(self, *arguments: Any, weigher: Weigher, **keywords: Any) -> None:
        self._weigher = weigher
        keywords["ortho_init"] = False  # It would overwrite the zeros of the last layer.
        super().__init__(*arguments, **keywords)
        self.action_net = nn.Identity()

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Networks(self._weigher, list(self.net_arch))  # type: ignore[assignment, arg-type]
