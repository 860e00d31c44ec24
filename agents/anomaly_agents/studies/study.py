"""What a sweep is to do: a study, which is read and checked before any work begins.

A study crosses agents with points, and each point is a task with a seed and a number of episodes.
A `Study` describes its tasks by the keywords of our own problems, and an `EnvironmentStudy` names a
Gymnasium environment in their place. Which of the two a file holds is decided once, in `_checked`.
"""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from anomaly_agents.learned.agent_file import read_agent
from anomaly_agents.learned.train import make_plan
from anomaly_agents.loading import check_one_file, is_path, labelled
from anomaly_agents.studies.user_code import (
    Sources,
    sources_of_agent,
    sources_of_environment,
    sources_of_keyword,
)
from anomaly_agents.tasks import is_agent_name, lineup_of
from anomaly_gym.catalogue import (
    class_for,
    is_catalogued,
    keyword_names,
    named_tasks,
    read_task,
    task_classes,
)
from anomaly_gym.distributions.modes import as_target_distribution
from anomaly_gym.evaluation.blocks import checked_episodes
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.importing import look_in
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.tables.decoding import read_keywords
from anomaly_gym.task import Task

Settings = dict[str, Any]

MAX_ROWS = 100_000
TRAINED = "trained"
"""The name of the agent that `[train]` makes for each point."""

_SEED = "{seed}"
_NOT_KEYWORDS = ("env", "episodes", "seed")
_TRAIN_DEFAULTS: Settings = {"algo": "ppo", "env": None, "steps": 2_000_000, "hyperparameters": {}}

_StudyT = TypeVar("_StudyT", bound="Study")


@dataclass(frozen=True)
class Point:
    """One combination of the grid's values. They are numbered from 0, the last key fastest."""

    number: int
    settings: Settings

    @property
    def episodes(self) -> int:
        return checked_episodes(self.settings["episodes"])

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    @property
    def keywords(self) -> Settings:
        """The settings that go to its problem or its environment."""
        return {key: value for key, value in self.settings.items() if key not in _NOT_KEYWORDS}


class Description(NamedTuple):
    """What a point's rows say of its task, and whether they count false alarms."""

    fields: Settings
    has_onset: bool = False


@dataclass(frozen=True)
class Study:
    """A study of our own problems. It holds the files that it names, so workers need not see them.

    Attributes:
        fixed: The settings that are the same at every point.
        grid: The values of each of the other settings.
        home: The folder in which files and modules are looked for.
        training: The keywords for `train`, if an agent is trained at each point.
        agents: The spec under each label, as it was written. `specs` gives those of a point.
        agent_files: The contents of each spec that is a file.
        problems: The tasks that `problem` gave as files or objects, by name.
        models: What `Task.read_model` made of each file that `model` names.
        examples: The tasks that `problem` names, or else that of the first valid point.
        sources: The user's code and files behind a setting or an agent. The key is the setting's
            name with its value as JSON, or "agents" with the spec.
    """

    has_env: ClassVar[bool] = False

    fixed: Settings
    grid: dict[str, list[Any]]
    home: Path
    training: Settings | None = None
    agents: dict[str, str] = field(default_factory=dict)
    agent_files: dict[str, bytes] = field(default_factory=dict)
    problems: dict[str, Task] = field(default_factory=dict)
    models: dict[str, tuple[Any, str]] = field(default_factory=dict)
    examples: tuple[Task, ...] = ()
    sources: dict[tuple[str, str], Sources] = field(default_factory=dict)
    _risk_units: dict[int, float] = field(default_factory=dict, init=False)

    @property
    def keys(self) -> list[str]:
        return [*self.fixed, *self.grid]

    def values(self, key: str) -> list[Any]:
        if key in self.fixed:
            return [self.fixed[key]]
        return self.grid.get(key, [])

    def points(self) -> Iterator[Point]:
        for number, values in enumerate(itertools.product(*self.grid.values())):
            yield Point(number, self.fixed | dict(zip(self.grid, values, strict=True)))

    def named(self, name: str) -> Task | None:
        return self.problems.get(name) or named_tasks().get(name)

    def problem(self, point: Point) -> Task:
        keywords = point.keywords
        base = self.named(keywords.pop("problem")) if "problem" in keywords else None
        if "model" in keywords:
            keywords["model"], _ = self.models[keywords["model"]]
        return read_task(base, keywords)

    def specs(self, point: Point) -> dict[str, str]:
        """The spec under each label, with the point's seed in the place of `{seed}`."""
        return {label: _with_seed(spec, point.seed) for label, spec in self.agents.items()}

    def code(self, point: Point, label: str) -> Sources:
        """The user's code and files on which a row depends."""
        return self.sources.get(("agents", self.specs(point)[label]), {})

    def identity(self) -> Settings:
        """All that decides the results, as JSON values."""
        files = {name: text.encode() for name, (_, text) in self.models.items()}
        files |= {name: json.dumps(task.to_dict()).encode() for name, task in self.problems.items()}
        files |= self.agent_files
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        agents = [
            spec if label == spec else f"{label}={spec}" for label, spec in self.agents.items()
        ]
        rest = {"agents": agents, "grid": self.grid, "train": self.training, "files": digests}
        return self.fixed | rest

    # What the results say of its tasks.

    @property
    def risk_name(self) -> str:
        return self.examples[0].risk_name

    def risk_unit(self, number: int) -> float:
        """That of a point's task. It is noted with the point's `description`, which comes first."""
        return self._risk_units[number]

    @property
    def has_onset(self) -> bool:
        """Whether any point may have one."""
        return "onset_rate" in self.keys or any(task.has_onset for task in self.examples)

    def task_columns(self) -> list[str]:
        """Where kinds of task are mixed, what a later kind adds goes before the earlier's."""
        columns: list[str] = []
        for kind in task_classes():
            if examples := [task for task in self.examples if task.noun == kind.noun]:
                wanted = kind.sweep_columns(examples, self.keys)
                columns = [name for name in wanted if name not in columns] + columns
        return ["problem", *columns]

    def description(self, point: Point) -> Description:
        try:
            task = self.problem(point)
        except InputError:  # It may still have results, from a release that allowed it.
            self._risk_units[point.number] = point.settings.get("cost", 1.0)
            return Description(point.settings)
        self._risk_units[point.number] = task.risk_unit
        known = task.sweep_row(point.settings) | {"baseline": lineup_of(task).baseline_name}
        return Description(point.settings | known, task.has_onset)


class EnvironmentStudy(Study):
    """A study with the key `env`. Its keywords are the environment's, whatever they may be."""

    has_env = True

    def problem(self, point: Point) -> Task:
        keywords = point.keywords
        if "model" in keywords:
            keywords["model"] = str(_beside(self.home, keywords["model"]))
        return Environment(point.settings["env"], keywords)

    def code(self, point: Point, label: str) -> Sources:
        """Here the baseline, which is the first agent, and any setting may be the user's too."""
        specs = self.specs(point)
        used = [("agents", specs[label]), ("agents", next(iter(specs.values())))]
        used += [(key, json.dumps(value)) for key, value in point.settings.items()]
        return {name: each for key in used for name, each in self.sources.get(key, {}).items()}

    def risk_unit(self, number: int) -> float:
        return self.examples[0].risk_unit

    @property
    def has_onset(self) -> bool:
        return False

    def task_columns(self) -> list[str]:
        return ["baseline", "env", *(key for key in self.keys if key not in _NOT_KEYWORDS)]

    def description(self, point: Point) -> Description:
        return Description(point.settings | {"baseline": next(iter(self.agents))})


def read_study(source: Mapping[str, Any] | str | os.PathLike[str]) -> Study:
    """The study in a TOML file, or in a dict with the same keys."""
    if isinstance(source, Mapping):
        return _checked(source, Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study must be a TOML file or a dict, got {shown(source)}")
    path = Path(source).expanduser()
    contents = read_keywords(path, "study")
    try:
        return _checked(contents, path.absolute().parent)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(contents: Mapping[str, Any], home: Path) -> Study:
    grid = contents.get("grid")
    tables = [contents, grid] if isinstance(grid, Mapping) else [contents]
    if all(table.get("env") is None for table in tables):
        return _problem_study(contents, home)
    keywords = [key for table in tables for key in table if str(key).isidentifier()]
    return _environment_study(contents, keywords, home)


def _problem_study(contents: Mapping[str, Any], home: Path) -> Study:
    top, grid, listed = _tables(contents, [])
    training = _training(top.pop("train")) if "train" in top else None
    problems = _take_problems(top, grid, home)
    study = Study(*_settings(top, grid), home, training, problems=problems)
    named = []
    for name in study.values("problem"):
        if not isinstance(name, str) or (task := study.named(name)) is None:
            raise unknown_name("challenge or suite problem", name, named_tasks())
        named.append(task)
    study = _with_models(study)

    first = _first_problem(study)
    lineup = lineup_of(first)
    if training is not None and training["env"] is None:
        study = replace(study, training=training | {"env": lineup.study_training_env()})
    if listed is None:
        listed = lineup.study_agents({key: study.values(key) for key in study.keys})
    return _completed(study, named or [first], listed)


def _environment_study(contents: Mapping[str, Any], keywords: list[str], home: Path) -> Study:
    top, grid, listed = _tables(contents, keywords)
    if "train" in top:
        raise InputError(
            "a [train] table does not go with the key env, because a study can train only on an "
            "anomaly-gym problem. Remove one of the two"
        )
    study = EnvironmentStudy(*_settings(top, grid), home)
    for name in study.values("env"):
        if not isinstance(name, str):
            raise InputError(
                "env must be a Gymnasium id, or text of the form module:ID or module:callable, "
                f"got {shown(name)}"
            )
    look_in(str(home))
    study = replace(_with_models(study), sources=_sources_of_settings(study))

    first = _first_problem(study)
    if listed is None:
        assert isinstance(first, Environment)
        if not is_catalogued(first.problem):
            raise InputError(
                "a study with this env must list its agents, because the environment has no "
                "default ones. Add the key agents, and put the baseline first"
            )
        listed = lineup_of(first.problem).usual_agents()
    return _completed(study, [first], listed)


def _completed(study: Study, examples: list[Task], listed: Any) -> Study:
    """The study with its agents, and with the number of episodes and the seed that it left out."""
    defaults = {"episodes": min(task.usual_episodes for task in examples), "seed": 0}
    fixed = {key: value for key, value in defaults.items() if key not in study.grid} | study.fixed
    seeds = study.grid.get("seed") or [fixed["seed"]]
    agents = _agents(listed, study.training is not None, study.home, seeds[0])
    _check_size(study.grid, len(agents))
    specs = dict.fromkeys(_with_seed(spec, seed) for spec in agents.values() for seed in seeds)
    files = _agent_files(specs, study.home)
    sources = study.sources | {
        ("agents", spec): sources_of_agent(spec, study.home)
        for spec in specs
        if ":" in spec and spec not in files
    }
    return replace(
        study,
        fixed=fixed,
        agents=agents,
        agent_files=files,
        examples=tuple(examples),
        sources=sources,
    )


# The keys and their values.


def _tables(contents: Mapping[str, Any], more_keys: list[str]) -> tuple[Settings, Settings, Any]:
    """The keys above `[grid]`, those in it, and apart from both the agents, if it lists any."""
    more_keys = [key for key in more_keys if key not in ("grid", "train")]
    keys = (*keyword_names(), "problem", *_NOT_KEYWORDS, *more_keys, "agents")
    top = _table("the study", contents, (*keys, "grid", "train"))
    grid = _table("[grid]", top.pop("grid", {}), keys)
    _check_size(grid, 1)
    listed = grid.pop("agents", top.pop("agents", None))
    return top, grid, listed


def _table(where: str, table: Any, known: tuple[str, ...]) -> Settings:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys and values, got {shown(table)}")
    for key in table:
        if key not in known:
            raise unknown_name(f"key of {where}", key, dict.fromkeys(known))
    return {key: value for key, value in table.items() if value is not None}


def _check_size(grid: Settings, num_agents: int) -> None:
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(
                f"{key} in [grid] must be a list of one value or more, got {shown(values)}. "
                "A single value belongs above the line [grid]"
            )
    rows = num_agents * math.prod(map(len, grid.values()))
    if rows > MAX_ROWS:
        sizes = " x ".join(f"{len(values):,}" for values in grid.values())
        raise InputError(
            f"the grid has {sizes} points, so the results would have at least {rows:,} rows. "
            f"The limit is {MAX_ROWS:,}, so split the study into smaller ones"
        )


def _settings(top: Settings, grid: Settings) -> tuple[Settings, dict[str, list[Any]]]:
    """The fixed settings and the grid, as JSON holds them."""
    fixed = {key: _plain(key, value) for key, value in top.items() if key not in grid}
    grid = {key: _distinct(key, values) for key, values in grid.items()}
    scalars = [key for kind in task_classes() for key in kind.scalar_keywords]
    for key, value in fixed.items():
        if isinstance(value, list) and key in (*scalars, "problem", *_NOT_KEYWORDS):
            raise InputError(
                f"{key} takes one value, got {shown(value)}. A list of values to try belongs in "
                "[grid]"
            )
    values = {key: [value] for key, value in fixed.items()} | grid
    for episodes in values.get("episodes", []):
        checked_episodes(episodes)
    for seed in values.get("seed", []):
        seed_word(seed)
    return fixed, grid


def _distinct(key: str, values: Any) -> list[Any]:
    plain = (_plain(key, value) for value in values)
    return list({json.dumps(value): value for value in plain}.values())


def _plain(key: str, value: Any) -> Any:
    """The value as JSON holds it. A whole float becomes an int, so 1e6 is 1000000."""

    def convert(other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic):
            return other.tolist()
        if isinstance(other, os.PathLike):
            return os.fspath(other)
        if key in _distribution_keywords():
            return str(as_target_distribution(other))
        raise TypeError

    try:
        value = json.loads(json.dumps(value, allow_nan=False, default=convert))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must be text, a finite number or a list of those, got {shown(value)}"
        ) from None
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _distribution_keywords() -> list[str]:
    return [key for kind in task_classes() for key in kind.distribution_keywords]


def _training(table: Any) -> Settings:
    settings = _TRAIN_DEFAULTS | _table("[train]", table, tuple(_TRAIN_DEFAULTS))
    settings = {key: _plain(key, value) for key, value in settings.items()}
    algo, env, steps, overrides = settings.values()
    make_plan(None, algo, env, steps, 0, overrides, None, None, None)
    return settings


# The tasks, agents and files that the values name.


def _take_problems(top: Settings, grid: Settings, home: Path) -> dict[str, Task]:
    """The tasks that `problem` gives as files or objects. Each object is replaced by a name."""
    problems = {}

    def name_of(value: Any) -> Any:
        if is_catalogued(value):
            digest = hashlib.sha256(json.dumps(value.to_dict()).encode()).hexdigest()
            name = f"{value.noun.split()[-1]}-{digest[:8]}"
            problems[name] = value
            return name
        if isinstance(value, str | os.PathLike) and str(value).lower().endswith((".toml", ".json")):
            problems[os.fspath(value)] = read_task(_beside(home, os.fspath(value)), {})
        return value

    if "problem" in top:
        top["problem"] = name_of(top["problem"])
    if "problem" in grid:
        grid["problem"] = [name_of(value) for value in grid["problem"]]
    return problems


def _with_models(study: _StudyT) -> _StudyT:
    models = {}
    for name in study.values("model"):
        if not isinstance(name, str):
            raise InputError(
                f"model must be the name of a file that `anomaly-gym fit` wrote, got {shown(name)}"
            )
        models[name] = class_for({"model": name}).read_model(_beside(study.home, name))
    return replace(study, models=models)


def _sources_of_settings(study: EnvironmentStudy) -> dict[tuple[str, str], Sources]:
    """An environment reads files as it runs. A `model` is already part of the study's identity."""
    sources = {}
    for name in study.values("env"):  # These come first, since a keyword may name their ids.
        sources["env", json.dumps(name)] = sources_of_environment(name, study.home)
    for key in set(study.keys) - {"model", *_NOT_KEYWORDS}:
        for value in study.values(key):
            sources[key, json.dumps(value)] = sources_of_keyword(value, study.home)
    return sources


def _first_problem(study: Study) -> Task:
    """The task of the first valid point. Others may fail later, but one must be valid."""
    first_error = None
    for point in study.points():
        try:
            return study.problem(point)
        except InputError as error:
            first_error = first_error or error
    message = f"no point is a valid problem: {first_error}" if study.grid else str(first_error)
    if any(_is_flat_list(study.fixed.get(key)) for key in _distribution_keywords()):
        message += ". A list of values to try belongs in [grid]"
    raise InputError(message)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, list) for each in value)


def _agents(listed: Any, trains: bool, home: Path, seed: int) -> dict[str, str]:
    """The spec under each label."""
    entries = listed.split(",") if isinstance(listed, str) else _plain("agents", listed)
    if not isinstance(entries, list) or not all(isinstance(each, str) for each in entries):
        raise InputError(f"agents must be a list of names, got {shown(listed)}")

    def is_there(spec: str) -> bool:
        return spec == TRAINED or os.path.isfile(_beside(home, _with_seed(spec, seed)))

    agents = labelled(entries, is_there)
    if trains and TRAINED not in agents.values():
        agents = labelled([*entries, TRAINED], is_there)
    if not agents:
        raise InputError("agents must list at least one agent")
    if TRAINED in agents.values() and not trains:
        raise InputError(
            f"the agent {TRAINED!r} needs a [train] table, which says how to train it. Add that "
            "table to the study, or remove the agent"
        )
    return agents


def _with_seed(spec: str, seed: int) -> str:
    return spec.replace(_SEED, str(seed))


def _agent_files(specs: Iterable[str], home: Path) -> dict[str, bytes]:
    """The contents of each spec that is a file."""
    files = {}
    for spec in specs:
        path = _beside(home, spec)
        is_code = ":" in spec and not is_path(spec) and not os.path.isfile(path)
        if spec == TRAINED or is_agent_name(spec) or is_code:
            continue
        if not os.path.isfile(path):
            check_one_file(spec)
        read_agent(path)
        files[spec] = path.read_bytes()
    return files


def _beside(home: Path, name: str) -> Path:
    return home / os.path.expanduser(name)
