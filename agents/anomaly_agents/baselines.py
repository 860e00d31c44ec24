"""Which agents a problem is compared with, unless the user says."""

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.hypotheses.experimenters import ChernoffTest
from anomaly_agents.search.cusum import CUSUM
from anomaly_agents.search.dgf import DGF
from anomaly_gym import Agent, HypothesisTest
from anomaly_gym.search.problem import has_one_pair, wider_parts


def baseline_name(problem: AnyProblem) -> str:
    """The form of DGF that fits the problem; with an onset, CUSUM; and for a test, Chernoff's."""
    if isinstance(problem, HypothesisTest):
        return "chernoff"
    if problem.onset_rate:
        return "cusum"
    return "dgf" if isinstance(problem.num_targets, int) else "dgf-flag"


def baseline_title(problem: AnyProblem) -> str:
    if isinstance(problem, HypothesisTest):
        return "Chernoff"
    return "CUSUM" if problem.onset_rate else "DGF"


def baseline_agent(problem: AnyProblem) -> Agent:
    """For a known number of targets."""
    if isinstance(problem, HypothesisTest):
        return ChernoffTest(problem)
    return CUSUM(problem) if problem.onset_rate else DGF(problem)


def usual_agents(problem: AnyProblem) -> list[str]:
    """The baseline, and its usual rival if one is defined."""
    if isinstance(problem, HypothesisTest):
        return ["chernoff", "information", "ejs"]
    if wider_parts(problem) and isinstance(problem.num_targets, int):
        return [baseline_name(problem), "greedy"]
    return [baseline_name(problem), *["chernoff"] * has_one_pair(problem)]
