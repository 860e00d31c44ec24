"""The flag `--agents`."""

import os
import re

import anomaly_agents
from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.learned.agent import is_usual
from anomaly_agents.loading import labelled, load_agent
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent
from anomaly_gym.support.checks import InputError

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^()]*\))")


def load_agents(text: str, problem: AnyProblem) -> dict[str, Agent]:
    return {label: load_agent(spec, problem) for label, spec in agent_specs(text).items()}


def default_agents(problem: AnyProblem) -> str:
    return ",".join(lineup_of(problem).usual_agents()) + ",ppo" * is_usual(problem)


def agent_specs(text: str) -> dict[str, str]:
    """The entries of `--agents` by label. A repeat appears once."""
    entries: list[str] = []
    for part in [text] if os.path.isfile(text) else _COMMA_OUTSIDE_BRACKETS.split(text):
        may_have_spaces = "=" in part or os.path.isfile(part.strip())
        entries += [part] if may_have_spaces else part.split()
    if not entries:
        known = ", ".join(anomaly_agents.names())
        raise InputError(f"--agents needs at least one of {known}, a file, or module:callable")
    return labelled(entries)
