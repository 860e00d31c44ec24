"""The distributions of a measurement: f for a normal cell, g for a target."""

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.distributions.continuous import Exponential, Normal
from anomaly_gym.distributions.discrete import Bernoulli, Categorical, Poisson

__all__ = ["Bernoulli", "Categorical", "Distribution", "Exponential", "Normal", "Poisson"]
