"""The discrete families on the values 0, 1, 2, ..., and what all discrete distributions share."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, real_number, shown

MAX_CATEGORIES = 100_000
MAX_POISSON_MEAN = 1e6


class Discrete(Distribution):
    """A distribution whose values can be listed, so that expectations are sums."""

    discrete: ClassVar[bool] = True

    @abstractmethod
    def _values(self) -> Floats:
        """In rising order, values that hold all but a negligible part of the probability."""

    def nodes(self) -> tuple[Floats, Floats]:
        values = self._values()
        weights = np.exp(self.log_density(values))
        possible = weights > 0
        return values[possible], weights[possible] / weights.sum()

    def quantile(self, levels: Floats) -> Floats:
        values, weights = self.nodes()
        return values[np.searchsorted(np.cumsum(weights)[:-1], levels)]

    def _divergence(self, other: Distribution) -> float:
        values, weights = self.nodes()
        return float(np.sum(weights * (self.log_density(values) - other.log_density(values))))

    def _support(self) -> tuple[float, float]:
        values = self.nodes()[0]
        return values[0], values[-1]


@dataclass(frozen=True, repr=False)
class Bernoulli(Discrete):
    """The distribution of a measurement that is 0 or 1, whose text form is `bernoulli(p)`.

    Args:
        p: The probability of a 1, from 0 to 1.

    Raises:
        ValueError: If `p` is outside these limits.
    """

    p: float
    family: str = field(default="bernoulli", init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", real_number("the p of bernoulli", self.p, 0, 1))

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.p,)

    def _values(self) -> Floats:
        return np.array([0.0, 1.0])

    def log_density(self, values: ArrayLike) -> Floats:
        return _look_up_log((1 - self.p, self.p), values)


@dataclass(frozen=True, repr=False)
class Categorical(Discrete):
    """A distribution on 0, 1, 2 and so on, whose text form is `categorical(p0, p1, ...)`.

    Args:
        probabilities: The probability of each value, starting with the value 0. There must be 2 to
            100,000 probabilities, and they must add up to 1 within 1e-6.

    Raises:
        ValueError: If the probabilities do not meet these conditions, or if one is not from 0 to 1.
    """

    probabilities: Iterable[float]
    family: str = field(default="categorical", init=False)

    def __post_init__(self) -> None:
        if not np.iterable(self.probabilities):
            raise InputError(
                f"categorical takes a list of probabilities, got {shown(self.probabilities)}"
            )
        entries = tuple(self.probabilities)
        if not 2 <= len(entries) <= MAX_CATEGORIES:
            raise InputError(
                f"categorical takes 2 to {MAX_CATEGORIES:,} probabilities, got {len(entries):,}"
            )
        checked = tuple(real_number("a probability of categorical", p, 0, 1) for p in entries)
        if abs(math.fsum(checked) - 1) > 1e-6:
            raise InputError(
                f"the probabilities of categorical must add up to 1, "
                f"but {shown(checked)} add up to {math.fsum(checked):.7g}"
            )
        object.__setattr__(self, "probabilities", checked)

    @property
    def parameters(self) -> tuple[float, ...]:
        return tuple(self.probabilities)

    def _values(self) -> Floats:
        return np.arange(len(self.parameters), dtype=np.float64)

    def log_density(self, values: ArrayLike) -> Floats:
        return _look_up_log(self.parameters, values) - math.log(math.fsum(self.parameters))


@dataclass(frozen=True, repr=False)
class Poisson(Discrete):
    """The Poisson distribution of a count, whose text form is `poisson(mean)`.

    Args:
        mean: The mean count, from 1e-50 to 1,000,000.

    Raises:
        ValueError: If the mean is outside these limits.
    """

    mean: float
    family: str = field(default="poisson", init=False)

    def __post_init__(self) -> None:
        mean = real_number("the mean of poisson", self.mean, 1e-50, MAX_POISSON_MEAN)
        object.__setattr__(self, "mean", mean)

    @property
    def parameters(self) -> tuple[float, ...]:
        return (self.mean,)

    def _values(self) -> Floats:
        reach = 12 * math.sqrt(self.mean) + 40  # Less than 1e-30 lies beyond.
        return np.arange(max(0, math.floor(self.mean - reach)), self.mean + reach, dtype=np.float64)

    def log_density(self, values: ArrayLike) -> Floats:
        from scipy.special import gammaln

        y = np.asarray(values, dtype=np.float64)
        possible = (y >= 0) & (y == np.floor(y)) & np.isfinite(y)
        count = np.where(possible, y, 0)
        log_mass = count * math.log(self.mean) - self.mean - gammaln(count + 1)
        return np.where(possible, log_mass, -np.inf)

    def _divergence(self, other: Distribution) -> float:
        if isinstance(other, Poisson):
            return self.mean * math.log(self.mean / other.mean) + other.mean - self.mean
        return super()._divergence(other)

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf


def _look_up_log(probabilities: tuple[float, ...], values: ArrayLike) -> Floats:
    y = np.asarray(values, dtype=np.float64)
    listed = (y >= 0) & (y < len(probabilities)) & (y == np.floor(y))
    with np.errstate(divide="ignore"):
        logs = np.log(probabilities)
    return np.where(listed, logs[np.where(listed, y, 0).astype(np.int64)], -np.inf)
