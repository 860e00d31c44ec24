"""Trained agents: those that ship with the package, and those that `train` saves."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from anomaly_agents.learned.agent_file import AgentRecord, read_agent, write_agent
from anomaly_agents.learned.network import Network
from anomaly_agents.learned.random_problems import outside_range
from anomaly_agents.policies.experimenters import Experimenter
from anomaly_agents.policies.policy import Policy
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem
from anomaly_gym.engine.ranked import View
from anomaly_gym.engine.ranked_view import RankedView
from anomaly_gym.engine.scored_view import ScoredView
from anomaly_gym.hypotheses.sources import AnyProblem
from anomaly_gym.problem import count_range, known_count
from anomaly_gym.problem.suite import NAMED
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown

SHIPPED = Path(__file__).with_name("weights")
GENERAL = SHIPPED / "general.npz"
_VIEWS: dict[str, type[View]] = {"ranked": RankedView, "scored": ScoredView}
_USUAL_STEPS = 100
_SURELY_STOP = 1e-3  # At this share of the cheapest experiment's cost, the network is not asked.

FilePath = str | os.PathLike[str]


class Learned(Policy):
    """A trained network as an agent for `AnomalySearch-v0` or a hypothesis test. It needs no torch.

    It always takes its best-scoring action, as an SB3 model does under `deterministic=True`.

    Args:
        problem: It must be the one the agent was trained for, apart from `max_steps`.
        path: An agent file. By default the shipped agent for this problem, if it is of `SUITE` or
            `CHALLENGES`, and otherwise the `General` one. A named test's plays at any c.
    """

    def __new__(cls, problem: object = None, *_: object, **__: object) -> Any:
        is_test = cls is Learned and isinstance(problem, HypothesisTest)
        return super().__new__(_LearnedExperimenter if is_test else cls)

    def __init__(self, problem: Any, path: FilePath | None = None) -> None:
        known_count(problem, "a trained agent")
        path = (shipped_path(problem) or general_path(problem)) if path is None else path
        record = read_agent(Path(path), problem)
        check_fits(record, problem, path)
        self._adopt(record, problem)
        if record.is_general and (faults := outside_range(problem)):
            warnings.warn(
                f"the general agent was not trained on problems like this: {'; '.join(faults)}. "
                "Compare it with greedy, or adapt it with `anomaly-gym train --resume general`",
                stacklevel=2,
            )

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

    def _adopt(self, record: AgentRecord, problem: Any) -> None:
        super().__init__(problem)
        self._record, self._network = record, record.network()
        view = _VIEWS.get(record.settings["env"])
        self._view = view(problem) if view else None

    def _decide(self, observations: Observations, state: None, actions: Ints) -> None:
        if self._view is None:
            actions[:] = self._network.choose(observations)
        else:
            ranked = self._view.rank(observations)
            choices = self._network.choose(ranked.features)
            choices = choices[:, 0] if isinstance(self._view, RankedView) else choices
            actions[:] = self._view.plain_actions(ranked.cells, choices)


class General(Learned):
    """The one network for every problem with one target. It warns outside its training range."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, general_path(problem))


class _LearnedExperimenter(Experimenter, Learned):
    def __init__(self, problem: HypothesisTest, path: FilePath | None = None) -> None:
        record = read_agent(Path(path or shipped_for_test(problem)), problem)
        if path is not None:
            check_fits(record, problem, path)
        self._adopt(record, problem)

    def _adopt(self, record: AgentRecord, problem: Any) -> None:
        Experimenter.__init__(self, problem)
        self._record, self._network = record, record.network()
        self._weigher = dataclasses.replace(record.weigher(), test=problem)

    def _stopping_error(self) -> float:
        return float(_SURELY_STOP * self.problem.cost * min(self._prices.min(), 1))

    def _choose(self, observations: Observations) -> Ints:
        assert isinstance(self._network, Network)
        features = self._weigher.features(observations)
        outputs = self._network.scores(features[:, : self._weigher.inputs])
        return self._weigher.actions(features, outputs)


def from_record(record: AgentRecord, problem: AnyProblem | None = None) -> Learned:
    """With a `problem`, it sees through that one's eyes, whatever it was trained for."""
    agent: Learned = Learned.__new__(Learned, record.problem)
    agent._adopt(record, problem or record.problem)
    return agent


def shipped_path(problem: AnyProblem) -> Path | None:
    """The file of the agent that was trained for this very problem, if one ships."""
    named = HYPOTHESIS_TESTS if isinstance(problem, HypothesisTest) else NAMED
    for name, known in named.items():
        if not _differences(known, problem):
            return SHIPPED / f"{name}.npz"
    return None


def shipped_for_test(test: HypothesisTest) -> Path:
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
