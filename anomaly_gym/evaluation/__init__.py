"""Measuring agents by simulation."""

from anomaly_gym.evaluation.agents import Agent
from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.run import compare, evaluate

__all__ = ["Agent", "Comparison", "Report", "compare", "evaluate"]
