"""Policies for the environments of `anomaly_gym`, all with Stable-Baselines3's `predict`."""

from anomaly_agents.chernoff import Chernoff
from anomaly_agents.dgf import DGF
from anomaly_agents.flagging_dgf import FlaggingDGF
from anomaly_agents.learned import Learned
from anomaly_agents.open_loop import Random, RoundRobin
from anomaly_agents.registry import make, names
from anomaly_agents.training.train import train
from anomaly_agents.unranked import Unranked

__all__ = [
    "DGF",
    "Chernoff",
    "FlaggingDGF",
    "Learned",
    "Random",
    "RoundRobin",
    "Unranked",
    "make",
    "names",
    "train",
]
