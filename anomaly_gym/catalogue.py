"""The table of tasks, and the ways to give a task: itself, its keywords, a name or a file.

The table names each task's classes in text, so that a task is imported only once it is used.
"""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeGuard, TypeVar, cast

import gymnasium as gym

from anomaly_gym import constants
from anomaly_gym.support.lazy import load
from anomaly_gym.task import Task, looked_up_among, task_named

_VERSIONED_ID = re.compile(r".+-v\d+")

_Given = TypeVar("_Given")

_task_classes: dict[str, str] = {}
_environment_ids: list[str] = []


def register(noun: str, task_class: str | None, environments: Mapping[str, str]) -> None:
    """Add a task to the table, and its environments to Gymnasium's registry.

    Args:
        task_class: Its place, as "module:Class". It is None if no name or file can describe one.
        environments: For each id, "module:Name". The classes there are NameEnv and NameVectorEnv.
    """
    if task_class is not None:
        _task_classes[noun] = task_class
    for env_id, place in environments.items():
        gym.register(env_id, entry_point=f"{place}Env", vector_entry_point=f"{place}VectorEnv")
        _environment_ids.append(env_id)


register(
    "search",  # It comes first, since keywords that no other task recognises describe a search.
    "anomaly_gym.search.problem:Problem",
    {
        constants.SEARCH_ID: "anomaly_gym.envs:Search",
        constants.RANKED_ID: "anomaly_gym.envs:RankedSearch",
        constants.SCORED_ID: "anomaly_gym.envs:ScoredSearch",
        constants.RAW_ID: "anomaly_gym.envs:RawSearch",
        constants.FLAGGING_ID: "anomaly_gym.envs:Flagging",
    },
)
register(
    "hypothesis test",
    "anomaly_gym.hypotheses.problem:HypothesisTest",
    {constants.TEST_ID: "anomaly_gym.envs:HypothesisTest"},
)
register(
    "monitoring problem", None, {constants.MONITORING_ID: "anomaly_gym.envs.monitoring:Monitoring"}
)
register(
    "search with unknown distributions",
    "anomaly_gym.unknown.problem:UnknownSearch",
    {constants.UNKNOWN_ID: "anomaly_gym.unknown.envs:UnknownSearch"},
)
register(
    "best-arm problem",
    "anomaly_gym.unknown.problem:BestArm",
    {constants.BEST_ARM_ID: "anomaly_gym.unknown.envs:BestArm"},
)


def task_classes() -> list[type[Task]]:
    """The kinds of task that keywords, a name or a file can describe."""
    return [load(place) for place in _task_classes.values()]


def is_catalogued(given: object) -> TypeGuard[Task]:
    """Whether it is a task of one of those kinds, which its keywords describe in full."""
    return isinstance(given, tuple(task_classes()))


def environment_ids() -> list[str]:
    """The ids of all the tasks' environments."""
    return list(_environment_ids)


def named_tasks() -> dict[str, Task]:
    """The problems that have names, such as "A-1e-3" and "tree"."""
    return {name: task for kind in task_classes() for name, task in kind.named().items()}


def keyword_names() -> list[str]:
    return list(dict.fromkeys(name for kind in task_classes() for name in kind.keyword_names()))


def resolved(problem: _Given | str) -> _Given:
    """The task that a name or a file stands for. Anything else is returned as it is.

    Every public function that takes a problem calls this first.
    """
    if isinstance(problem, str | os.PathLike) and not is_environment_id(problem):
        return cast("_Given", read_task(problem, {}))
    return cast("_Given", problem)


def read_task(problem: Any, keywords: Mapping[str, Any]) -> Task:
    """A task of any kind, from itself, its keywords, a name or a file. Further `keywords` win."""
    problem = looked_up(problem)
    if isinstance(problem, Task) and not keywords:
        return problem
    if isinstance(problem, Mapping):
        kind = class_for({**problem, **keywords})
    else:
        kind = class_for(keywords, type(problem) if isinstance(problem, Task) else None)
    return kind.from_keywords(problem, keywords)


def class_for(keywords: Mapping[str, Any], otherwise: type[Task] | None = None) -> type[Task]:
    """The kind of task that these keywords describe, unless they only change one of `otherwise`."""
    if otherwise is not None and keywords.keys() <= set(otherwise.keyword_names()):
        return otherwise
    kinds = task_classes()
    for kind in kinds:
        if kind.recognises(keywords):
            return kind
    return otherwise or kinds[0]


def looked_up(problem: Any) -> Any:
    """The task that a name stands for, or the keywords in a file. Anything else stays as it is."""
    if not isinstance(problem, str | os.PathLike):
        return problem
    return task_named(problem, _one_at_a_time()) or looked_up_among(problem, task_classes())


def is_task_name(text: str) -> bool:
    return task_named(text, _one_at_a_time()) is not None


def is_environment_id(problem: object) -> bool:
    """Whether it is text that stands for an environment, and for no problem or file."""
    if not isinstance(problem, str) or is_task_name(problem) or os.path.isfile(problem):
        return False
    return is_registered(problem) or bool(_VERSIONED_ID.fullmatch(problem))


def is_registered(env_id: str) -> bool:
    """Whether Gymnasium knows the id, whose version may be left out."""
    return any(env_id in (spec.id, spec.id.rpartition("-v")[0]) for spec in gym.registry.values())


def _one_at_a_time() -> Iterator[type[Task]]:
    return map(load, _task_classes.values())
