"""Policies for the environments of `anomaly_gym`, all with Stable-Baselines3's `predict`."""

from anomaly_agents.brackets import solve
from anomaly_agents.fixed_error import at_error
from anomaly_agents.learned.agent import General, Learned
from anomaly_agents.learned.functions import as_agent
from anomaly_agents.learned.training.train import train
from anomaly_agents.learned.unranked import Unranked
from anomaly_agents.policies.chernoff import Chernoff
from anomaly_agents.policies.cusum import CUSUM
from anomaly_agents.policies.dgf import DGF
from anomaly_agents.policies.flagging_dgf import FlaggingDGF
from anomaly_agents.policies.greedy import Greedy
from anomaly_agents.policies.open_loop import Random, RoundRobin
from anomaly_agents.policies.posterior_dgf import PosteriorDGF
from anomaly_agents.registry import make, names
from anomaly_agents.solver.bounds import lower_bound
from anomaly_agents.solver.optimal import Optimal
from anomaly_agents.solver.solution import Solution
from anomaly_agents.studies.sweep import sweep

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
    "RoundRobin",
    "Solution",
    "Unranked",
    "as_agent",
    "at_error",
    "lower_bound",
    "make",
    "names",
    "solve",
    "sweep",
    "train",
]
