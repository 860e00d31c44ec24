"""Policies for the environments of `anomaly_gym`, all with Stable-Baselines3's `predict`."""

from anomaly_agents.chernoff import Chernoff
from anomaly_agents.dgf import DGF
from anomaly_agents.open_loop import Random, RoundRobin
from anomaly_agents.registry import make, names

__all__ = ["DGF", "Chernoff", "Random", "RoundRobin", "make", "names"]
