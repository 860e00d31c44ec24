"""How `train` and `Learned` serve the two tasks: `SearchPolicy`'s networks, on other evidence."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anomaly_agents.learned.agent_file import AgentRecord
from anomaly_agents.learned.families import (
    SHIPPED,
    USUAL_STEPS,
    Family,
    Learning,
    Player,
    power_of_two,
)
from anomaly_agents.learned.search import SetFamily, SetPlayer
from anomaly_agents.unknown.evidence import UnknownEvidence
from anomaly_gym.constants import DECLARE
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.unknown.problem import BestArm, UnknownTask

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from anomaly_gym import Report

# The steps of training times M that take about two minutes.
_CELL_STEPS, _ARM_STEPS = 60_000_000, 20_000_000
_LONG_EPISODE = 5000


class UnknownLearning(Learning[UnknownTask]):
    """An agent ships for each named problem, and plays it at any cost c and with any `means`."""

    families = ("unknown",)

    def agent_attributes(self, problem: UnknownTask) -> dict[str, Any]:
        return dict(zip(("observation_space", "action_space"), problem.spaces(), strict=True))

    def declare(
        self, problem: UnknownTask, observations: Observations, actions: Ints, rows: Ints
    ) -> None:
        actions[rows, 0] = DECLARE
        actions[rows, 1] = problem.posterior(observations[rows]).argmax(axis=1)

    def essentials(self, problem: UnknownTask) -> dict[str, Any]:
        return problem.to_dict() | {"means": None, "max_steps": None}

    def default_path(self, problem: UnknownTask) -> Path:
        for name, known in problem.named().items():
            if not self.differences(known.at_cost(problem.cost), problem):
                return SHIPPED / f"{name}.npz"
        raise InputError(
            f"no trained agent ships for this {problem.noun}. Train one with `anomaly-gym train`, "
            "and use the file that it writes in place of the agent ppo"
        )

    def family_for(
        self, problem: UnknownTask, algo: str, env: str | None, start: AgentRecord | None
    ) -> Family[UnknownTask]:
        if algo != "ppo" or env not in (None, *self.families):
            raise InputError(
                f"a {problem.noun} can only be trained with ppo on its own environment, so leave "
                f"algo and env out (got algo={algo!r} and env={env!r}). To use another algorithm, "
                "train a Stable-Baselines3 model on "
                f"anomaly_gym.sb3.make_vec_env({problem.env_id!r})"
            )
        return FAMILY

    def episode_lengths(self, problem: UnknownTask, baseline: "Report") -> tuple[float, float]:
        return baseline.duration, 0

    def usual_steps(self, problem: UnknownTask) -> int:
        """A step takes time in proportion to M, and most is learned in the first steps."""
        work = _ARM_STEPS if isinstance(problem, BestArm) else _CELL_STEPS
        return min(USUAL_STEPS, work // problem.num_cells)

    def score_spacing(self, problem: UnknownTask) -> int:
        """A score must wait for its longest episode, which takes up to 1 / c steps."""
        return math.ceil(min(1 / problem.cost, problem.max_steps) / _LONG_EPISODE)


class UnknownFamily(SetFamily):
    name = "unknown"
    task_class = UnknownTask
    format_version = 5
    evidence_class = UnknownEvidence

    def player(self, record: AgentRecord, problem: UnknownTask) -> Player:
        return _Player(*self.network(record), UnknownEvidence(problem), problem.num_probes)

    def recipe(self, problem: UnknownTask, algo: str, steps: int) -> dict[str, Any]:
        """Episodes are long, and one probe says little, so the rollouts are long too."""
        n_envs = power_of_two(steps / 7500, 8, 1024)
        return {
            "gamma": 1.0,
            "net_arch": [32, 32],
            "n_envs": n_envs,
            "n_steps": 64,
            "batch_size": 4 * n_envs,
            "n_epochs": 1,
            "gae_lambda": 0.95,
            "learning_rate": 3e-3,
            "vf_coef": 0.5 / UnknownEvidence(problem).typical_cost ** 2,
        }

    def further_settings(self, start: AgentRecord | None, risk_of: Any) -> dict[str, Any]:
        return {}

    def environments(
        self, problem: UnknownTask, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        """They draw the means from the priors, since only then is the posterior error right."""
        drawn = problem.from_keywords(problem, {"means": None})
        return super().environments(drawn, count, typical_risk, seed, **settings)

    def policy(self, envs: "VecEnv") -> tuple[Any, dict[str, Any]]:
        from anomaly_agents.unknown.ppo import HeadStartPolicy

        return HeadStartPolicy, {
            "problem": envs.get_attr("problem")[0],
            "evidence": UnknownEvidence,
        }

    def further_keywords(self, envs: "VecEnv") -> dict[str, Any]:
        from anomaly_agents.unknown.ppo import without_luck

        return without_luck(envs.get_attr("problem")[0])

    def finalists(self, first: AgentRecord | None, last: AgentRecord) -> list[AgentRecord]:
        """The first checkpoint is the hand-made rule, or the agent that was resumed."""
        return [last, first] if first else [last]


@dataclass(frozen=True)
class _Player(SetPlayer):
    def __call__(self, observations: Observations) -> Ints:
        return self.actions(*self.evidence_in.with_head_starts(observations))


LEARNING = UnknownLearning()
FAMILY = UnknownFamily()
