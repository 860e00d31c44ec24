"""What every kind of problem provides.

A task is a problem that agents play and are scored on: the paper's search, a hypothesis test, a
monitoring problem, or someone else's Gymnasium environment. It says how to make a batch of its
episodes, how to describe and store itself, and in what unit its risk is shown. The environments,
`evaluate`, the sweeps and the command know a task only through this class.
"""

import dataclasses
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium import Space

from anomaly_gym.agent import Agent, check_spaces
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import (
    InputError,
    as_float,
    how_many,
    read_up_to,
    shown,
    unknown_name,
)

if TYPE_CHECKING:
    from anomaly_gym.episodes import Episodes
    from anomaly_gym.evaluation.report import Report
    from anomaly_gym.evaluation.scoring import Scoring

MAX_FILE_BYTES = 100_000_000
MIN_COST = 1e-100
MAX_STEPS = 4 * 10**9  # Episodes count their steps in 32 bits.
AMPLE_MARGIN = 35  # Random choices outlast a derived `max_steps` with a chance below exp(-35).


class DerivedSteps(int):
    """A `max_steps` that the user did not choose, so a changed problem derives it again."""


class Task(ABC):
    """The base class of every kind of problem that an agent can be scored on.

    `Problem`, `HypothesisTest`, `UnknownSearch` and `BestArm` are tasks, and so is the `problem`
    of the environment `AnomalyMonitoring-v0`. Where a signature asks for a `Task`, pass an
    instance of one of these classes. You never create a `Task` directly.

    You need a subclass only to add a new kind of problem to the library. Make the subclass a frozen
    dataclass whose fields include `cost` and `max_steps`. It must set `noun` and `env_id`,
    implement `episodes`, and check its fields, for example with `checked_cost` and the functions
    in `anomaly_gym.support.checks`. Every other member has a default.
    """

    noun: ClassVar[str]
    """What messages call it after "a", such as "search". It is its key in both tables of tasks."""

    env_id: ClassVar[str]
    """The id of its plain environment."""

    risk_name: ClassVar[str] = "risk / c"
    """What a risk is called once it has been divided by `risk_unit`."""

    conditions: ClassVar[tuple[str, ...]] = ()
    """The further keywords of `evaluate` that it can be scored under, such as "replay"."""

    usual_episodes: ClassVar[int] = 10_000
    """How many episodes it is scored on, unless the user says."""

    is_often_truncated: ClassVar[bool] = False
    """Whether even a good agent runs out of time in many episodes, so that this is no fault."""

    cost: float
    max_steps: int

    # Playing.

    @abstractmethod
    def episodes(self, size: int) -> "Episodes":
        """A batch of so many episodes of its plain environment."""

    def own_scoring(self, **conditions: Any) -> "Scoring | None":
        """How `evaluate` plays it, if the usual way by returns and last infos will not do."""
        return None

    def check_agent(self, agent: Agent) -> None:
        """Refuse an agent that cannot play it."""
        check_spaces(agent, *self.episodes(1).spaces(), f"{self.env_id} on this {self.noun}")
        self.check_made_for(agent)

    def check_made_for(
        self, agent: Agent, may_differ: Collection[str] = (), actions: Space[Any] | None = None
    ) -> None:
        """Refuse an agent whose own `problem` has another shape. Its other settings may differ.

        So may the parts of the shape that a wrapper translates. `actions` is the space that the
        agent is to act in, for a task with several.
        """
        agents_task = getattr(agent, "problem", None)
        if not isinstance(agents_task, Task):
            return
        expected, actual = agents_task.shape(), self.shape()
        differences = [
            f"{name} is {expected[name]} for the agent and {actual[name]} here"
            for name in actual
            if name in expected and name not in may_differ and expected[name] != actual[name]
        ]
        if agents_task.noun != self.noun and not may_differ:
            differences = [
                f"that is {_with_article(type(agents_task))}, "
                f"but the problem here is {_with_article(type(self))}"
            ]
        if differences:
            name = type(agent).__name__
            raise InputError(f"this {name} was made for another problem: {'; '.join(differences)}")

    def implied_spaces(self, env_id: str, offered: Space[Any]) -> tuple[Any, Any]:
        """What an agent for this task and id sees and does, if it states no spaces of its own.

        The first is `offered` itself if that will do. None stands for any space.
        """
        return None, None

    def shape(self) -> dict[str, object]:
        """The settings on which the meaning of an action or of an observation depends."""
        return self.action_shape() | self.observation_shape()

    def action_shape(self) -> dict[str, object]:
        return {}

    def observation_shape(self) -> dict[str, object]:
        return {}

    @property
    def has_deadline(self) -> bool:
        """Whether the user chose `max_steps`. No agent that stops by itself reaches the default."""
        return not isinstance(self.max_steps, DerivedSteps)

    @property
    def has_onset(self) -> bool:
        """Whether its reports count the answers that came before anything was wrong."""
        return False

    # Describing.

    @property
    def risk_unit(self) -> float:
        """Tables and charts divide its risks by this."""
        return self.cost

    def describe(self) -> str:
        """A line or two for a heading."""
        settings = ", ".join(f"{name} = {value}" for name, value in self.outline().items())
        return f"{self.noun}: {settings}"

    def risk_parts(self, report: "Report") -> dict[str, float]:
        """What a risk holds beside the errors, divided by `risk_unit`, under a chart's labels."""
        return {"mean delay": report.delay}

    def outline(self) -> dict[str, Any]:
        """Its settings for a row of a spreadsheet, which has no room for long ones."""
        return self.to_dict()

    # What is proven about it. `anomaly_gym.theory` explains these.

    def rate(self, target: int | None = None) -> float:
        raise InputError(f"no rate is proven for this {self.noun}")

    def asymptotic_bound(self) -> float:
        rate = self.rate()
        return self.cost * -math.log(self.cost) / rate

    # Storing.

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that describe this problem, as values that JSON can store."""
        return {name: getattr(self, name) for name in self.keyword_names()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], expected: "Task | None" = None) -> Self:
        """The task whose `to_dict` a file holds. `expected` lends what text cannot rebuild."""
        return cls.from_keywords(None, stored)

    @classmethod
    def from_keywords(cls, problem: Any, keywords: Mapping[str, Any]) -> Self:
        """The task that `gym.make(id, problem=problem, **keywords)` means. The keywords win."""
        problem = looked_up_among(problem, [cls])
        if isinstance(problem, cls):
            if not keywords:
                return problem
            problem = {name: getattr(problem, name) for name in cls.keyword_names()}
        if not isinstance(problem, Mapping | None):
            raise InputError(
                f"problem must be {_with_article(cls)}, got {shown(problem)}"
                + where_it_is_played(problem)
            )
        settings = {**(problem or {}), **keywords}
        for name in settings:
            if name not in cls.keyword_names():
                raise unknown_name(f"keyword for a {cls.noun}:", name, cls.keyword_names())
        return cls(**settings)

    @classmethod
    def keyword_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]

    @classmethod
    def recognises(cls, keywords: Mapping[str, Any]) -> bool:
        """Whether these keywords, from a file or a study, can only mean this kind of task."""
        return False

    @classmethod
    def named(cls) -> Mapping[str, Self]:
        """The problems of this kind that a name stands for."""
        return {}

    # Varying it, as `at_error` and the sweeps do.

    scalar_keywords: ClassVar[tuple[str, ...]] = ("cost", "max_steps")
    """The keywords that never take a list, so a study that gives them one meant it for its grid."""

    distribution_keywords: ClassVar[tuple[str, ...]] = ()
    """The keywords that take distributions, which a study stores as text."""

    def at_cost(self, cost: float) -> Self:
        """The same problem, with another price for a time step."""
        return self.from_keywords(self, {"cost": cost})

    @classmethod
    def read_model(cls, path: Path) -> tuple[Any, str]:
        """What the keyword `model` takes in this file's place, and a text that identifies it."""
        raise InputError(f"a {cls.noun} cannot use a fitted model. Leave out the keyword model")

    @classmethod
    def sweep_columns(cls, problems: Sequence[Self], keywords: Collection[str]) -> list[str]:
        """The columns of results.csv that describe these problems, if a study sets `keywords`."""
        outlined = [name for problem in problems for name in problem.outline()]
        varied = [name for name in cls.keyword_names() if name in keywords]
        return list(dict.fromkeys(["baseline", *outlined, *varied]))

    def sweep_row(self, keywords: Collection[str]) -> dict[str, Any]:
        """Its values for those columns. For the others, the study's own values are shown."""
        return self.outline()


def looked_up_among(problem: Any, kinds: Sequence[type[Task]]) -> Any:
    """The task of one of these kinds that a name stands for, or the keywords in a file.

    Anything but a name or a path stays as it is. A model that a file names is sought beside it.
    """
    if not isinstance(problem, str | os.PathLike):
        return problem
    if (task := task_named(problem, kinds)) is not None:
        return task
    path = Path(problem).expanduser()
    if not (os.path.isfile(path) or path.suffix.lower() in (".json", ".toml") or path.parent.name):
        names = [name for kind in kinds for name in kind.named()]
        raise unknown_name("problem name or file", problem, names)

    from anomaly_gym.tables.decoding import read_keywords

    keywords = read_keywords(path, "problem", MAX_FILE_BYTES)
    known = dict.fromkeys(name for kind in kinds for name in kind.keyword_names())
    for name in keywords:
        if name not in known:
            raise unknown_name(f"keyword in {path}:", name, known)
    if isinstance(keywords.get("model"), str):
        keywords["model"] = path.absolute().parent / Path(keywords["model"]).expanduser()
    return keywords


def task_named(text: object, kinds: Iterable[type[Task]]) -> Task | None:
    """Letter case and the spaces around a name do not matter."""
    if not isinstance(text, str):
        return None
    for kind in kinds:
        for name, task in kind.named().items():
            if name.lower() == text.strip().lower():
                return task
    return None


def harmonic_mean(values: Floats, log_weights: Floats) -> float:
    """The rate of the mean delay, from the rate under each truth and the log of its prior."""
    with np.errstate(divide="ignore"):
        return float(1 / np.average(1 / values, weights=np.exp(log_weights)))


def checked_cost(value: object) -> float:
    cost = as_float(value)
    if not MIN_COST <= cost < 1:
        raise InputError(
            f"cost must be a number of at least {MIN_COST:g} and below 1, got {shown(value)}"
        )
    return cost


def checked_prior(
    value: Any, count: int, thing: str = "cell", things: str = "cells"
) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, str | bytes | Mapping | set) or not np.iterable(value):
        raise InputError(
            f"prior must be a list with one weight for each {thing}, got {shown(value)}"
        )
    weights = read_up_to(value, count)
    if len(weights) != count:
        raise InputError(
            f"prior must have a weight for each of the {count:,} {things}, "
            f"got {how_many(value, weights, count)}"
        )
    for place, weight in enumerate(weights):
        if not 0 < as_float(weight) < math.inf:
            raise InputError(
                f"prior weights must be positive and finite, got {shown(weight)} "
                f"for {thing} {place}"
            )
    return tuple(map(float, weights))


def where_it_is_played(given: object) -> str:
    """The end of a message that refuses a task of another kind."""
    env_id = getattr(given, "env_id", None)
    return f". Its environment is {env_id}" if isinstance(given, Task) and env_id else ""


def _with_article(kind: type) -> str:
    name = kind.__name__
    return f"an {name}" if name[0] in "AEIOU" else f"a {name}"
