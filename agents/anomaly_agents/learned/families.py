"""The table of learned families, and what a family and a task must say for learning to work.

A `Family` is one kind of network: what it sees, how it is stored, how it plays without torch, and
how Stable-Baselines3 trains it. Its name is the `env` of `train` and of an agent file. Where two
families share an environment, the later one is named by the file's `network`.

A `Learning` is what all the families of one task share: which of them suits a problem, which
weights ship, and what the best answer is when time runs out. The task's `Lineup` names it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast

from anomaly_agents.tasks import lineup_of
from anomaly_gym.agent import Agent
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.lazy import load
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from anomaly_agents.learned.agent_file import AgentRecord
    from anomaly_gym import Report

FAMILIES = {
    "ranked": "anomaly_agents.learned.search:RANKED",
    "plain": "anomaly_agents.learned.search:PLAIN",
    "set": "anomaly_agents.learned.search:SET",
    "scored": "anomaly_agents.learned.search:SCORED",
    "test": "anomaly_agents.learned.hypotheses:WEIGHING",
    "unknown": "anomaly_agents.unknown.learning:FAMILY",
}
"""Where each family is defined. It is imported only once it is used."""

SHIPPED = Path(__file__).with_name("weights")

MAX_SIZE = 1000
"""The most cells, hypotheses or experiments that an agent can be trained for."""

USUAL_STEPS = 2_000_000
"""The length of training, unless the user says."""

SURELY_STOP = 1e-3
"""At a posterior error of this share of the cheapest step's cost, a network is not heeded."""

Player = Callable[[Observations], Ints]
"""From a batch of the plain environment's observations to a batch of its actions."""

_Task = TypeVar("_Task", bound=Task)


def family_named(name: str) -> "Family[Any]":
    family: Family[Any] = load(FAMILIES[name])
    return family


def learning_of(problem: Any) -> "Learning[Any]":
    """How agents learn this kind of problem. A task that they cannot learn is refused."""
    place = lineup_of(problem).learning
    if place is None:
        raise InputError(
            "a trained agent needs an anomaly_gym.Problem, a HypothesisTest, an UnknownSearch or "
            f"a BestArm, got {shown(problem)}"
        )
    learning: Learning[Any] = load(place)
    return learning


class Family(ABC, Generic[_Task]):
    """One kind of network. The defaults suit dense layers, as SB3's `MlpPolicy` has them.

    The methods for training import torch when they are called, and the others never do.
    """

    name: ClassVar[str]
    """The `env` that it is trained on, which is usually its key in `FAMILIES` too."""

    task_class: ClassVar[type[Task]]
    """The kind of problem that it plays."""

    format_version: ClassVar[int]
    """The oldest version of the agent file that can hold it."""

    policy_fades_exploration: ClassVar[bool] = False
    """Whether its policy lowers the entropy bonus by itself, so that training must not."""

    # Storing and playing.

    @abstractmethod
    def network(self, record: "AgentRecord") -> object:
        """The record's network. Weights that do not fit the record's problem are refused."""

    @abstractmethod
    def player(self, record: "AgentRecord", problem: _Task) -> Player:
        """The record's network, seeing through this problem's view. It can be pickled."""

    def problem_at_hand(self, expected: Task | None) -> _Task:
        """The problem to play with a file that names none, since it was trained on many."""
        raise ValueError("it does not say which problem it was trained for")

    def warn_outside_range(self, problem: _Task) -> None:
        """Warn if an agent that was trained on many problems has met none like this one."""

    # Training.

    @abstractmethod
    def recipe(self, problem: _Task, algo: str, steps: int) -> dict[str, Any]:
        """The tuned keywords of the algorithm's SB3 class, as plain JSON, and two of our own.

        `n_envs` is the number of environments, which is smaller in a short run so that it still
        has many updates. `net_arch` lists the hidden layers, unless the network's shape is fixed.
        During training `learning_rate` falls linearly to 0, and `ent_coef` quadratically.

        The Bayes risk is undiscounted, and a `gamma` below 1 would pay an agent to postpone its
        error.
        """

    def further_settings(
        self, start: "AgentRecord | None", risk_of: Callable[[Callable[[Any], Agent]], float]
    ) -> dict[str, Any]:
        """What it decides before training, and keeps among the file's settings.

        Args:
            start: The agent that training continues from, if any.
            risk_of: Scores an agent, which is given as a function that builds it for a problem.
        """
        return {}

    @abstractmethod
    def environments(
        self, problem: _Task, count: int, typical_risk: float, seed: int, **settings: Any
    ) -> "VecEnv":
        """So many environments to learn in. `settings` are its `further_settings`."""

    def policy(self, envs: "VecEnv") -> tuple[Any, dict[str, Any]]:
        """The SB3 policy for its environments, and the policy's keywords besides `net_arch`."""
        return "MlpPolicy", {}

    def further_keywords(self, envs: "VecEnv") -> dict[str, Any]:
        """Keywords of the SB3 class that are not plain JSON, and so have no place in `recipe`."""
        return {}

    def acting_layers(self, algo: str, weight_names: Sequence[str]) -> tuple[str, list[str]]:
        """The policy's activation, and the names of the layers that choose its action, in order."""
        if algo == "dqn":
            activation, prefixes = "relu", ["q_net."]
        else:
            activation, prefixes = "tanh", ["mlp_extractor.policy_net.", "action_net."]
        layers = [
            name.removesuffix(".weight")
            for name in weight_names
            if name.startswith(tuple(prefixes)) and name.endswith(".weight")
        ]
        return activation, layers

    def sharpen(self, policy: Any, share_done: float) -> None:
        """Make the policy less random as training goes on. It is called between rollouts."""

    def finalists(self, first: "AgentRecord | None", last: "AgentRecord") -> list["AgentRecord"]:
        """The checkpoints that the best validated one must also beat on new episodes.

        That is worth its time where checkpoints differ by less than their validations' noise.
        """
        return []


class Learning(ABC, Generic[_Task]):
    """What the learned agents of one task have in common, whatever their family."""

    families: ClassVar[tuple[str, ...]]
    """The names of the families that it can be trained with. The usual one comes first."""

    # Playing.

    def check_playable(self, problem: _Task) -> None:
        """Refuse a problem that no trained agent can play."""

    @abstractmethod
    def agent_attributes(self, problem: _Task) -> dict[str, Any]:
        """The public attributes that the task's agents have, besides `problem` and `env_id`."""

    def first_observation(self, problem: _Task) -> Observations:
        """What the plain environment gives at a reset."""
        return problem.episodes(1).first_observation()

    @abstractmethod
    def declare(
        self, problem: _Task, observations: Observations, actions: Ints, rows: Ints
    ) -> None:
        """Replace these rows of `actions` with the action that gives the likeliest answer."""

    def agent_of_model(self, model: Any, problem: _Task) -> Agent:
        """An SB3 model of any of the task's environments, as an agent for its plain one."""
        return cast(Agent, model)

    # The weights that fit a problem.

    @abstractmethod
    def essentials(self, problem: _Task) -> dict[str, Any]:
        """The settings that an agent's play depends on."""

    def differences(self, trained: Task, problem: _Task) -> list[str]:
        """Why an agent that was trained for one task does not fit this problem, if it does not."""
        if trained.noun != problem.noun:
            return [f"it plays a {trained.noun}"]
        before, after = self.essentials(cast(_Task, trained)), self.essentials(problem)
        return [
            f"{name} was {shown(before.get(name))}, not {shown(after.get(name))}"
            for name in before | after
            if before.get(name) != after.get(name)
        ]

    def shipped_path(self, problem: _Task) -> Path | None:
        """The file of the agent that was trained for this very problem, if one ships."""
        for name, known in problem.named().items():
            if not self.differences(known, problem):
                return SHIPPED / f"{name}.npz"
        return None

    @abstractmethod
    def default_path(self, problem: _Task) -> Path:
        """The file of the agent that `ppo` stands for. If none ships, it says what to do."""

    def general_path(self, problem: _Task) -> Path:
        """The file that `resume="general"` stands for."""
        return self.default_path(problem)

    def is_usual(self, problem: _Task) -> bool:
        """Whether `ppo` joins a comparison unasked."""
        return self.shipped_path(problem) is not None

    # Training.

    @abstractmethod
    def family_for(
        self, problem: _Task, algo: str, env: str | None, start: "AgentRecord | None"
    ) -> Family[_Task]:
        """The family that these arguments of `train` mean. What cannot be trained is refused."""

    @abstractmethod
    def episode_lengths(self, problem: _Task, baseline: "Report") -> tuple[float, float]:
        """The usual steps in a trained agent's episode, from a report on the baseline's.

        The second number is the further steps to allow before an episode counts as stuck.
        """

    def usual_steps(self, problem: _Task) -> int:
        """How long `train` trains unless it is told."""
        return USUAL_STEPS

    def score_spacing(self, problem: _Task) -> int:
        """How many times further apart than usual its checkpoints are, if scoring is slow."""
        return 1


def chosen_setting(
    name: str, asked: str | None, known: Sequence[str], start: "AgentRecord | None"
) -> str:
    """The `algo` or `env` that was asked for, or else the resumed agent's, or else the first."""
    saved = start.settings[name] if start else None
    if asked is None:
        asked = saved or known[0]
    choice = str(asked).strip().lower()
    if choice not in known:
        raise unknown_name(name, choice, known)
    if saved not in (None, choice):
        raise InputError(
            f"the saved agent was trained with {name} {saved!r}, and cannot continue as "
            f"{choice!r}. Leave {name} out to resume it, or train a new agent"
        )
    return choice


def prior_shares(prior: Sequence[float] | None) -> list[float] | str:
    """The prior in a form that does not depend on the scale of its weights."""
    if prior is None or len(set(prior)) == 1:
        return "uniform"
    largest = max(prior)
    return [float(f"{weight / largest:.9g}") for weight in prior]


def power_of_two(about: float, least: int, most: int) -> int:
    """The largest power of two up to `about`, within limits."""
    return min(max(1 << max(int(about).bit_length() - 1, 0), least), most)
