"""The four families of measurements, in the terms that they all share.

A member of a family is named by its mean. All that measurements say about the mean is in their
`count` and their `total`. A conjugate prior counts as so many imagined measurements, so Bayes' rule
only adds the real count and total to the imagined ones.

Integrals over the mean are taken on a scale on which its posterior is smooth and has no edge: the
mean itself, its log or its log odds. A `position` is a point on that scale.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from anomaly_gym.support.arrays import Floats

LARGEST = 2.0**100
"""No mean is larger, so that an observation holds it in float32."""

_TAIL = 20.0  # Beyond either end of a `span` lies a probability below exp(-20).
_TINY = 1e-100
_CERTAIN = 700.0  # The log odds that stand for a probability of 0 or 1.


class Family(ABC):
    name: ClassVar[str]
    is_discrete: ClassVar[bool] = False
    lowest: ClassVar[float] = 0.0  # Of the measurements.
    highest: ClassVar[float] = LARGEST

    @abstractmethod
    def measure(self, means: Floats, levels: Floats) -> Floats:
        """The quantiles at these levels, which turn uniform random numbers into measurements."""

    @abstractmethod
    def draw_mean(self, count: float, total: float, levels: Floats) -> Floats:
        """The same for the mean itself, under the prior with this count and total."""

    @abstractmethod
    def variance(self, means: Any) -> Any:
        """That of one measurement."""

    @abstractmethod
    def divergence(self, means: Any, others: Any) -> Any:
        """The Kullback-Leibler divergence D(mean || other) of one measurement."""

    @abstractmethod
    def position(self, means: Any) -> Any: ...

    @abstractmethod
    def log_likelihood(self, count: Any, total: Any, position: Any) -> Any:
        """It leaves out a term that does not depend on the position."""

    @abstractmethod
    def log_integral(self, count: Any, total: Any) -> Any:
        """The log of that likelihood's integral over all positions."""

    @abstractmethod
    def span(self, count: Any, total: Any) -> tuple[Any, Any]:
        """How far that integral reaches below its peak, and above it."""


@dataclass(frozen=True)
class Normal(Family):
    std: float

    name, lowest = "normal", -LARGEST

    def measure(self, means: Floats, levels: Floats) -> Floats:
        return np.asarray(means + self.std * special.ndtri(levels))

    def draw_mean(self, count: float, total: float, levels: Floats) -> Floats:
        return np.asarray(total / count + self.std / math.sqrt(count) * special.ndtri(levels))

    def variance(self, means: Any) -> Any:
        return np.full_like(means, self.std**2)

    def divergence(self, means: Any, others: Any) -> Any:
        return (means - others) ** 2 / (2 * self.std**2)

    def position(self, means: Any) -> Any:
        return means / self.std

    def log_likelihood(self, count: Any, total: Any, position: Any) -> Any:
        return total / self.std * position - count * (position**2 / 2)

    def log_integral(self, count: Any, total: Any) -> Any:
        return ((total / self.std) ** 2 / count + np.log(2 * math.pi / count)) / 2

    def span(self, count: Any, total: Any) -> tuple[Any, Any]:
        reach = np.sqrt(2 * _TAIL / count)
        return reach, reach


@dataclass(frozen=True)
class Bernoulli(Family):
    name, is_discrete, highest = "bernoulli", True, 1.0

    def measure(self, means: Floats, levels: Floats) -> Floats:
        return (levels > 1 - means).astype(np.float64)

    def draw_mean(self, count: float, total: float, levels: Floats) -> Floats:
        return np.asarray(special.betaincinv(total, count - total, levels))

    def variance(self, means: Any) -> Any:
        return means * (1 - means)

    def divergence(self, means: Any, others: Any) -> Any:
        return special.rel_entr(means, others) + special.rel_entr(1 - means, 1 - others)

    def position(self, means: Any) -> Any:
        return np.clip(special.logit(means), -_CERTAIN, _CERTAIN)

    def log_likelihood(self, count: Any, total: Any, position: Any) -> Any:
        log_of_one_plus_odds = np.maximum(position, 0) + np.log1p(np.exp(-np.abs(position)))
        return total * position - count * log_of_one_plus_odds

    def log_integral(self, count: Any, total: Any) -> Any:
        return special.betaln(total, count - total)

    def span(self, count: Any, total: Any) -> tuple[Any, Any]:
        ones, zeros = total, count - total
        if_normal = np.sqrt(2 * _TAIL * (1 / ones + 1 / zeros))
        return if_normal + _TAIL / ones, if_normal + _TAIL / zeros


@dataclass(frozen=True)
class Poisson(Family):
    name, is_discrete = "poisson", True

    def measure(self, means: Floats, levels: Floats) -> Floats:
        """The Cornish-Fisher expansion gives a guess, and the true CDF corrects it."""
        z = special.ndtri(levels)
        values: Floats = np.maximum(np.rint(means + z * np.sqrt(means) + (z * z - 1) / 6), 0)
        while (is_low := special.pdtr(values, means) < levels).any():
            values += is_low
        while (is_high := (values > 0) & (special.pdtr(values - 1, means) >= levels)).any():
            values -= is_high
        return values

    def draw_mean(self, count: float, total: float, levels: Floats) -> Floats:
        return np.asarray(special.gammaincinv(total, levels) / count)

    def variance(self, means: Any) -> Any:
        return means

    def divergence(self, means: Any, others: Any) -> Any:
        return special.kl_div(means, others)

    def position(self, means: Any) -> Any:
        return np.log(means)

    def log_likelihood(self, count: Any, total: Any, position: Any) -> Any:
        return total * position - count * np.exp(position)

    def log_integral(self, count: Any, total: Any) -> Any:
        return special.gammaln(total) - total * np.log(count)

    def span(self, count: Any, total: Any) -> tuple[Any, Any]:
        return _span_of_log_gamma(total)


@dataclass(frozen=True)
class Exponential(Family):
    name = "exponential"

    def measure(self, means: Floats, levels: Floats) -> Floats:
        return -means * np.log1p(-levels)

    def draw_mean(self, count: float, total: float, levels: Floats) -> Floats:
        return np.asarray(np.minimum(total / special.gammainccinv(count, levels), LARGEST))

    def variance(self, means: Any) -> Any:
        return means**2

    def divergence(self, means: Any, others: Any) -> Any:
        ratios = np.maximum(means, _TINY) / np.maximum(others, _TINY)
        return ratios - 1 - np.log(ratios)

    def position(self, means: Any) -> Any:
        return np.log(means)

    def log_likelihood(self, count: Any, total: Any, position: Any) -> Any:
        return -total * np.exp(-position) - count * position

    def log_integral(self, count: Any, total: Any) -> Any:
        return special.gammaln(count) - count * np.log(total)

    def span(self, count: Any, total: Any) -> tuple[Any, Any]:
        below, above = _span_of_log_gamma(count)
        return above, below  # The rate has the gamma distribution, and the mean is its inverse.


def _span_of_log_gamma(shape: Any) -> tuple[Any, Any]:
    below = np.sqrt(2 * _TAIL / shape) + _TAIL / shape
    return below, np.log1p(below)
