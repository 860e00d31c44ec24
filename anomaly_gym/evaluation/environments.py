"""Any Gymnasium environment as a world to score in."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from anomaly_gym.catalogue import NAMED, AnyProblem
from anomaly_gym.constants import FLAGGING_ID, SEARCH_ID
from anomaly_gym.evaluation.agents import (
    OF_ACTIONS,
    OF_OBSERVATIONS,
    Agent,
    check_made_for,
    check_predicts,
    environment_of,
    shown_space,
    takes,
)
from anomaly_gym.evaluation.gym_lanes import Env, GymLanes
from anomaly_gym.evaluation.world import World
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.spaces import action_space, is_raw, observation_space
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.importing import user_callable, user_module

Source = str | Callable[..., Env]
"""An id, `module:ID`, `module:callable`, or a function that returns a new environment."""

MAX_STEPS = 100_000
"""An episode may be this long, or as long as the environment's own limit."""


class Environment(World):
    """The `keywords` go to `gym.make`, or to the function."""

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
            self._adapted = _adapted_by_wrappers(env)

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
        if isinstance(self.problem, AnyProblem):
            flagging = environment_of(self, SEARCH_ID) == FLAGGING_ID
            check_made_for(agent, self.problem, flagging, self._adapted)

    def to_dict(self) -> dict[str, Any]:
        return {"env": self.name, "keywords": self._keywords}


def check_spaces(agent: Agent, gives: gym.Space[Any], accepts: gym.Space[Any], env: str) -> None:
    check_predicts(agent)
    (sees, does), name = _spaces_of(agent), type(agent).__name__
    if hasattr(agent, "observation_space"):
        fits = takes(agent, gives)
    else:
        fits = sees is None or _could_be_sums(gives, sees)
    if not fits:
        raise InputError(
            f"this {name} takes observations in {shown_space(sees)}, but {env} gives "
            f"{shown_space(gives)}"
        )
    if does is not None and not _acts_alike(does, accepts):
        raise InputError(
            f"this {name} acts in {shown_space(does)}, but {env} takes actions in "
            f"{shown_space(accepts)}"
        )


def _maker(text: str) -> Callable[..., Env]:
    env_id = text.strip().rpartition(":")[2]
    if ":" in text:
        module = user_module("environment", text.strip())
        if env_id not in gym.registry and hasattr(module, env_id.partition(".")[0]):
            function: Callable[..., Env] = user_callable("environment", text.strip())
            return function
    if is_registered(env_id):
        return functools.partial(gym.make, env_id, disable_env_checker=True)
    if env_id in NAMED:
        raise InputError(
            f"{env_id!r} names a problem, and no environment. Take it from anomaly_gym.SUITE, "
            "CHALLENGES or HYPOTHESIS_TESTS, or give it as --problem"
        )
    raise unknown_environment(env_id)


def is_registered(env_id: str) -> bool:
    """The version may be left out."""
    return any(env_id in (spec.id, spec.id.rpartition("-v")[0]) for spec in gym.registry.values())


def unknown_environment(name: str, other_names: Iterable[str] = ()) -> InputError:
    ours = [known for known in gym.registry if known.startswith("Anomaly")]
    return unknown_name("environment", name, dict.fromkeys([*ours, *other_names, *gym.registry]))


def _adapted_by_wrappers(env: Env) -> set[str]:
    """The parts of the problem's shape that wrappers may translate for an agent."""
    adapted: set[str] = set()
    while isinstance(env, gym.Wrapper):
        inner = env.env
        if isinstance(env, gym.ActionWrapper) or env.action_space != inner.action_space:
            adapted.update(OF_ACTIONS)
        is_resized = env.observation_space.shape != inner.observation_space.shape
        if isinstance(env, gym.ObservationWrapper) or is_resized:
            adapted.update(OF_OBSERVATIONS)
        env = inner
    return adapted


def _time_limit(env: Env) -> int:
    """A `TimeLimit` around an environment without an id shows in no spec."""
    steps = getattr(env.spec, "max_episode_steps", None)
    if steps is None and env.has_wrapper_attr("_max_episode_steps"):
        steps = env.get_wrapper_attr("_max_episode_steps")
    return int(steps or 0)


def _spaces_of(agent: Agent) -> tuple[Any, Any]:
    """Those that it states; or for one that plays our sums, those of its problem; or None."""
    problem, env_id = getattr(agent, "problem", None), getattr(agent, "env_id", None)
    sees = does = None
    if isinstance(problem, Problem) and env_id in (SEARCH_ID, FLAGGING_ID):
        flagging = env_id == FLAGGING_ID
        sees, does = observation_space(problem, flagging), action_space(problem, flagging)
    return getattr(agent, "observation_space", sees), getattr(agent, "action_space", does)


def _could_be_sums(given: gym.Space[Any], sums: gym.Space[Any]) -> bool:
    """A wrapper may clip the sums or add noise to them. Probabilities are something else."""
    is_like = isinstance(given, spaces.Box) and given.shape == sums.shape and given.low.min() < 0
    return bool(is_like) and not is_raw(given)


def _acts_alike(own: Any, given: gym.Space[Any]) -> bool:
    if isinstance(own, spaces.Box) and isinstance(given, spaces.Box):
        return own.shape == given.shape
    return not isinstance(own, gym.Space) or own == given
