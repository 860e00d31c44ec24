"""The base of every agent that plays the search directly, whether it is hand-made or trained."""

from abc import abstractmethod
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.agent import BatchAgent, Copyable, ForOneProblem
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.constants import FLAGGING_ID, SEARCH_ID
from anomaly_gym.search.beliefs.ranking import check_finite
from anomaly_gym.search.problem import count_range, known_count, refuse_wider
from anomaly_gym.search.spaces import Layout, action_options
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.task import Task


class Policy(ForOneProblem, Copyable, BatchAgent):
    """A policy for one search. A subclass fills in a batch's actions in `_decide`.

    A few policies, such as `Chernoff`, also take another kind of task. They then hand every
    decision to their delegate, which is that task's agent of the same name.
    """

    env_id = SEARCH_ID
    """The id of the environment whose observations and actions the agent uses."""

    problem: Problem
    """The problem that the agent was made for. It cannot be changed afterwards."""

    _delegate: Any = None

    def __init__(self, problem: Problem | str) -> None:
        problem = as_search(problem, type(self).__name__)
        is_flagging = self.env_id == FLAGGING_ID
        if not is_flagging:
            self.num_targets = known_count(problem, type(self).__name__)
        self.problem = problem
        self._width = Layout.of(problem, is_flagging).width
        self._action_size = len(action_options(problem, is_flagging))

    @abstractmethod
    def _decide(self, observations: Observations, state: Any, actions: Ints, /) -> None:
        """Fill in `actions`, which has a row of zeros for each row of `observations`."""

    def _next_state(
        self, observations: Observations, state: Any, episode_start: ArrayLike | None
    ) -> Any:
        """The state at these observations, for a policy that has one."""
        return None

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        if self._delegate is not None:
            answer = self._delegate.predict(observations, state, episode_start, deterministic)
            return cast(tuple[Any, Any], answer)
        state = self._next_state(observations, state, episode_start)
        actions = np.zeros((len(observations), self._action_size), np.int64)
        self._decide(check_finite(observations), state, actions)
        return actions, state

    def _rewind(self, seed: int, first_episode: int) -> None:
        if self._delegate is not None:
            self._delegate = self._delegate.for_episodes(seed, first_episode)

    @property
    def _stands_for_predict(self) -> bool:
        """Whether `evaluate` may bypass `predict`. It may not if a user has replaced that."""
        return self._has_our_predict

    def _delegates(self, name: str, task: Any, **options: Any) -> bool:
        """If the task is no search, delegate to its agent of this name. Return whether it did."""
        if not _is_another_task(task):
            return False
        agent = lineup_of(task).make(name, **options)
        if not isinstance(agent, ForOneProblem):
            return False
        self._delegate_to(agent)
        return True

    def _delegate_to(self, agent: Any) -> None:
        """Take on the agent's problem and spaces. This is called in place of `__init__`."""
        self._delegate = agent
        self.env_id = agent.env_id
        self.problem = agent.problem
        self.observation_space = agent.observation_space
        self.action_space = agent.action_space
        self._width = agent.observation_space.shape[0]


def as_search(problem: object, agent: str) -> Problem:
    """The problem, or the one that a name stands for, for an agent that plays only searches."""
    task: Any = resolved(problem)
    if _is_another_task(task):
        raise InputError(
            f"{agent} searches among cells whose f and g are known, and does not play a "
            f"{task.noun}. Call anomaly_agents.make(name, problem) with one of these names: "
            + ", ".join(lineup_of(task).agents or ["random"])
        )
    count_range(task)  # It refuses whatever else is not a `Problem`.
    return cast(Problem, task)


def refuse_onset(problem: Problem, agent: str) -> None:
    advice = ", because it assumes that the anomaly is there from the start. Use cusum or greedy"
    refuse_wider(problem, agent, "an onset_rate", advice=advice)


def _is_another_task(task: object) -> bool:
    return isinstance(task, Task) and not isinstance(task, Problem)
