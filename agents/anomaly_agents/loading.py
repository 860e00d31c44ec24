"""Agents from text: a built-in name, an agent file, or `module:callable`."""

import glob
import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any

from anomaly_agents.tasks import is_agent_name, lineup_of, standard_name
from anomaly_gym import Agent
from anomaly_gym.support.checks import InputError, one_line, shown
from anomaly_gym.support.importing import user_callable

MAX_RUNS = 100
"""The most files that one pattern may match."""


def load_agent(spec: str, problem: Any, max_error: object = None, progress: bool = True) -> Agent:
    """The agent that the text stands for, to play this task."""
    lineup = lineup_of(problem)
    check_one_file(spec)
    if is_path(spec):
        return lineup.load(spec)
    if ":" in spec:
        return build_user_agent(user_callable("agent", spec), lineup.argument(), repr(spec))
    options: dict[str, dict[str, object]] = {
        "dgf-posterior": {"max_error": max_error, "progress": progress},
        "optimal": {"progress": progress},
    }
    return lineup.make(standard_name(spec), **options.get(spec, {}))


def load_runs(spec: str, problem: Any, max_error: object = None) -> list[Agent]:
    """The same, or for a pattern such as `runs/*.npz`, the agent in each file that matches it."""
    if not is_pattern(spec):
        return [load_agent(spec, problem, max_error)]
    paths = sorted(filter(os.path.isfile, glob.glob(os.path.expanduser(spec))))
    if not paths:
        raise InputError(f"no file matches the pattern {shown(spec)}")
    if len(paths) > MAX_RUNS:
        raise InputError(
            f"the pattern {shown(spec)} matches {len(paths):,} files, but the limit is {MAX_RUNS}"
        )
    return [lineup_of(problem).load(path) for path in paths]


def labelled(
    entries: Iterable[str], is_file: Callable[[str], bool] = os.path.isfile
) -> dict[str, str]:
    """The spec under each label. An entry is `Label=spec`, or a spec, which is its own label."""
    specs: dict[str, str] = {}
    for entry in entries:
        label, spec = _split(entry.strip(), is_file)
        if is_agent_name(spec) or not is_file(spec):
            spec = standard_spec(spec)
        if specs.setdefault(label or spec, spec) != spec:
            raise InputError(
                f"the label {shown(label or spec)} is given to two agents. Give each agent a "
                "different label"
            )
    return specs


def _split(entry: str, is_file: Callable[[str], bool]) -> tuple[str | None, str]:
    """A label may hold an equals sign, and so may the name of a file."""
    if "=" not in entry or is_file(entry):
        return None, entry
    signs = [place for place, character in enumerate(entry) if character == "="]
    sign = next((each for each in signs if is_file(entry[each + 1 :].strip())), signs[-1])
    label, spec = entry[:sign].strip(), entry[sign + 1 :].strip()
    if not label or not spec:
        raise InputError(f"{shown(entry)} must have the form Label=agent, as in Mine=mine:Agent")
    return one_line("a label", label), spec


def standard_spec(spec: str) -> str:
    """The text as reports give it. An unknown name is refused."""
    return spec if is_path(spec) or ":" in spec else standard_name(spec)


def is_pattern(spec: str) -> bool:
    """Whether the text has one of the shell's wildcards, and is not itself the name of a file."""
    has_wildcard = any(sign in spec for sign in "*?[")
    is_module = ":" in os.path.splitdrive(spec)[1]
    return has_wildcard and not is_module and not os.path.isfile(os.path.expanduser(spec))


def check_one_file(spec: str) -> None:
    if is_pattern(spec):
        raise InputError(
            f"{shown(spec)} is a pattern for several files, but one agent file is needed here. "
            "Only the compare command accepts a pattern, and not with --error or --curve. "
            "In a study, write {seed} in the file's name to load one file for each seed"
        )


def is_path(spec: str) -> bool:
    """Whether the text names a file. A built-in name never does, even if there is such a file."""
    if is_agent_name(spec):
        return False
    if os.path.isfile(spec) or is_pattern(spec):
        return True
    looks_like_path = bool(os.path.dirname(spec) or os.path.splitext(spec)[1])
    return looks_like_path and ":" not in os.path.splitdrive(spec)[1]


def build_user_agent(build: Callable[[Any], Agent], argument: Any, name: str) -> Agent:
    """Call a user's function with the problem or environment, and check that it gives an agent."""
    try:
        inspect.signature(build).bind(argument)
    except TypeError as error:
        what = "environment" if hasattr(argument, "unwrapped") else "problem"
        raise InputError(
            f"the agent {name} must be callable with the {what} as its only argument: {error}"
        ) from None
    agent = build(argument)
    if not hasattr(agent, "predict"):
        raise InputError(
            f"{name} must return an agent, but it returned {shown(agent)}, which has no predict "
            "method"
        )
    return agent
