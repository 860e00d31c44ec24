"""Any Gymnasium environment as a task: checking it, playing copies of it, and reading its infos."""

import contextlib
import copy
import functools
import math
import numbers
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker
from numpy.typing import ArrayLike, NDArray

from anomaly_gym.agent import Agent, check_spaces, shown_space
from anomaly_gym.catalogue import is_registered, named_tasks
from anomaly_gym.envs.infos import FILLER
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.episodes import ActionError, Endings, Episodes, Rows
from anomaly_gym.evaluation.scoring import FACTS, Block, Outcomes, Scoring, scoring_of
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.importing import user_callable, user_module
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.task import Task

Env = gym.Env[Any, Any]

Source = str | Callable[..., Env]
"""A way to make a Gymnasium environment, which you can pass in place of a problem.

`evaluate`, `compare` and `record` run several copies of an environment side by side, so they need
a way to make the copies rather than one finished environment. A source is one of these:

- a registered id, such as `"AnomalySearch-v0"` or `"CartPole-v1"`
- a function or a class that returns a new environment each time it is called without arguments
- the text `"module:ID"`, which imports the module so that it can register the id
- the text `"module:callable"`, which names such a function or class in a module
"""

MAX_STEPS = 100_000
"""An episode may be this long, or as long as the environment's own limit."""

_SEEDS = 2**31  # Some environments take no larger seed.
_MOST_ENTRIES_IN_A_BATCH = 2**15


class Environment(Task):
    """The `keywords` go to `gym.make`, or to the function.

    Attributes:
        problem: That of the innermost environment, or None if it has none.
        native: One copy, if this is the id of an environment of ours that nothing has changed.
    """

    noun = "environment"
    risk_name = "risk"

    def __init__(self, source: Source, keywords: Mapping[str, Any] | None = None) -> None:
        self.name = source if isinstance(source, str) else "the environment"
        self._maker = _maker(source) if isinstance(source, str) else source
        self._keywords = dict(keywords or {})
        self._made: weakref.WeakValueDictionary[int, Env] = weakref.WeakValueDictionary()
        with contextlib.closing(self.make()) as env:
            self.observation_space, self.action_space = env.observation_space, env.action_space
            self.problem: Any = getattr(env.unwrapped, "problem", None)
            problems_limit = getattr(self.problem, "max_steps", 0)
            self.step_limit = max(MAX_STEPS, _time_limit(env), problems_limit)
            self._adapted = _adapted_by_wrappers(env, self.problem)
            is_an_id = isinstance(source, str) and getattr(self._maker, "func", None) is gym.make
            self.native = _unchanged_native(env) if is_an_id else None

    def make(self) -> Env:
        try:
            env = self._maker(**self._keywords)
        except (TypeError, gym.error.Error) as error:
            raise InputError(f"cannot make {self.name}: {error}") from error
        if not isinstance(env, gym.Env):
            raise InputError(
                "the function that makes the environment must return one Gymnasium Env, "
                f"got {shown(env)}"
            )
        if id(env.unwrapped) in self._made:
            raise InputError(
                "the function returned the same environment twice. Episodes run side by side, so "
                "it must make a new one each time, as in lambda: MyWrapper(gym.make(ID))"
            )
        self._made[id(env.unwrapped)] = env.unwrapped
        return env

    def episodes(self, size: int) -> Episodes:
        """An environment of ours is played by the batch on which its native vector form runs."""
        return GymCopies(self, size) if self.native is None else self.native.new_episodes(size)

    def own_scoring(self, **conditions: Any) -> "EnvironmentScoring":
        return EnvironmentScoring(self)

    def check_agent(self, agent: Agent) -> None:
        check_spaces(agent, self.observation_space, self.action_space, self.name)
        if isinstance(self.problem, Task):
            self.problem.check_made_for(agent, self._adapted, self.action_space)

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


class EnvironmentScoring(Scoring):
    """Each episode is the first after a `reset` with a seed of its own."""

    task: Environment

    most_rows, episodes_per_row = 64, 64
    is_thread_safe = False

    def __init__(self, task: Environment) -> None:
        super().__init__(task)
        # What a task of ours knows of its own agents holds on its environments too.
        self._inner = Scoring(task) if task.native is None else scoring_of(task.problem)

    @property
    def played_problem(self) -> Any:
        return self.task.problem

    def keeps_no_state(self, agent: Agent) -> bool:
        return self._inner.ignores_batching(agent) and self._inner.keeps_no_state(agent)

    def rows_for(self, agent: Agent, block: Block) -> int:
        """More rows are quicker, where they cannot change the result.

        An agent with a clock counts the rows that wait for the first episode.
        """
        counts_rows = block.first == 0 and not self.keeps_no_state(agent)
        if counts_rows or not self._inner.ignores_batching(agent):
            return block.rows
        fitting = _MOST_ENTRIES_IN_A_BATCH // math.prod(self.task.observation_space.shape or ())
        return max(block.rows, min(block.size, fitting))

    def start(self, episodes: Episodes, rows: Rows, seed: int, numbers: Ints) -> None:
        episodes.seed(rows, reset_seeds(seed, numbers))
        episodes.start(rows)

    def record(
        self, episodes: Any, rows: Rows, returns: Floats, outcomes: Outcomes, places: Ints
    ) -> None:
        super().record(episodes, rows, returns, outcomes, places)
        if self.task.native is None:
            outcomes["unwrapped_risk"][places] = episodes.unwrapped_risks[rows]
            outcomes["unanswered"][places] |= episodes.was_cut_short[rows]
            outcomes["counts_error"][places] = episodes.counts_error[rows]


class GymCopies(Episodes):
    """A separate environment for each row, made when the row first starts.

    Gymnasium's own vector environments cannot give each episode its seed, or let a copy wait.
    """

    problem: Environment

    def __init__(self, environment: Environment, size: int) -> None:
        self.problem, self.size, self._name = environment, size, environment.name
        self._envs = [environment.make()]
        self._observation_space = self._envs[0].observation_space
        self._action_space = self._envs[0].action_space
        self._space_of_batches = batch_space(self._action_space, size)
        self._observations: list[Any] = [None] * size
        self._idle_observation: Any = None
        self._seeds = np.zeros(size, np.int64)

        self.running, self.timed_out = np.zeros((2, size), np.bool_)
        self.num_actions = np.zeros(size, np.int64)
        self.rewards = np.zeros(size)

        # What the last step of each row's episode told. A fact that it left out is NaN.
        self._facts = {key: np.zeros(size) for key in FACTS}
        self._last_infos: list[Mapping[str, Any]] = [{}] * size
        self.unwrapped_risks = np.zeros(size)
        self.was_cut_short, self.counts_error = np.zeros((2, size), np.bool_)

    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return self._observation_space, self._action_space

    def seed(self, rows: Rows, seeds: ArrayLike, numbers: ArrayLike = 0) -> None:
        self._seeds[rows] = seeds

    def start(self, rows: Rows, **forced: Any) -> None:
        self.running[rows], self.num_actions[rows] = True, 0
        for row, seed in zip(rows.tolist(), self._seeds[rows].tolist(), strict=True):
            if row == len(self._envs):
                self._envs.append(self.problem.make())
            first = self._envs[row].reset(seed=seed)
            self._observations[row], _ = self._parts("reset", first, "observation, info")
        if self._idle_observation is None:
            self._idle_observation = copy.deepcopy(self._observations[0])

    def observe(self) -> Any:
        space = self._observation_space
        each = [self._idle_observation if seen is None else seen for seen in self._observations]
        batch: Any = create_empty_array(space, len(each))
        try:
            return concatenate(space, each, batch)
        except (TypeError, ValueError, KeyError, IndexError):
            stray = next((seen for seen in each if seen not in space), each[0])
            raise InputError(
                f"{self._name} gave the observation {shown(stray)}, which does not fit its "
                f"observation_space, {shown_space(space)}"
            ) from None

    def checked_actions(self, given: Any, is_lone: bool = False) -> list[Any]:
        """A box's bounds are left to the environment, which commonly clips."""
        space = self._space_of_batches
        try:
            if space.shape is None:
                actions = list(iterate(space, given))
                fits = len(actions) == self.size and all(map(self._action_space.contains, actions))
            else:
                given = np.array(given)
                actions = list(given)
                fits = given.shape == space.shape and _holds(space, given)
        except (TypeError, ValueError, KeyError, IndexError):
            fits = False
        if not fits:
            raise ActionError(
                f"{self._name} needs {self.size:,} actions, each in "
                f"{shown_space(self._action_space)}, got {shown(given)}"
            )
        return actions

    def step(self, actions: list[Any]) -> Ints:
        self.num_actions += self.running
        rewards, ended = [0.0] * self.size, []
        for row in self.running.nonzero()[0].tolist():
            observation, reward, terminated, truncated, info = self._parts(
                "step",
                self._envs[row].step(actions[row]),
                "observation, reward, terminated, truncated, info",
            )
            rewards[row] = self._number(row, "reward", reward)
            self._observations[row] = observation
            if terminated or truncated:
                self._observations[row], self.running[row] = None, False
                self.timed_out[row] = not terminated
                self._read_last_info(row, info, rewards[row])
                ended.append(row)
        self.rewards = np.array(rewards)

        is_endless = self.running & (self.num_actions >= self.problem.step_limit)
        if np.count_nonzero(is_endless):
            raise InputError(
                f"the episode of {self._name} from reset(seed={self._seeds[is_endless][0]}) has "
                f"not ended after {self.problem.step_limit:,} steps, which is the limit. Make "
                "the agent stop sooner, or give the environment a max_episode_steps, which may be "
                "larger than this limit"
            )
        return np.array(ended, np.int64)

    def endings(self, rows: Rows) -> Endings:
        """Only `rows` are of use, since nothing but the scoring loop plays these."""
        return Endings(~self.running, ~self.timed_out, self.timed_out, self._facts)

    def last_infos(self, rows: Rows) -> dict[str, NDArray[Any]]:
        """Every key that has a number or a list. An entry is None where its info has neither."""
        infos = [self._last_infos[row] for row in rows.tolist()]
        keys = dict.fromkeys(key for info in infos for key in info)
        columns = {key: [_as_data(info.get(key)) for info in infos] for key in keys}
        return {
            key: np.fromiter(values, object)
            for key, values in columns.items()
            if any(value is not None for value in values)
        }

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _read_last_info(self, row: int, info: Any, reward: float) -> None:
        if not isinstance(info, Mapping):
            raise InputError(
                f"the info of {self._name} must be a dict, got {shown(info)} {self._when(row)}"
            )
        self._last_infos[row] = info
        unwrapped = self._envs[row].unwrapped
        facts = {
            key: self._number(row, key, info[key]) for key in FACTS if info.get(key) is not None
        }
        has_fillers = facts.get("delay") == FILLER and _was_cut_short(unwrapped, info)
        for key in ("delay", "duration"):
            if has_fillers and facts.get(key) == FILLER:
                del facts[key]
        for key in ("posterior_error", "switches"):  # Neither can be negative.
            if facts.get(key, 0) < 0:
                del facts[key]
        for key, values in self._facts.items():
            values[row] = facts.get(key, math.nan)

        error = facts.get("posterior_error", 0.0)
        pays_posterior_error = error > 0 and math.isclose(-reward, error, rel_tol=1e-6)
        if isinstance(unwrapped, SingleEnv):
            self.unwrapped_risks[row] = -unwrapped._return_before_wrappers
            pays_posterior_error |= unwrapped._episodes.pays_posterior_error
        self.was_cut_short[row], self.counts_error[row] = has_fillers, not pays_posterior_error

    def _number(self, row: int, what: str, value: Any) -> float:
        try:
            number = float(value.item() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"the {what} of {self._name} must be a finite number, got {shown(value)} "
                f"{self._when(row)}"
            )
        return number

    def _when(self, row: int) -> str:
        return f"at step {self.num_actions[row]:,} after reset(seed={self._seeds[row]})"

    def _parts(self, method: str, result: Any, form: str) -> Any:
        if not isinstance(result, tuple) or len(result) != 1 + form.count(","):
            raise InputError(f"{method} of {self._name} must return ({form}), got {shown(result)}")
        return result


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
            f"{env_id!r} is the name of a problem, not of an environment. Pass it as the problem "
            "instead, which is --problem on the command line"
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


def _unchanged_native(env: Env) -> SingleEnv | None:
    """The environment of ours within, if its steps reach the user just as the rules make them."""
    while type(env) in (OrderEnforcing, PassiveEnvChecker) and isinstance(env, gym.Wrapper):
        env = env.env
    if not isinstance(env, SingleEnv) or env.render_mode == "human":
        return None
    is_unchanged = type(env).step is SingleEnv.step and type(env).reset is SingleEnv.reset
    return env if is_unchanged else None


def reset_seeds(seed: int, numbers: Ints) -> Ints:
    """What `reset` is given for these episodes of an evaluation's seed."""
    return (_first_seed(int(seed_word(seed))) + numbers) % _SEEDS


@functools.lru_cache(16)
def _first_seed(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1)[0])


def _was_cut_short(unwrapped: Env, info: Mapping[str, Any]) -> bool:
    """Whether this is a fixed info of ours, from before the episode's own end."""
    if isinstance(unwrapped, SingleEnv) and unwrapped._is_running:
        return True
    targets = info.get("targets")  # Another environment may hold ours, and pass its infos on.
    return isinstance(targets, np.ndarray) and targets.size > 0 and bool(np.all(targets == FILLER))


def _as_data(value: Any) -> Any:
    """A number or a list as plain values, or else None. An environment may use its lists again."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(value)
    return value if isinstance(value, numbers.Number) else None


def _holds(space: gym.Space[Any], actions: Any) -> bool:
    if isinstance(space, spaces.Box) and actions.dtype.kind == "f":
        return np.issubdtype(space.dtype, np.floating) and not np.isnan(actions).any()
    if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        return actions.dtype.kind in "biu"
    return actions.dtype.kind in "biu" and space.contains(actions.astype(space.dtype))
