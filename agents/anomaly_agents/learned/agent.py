"""`Learned`, which plays a trained network of any family, and the deadline that it keeps.

A network sees no clock, so it cannot learn that its actions are running out. The ranked and scored
environments declare for it at a truncation, while the others count a truncation as an error. A
learned agent therefore counts its actions, and gives its best answer on the last one.
"""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from anomaly_agents.agent import BatchAgent, Copyable, ForOneProblem
from anomaly_agents.learned.agent_file import AgentRecord, read_agent, write_agent
from anomaly_agents.learned.families import learning_of
from anomaly_agents.tasks import lineup_of
from anomaly_gym.catalogue import resolved
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError
from anomaly_gym.task import Task

FilePath = str | os.PathLike[str]


class DeclaresInTime:
    """An agent with the deadline of its own problem, or else of the problem that it is put to."""

    problem: Any
    _deadline: "Deadline | None" = None
    _clock: Ints | None = None  # For a caller that passes no state.
    _keeps_own_deadline = False

    def _set_deadline(self, problem: Task) -> None:
        if problem.has_deadline:
            self._deadline = Deadline(self.problem, problem.max_steps)
        else:
            self._deadline = None

    def _with_deadline_of(self, problem: Task) -> Self:
        """The agent itself, or a copy if this problem's `max_steps` sets another deadline."""
        present = None if self._deadline is None else self._deadline.max_steps
        wanted = problem.max_steps if problem.has_deadline else None
        if present == wanted or self._keeps_own_deadline:
            return self
        twin = copy.copy(self)
        twin._set_deadline(problem)
        return twin

    def _keep_deadline(
        self, observations: Observations, actions: Ints, clock: Any, episode_start: ArrayLike | None
    ) -> Ints | None:
        """Count these actions, and replace those that come last. It returns the next clock."""
        if self._deadline is None:
            return None
        now = self._deadline.next_clock(observations, episode_start, clock, self._clock)
        self._clock = now
        self._deadline.enforce(now, observations, actions)
        return now


class Learned(DeclaresInTime, ForOneProblem, Copyable, BatchAgent):
    """A trained network as an agent. It runs on NumPy, and does not need torch.

    `train` returns an agent of this class. You can also make one from an agent file, or from the
    weights that ship with the package. Its name in `make` is `ppo`.

    The agent plays its problem's standard environment, such as `AnomalySearch-v0`, whichever
    environment it was trained in. It always takes its best-scoring action, as a Stable-Baselines3
    model does with `deterministic=True`.

    If you set the problem's `max_steps`, the agent declares the likeliest answer on the last action
    that is allowed, so its episodes are never truncated. It then counts the actions of each episode
    in the state that `predict` returns. Otherwise that state is None.

    Args:
        problem: The problem to play, or its name or file. If you give a `path`, this must be the
            problem that the agent was trained for, although `max_steps` may differ.
        path: An agent file, as `train` and `Learned.save` write it. With None, the agent that ships
            for the problem is used. One ships for each problem in `SUITE`, `CHALLENGES`,
            `HYPOTHESIS_TESTS` and `UNKNOWN`, and the agents for the last two groups work at any
            cost of a step. Any other search with one target gets the network of `General`.

    Raises:
        ValueError: If the file cannot be read or was trained for another problem, or if `path` is
            None and no agent ships for the problem. A search must also have a known number of
            targets.

    Example:
        >>> from anomaly_agents import Learned
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem()
        >>> agent = Learned(problem)  # The agent that ships for this problem.
        >>> report = evaluate(agent, problem, episodes=10_000, seed=0)
        >>> print(f"risk / c: {report.risk / problem.cost:.1f}")
        risk / c: 6.4
        >>> agent.save("agent.npz")
        >>> Learned.load("agent.npz").settings["algo"]
        'ppo'
    """

    def __init__(self, problem: Task | str, path: FilePath | None = None) -> None:
        task: Task = resolved(problem)
        learning = learning_of(task)
        learning.check_playable(task)
        if path is None:
            record = read_agent(learning.default_path(task), task)
        else:
            record = read_agent(Path(path), task)
            check_fits(record, task, path)
        self._adopt(record, task)
        if record.is_general:
            record.family.warn_outside_range(task)

    @classmethod
    def load(cls, path: FilePath) -> "Learned":
        """Load an agent from a file, for the problem that the file records.

        Args:
            path: An agent file, as `train` and `Learned.save` write it. The `.zip` files of
                Stable-Baselines3 are not agent files.

        Returns:
            The agent. The general agent's file records no problem, so that agent is made for the
            default `Problem`.

        Raises:
            ValueError: If the file cannot be read, is damaged, or is not an agent file.
        """
        return from_record(read_agent(Path(path)))

    def save(self, path: FilePath) -> None:
        """Write the agent to a file that `Learned.load` can read.

        The file is a NumPy `.npz` archive without pickles. It holds the weights, the problem that
        they were trained for, the training settings and the learning curve.

        Args:
            path: The file to write. The name is used exactly as given, so no extension is added.
        """
        write_agent(self._record, Path(path))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The settings with which the agent was trained.

        The keys include `algo`, `env`, `steps`, `hyperparameters` and `seed`. `steps` counts the
        training steps up to the checkpoint that was kept.
        """
        return {**self._record.settings, "seed": self._record.seed}

    @property
    def curve(self) -> list[dict[str, float]]:
        """The learning curve, as a list with a dict for each validation during training.

        Each dict holds the training `steps` so far, the agent's `risk` at that point, and the
        baseline's risk on the same episodes as `dgf_risk`. `learning_curves` draws the curve.
        """
        return [dict(point) for point in self._record.curve]

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, Any]:
        actions = self._decide(observations)
        return actions, self._keep_deadline(observations, actions, state, episode_start)

    @property
    def _stands_for_predict(self) -> bool:
        """With a deadline it has a state, so `evaluate` must keep each episode in its row."""
        return self._has_our_predict and self._deadline is None

    def _adopt(self, record: AgentRecord, problem: Task) -> None:
        learning = learning_of(problem)
        self.problem = problem
        self.env_id = problem.env_id
        vars(self).update(learning.agent_attributes(problem))
        self._record = record
        self._width = len(learning.first_observation(problem))
        # `evaluate` asks an agent with `_decide` only about the episodes that are still running.
        self._decide = record.family.player(record, problem)
        self._set_deadline(problem)


def from_record(record: AgentRecord, problem: Task | None = None) -> Learned:
    """The record's agent. Given a `problem`, it plays that one, whatever it was trained for."""
    agent = Learned.__new__(Learned)
    agent._adopt(record, problem or record.problem)
    return agent


def check_fits(record: AgentRecord, problem: Task, path: FilePath) -> None:
    if differences := learning_of(problem).differences(record.problem, problem):
        raise InputError(f"{path} was trained for another problem: {'; '.join(differences)}")


def is_usual(problem: Task) -> bool:
    """Whether `ppo` joins a comparison on this task unasked."""
    return lineup_of(problem).learning is not None and learning_of(problem).is_usual(problem)


class Deadline:
    """An episode's last action. A clock has the actions taken so far in each row's episode."""

    def __init__(self, problem: Task, max_steps: int) -> None:
        self.max_steps = max_steps
        self._problem = problem
        self._learning = learning_of(problem)
        self._first_observation = self._learning.first_observation(problem)

    def next_clock(
        self,
        observations: Observations,
        episode_start: ArrayLike | None,
        passed: Any,
        remembered: Ints | None,
    ) -> Ints:
        """The clock at these observations, from the one that was `passed`, or else `remembered`.

        Without `episode_start`, an observation equal to a reset's starts an episode. An episode
        whose start was not seen has no deadline.
        """
        rows = len(observations)
        if passed is not None:
            before = np.asarray(passed, np.int64)
        elif remembered is not None and len(remembered) == rows:
            before = remembered
        else:
            before = np.full(rows, self.max_steps)
        if episode_start is None:
            episode_start = (observations == self._first_observation).all(axis=1)
        starts = np.ravel(episode_start)
        if before.shape != (rows,) or len(starts) != rows:
            raise InputError(
                f"state and episode_start must fit the {rows:,} observations, with one entry for "
                f"each, got shapes {before.shape} and {starts.shape}. Pass the state that the "
                "previous call to predict returned, or None"
            )
        return np.where(starts, 0, before + 1)

    def enforce(self, clock: Ints, observations: Observations, actions: Ints) -> None:
        """Replace each action that is the last of its episode with the likeliest answer."""
        due = np.flatnonzero(clock == self.max_steps - 1)
        if len(due):
            self._learning.declare(self._problem, observations, actions, due)
