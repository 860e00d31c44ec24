"""Any Gymnasium environment as a world to score in."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym

from anomaly_gym.agent import (
    Agent,
    check_spaces,
)
from anomaly_gym.catalogue import is_registered, named_tasks
from anomaly_gym.evaluation.gym_lanes import Env, GymLanes
from anomaly_gym.evaluation.world import World
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.importing import user_callable, user_module
from anomaly_gym.task import Task

Source = str | Callable[..., Env]
"""An id, `module:ID`, `module:callable`, or a function that returns a new environment."""

MAX_STEPS = 100_000
"""An episode may be this long, or as long as the environment's own limit."""


class Environment(World, Task):
    """The `keywords` go to `gym.make`, or to the function."""

    noun = "environment"
    risk_name = "risk"

    most_lanes, episodes_per_lane = 64, 64
    usual_episodes, most_episodes = 10_000, 10**9
    is_thread_safe = False

    def __init__(self, source: Source, keywords: Mapping[str, Any] | None = None) -> None:
        self.name = source if isinstance(source, str) else "the environment"
        self._maker = _maker(source) if isinstance(source, str) else source
        self._keywords = dict(keywords or {})
        self._made: weakref.WeakValueDictionary[int, Env] = weakref.WeakValueDictionary()
        with contextlib.closing(self.make()) as env:
            self.observation_space, self.action_space = env.observation_space, env.action_space
            self.problem: Any = getattr(env.unwrapped, "problem", None)
            limits = _time_limit(env), getattr(self.problem, "max_steps", 0)
            self._step_limit = max(MAX_STEPS, *limits)
            self._adapted = _adapted_by_wrappers(env, self.problem)

    def make(self) -> Env:
        try:
            env = self._maker(**self._keywords)
        except (TypeError, gym.error.Error) as error:
            raise InputError(f"cannot make {self.name}: {error}") from error
        if not isinstance(env, gym.Env):
            raise InputError(f"the function must return one Gymnasium Env, got {shown(env)}")
        if id(env.unwrapped) in self._made:
            raise InputError(
                "the function returned the same environment twice. Episodes run side by side, so "
                "it must make a new one each time, as in lambda: MyWrapper(gym.make(ID))"
            )
        self._made[id(env.unwrapped)] = env.unwrapped
        return env

    def lanes(self, count: int, seed: int) -> GymLanes:
        return GymLanes(self.make, self.name, self._step_limit, count, seed)

    def check(self, agent: Agent) -> None:
        check_spaces(agent, self.observation_space, self.action_space, self.name)
        if isinstance(self.problem, Task):
            self.problem.check_made_for(agent, self._adapted, self.action_space)

    check_agent = check

    def episodes(self, size: int) -> Any:
        return self.lanes(size, 0)

    @property
    def risk_unit(self) -> float:
        return 1.0

    @property
    def has_deadline(self) -> bool:
        return False

    def describe(self) -> str:
        keywords = (f"{name} = {value}" for name, value in self._keywords.items())
        return ", ".join([self.name, *keywords])

    def to_dict(self) -> dict[str, Any]:
        return {"env": self.name, "keywords": self._keywords}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], expected: Task | None = None) -> "Environment":
        return cls(stored["env"], stored["keywords"])


def _maker(text: str) -> Callable[..., Env]:
    env_id = text.strip().rpartition(":")[2]
    if ":" in text:
        module = user_module("environment", text.strip())
        if env_id not in gym.registry and hasattr(module, env_id.partition(".")[0]):
            function: Callable[..., Env] = user_callable("environment", text.strip())
            return function
    if is_registered(env_id):
        return functools.partial(gym.make, env_id, disable_env_checker=True)
    if env_id in named_tasks():
        raise InputError(
            f"{env_id!r} names a problem, and no environment. Take it from anomaly_gym.SUITE, "
            "CHALLENGES or HYPOTHESIS_TESTS, or give it as --problem"
        )
    raise unknown_environment(env_id)


def unknown_environment(name: str, other_names: Iterable[str] = ()) -> InputError:
    ours = [known for known in gym.registry if known.startswith("Anomaly")]
    return unknown_name("environment", name, dict.fromkeys([*ours, *other_names, *gym.registry]))


def _adapted_by_wrappers(env: Env, problem: object) -> set[str]:
    """The parts of the problem's shape that wrappers may translate for an agent."""
    adapted: set[str] = set()
    while isinstance(env, gym.Wrapper) and isinstance(problem, Task):
        inner = env.env
        if isinstance(env, gym.ActionWrapper) or env.action_space != inner.action_space:
            adapted.update(problem.action_shape())
        is_resized = env.observation_space.shape != inner.observation_space.shape
        if isinstance(env, gym.ObservationWrapper) or is_resized:
            adapted.update(problem.observation_shape())
        env = inner
    return adapted


def _time_limit(env: Env) -> int:
    """A `TimeLimit` around an environment without an id shows in no spec."""
    steps = getattr(env.spec, "max_episode_steps", None)
    if steps is None and env.has_wrapper_attr("_max_episode_steps"):
        steps = env.get_wrapper_attr("_max_episode_steps")
    return int(steps or 0)
