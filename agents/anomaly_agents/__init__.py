"""Agents for the environments of `anomaly_gym`, with tools to train, tune and compare them.

Every agent has the `predict` method of a Stable-Baselines3 model. `make` builds any built-in agent
by name, `train` learns a new one, and `lower_bound` and `solve` tell how good an agent could be.
"""

from typing import TYPE_CHECKING

from anomaly_gym.support.lazy import forward_modules, lazy_names

if TYPE_CHECKING:
    from anomaly_agents.bounds.base import Solution
    from anomaly_agents.bounds.lower_bound import lower_bound
    from anomaly_agents.bounds.search.solver import Optimal
    from anomaly_agents.learned.adapters import Unranked, as_agent
    from anomaly_agents.learned.agent import Learned
    from anomaly_agents.learned.callback import RiskCallback
    from anomaly_agents.learned.curves import learning_curves
    from anomaly_agents.learned.evidence import SearchEvidence
    from anomaly_agents.learned.ppo import ppo_settings
    from anomaly_agents.learned.search import General
    from anomaly_agents.learned.search_policy import SearchPolicy
    from anomaly_agents.learned.train import train
    from anomaly_agents.search.chernoff import Chernoff
    from anomaly_agents.search.cusum import CUSUM
    from anomaly_agents.search.dgf import DGF
    from anomaly_agents.search.flagging_dgf import FlaggingDGF
    from anomaly_agents.search.greedy import Greedy
    from anomaly_agents.search.open_loop import Random, RoundRobin
    from anomaly_agents.search.posterior import PosteriorDGF
    from anomaly_agents.studies.fixed_error import at_error
    from anomaly_agents.studies.score_tables import table
    from anomaly_agents.studies.solve import solve
    from anomaly_agents.studies.sweep import sweep
    from anomaly_agents.tasks import make, names

__all__ = [
    "CUSUM",
    "DGF",
    "Chernoff",
    "FlaggingDGF",
    "General",
    "Greedy",
    "Learned",
    "Optimal",
    "PosteriorDGF",
    "Random",
    "RiskCallback",
    "RoundRobin",
    "SearchEvidence",
    "SearchPolicy",
    "Solution",
    "Unranked",
    "as_agent",
    "at_error",
    "learning_curves",
    "lower_bound",
    "make",
    "names",
    "ppo_settings",
    "solve",
    "sweep",
    "table",
    "train",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "make": "anomaly_agents.tasks",
        "names": "anomaly_agents.tasks",
        "DGF": "anomaly_agents.search.dgf",
        "Chernoff": "anomaly_agents.search.chernoff",
        "CUSUM": "anomaly_agents.search.cusum",
        "FlaggingDGF": "anomaly_agents.search.flagging_dgf",
        "Greedy": "anomaly_agents.search.greedy",
        "Random": "anomaly_agents.search.open_loop",
        "RoundRobin": "anomaly_agents.search.open_loop",
        "PosteriorDGF": "anomaly_agents.search.posterior",
        "General": "anomaly_agents.learned.search",
        "Learned": "anomaly_agents.learned.agent",
        "as_agent": "anomaly_agents.learned.adapters",
        "Unranked": "anomaly_agents.learned.adapters",
        "train": "anomaly_agents.learned.train",
        "SearchEvidence": "anomaly_agents.learned.evidence",
        "SearchPolicy": "anomaly_agents.learned.search_policy",
        "ppo_settings": "anomaly_agents.learned.ppo",
        "RiskCallback": "anomaly_agents.learned.callback",
        "learning_curves": "anomaly_agents.learned.curves",
        "table": "anomaly_agents.studies.score_tables",
        "lower_bound": "anomaly_agents.bounds.lower_bound",
        "Optimal": "anomaly_agents.bounds.search.solver",
        "Solution": "anomaly_agents.bounds.base",
        "at_error": "anomaly_agents.studies.fixed_error",
        "solve": "anomaly_agents.studies.solve",
        "sweep": "anomaly_agents.studies.sweep",
    },
)

# Programs written for earlier releases import these.
forward_modules(
    {
        "anomaly_agents.policies": "anomaly_agents.search",
        "anomaly_agents.policies.dgf": "anomaly_agents.search.former_names",
        "anomaly_agents.policies.rule_policy": "anomaly_agents.search.rule_policy",
    }
)
