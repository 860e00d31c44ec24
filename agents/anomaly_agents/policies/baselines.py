"""Which agents a problem is compared with, unless the user says."""

from anomaly_agents.policies.cusum import CUSUM
from anomaly_agents.policies.dgf import DGF
from anomaly_gym import Agent, Problem
from anomaly_gym.problem import has_one_pair, wider_parts


def baseline_name(problem: Problem) -> str:
    """The form of DGF that fits the problem; or with an onset, CUSUM."""
    if problem.onset_rate:
        return "cusum"
    return "dgf" if isinstance(problem.num_targets, int) else "dgf-flag"


def baseline_title(problem: Problem) -> str:
    return "CUSUM" if problem.onset_rate else "DGF"


def baseline_agent(problem: Problem) -> Agent:
    """For a known number of targets."""
    return CUSUM(problem) if problem.onset_rate else DGF(problem)


def usual_agents(problem: Problem) -> list[str]:
    """The baseline, and its usual rival if one is defined."""
    if wider_parts(problem) and isinstance(problem.num_targets, int):
        return [baseline_name(problem), "greedy"]
    return [baseline_name(problem), *["chernoff"] * has_one_pair(problem)]
