"""What a sweep is to do, checked before any work begins."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.learned.agent_file import read_agent
from anomaly_agents.learned.train import make_plan
from anomaly_agents.loading import is_path, labelled
from anomaly_agents.studies.user_code import (
    Sources,
    sources_of_agent,
    sources_of_environment,
    sources_of_keyword,
)
from anomaly_agents.tasks import lineup_of
from anomaly_agents.tasks import names as agent_names
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem
from anomaly_gym.catalogue import named_tasks, read_task
from anomaly_gym.distributions.modes import as_target_distribution
from anomaly_gym.evaluation.blocks import checked_episodes
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.hypotheses.problem import KEYWORDS as TEST_KEYWORDS
from anomaly_gym.search.model import Model
from anomaly_gym.search.problem import KEYWORDS, WIDER_KEYWORDS, wider_parts
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.importing import look_in
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.tables.decoding import read_keywords

Settings = dict[str, Any]

MAX_ROWS = 100_000
TRAINED = "trained"
"""The name of the agent that `[train]` makes for each point."""

_KEYWORDS = tuple(dict.fromkeys([*KEYWORDS, *TEST_KEYWORDS]))
_SINGLE = ("num_cells", "num_probes", "cost", "max_steps", "model", *WIDER_KEYWORDS)
_POINT_KEYS = (*_KEYWORDS, "problem", "env", "episodes", "seed")
_NOT_KEYWORDS = ("env", "episodes", "seed")
_TRAIN_DEFAULTS: Settings = {
    "algo": "ppo",
    "env": "ranked",
    "steps": 2_000_000,
    "hyperparameters": {},
}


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


@dataclass(frozen=True)
class Study:
    """`models`, `tests` and `agent_files` hold the files that it names: workers need not see them.

    `agents` has the spec under each label. `sources` has the user's code and files behind each
    agent's spec, and with an env behind each setting, under its key and its value as JSON.
    """

    fixed: Settings
    grid: dict[str, list[Any]]
    agents: dict[str, str]
    training: Settings | None
    models: dict[str, Model]
    agent_files: dict[str, bytes]
    home: Path
    sources: dict[tuple[str, str], Sources]
    tests: dict[str, HypothesisTest]

    @property
    def has_env(self) -> bool:
        return "env" in self.fixed or "env" in self.grid

    def values(self, key: str) -> list[Any]:
        return self.grid.get(key, [self.fixed[key]] if key in self.fixed else [])

    def named(self, name: str) -> AnyProblem | None:
        return self.tests.get(name) or named_tasks().get(name)

    def points(self) -> Iterator[Point]:
        for number, values in enumerate(itertools.product(*self.grid.values())):
            yield Point(number, self.fixed | dict(zip(self.grid, values, strict=True)))

    def baseline(self, problem: AnyProblem | Environment) -> str:
        """The spec of the agent that differences are taken from."""
        if isinstance(problem, Environment):
            return next(iter(self.agents.values()))
        return lineup_of(problem).baseline_name

    def code(self, point: Point, label: str) -> Sources:
        """The user's own code and files on which a row depends."""
        used = [("agents", self.agents[label])]
        if self.has_env:
            used.append(("agents", next(iter(self.agents.values()))))  # The baseline.
            used += [(key, json.dumps(value)) for key, value in point.settings.items()]
        return {name: each for key in used for name, each in self.sources.get(key, {}).items()}

    def problem(self, point: Point) -> AnyProblem | Environment:
        if self.has_env:
            given = {key: each for key, each in point.settings.items() if key not in _NOT_KEYWORDS}
            if given.get("model") in list(self.models):
                given["model"] = str(_beside(self.home, given["model"]))
            return Environment(point.settings["env"], given)
        keywords = {key: value for key, value in point.settings.items() if key in _KEYWORDS}
        if "model" in keywords:
            keywords["model"] = self.models[keywords["model"]]
        return read_task(self.named(point.settings.get("problem", "")), keywords)

    def identity(self) -> Settings:
        """All that decides the results, as JSON values."""
        files = {name: f"{model.f} {model.g}".encode() for name, model in self.models.items()}
        files |= {name: json.dumps(test.to_dict()).encode() for name, test in self.tests.items()}
        digests = {
            name: hashlib.sha256(data).hexdigest()
            for name, data in (files | self.agent_files).items()
        }
        agents = [
            spec if label == spec else f"{label}={spec}" for label, spec in self.agents.items()
        ]
        rest = {"agents": agents, "grid": self.grid, "train": self.training, "files": digests}
        return self.fixed | rest


def read_study(given: Mapping[str, Any] | str | os.PathLike[str]) -> Study:
    """From a TOML file, or from a dict with the same keys."""
    if isinstance(given, Mapping):
        return _checked(given, Path.cwd())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a study must be a TOML file or a dict, got {shown(given)}")
    path = Path(given).expanduser()
    contents = read_keywords(path, "study")
    try:
        return _checked(contents, path.absolute().parent)
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(given: Mapping[str, Any], home: Path) -> Study:
    own_keys = _env_keywords(given)
    top = _table("the study", given, (*_POINT_KEYS, *own_keys, "agents", "grid", "train"))
    grid = _table("[grid]", top.pop("grid", {}), (*_POINT_KEYS, *own_keys, "agents"))
    has_env = "env" in top or "env" in grid
    if has_env and "train" in top:
        raise InputError("[train] trains on our own problems, and does not go with env")
    training = _training(top.pop("train")) if "train" in top else None
    _check_size(grid, 1)
    listed = grid.pop("agents", top.pop("agents", None))
    tests = {} if has_env else _take_tests(top, grid, home)
    names = grid.get("problem", [top.get("problem")])
    has_tests = tests or "laws" in top | grid or any(name in [*HYPOTHESIS_TESTS] for name in names)
    usual = Environment.usual_episodes if has_env or has_tests else 1_000_000
    fixed = {"episodes": usual, "seed": 0} | top
    fixed = {key: _plain(key, value) for key, value in fixed.items() if key not in grid}
    grid = {key: _distinct(key, values) for key, values in grid.items()}
    for key, value in fixed.items():
        if isinstance(value, list) and key in (*_SINGLE, "problem", *_NOT_KEYWORDS):
            raise InputError(f"{key} takes one value. A list of values to try belongs in [grid]")

    study = Study(fixed, grid, {}, training, {}, {}, home, {}, tests)
    values = study.values
    for episodes in values("episodes"):
        checked_episodes(episodes)
    for seed in values("seed"):
        seed_word(seed)
    for name in values("env"):
        if not isinstance(name, str):
            raise InputError(f"env must be an id, module:ID or module:callable, got {shown(name)}")
        look_in(str(home))
    for name in [] if has_env else values("problem"):
        if not isinstance(name, str) or study.named(name) is None:
            raise unknown_name("challenge or suite problem", name, named_tasks())
    named = map(_model_name, values("model"))
    models = {name: Model.load(_beside(home, name)) for name in named}
    study = replace(study, models=models, sources=_sources_of_settings(study))
    first = _first_problem(study)
    if isinstance(first, Environment):
        if listed is None and not isinstance(first.problem, AnyProblem):
            raise InputError("a study with an env must list its agents. The first is the baseline")
        listed = lineup_of(first.problem).usual_agents() if listed is None else listed
    elif isinstance(first, HypothesisTest):
        listed = lineup_of(first).usual_agents() if listed is None else listed
        if training and given["train"].get("env") is None:
            training["env"] = None
    elif training and wider_parts(first) and given["train"].get("env") is None:
        training["env"] = None  # `train` chooses for each point.
    if listed is None:
        assert isinstance(first, Problem)
        has_range = any(isinstance(count, list) for count in values("num_targets"))
        listed = ["dgf-flag" if has_range else "dgf", "chernoff"]
        listed = lineup_of(first).usual_agents() if wider_parts(first) else listed
    agents, files = _agents(listed, training is not None, home)
    _check_size(grid, len(agents))
    own = [spec for spec in agents.values() if ":" in spec and spec not in files]
    sources = study.sources | {("agents", spec): sources_of_agent(spec, home) for spec in own}
    return replace(study, agents=agents, agent_files=files, sources=sources)


def _sources_of_settings(study: Study) -> dict[tuple[str, str], Sources]:
    """Only an environment reads files as it runs. A `model` is part of the study's identity."""
    if not study.has_env:
        return {}
    sources = {}
    for name in study.values("env"):  # These come first, since a keyword may name their ids.
        sources["env", json.dumps(name)] = sources_of_environment(name, study.home)
    for key in (study.fixed | study.grid).keys() - {"model", *_NOT_KEYWORDS}:
        for value in study.values(key):
            sources[key, json.dumps(value)] = sources_of_keyword(value, study.home)
    return sources


def _take_tests(top: Settings, grid: Settings, home: Path) -> dict[str, HypothesisTest]:
    """The tests that `problem` gives as files or objects. Each object is replaced by a name."""
    tests = {}

    def name_of(given: Any) -> Any:
        if isinstance(given, HypothesisTest):
            text = json.dumps(given.to_dict())
            tests[name := f"test-{hashlib.sha256(text.encode()).hexdigest()[:8]}"] = given
            return name
        if isinstance(given, str | os.PathLike) and str(given).lower().endswith((".toml", ".json")):
            tests[os.fspath(given)] = HypothesisTest.from_keywords(
                _beside(home, os.fspath(given)), {}
            )
        return given

    if "problem" in top:
        top["problem"] = name_of(top["problem"])
    if "problem" in grid:
        grid["problem"] = [*map(name_of, grid["problem"])]
    return tests


def _env_keywords(given: Mapping[str, Any]) -> list[str]:
    """With an `env`, the keys that we do not know are its own."""
    grid = given.get("grid")
    both = {**given, **grid} if isinstance(grid, Mapping) else given
    known = (*_POINT_KEYS, "agents", "grid", "train")
    return [
        key
        for key in both
        if str(key).isidentifier() and key not in known and both.get("env") is not None
    ]


def _table(where: str, given: Any, known: tuple[str, ...]) -> Settings:
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a table of keys and values, got {shown(given)}")
    for key in given:
        if key not in known:
            raise unknown_name(f"key of {where}", key, known)
    return {key: value for key, value in given.items() if value is not None}


def _check_size(grid: Settings, agents: int) -> None:
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(
                f"{key} in [grid] must be a list of one value or more, got {shown(values)}. "
                "A single value belongs above the line [grid]"
            )
    rows = agents * math.prod(map(len, grid.values()))
    if rows > MAX_ROWS:
        sizes = " x ".join(f"{len(values):,}" for values in grid.values())
        raise InputError(
            f"the grid has {sizes} points, which makes {rows:,} rows or more. "
            f"The limit is {MAX_ROWS:,}"
        )


def _plain(key: str, value: Any) -> Any:
    """The value as JSON holds it. A whole float becomes an int, so 1e6 is 1000000."""

    def convert(other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic):
            return other.tolist()
        if isinstance(other, os.PathLike):
            return os.fspath(other)
        if key in ("f", "g", "laws"):
            return str(as_target_distribution(other))
        raise TypeError

    try:
        value = json.loads(json.dumps(value, allow_nan=False, default=convert))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must be text, a finite number or a list of such, got {shown(value)}"
        ) from None
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _distinct(key: str, values: Any) -> list[Any]:
    plain = (_plain(key, value) for value in values)
    return list({json.dumps(value): value for value in plain}.values())


def _training(given: Any) -> Settings:
    settings = _TRAIN_DEFAULTS | _table("[train]", given, tuple(_TRAIN_DEFAULTS))
    settings = {key: _plain(key, value) for key, value in settings.items()}
    algo, env, steps, overrides = settings.values()
    make_plan(Problem(), algo, env, steps, 0, overrides, None, None, None)
    return settings


def _agents(listed: Any, trains: bool, home: Path) -> tuple[dict[str, str], dict[str, bytes]]:
    entries = listed.split(",") if isinstance(listed, str) else _plain("agents", listed)
    if not isinstance(entries, list) or not all(isinstance(each, str) for each in entries):
        raise InputError(f"agents must be a list of names, got {shown(listed)}")

    def is_there(spec: str) -> bool:
        return spec == TRAINED or os.path.isfile(_beside(home, spec))

    agents, files = labelled(entries, is_there), {}
    if trains and TRAINED not in agents.values():
        agents = labelled([*entries, TRAINED], is_there)
    for spec in agents.values():
        if spec == TRAINED:
            if not trains:
                raise InputError(f"the agent {TRAINED!r} needs a [train] table")
        elif _is_file(spec, home):
            read_agent(_beside(home, spec))
            files[spec] = _beside(home, spec).read_bytes()
    if not agents:
        raise InputError("agents must list at least one agent")
    return agents, files


def _is_file(spec: str, home: Path) -> bool:
    return is_path(spec) or (spec not in agent_names() and os.path.isfile(_beside(home, spec)))


def _model_name(name: Any) -> str:
    if not isinstance(name, str):
        raise InputError(f"model must be the name of a file from `fit`, got {shown(name)}")
    return name


def _beside(home: Path, name: str) -> Path:
    return home / os.path.expanduser(name)


def _first_problem(study: Study) -> AnyProblem | Environment:
    """A fault of some points is theirs. A fault of all is the study's."""
    first = None
    for point in study.points():
        try:
            return study.problem(point)
        except InputError as error:
            first = first or error
    has_list = any(isinstance(study.fixed.get(key), list) for key in ("f", "g"))
    hint = ". A list of values to try belongs in [grid]" * has_list
    raise InputError(f"{'no point is a valid problem: ' * bool(study.grid)}{first}{hint}")
