"""A batch of a task's episodes, which are played side by side.

The single environment, the vector environment, the adapter for Stable-Baselines3 and the scoring
loop are each written once, on this interface. Every array has a row for each sub-environment. A row
whose episode has ended ignores its actions and pays nothing, until `start` gives it the next one.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from gymnasium import Space
from gymnasium.spaces import MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Keys, Observations
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.randomness import WORLD, stream_key
from anomaly_gym.task import Task

if TYPE_CHECKING:
    from PIL.Image import Image

Rows = Ints | Indices
"""The numbers of some of a batch's rows."""

MAX_EPISODES = 10**12
"""A seed has so many episodes, numbered from 0."""

NEVER = 2**32 - 1
"""An onset later than any episode's end."""


class ActionError(InputError):
    """An action that is outside the action space."""


class Endings(NamedTuple):
    """How some rows' episodes came out. Each array is new, and has zeros in the other rows."""

    is_over: Bools  # It marks the rows.
    terminated: Bools
    truncated: Bools
    facts: dict[str, NDArray[Any]]  # The last info: `is_success`, `delay` and whatever else.


class Scene(Protocol):
    """One moment of one episode, as it is rendered."""

    @property
    def step(self) -> int:
        """The time steps so far."""

    def as_text(self) -> str: ...

    def as_panel(self, width: int, height: int) -> str:
        """Text for a narrow column of a terminal. Sentences are left to the caller to wrap."""

    def as_image(self, title: str = "") -> "Image": ...


class Episodes(ABC):
    """The interface. A task that is written in NumPy derives from `ArrayEpisodes`."""

    task_class: ClassVar[type[Task]]

    options: ClassVar[Mapping[str, Any]] = {}
    """The keywords that the class takes beside its task and size, with their defaults."""

    reset_options: ClassVar[tuple[str, ...]] = ()
    """The keys of `reset(options=...)`. They are the further keywords of `start`."""

    pays_posterior_error = False
    """Whether a stop pays the probability of an error, in the place of a 0 or a 1."""

    ragged_facts: tuple[str, ...] = ()
    """The facts whose length varies. `endings` pads them with -1, and an info has them as lists."""

    problem: Any
    size: int

    # These describe each row's episode so far.
    running: Bools
    timed_out: Bools  # It has reached the problem's `max_steps`, and paid for the error.
    num_actions: Ints

    # These describe the last step, and the next one overwrites them.
    rewards: Floats
    probed: Bools  # Whether the action took measurements.
    measurements: Floats  # Their values, or zeros.

    @abstractmethod
    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One row's observation space and action space."""

    @abstractmethod
    def seed(self, rows: Rows, seeds: ArrayLike, numbers: ArrayLike = 0) -> None:
        """Choose the seed, and the number of its episode, that each of these rows starts next."""

    @abstractmethod
    def start(self, rows: Rows, **forced: Any) -> None:
        """Begin the next episode in these rows. `forced` is from `checked_option`, row by row."""

    @abstractmethod
    def step(self, actions: Any) -> Rows:
        """Carry out `checked_actions`, and return the rows that ended.

        If a running row's action is outside the action space, this raises and nothing changes.
        The rules are in each task's subclass. The search's is `Engine`, in `search/engine.py`.
        """

    @abstractmethod
    def observe(self) -> Observations:
        """A new array of every row's observation."""

    @abstractmethod
    def endings(self, rows: Rows) -> Endings:
        """How the episodes of these rows, which have ended, came out."""

    def last_infos(self, rows: Rows) -> dict[str, NDArray[Any]]:
        """The facts of `endings`, each with an entry for each of these rows."""
        facts = {key: values[rows] for key, values in self.endings(rows).facts.items()}
        for key in self.ragged_facts:
            lists = ([each for each in padded if each >= 0] for padded in facts[key].tolist())
            facts[key] = np.fromiter(lists, object)
        return facts

    def reseed(self, rows: Rows, seeds: ArrayLike) -> None:
        """`seed`, and give the episodes under way other random numbers from now on."""
        self.seed(rows, seeds)

    def checked_option(self, name: str, value: Any) -> NDArray[Any]:
        """A user's value for one of the `reset_options`, as an array with an entry for each row."""
        raise NotImplementedError

    def scene(self, row: int) -> Scene:
        raise InputError(
            f"a {self.problem.noun} cannot be rendered, because its episodes do not define scene()"
        )

    def check_watchable(self) -> None:  # noqa: B027
        """Refuse a problem whose scenes are too large to keep for a whole episode."""

    def close(self) -> None:  # noqa: B027
        """Give back whatever the rows hold."""

    def first_observation(self) -> Observations:
        """What every episode begins with, where that is always the same. It restarts row 0."""
        self.start(np.zeros(1, np.int64))
        observation: Observations = self.observe()[0]
        return observation

    # Checking actions. This serves a `Discrete` or a `MultiDiscrete` action space.

    @functools.cached_property
    def action_options(self) -> Keys:
        """How many values each entry of an action has."""
        space: Any = self.spaces()[1]
        return np.array(space.nvec if isinstance(space, MultiDiscrete) else space.n, np.uint64)

    def describe_actions(self) -> str:
        """What follows "An action is" in an error message."""
        return f"in {self.spaces()[1]}"

    def checked_actions(self, given: Any, is_lone: bool = False) -> Any:
        """A user's batch of actions, or a lone action for a batch of one, as `step` takes it."""
        shape = self.action_options.shape if is_lone else (self.size, *self.action_options.shape)
        try:
            actions = np.asarray(given)
        except (TypeError, ValueError):
            fault = f"{shown(given)} is not an array of shape {shape}"
            if isinstance(given, tuple) and len(given) == 2 and given[1] is None:
                fault += ". predict returns the pair (action, state), so pass only its first part"
            raise self._action_error(fault) from None
        if actions.shape != shape:
            raise self._action_error(
                f"expected actions of shape {shape}, got shape {actions.shape}: {shown(given)}"
            )
        if actions.dtype.kind not in "iu":
            raise self._action_error(f"expected integers, got {actions.dtype}: {shown(given)}")
        actions = actions.astype(np.int64, copy=False)
        return actions[None] if is_lone else actions

    def check_legal(self, actions: Ints) -> None:
        """Raise if a running row's action is outside the action space."""
        is_outside = actions.view(np.uint64) >= self.action_options  # Negative ones wrap around.
        if not np.count_nonzero(is_outside):
            return
        culprits = actions[self.running & is_outside.reshape(self.size, -1).any(axis=1)]
        if len(culprits):
            raise self._action_error(f"{shown(culprits[0])} is outside the action space")

    def _action_error(self, fault: str) -> ActionError:
        return ActionError(f"{fault}. An action is {self.describe_actions()}")


class ArrayEpisodes(Episodes):
    """The bookkeeping of a batch in plain NumPy. A task adds `begin`, `advance` and `facts`.

    Attributes:
        keys: Each episode's stream of random numbers, for `support.randomness`. It depends on the
            seed and the episode's number alone, so that all agents meet the same episodes.
    """

    def __init__(self, problem: Task, size: int, num_measurements: int = 1) -> None:
        self.problem, self.size = problem, size
        self.running, self.timed_out, self.probed = np.zeros((3, size), np.bool_)
        self.num_actions = np.zeros(size, np.int64)
        self.rewards = np.zeros(size)
        self.measurements = np.zeros((size, num_measurements))
        self.keys = np.zeros(size, np.uint64)
        self._seeds = np.zeros(size, np.uint64)
        self._next_numbers = np.zeros(size, np.int64)

    @abstractmethod
    def begin(self, rows: Rows, **forced: Any) -> None:
        """Draw what is hidden in these rows' new episodes, and clear what they have seen."""

    @abstractmethod
    def advance(self, actions: Ints) -> Rows:
        """Apply the rules to the running rows, and return those that ended.

        It sets `rewards`, `probed`, `measurements` and `timed_out`.
        """

    @abstractmethod
    def facts(self, rows: Rows) -> dict[str, NDArray[Any]]:
        """The last info of these rows, with an entry for each of them."""

    def seed(self, rows: Rows, seeds: ArrayLike, numbers: ArrayLike = 0) -> None:
        self._seeds[rows], self._next_numbers[rows] = seeds, numbers

    def reseed(self, rows: Rows, seeds: ArrayLike) -> None:
        self.seed(rows, seeds)
        self.keys[rows] = seeds

    def start(self, rows: Rows, **forced: Any) -> None:
        if not len(rows):
            return
        self.keys[rows] = stream_key(self._seeds[rows], self._next_numbers[rows], WORLD)
        self._next_numbers[rows] += 1
        self.running[rows], self.timed_out[rows], self.num_actions[rows] = True, False, 0
        self.begin(rows, **forced)

    def step(self, actions: Ints) -> Rows:
        self.check_legal(actions)
        self.num_actions += self.running
        ended = self.advance(actions)
        self.running[ended] = False
        return ended

    def endings(self, rows: Rows) -> Endings:
        def in_their_rows(values: NDArray[Any]) -> NDArray[Any]:
            whole = np.zeros((self.size, *values.shape[1:]), values.dtype)
            whole[rows] = values
            return whole

        is_over = np.zeros(self.size, np.bool_)
        is_over[rows] = True
        truncated = is_over & self.timed_out
        facts = {name: in_their_rows(values) for name, values in self.facts(rows).items()}
        return Endings(is_over, is_over & ~truncated, truncated, facts)

    def one_target(self, value: Any, noun: str, count: int) -> Ints:
        """The `checked_option` for `targets`, where that lists one of so many things."""
        given = np.array(value, object)
        if given.size != 1 and given.shape != (self.size, 1):
            raise InputError(f"targets must list one {noun}, got {shown(given)}")
        targets = [
            whole_number(f"the {noun} in targets", each, 0, count - 1) for each in given.flat
        ]
        return np.broadcast_to(targets, self.size)


def checked_episode(number: object) -> int:
    """The number of one of a seed's episodes."""
    return whole_number("episode", number, 0, MAX_EPISODES - 1)


def is_never(onset: object) -> bool:
    """Whether a user has asked for an onset that never comes."""
    return isinstance(onset, str) and onset.strip().lower() == "never"
