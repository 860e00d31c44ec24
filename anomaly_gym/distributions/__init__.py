"""The probability distributions of measurements.

A `Problem` has the distribution f for a normal cell, and the distribution g for a target. You can
give each of them in three ways:

- as an object from this module, such as `Normal(0, 1)`
- as text, such as `"normal(0, 1)"` or `"scipy.gamma(2, scale=3)"`, which is parsed and never run
  as code
- as a frozen distribution from `scipy.stats`, such as `scipy.stats.gamma(2, scale=3)`

The two distributions may be of different families, but they must be both discrete or both
continuous. `OneOf` and `Intermittent` describe a target with hidden modes, which means that its
measurements can come from several distributions. These two classes can be used only for g.
"""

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
