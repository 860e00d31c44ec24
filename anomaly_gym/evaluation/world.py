"""What scoring needs of anything that is not a `Problem`, for which the engine is the fast path."""

from abc import ABC, abstractmethod
from typing import Any

from anomaly_gym.agent import Agent
from anomaly_gym.support.arrays import Ints, Records


class Lanes(ABC):
    """Episodes side by side. A lane without one shows some observation, and does not step."""

    @abstractmethod
    def start(self, lanes: Ints, episodes: Ints) -> None:
        """Begin the episodes with these numbers."""

    @abstractmethod
    def observe(self) -> Any:
        """A new batch of every lane's observation."""

    @abstractmethod
    def checked_actions(self, given: Any) -> Any:
        """An agent's batch of actions, as `step` takes it."""

    @abstractmethod
    def step(self, actions: Any, lanes: Ints) -> tuple[Ints, Records]:
        """Step these lanes. Return those that ended, in order, and an `Outcome` for each."""

    def close(self) -> None:  # noqa: B027
        """Give back what the lanes hold."""


class World(ABC):
    """A source of episodes that have numbers, so that agents can be paired."""

    most_lanes: int
    episodes_per_lane: int
    usual_episodes: int
    most_episodes: int
    is_thread_safe: bool

    @abstractmethod
    def check(self, agent: Agent) -> None:
        """Refuse an agent that does not fit."""

    @abstractmethod
    def lanes(self, count: int, seed: int) -> Lanes: ...
