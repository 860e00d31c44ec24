"""The ways to give a problem: itself, its keywords, a name or a file."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from anomaly_gym.search.model import as_model
from anomaly_gym.search.named import NAMED
from anomaly_gym.search.problem import KEYWORDS, Problem
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.tables.decoding import read_keywords

Given = Problem | Mapping[str, Any] | str | os.PathLike[str] | None

MAX_BYTES = 100_000_000


def as_problem(problem: Given, keywords: Mapping[str, Any]) -> Problem:
    """The problem that `gym.make(id, problem=problem, **keywords)` means. Keywords win."""
    if isinstance(problem, str | os.PathLike):
        problem = named_problem(problem)
    if isinstance(problem, Problem):
        if not keywords:
            return problem
        problem = vars(problem)
    if problem is not None and not isinstance(problem, Mapping):
        raise InputError(
            f"problem must be an anomaly_gym.Problem, a name or a file, got {shown(problem)}"
        )
    if problem and keywords and isinstance(problem.get("f"), Mapping | list):
        # From an EnvSpec's JSON, which does not say whether max_steps was derived.
        with contextlib.suppress(InputError):
            derived = as_problem({**problem, "max_steps": None}, {})
            problem = vars(derived) if derived.max_steps == problem.get("max_steps") else problem
    if problem and problem.get("model") is not None and keywords.keys() & {"f", "g"}:
        model = as_model(problem["model"])
        problem = {**problem, "model": None, "f": model.f, "g": model.g}
    replaced = ("f", "g") if keywords.get("model") is not None else ()
    settings = {key: value for key, value in (problem or {}).items() if key not in replaced}
    settings.update(keywords)
    for name in settings:
        if name not in KEYWORDS:
            raise unknown_name("problem keyword", name, KEYWORDS)
    return Problem(**settings)


def named_problem(
    given: str | os.PathLike[str], named: Mapping[str, Any] = NAMED, known: Sequence[str] = KEYWORDS
) -> Any:
    """The problem of this name, or the keywords in this file. Its model is sought beside it."""
    for name in named:
        if isinstance(given, str) and given.strip().lower() == name.lower():
            return named[name]
    path = Path(given).expanduser()
    if not (os.path.isfile(path) or path.suffix.lower() in (".json", ".toml") or path.parent.name):
        raise unknown_name("problem, and no such file:", given, named)
    keywords = read_keywords(path, "problem", MAX_BYTES)
    for name in keywords:
        if name not in known:
            raise unknown_name(f"keyword in {path}:", name, dict.fromkeys(known))
    if isinstance(keywords.get("model"), str):
        keywords["model"] = path.absolute().parent / Path(keywords["model"]).expanduser()
    return keywords
