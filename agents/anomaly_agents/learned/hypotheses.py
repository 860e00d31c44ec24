"""The family that learns hypothesis tests: a network that weighs the hand-made indices.

From the posterior it gives a weight for each index, a bonus for each experiment, and a shift of the
stopping threshold. When all of these are 0, it plays by the first index and stops at an error of c.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anomaly_agents.hypotheses import indices
from anomaly_agents.hypotheses.experimenters import Experimenter, MostDivergence, MostInformation
from anomaly_agents.learned.agent_file import AgentRecord
from anomaly_agents.learned.families import (
    MAX_SIZE,
    SHIPPED,
    SURELY_STOP,
    Family,
    Learning,
    Player,
    power_of_two,
    prior_shares,
)
from anomaly_agents.learned.network import Network
from anomaly_gym import Agent, HypothesisTest
from anomaly_gym.hypotheses.beliefs import likeliest_answer
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown, whole_number

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from anomaly_gym import Report

INDICES: dict[str, indices.Index] = {
    "information": indices.mutual_information,
    "ejs": indices.extrinsic_divergence,
    "confirmation": indices.confirmation,
    "separation": indices.separation,
}

_LEADERS = 4  # How many of the leader's closest rivals the network sees in order.
_DEEPEST = 2.0  # The lowest log probability that it tells apart, in thresholds.
_FARTHEST = 30.0  # The largest margin, in nats.
_BONUS = 0.3  # From an output to an experiment's bonus.
# An experiment with less than this share of the best index loses so much of its score. The network
# then cannot repeat for ever what tells nothing.
_USELESS = 1e-3
_BARRED = 100.0


class HypothesisLearning(Learning[HypothesisTest]):
    """An agent ships for each named test, and plays it at any cost c."""

    families = ("test",)

    def agent_attributes(self, problem: HypothesisTest) -> dict[str, Any]:
        observation_space, action_space = problem.episodes(1).spaces()
        return {"observation_space": observation_space, "action_space": action_space}

    def declare(
        self, problem: HypothesisTest, observations: Observations, actions: Ints, rows: Ints
    ) -> None:
        actions[rows] = problem.num_experiments  # The action that stops.

    def essentials(self, problem: HypothesisTest) -> dict[str, Any]:
        return {
            "laws": problem.laws,
            "cost": problem.cost,
            "prices": problem.prices,
            "prior": prior_shares(problem.prior),
            "answers": problem._answer_of.tolist(),
        }

    def default_path(self, problem: HypothesisTest) -> Path:
        for name, known in problem.named().items():
            if self.essentials(known) | {"cost": problem.cost} == self.essentials(problem):
                return SHIPPED / f"{name}.npz"
        raise InputError(
            "no trained agent ships for this hypothesis test. Train one with `anomaly-gym train`, "
            "and use the file that it writes in place of the agent ppo"
        )

    def family_for(
        self, problem: HypothesisTest, algo: str, env: str | None, start: AgentRecord | None
    ) -> Family[HypothesisTest]:
        whole_number("for training, the number of hypotheses", problem.num_hypotheses, 2, MAX_SIZE)
        whole_number(
            "for training, the number of experiments", problem.num_experiments, 1, MAX_SIZE
        )
        if algo != "ppo" or env not in (None, *self.families):
            raise InputError(
                "a hypothesis test can only be trained with ppo on its own environment, so leave "
                f"algo and env out (got algo={algo!r} and env={env!r}). To use another algorithm, "
                "train a Stable-Baselines3 model on "
                "anomaly_gym.sb3.make_vec_env('HypothesisTest-v0')"
            )
        return WEIGHING

    def episode_lengths(self, problem: HypothesisTest, baseline: "Report") -> tuple[float, float]:
        """An agent that runs cheaper experiments than the baseline does takes more steps."""
        at_lowest_price = baseline.risk / problem.cost / min(problem.prices)
        return min(at_lowest_price, 10 * baseline.duration), at_lowest_price


class WeighingFamily(Family[HypothesisTest]):
    """Its further setting `indices` names the indices that it weighs."""

    name = "test"
    task_class = HypothesisTest
    format_version = 3

    def network(self, record: AgentRecord) -> Network:
        names = record.settings["indices"]
        if not names or not set(names) <= INDICES.keys():
            raise InputError(
                f"its setting indices must list one or more of {', '.join(INDICES)}, got "
                f"{shown(names)}"
            )
        weigher = Weigher(record.problem, tuple(names))
        return record.dense_network(weigher.inputs, [weigher.outputs])

    def player(self, record: AgentRecord, problem: HypothesisTest) -> Player:
        network = self.network(record)
        return _WeighingPlayer(network, Weigher(problem, tuple(record.settings["indices"])))

    def recipe(self, problem: HypothesisTest, algo: str, steps: int) -> dict[str, Any]:
        n_envs = power_of_two(min(steps / 6000, 50_000 / problem.num_experiments), 8, 512)
        return {
            "gamma": 1.0,
            "net_arch": [64, 64],
            "n_envs": n_envs,
            "n_steps": 32,
            "batch_size": 4 * n_envs,
            "n_epochs": 3,
            "gae_lambda": 0.6,
            "ent_coef": 0.02,
            "learning_rate": 2e-3,
        }

    def further_settings(
        self, start: AgentRecord | None, risk_of: Callable[[Callable[[Any], Agent]], float]
    ) -> dict[str, Any]:
        """The index of the better hand-made rule comes first.

        EJS is slow to compute, so it is left out unless it is that one.
        """
        if start:
            return {"indices": start.settings["indices"]}
        names = ["information", "confirmation", "separation"]
        if risk_of(MostInformation) > risk_of(MostDivergence):
            names.insert(0, "ejs")
        return {"indices": names}

    def environments(
        self, problem: HypothesisTest, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        from anomaly_agents.learned.models import ScaledRewards, declaring_in_time, vec_env
        from anomaly_agents.learned.weigher_policy import Features

        envs = vec_env(problem.env_id, count, problem, expected_rewards=True)
        envs = declaring_in_time(envs, problem)
        envs = ScaledRewards(envs, typical_risk / problem.cost, compress=True)
        return Features(envs, Weigher(problem, tuple(settings["indices"])))

    def policy(self, envs: Any) -> tuple[Any, dict[str, Any]]:
        from anomaly_agents.learned.weigher_policy import WeigherPolicy

        return WeigherPolicy, {"weigher": envs.weigher}

    def finalists(self, first: AgentRecord | None, last: AgentRecord) -> list[AgentRecord]:
        """The first checkpoint is a hand-made rule, or the agent that was resumed."""
        return [last, first] if first else [last]


@dataclass(frozen=True)
class Weigher:
    """The family's view of a test, and the way from the network's outputs to an action.

    Its features are the network's `inputs`, then each index of every experiment, then the margin.
    """

    test: HypothesisTest
    names: Sequence[str]

    @property
    def inputs(self) -> int:
        return 2 * self.test.num_hypotheses + _LEADERS + len(self.names) + 1

    @property
    def outputs(self) -> int:
        return len(self.names) + self.test.num_experiments + 1

    @property
    def width(self) -> int:
        return self.inputs + len(self.names) * self.test.num_experiments + 1

    def features(self, observations: Observations) -> Observations:
        """Each index is per unit of price, as a share of its best. The margin is ln(c / error)."""
        test = self.test
        chances = indices.chances_of(test, observations)
        worths = [INDICES[name](test.laws, chances) / test.prices for name in self.names]
        bests = [np.maximum(each.max(axis=1, keepdims=True), 1e-30) for each in worths]
        errors = likeliest_answer(test, observations.astype(np.float64))[1][:, None]
        margin = np.clip(np.log(test.cost / (errors + 1e-300)), -_FARTHEST, _FARTHEST)
        scale = test.threshold + np.log(test.num_hypotheses)
        depths = 1 + np.maximum(observations / scale, -_DEEPEST)
        leaders = np.pad(depths, [(0, 0), (_LEADERS, 0)], constant_values=1 - _DEEPEST)
        parts = [depths, chances, 2 * np.sort(leaders)[:, -_LEADERS - 1 : -1], np.tanh(margin / 3)]
        parts += [np.tanh(np.log(best) / 4) for best in bests]
        shares = [np.maximum(each / best, 0) for each, best in zip(worths, bests, strict=True)]
        return np.hstack([*parts, *shares, margin], dtype=np.float32)

    def scores(self, features: Any, outputs: Any) -> tuple[Any, Any]:
        """For the experiments, and for stopping. It takes NumPy's arrays or torch's tensors."""
        count = len(self.names)
        shares = features[:, self.inputs : -1].reshape(len(features), count, -1)
        weighed = shares[:, 0] + (outputs[:, :count, None] * shares).sum(1)
        bonus = _BONUS * outputs[:, count:-1] - _BARRED * (shares[:, 0] < _USELESS)
        return weighed + bonus, features[:, -1] + outputs[:, -1]

    def actions(self, features: Observations, outputs: Any) -> Ints:
        experiments, stop = self.scores(features, outputs)
        return np.where(stop >= 0, self.test.num_experiments, experiments.argmax(axis=1))


class _WeighingPlayer(Experimenter):
    def __init__(self, network: Network, weigher: Weigher) -> None:
        super().__init__(weigher.test)
        self._network = network
        self._weigher = weigher

    def __call__(self, observations: Observations) -> Ints:
        actions: Ints = self.predict(observations)[0]
        return actions

    def _stopping_error(self) -> float:
        return float(SURELY_STOP * self.problem.cost * min(self._prices.min(), 1))

    def _choose(self, observations: Observations) -> Ints:
        features = self._weigher.features(observations)
        outputs = self._network.scores(features[:, : self._weigher.inputs])
        return self._weigher.actions(features, outputs)


LEARNING = HypothesisLearning()
WEIGHING = WeighingFamily()
