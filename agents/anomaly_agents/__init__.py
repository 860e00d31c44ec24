"""Policies for the environments of `anomaly_gym`, all with Stable-Baselines3's `predict`."""

from anomaly_agents.chernoff import Chernoff
from anomaly_agents.dgf import DGF
from anomaly_agents.flagging_dgf import FlaggingDGF
from anomaly_agents.functions import as_agent
from anomaly_agents.learned import Learned
from anomaly_agents.open_loop import Random, RoundRobin
from anomaly_agents.optimal import Optimal
from anomaly_agents.posterior_dgf import PosteriorDGF
from anomaly_agents.registry import make, names
from anomaly_agents.solver.refine import solve
from anomaly_agents.solver.solution import Solution
from anomaly_agents.studies.sweep import sweep
from anomaly_agents.training.train import train
from anomaly_agents.unranked import Unranked

__all__ = [
    "DGF",
    "Chernoff",
    "FlaggingDGF",
    "Learned",
    "Optimal",
    "PosteriorDGF",
    "Random",
    "RoundRobin",
    "Solution",
    "Unranked",
    "as_agent",
    "make",
    "names",
    "solve",
    "sweep",
    "train",
]
