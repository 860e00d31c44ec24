"""The continuous families."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import real_number

# Within these, squares of ratios of parameters stay finite.
_SMALLEST, _LARGEST = 1e-50, 1e50
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True, repr=False)
class Exponential(Distribution):
    """The exponential distribution, whose text form is `exponential(rate)`.

    Args:
        rate: The rate, from 1e-50 to 1e50. The mean of the distribution is `1 / rate`.

    Raises:
        ValueError: If the rate is outside these limits.
    """

    rate: float
    family: str = field(default="exponential", init=False)

    def __post_init__(self) -> None:
        rate = real_number("the rate of exponential", self.rate, _SMALLEST, _LARGEST)
        object.__setattr__(self, "rate", rate)

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.rate,)

    def log_density(self, values: ArrayLike) -> Floats:
        y = np.asarray(values, dtype=np.float64)
        return np.where(y >= 0, math.log(self.rate) - self.rate * y, -np.inf)

    def quantile(self, levels: Floats) -> Floats:
        return -np.log1p(-levels) / self.rate

    def _moments(self) -> tuple[float, float]:
        return 1 / self.rate, 1 / self.rate

    def _divergence(self, other: Distribution) -> float:
        if isinstance(other, Exponential):
            ratio = other.rate / self.rate
            return ratio - 1 - math.log(ratio)
        if isinstance(other, Normal):
            mean = 1 / self.rate
            return other.cross_entropy(mean, std=mean) - (1 + math.log(mean))
        return super()._divergence(other)

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        exponents = -self.rate * np.maximum(values, 0)
        return -np.expm1(exponents), np.exp(exponents)


@dataclass(frozen=True, repr=False)
class Normal(Distribution):
    """The normal (Gaussian) distribution, whose text form is `normal(mean, std)`.

    Args:
        mean: The mean, from -1e50 to 1e50.
        std: The standard deviation, from 1e-50 to 1e50. It must also be at least 1e-12 times the
            size of the mean, because a smaller spread would be lost to rounding.

    Raises:
        ValueError: If a parameter is outside these limits.
    """

    mean: float
    std: float
    family: str = field(default="normal", init=False)

    def __post_init__(self) -> None:
        mean = real_number("the mean of normal", self.mean, -_LARGEST, _LARGEST)
        # A spread far below the mean would be lost to rounding in the measurements.
        smallest = max(_SMALLEST, 1e-12 * abs(mean))
        std = real_number("the std of normal", self.std, smallest, _LARGEST)
        object.__setattr__(self, "mean", mean)
        object.__setattr__(self, "std", std)

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.mean, self.std)

    def _moments(self) -> tuple[float, float]:
        return self.mean, self.std

    def log_density(self, values: ArrayLike) -> Floats:
        z = (np.asarray(values, dtype=np.float64) - self.mean) / self.std
        return -z * z / 2 - math.log(self.std) - _LOG_ROOT_TWO_PI

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(self.mean + self.std * ndtri(levels))

    def cross_entropy(self, mean: float, std: float) -> float:
        """Return the mean of `-log_density(y)` when y comes from another distribution.

        The result depends only on the mean and the standard deviation of that other distribution.

        Args:
            mean: The mean of the other distribution.
            std: The standard deviation of the other distribution.

        Returns:
            The cross-entropy, in nats.
        """
        spread = (std**2 + (mean - self.mean) ** 2) / self.std**2
        return spread / 2 + math.log(self.std) + _LOG_ROOT_TWO_PI

    def _divergence(self, other: Distribution) -> float:
        if isinstance(other, Normal):
            entropy = self.cross_entropy(self.mean, self.std)
            return other.cross_entropy(self.mean, self.std) - entropy
        return super()._divergence(other)

    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        scores = (values - self.mean) / self.std
        return ndtr(scores), ndtr(-scores)
