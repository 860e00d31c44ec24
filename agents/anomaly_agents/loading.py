"""Agents from text: a built-in name, an agent file, or `module:callable`."""

import importlib
import inspect
import operator
import os
import sys
from typing import Any

from anomaly_agents.learned.agent import Learned
from anomaly_agents.registry import make, names, standard_name
from anomaly_gym import Agent, Problem
from anomaly_gym.support.checks import InputError, shown


def load_agent(
    spec: str, problem: Problem, max_error: object = None, progress: bool = True
) -> Agent:
    if is_path(spec):
        return Learned(problem, os.path.expanduser(spec))
    if ":" in spec:
        return _load_own(spec, problem)
    options: dict[str, dict[str, object]] = {
        "dgf-posterior": {"max_error": max_error, "progress": progress},
        "optimal": {"progress": progress},
    }
    return make(spec, problem, **options.get(spec, {}))


def standard_spec(spec: str) -> str:
    """The text as reports give it. An unknown name is refused."""
    return spec if is_path(spec) or ":" in spec else standard_name(spec)


def is_path(spec: str) -> bool:
    """A built-in name is never one, even if a file has that name."""
    if spec in names():
        return False
    looks_like_one = os.path.dirname(spec) or os.path.splitext(spec)[1]
    return os.path.isfile(spec) or (bool(looks_like_one) and ":" not in os.path.splitdrive(spec)[1])


def own_builder(spec: str) -> Any:
    """The callable that `module:callable` names."""
    module_name, _, attribute = spec.partition(":")
    module_name = module_name.removesuffix(".py")
    if not all(part.isidentifier() for part in f"{module_name}.{attribute}".split(".")):
        raise InputError(f"agent {spec!r} must have the form module:callable, as in mine:MyAgent")
    if os.getcwd() not in sys.path:  # As `python -m` does, look in the current folder.
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot import agent {spec!r}: {error}") from None
    try:
        return operator.attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(f"agent {spec!r}: {module_name} has no {attribute!r}") from None


def _load_own(spec: str, problem: Problem) -> Agent:
    build = own_builder(spec)
    try:
        inspect.signature(build).bind(problem)
    except TypeError as error:
        raise InputError(f"agent {spec!r} must be callable with the problem: {error}") from None
    agent: Agent = build(problem)
    if not hasattr(agent, "predict"):
        raise InputError(f"agent {spec!r} returned {shown(agent)}, which has no predict method")
    return agent
