"""The flag `--agents`."""

import os

import anomaly_agents
from anomaly_agents.learned.agent import is_usual
from anomaly_agents.loading import load_agent, standard_spec
from anomaly_agents.policies.baselines import usual_agents
from anomaly_gym import Agent, Problem
from anomaly_gym.support.checks import InputError


def load_agents(text: str | None, problem: Problem, max_error: object) -> dict[str, Agent]:
    """Each agent of `--agents` under the name that reports give it."""
    names = agent_names(text, problem, max_error is not None)
    if max_error is not None and "dgf-posterior" not in names:
        raise InputError(
            "without --replay, --max-error is a setting of dgf-posterior, "
            "which --agents does not list"
        )
    return {name: load_agent(name, problem, max_error) for name in names}


def agent_names(text: str | None, problem: Problem, with_posterior: bool = False) -> list[str]:
    """The entries of `--agents`, or the default ones. A repeat appears once."""
    if text is None:
        text = ",".join(usual_agents(problem)) + ",ppo" * is_usual(problem)
        text += ",dgf-posterior" * with_posterior
    specs = []
    for part in [text] if os.path.isfile(text) else text.split(","):  # A file may have spaces.
        specs += [part.strip()] if os.path.isfile(part.strip()) else part.split()
    if not specs:
        known = ", ".join(anomaly_agents.names())
        raise InputError(f"--agents needs at least one of {known}, a file, or module:callable")
    return list(dict.fromkeys(map(standard_spec, specs)))
