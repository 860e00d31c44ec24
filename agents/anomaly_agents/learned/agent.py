"""Trained agents: those that ship with the package, and those that `train` saves."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.hypotheses.experimenters import Experimenter
from anomaly_agents.learned.agent_file import AgentRecord, read_agent, write_agent
from anomaly_agents.learned.deadline import DeclaresInTime
from anomaly_agents.learned.network import Network, Weights
from anomaly_agents.learned.random_problems import outside_range
from anomaly_agents.learned.safeguards import SURELY_STOP, safeguard
from anomaly_agents.search.policy import Policy
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem
from anomaly_gym.catalogue import resolved
from anomaly_gym.search.named import NAMED
from anomaly_gym.search.problem import count_range, known_count
from anomaly_gym.search.views.engines import View
from anomaly_gym.search.views.ranked import RankedView
from anomaly_gym.search.views.scored import ScoredView
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown

SHIPPED = Path(__file__).with_name("weights")
GENERAL = SHIPPED / "general.npz"
_VIEWS: dict[str, type[View]] = {"ranked": RankedView, "scored": ScoredView}
_USUAL_STEPS = 100

FilePath = str | os.PathLike[str]


class Learned(DeclaresInTime, Policy):
    """A trained network as an agent for `AnomalySearch-v0` or a hypothesis test. It needs no torch.

    It always takes its best-scoring action, as an SB3 model does under `deterministic=True`. If the
    problem sets `max_steps`, it declares the likeliest answer on the last action that is allowed.

    Args:
        problem: It must be the one the agent was trained for, apart from `max_steps`.
        path: An agent file. By default the shipped agent for this problem, if it is of `SUITE` or
            `CHALLENGES`, and otherwise the `General` one. A named test's plays at any c.
    """

    def __init__(self, problem: AnyProblem | str, path: FilePath | None = None) -> None:
        problem = resolved(problem)
        if not isinstance(problem, HypothesisTest):
            known_count(problem, "a trained agent")
        if path is None:
            record = read_agent(default_path(problem), problem)
        else:
            record = read_agent(Path(path), problem)
            check_fits(record, problem, path)
        self._adopt(record, problem)
        if isinstance(problem, Problem) and record.is_general:
            _warn_outside_range(problem)

    @classmethod
    def load(cls, path: FilePath) -> "Learned":
        """The agent in a file, for its own problem; or if it is general, for `Problem()`."""
        return from_record(read_agent(Path(path)))

    def save(self, path: FilePath) -> None:
        """Write the agent to a file, under exactly this name."""
        write_agent(self._record, Path(path))

    @property
    def settings(self) -> Mapping[str, Any]:
        """How it was trained: `algo`, `env`, `steps`, `hyperparameters` and `seed`."""
        return {**self._record.settings, "seed": self._record.seed}

    @property
    def curve(self) -> list[dict[str, float]]:
        """Its validations during training, each with `steps`, `risk` and `dgf_risk`."""
        return [dict(point) for point in self._record.curve]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        """The action for one observation, or a row of actions for a batch, and the next state.

        The state is None, unless the problem sets `max_steps`. It then counts the actions of each
        episode. Without `state` and `episode_start`, the agent keeps the count itself, and takes
        an observation equal to a reset's as the start of an episode.
        """
        if self._deadline is None:
            return super().predict(observation)
        observations, batched = self._as_batch(observation)
        actions, _ = super().predict(observations)
        clock = self._deadline.next_clock(observations, episode_start, state, self._clock)
        self._deadline.enforce(clock, observations, actions)
        self._clock = clock
        return actions if batched else actions[0], clock

    @property
    def _stands_for_predict(self) -> bool:
        """With a deadline it has a state, so `evaluate` must keep each episode in its row."""
        is_ours = getattr(self.predict, "__func__", None) is Learned.predict
        return is_ours and self._deadline is None

    def _adopt(self, record: AgentRecord, problem: Any) -> None:
        self._record = record
        if isinstance(problem, HypothesisTest):
            self._delegate_to(_LearnedExperimenter(record, problem))
        else:
            super().__init__(problem)
            self._network = record.network()
            view = _VIEWS.get(record.settings["env"])
            self._view = view(problem) if view else None
        self._set_deadline(problem)

    def _decide(self, observations: Observations, state: None, actions: Ints) -> None:
        if self._view is None:
            actions[:] = self._network.choose(observations)
        else:
            ranked = self._view.rank(observations)
            choices = self._network.choose(ranked.features)
            if isinstance(self._view, RankedView):
                choices = choices[:, 0]
            elif self._record.is_general:
                safeguard(self.problem, ranked, cast(Weights, choices))
            actions[:] = self._view.plain_actions(ranked.cells, choices)


class General(Learned):
    """The one network for every problem with one target. It warns outside its training range."""

    def __init__(self, problem: Problem | str) -> None:
        problem = resolved(problem)
        super().__init__(problem, general_path(problem))


class _LearnedExperimenter(Experimenter):
    def __init__(self, record: AgentRecord, test: HypothesisTest) -> None:
        super().__init__(test)
        self._network = record.network()
        self._weigher = dataclasses.replace(record.weigher(), test=test)

    def _stopping_error(self) -> float:
        return float(SURELY_STOP * self.problem.cost * min(self._prices.min(), 1))

    def _choose(self, observations: Observations) -> Ints:
        assert isinstance(self._network, Network)
        features = self._weigher.features(observations)
        outputs = self._network.scores(features[:, : self._weigher.inputs])
        return self._weigher.actions(features, outputs)


def from_record(record: AgentRecord, problem: AnyProblem | None = None) -> Learned:
    """With a `problem`, it sees through that one's eyes, whatever it was trained for."""
    agent = Learned.__new__(Learned)
    agent._adopt(record, problem or record.problem)
    return agent


def _warn_outside_range(problem: Problem) -> None:
    if faults := outside_range(problem):
        warnings.warn(
            f"the general agent was not trained on problems like this: {'; '.join(faults)}. "
            "Compare it with greedy, or adapt it with `anomaly-gym train --resume general`",
            stacklevel=3,
        )


def default_path(problem: AnyProblem) -> Path:
    """The file of the agent that `ppo` stands for."""
    if isinstance(problem, HypothesisTest):
        return _shipped_for_test(problem)
    return shipped_path(problem) or general_path(problem)


def shipped_path(problem: AnyProblem) -> Path | None:
    """The file of the agent that was trained for this very problem, if one ships."""
    named = HYPOTHESIS_TESTS if isinstance(problem, HypothesisTest) else NAMED
    for name, known in named.items():
        if not _differences(known, problem):
            return SHIPPED / f"{name}.npz"
    return None


def _shipped_for_test(test: HypothesisTest) -> Path:
    for name, known in HYPOTHESIS_TESTS.items():
        if _essentials(known) | {"cost": test.cost} == _essentials(test):
            return SHIPPED / f"{name}.npz"
    raise InputError(
        "no trained agent ships for this hypothesis test. Train one with `anomaly-gym train`, and "
        "give its file in place of ppo"
    )


def is_usual(problem: AnyProblem) -> bool:
    """Whether `ppo` joins a comparison unasked: one ships for it, or is at home and quick."""
    if shipped_path(problem):
        return True
    if (
        isinstance(problem, HypothesisTest)
        or count_range(problem) != (1, 1)
        or outside_range(problem)
    ):
        return False
    waiting = 1 / problem.onset_rate if problem.onset_rate else 0
    return ScoredView(problem).rough_risk + waiting <= _USUAL_STEPS


def general_path(problem: Problem) -> Path:
    if count_range(problem) != (1, 1):
        raise InputError(
            "no trained agent ships for a problem with several targets. Train one with "
            "`anomaly-gym train`, and give its file in place of ppo"
        )
    return GENERAL


def check_fits(record: AgentRecord, problem: AnyProblem, path: FilePath) -> None:
    if differences := _differences(record.problem, problem):
        raise InputError(f"{path} was trained for another problem: {'; '.join(differences)}")


def _differences(trained: AnyProblem, asked: AnyProblem) -> list[str]:
    if isinstance(trained, Problem) != isinstance(asked, Problem):
        return [f"it plays a {'search' if isinstance(trained, Problem) else 'hypothesis test'}"]
    first, second = _essentials(trained), _essentials(asked)
    return [
        f"{name} was {shown(first.get(name))}, not {shown(second.get(name))}"
        for name in first | second
        if first.get(name) != second.get(name)
    ]


def _essentials(problem: AnyProblem) -> dict[str, Any]:
    """What an agent's play depends on."""
    if isinstance(problem, Problem):
        return problem.to_dict() | {"prior": _shares(problem), "max_steps": None}
    own = {name: getattr(problem, name) for name in ("laws", "cost", "prices")}
    return own | {"prior": _shares(problem), "answers": problem._answer_of.tolist()}


def _shares(problem: AnyProblem) -> list[float] | str:
    """The prior in a form that does not depend on the scale of its weights."""
    if problem.prior is None or len(set(problem.prior)) == 1:
        return "uniform"
    largest = max(problem.prior)
    return [float(f"{weight / largest:.9g}") for weight in problem.prior]
