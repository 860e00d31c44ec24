"""Agents as the command names them: a built-in name, or `module:callable`."""

import importlib
import inspect
import operator
import os
import sys

import anomaly_agents
from anomaly_agents.registry import standard_name
from anomaly_gym import Agent, Problem
from anomaly_gym.checks import InputError, shown


def load_agents(specs: list[str], problem: Problem) -> dict[str, Agent]:
    """Each agent under the name that reports give it. One named twice appears once."""
    if not specs:
        known = ", ".join(anomaly_agents.names())
        raise InputError(f"--agents needs at least one of {known}, or module:callable")
    names = [spec if ":" in spec else standard_name(spec) for spec in specs]
    return {
        name: _load_own(name, problem) if ":" in name else anomaly_agents.make(name, problem)
        for name in dict.fromkeys(names)
    }


def _load_own(spec: str, problem: Problem) -> Agent:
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
        build = operator.attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(f"agent {spec!r}: {module_name} has no {attribute!r}") from None
    try:
        inspect.signature(build).bind(problem)
    except TypeError as error:
        raise InputError(f"agent {spec!r} must be callable with the problem: {error}") from None
    agent: Agent = build(problem)
    if not hasattr(agent, "predict"):
        raise InputError(f"agent {spec!r} returned {shown(agent)}, which has no predict method")
    return agent
