"""The distributions of a measurement: f for a normal cell, g for a target."""

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.distributions.continuous import Exponential, Normal
from anomaly_gym.distributions.discrete import Bernoulli, Categorical, Poisson
from anomaly_gym.distributions.modes import Intermittent, OneOf

__all__ = [
    "Bernoulli",
    "Categorical",
    "Distribution",
    "Exponential",
    "Intermittent",
    "Normal",
    "OneOf",
    "Poisson",
]
