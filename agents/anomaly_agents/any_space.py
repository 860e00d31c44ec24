"""Agents for any Gymnasium environment, whether or not one of our problems lies inside it."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import Space, spaces
from gymnasium.vector.utils import batch_space

from anomaly_agents.agent import BatchAgent, Copyable
from anomaly_agents.tasks import Lineup, lineup_of
from anomaly_gym.agent import Agent, check_spaces
from anomaly_gym.support.checks import InputError
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from anomaly_gym import Report
    from anomaly_gym.evaluation.environments import Environment  # noqa: F401


class EnvironmentLineup(Lineup["Environment"]):
    """The agents of the problem inside the environment, as far as they fit its spaces."""

    def make(self, name: str, **options: Any) -> Agent:
        return agent_for_env(name, self.task.make(), **options)

    def load(self, path: str) -> Agent:
        if self.task.problem is None:
            raise InputError(
                f"an agent file needs an anomaly-gym problem, and {self.task.name} has none. To "
                f"use {path}, write a function that loads it and returns the agent, and name that "
                "function as module:callable"
            )
        return lineup_of(self.task.problem).load(path)

    def argument(self) -> gym.Env[Any, Any]:
        """Each agent gets an environment of its own."""
        return self.task.make()

    @property
    def baseline_name(self) -> str:
        return self.usual_agents()[0]

    def baseline_among(self, specs: Iterable[str]) -> str:
        """No built-in agent need fit, so the first that is listed is the baseline."""
        return next(iter(specs))

    def usual_agents(self) -> list[str]:
        if not isinstance(self.task.problem, Task):
            return ["random"]
        try:
            usual = lineup_of(self.task.problem).usual_agents()
            self.make(usual[0])
        except InputError:
            return ["random"]
        return usual

    def baseline_heading(self, label: str) -> str:
        return label

    def task_fields(self, settings: dict[str, Any]) -> dict[str, Any]:
        return settings

    def baseline_fields(self, label: str) -> dict[str, Any]:
        return {"baseline": label}

    def risk_in_words(self) -> str:
        return "risk, which is minus its mean return"

    def risk_notes(self, versus: str, reports: Mapping[str, "Report"]) -> list[str]:
        lines = [
            "risk = minus the mean return; lower is better. Intervals are 95%.",
            f"{versus}: the difference in risk on the same seeds.",
        ]
        flawless = [label for label, report in reports.items() if report.error_rate == 0]
        if flawless and self.task.problem is None:
            lines += [
                f"No error of {', '.join(flawless)} was seen. The interval assumes that one would",
                "cost at most 1 or twice the size of the mean return, whichever is more.",
            ]
        return lines

    def risk_figure(
        self, reports: Mapping[str, "Report"], bound: float | None, trade_offs: Any
    ) -> "Figure":
        from anomaly_gym.pictures.comparison import returns_figure

        return returns_figure(self.task.describe(), reports)


def setting_in(env: Any, name: str) -> Any:
    """An attribute of the innermost environment, in a vector or an SB3 `VecEnv` too; or None."""
    inner = env.unwrapped
    if hasattr(inner, name) or not hasattr(inner, "has_attr"):
        return getattr(inner, name, None)
    # Its copies are separate. To ask another process for what it lacks would end that process.
    return inner.get_attr(name)[0] if inner.has_attr(name) else None


def spaces_of(env: Any) -> tuple[Space[Any], Space[Any]]:
    """One copy's observation space and action space."""
    sees = getattr(env, "single_observation_space", env.observation_space)
    return sees, getattr(env, "single_action_space", env.action_space)


def agent_for_env(name: str, env: Any, **options: Any) -> Agent:
    """The built-in agent for the problem inside `env`. Where that fails, `random` is `Uniform`."""
    problem = setting_in(env, "problem")
    sees, does = spaces_of(env)
    try:
        if not isinstance(problem, Task):
            raise InputError(
                f"the agent {name} needs an anomaly-gym problem, and this environment has none. "
                "Use the agent random, or an agent of your own"
            )
        agent = lineup_of(problem).make_for(name, sees, does, **options)
        check_spaces(agent, sees, does, "this environment")
    except InputError:
        if name != "random":
            raise
        return Uniform(sees, does, **options)
    return agent


class Uniform(Copyable):
    """Actions sampled from the environment's action space.

    It is no `BatchAgent`, since its observations and actions need not be arrays.
    """

    def __init__(self, sees: Space[Any], does: Space[Any], seed: int | None = None) -> None:
        self.observation_space, self.action_space = sees, does
        self._reseed(seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        count = _batch_size(self.observation_space, observation)
        if count not in self._spaces:
            space = copy.deepcopy(self.action_space)
            self._spaces[count] = space if count is None else batch_space(space, count)
            self._spaces[count].seed(int(self._generator.integers(2**31)))
        return self._spaces[count].sample(), state

    def _rewind(self, seed: int, first_episode: int) -> None:
        self._reseed([seed, first_episode])

    def _reseed(self, seed: Any) -> None:
        self._generator = np.random.default_rng(seed)
        self._spaces: dict[int | None, Space[Any]] = {}


def _batch_size(space: Any, observation: Any) -> int | None:
    """None for a single observation."""
    if isinstance(space, spaces.Dict | spaces.Tuple):  # A batch has the same parts.
        first: Any = next(iter(space.keys())) if isinstance(space, spaces.Dict) else 0
        return _batch_size(space[first], observation[first])
    if space.shape is None:
        return None if observation in space else len(observation)
    return len(observation) if np.ndim(observation) > len(space.shape) else None


class Mixture(BatchAgent):
    """In each episode the `first` agent plays with probability `share`, or else the `second`.

    Without `state` and `episode_start` it keeps its own state, and takes an observation equal to
    the first that it ever saw as the start of an episode.
    """

    def __init__(self, first: Agent, second: Agent, share: float, seed: Any = None) -> None:
        self.first, self.second, self.share = first, second, share
        for name in ("problem", "env_id", "observation_space", "action_space"):
            if hasattr(first, name):
                setattr(self, name, getattr(first, name))
        self._generator = np.random.default_rng(seed)
        self._opening: Any = None
        self._state: Any = None

    def _as_batch(self, observation: Any) -> tuple[Any, bool]:
        """Its two agents check the observations."""
        return np.atleast_2d(observation), np.ndim(observation) == 2

    def _predict_batch(
        self, observations: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        """The state says in which rows the first agent plays, and then has each agent's state."""
        if self._opening is None:
            self._opening = observations[0].copy()
        if episode_start is None:
            episode_start = (observations == self._opening).all(axis=1)
        if state is None:
            state = self._state
        if state is None or len(state[0]) != len(observations):
            state = np.zeros(len(observations), np.bool_), None, None
            episode_start = np.ones(len(observations))
        starts = np.ravel(episode_start).astype(np.bool_)
        is_first = state[0].copy()
        is_first[starts] = self._generator.random(starts.sum()) < self.share

        options: dict[str, Any] = {"episode_start": starts, "deterministic": deterministic}
        firsts, first_state = self.first.predict(observations, state=state[1], **options)
        seconds, second_state = self.second.predict(observations, state=state[2], **options)
        actions = np.array(seconds)
        actions[is_first] = np.asarray(firsts)[is_first]
        self._state = is_first, first_state, second_state
        return actions, self._state


class _CopyableMixture(Mixture):
    def for_episodes(self, seed: int, first_episode: int) -> Mixture:
        parts: list[Any] = [self.first, self.second]
        first, second = (each.for_episodes(seed, first_episode) for each in parts)
        return _CopyableMixture(first, second, self.share, [seed, first_episode])


def mixture(first: Agent, second: Agent, share: float, seed: int) -> Mixture:
    """A `Mixture` that runs on all workers if its agents do."""
    kind = _CopyableMixture if hasattr(first, "for_episodes") else Mixture
    return kind(first, second, share, seed)
