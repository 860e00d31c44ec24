"""What every distribution offers, and the quantities of a pair that follow from it."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.arrays import Floats
from anomaly_gym.checks import InputError

_GRID_POINTS = 4096


class Distribution(ABC):
    """The law of one measurement. `str` gives text that `Problem` reads back exactly."""

    discrete: ClassVar[bool] = False
    family: str

    @property
    @abstractmethod
    def parameters(self) -> tuple[float, ...]:
        """The numbers between the brackets of the text form."""

    @abstractmethod
    def log_density(self, values: ArrayLike) -> Floats:
        """The log of the density, or of the probability if discrete; -inf where impossible."""

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """The inverse of the distribution function, for levels strictly between 0 and 1."""

    @abstractmethod
    def _divergence(self, other: "Distribution") -> float:
        """`divergence`, for an `other` that is known to be comparable."""

    def divergence(self, other: "Distribution") -> float:
        """The Kullback-Leibler divergence D(self || other) in nats, exactly. It may be infinite."""
        check_comparable(self, other)
        return max(0.0, self._divergence(other))

    def nodes(self) -> tuple[Floats, Floats]:
        """Values and weights whose weighted sums approximate expectations."""
        levels = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
        return self.quantile(levels), np.full(_GRID_POINTS, 1 / _GRID_POINTS)

    def __str__(self) -> str:
        numbers = (repr(number).removesuffix(".0") for number in self.parameters)
        return f"{self.family}({', '.join(numbers)})"

    def __repr__(self) -> str:
        return str(self)


def check_comparable(first: Distribution, second: Distribution) -> None:
    """Refuse a pair without a likelihood ratio: a probability cannot be divided by a density."""
    if first.discrete != second.discrete:
        raise InputError(
            f"{first} and {second} cannot be compared: both must be discrete, or both continuous"
        )


def log_likelihood_ratio(f: Distribution, g: Distribution, values: ArrayLike) -> Floats:
    """ln g(y) / f(y): infinite for a value that one of them rules out, and 0 if both do."""
    log_f, log_g = f.log_density(values), g.log_density(values)
    return np.subtract(log_g, log_f, out=np.zeros_like(log_f), where=log_f != log_g)


def squared_hellinger(f: Distribution, g: Distribution) -> float:
    """1 minus the integral of sqrt(f g): 0 for equal laws, 1 for laws that share no value.

    It is computed as the mean of 1 - sech(llr / 2) under an even mixture of f and g. That is
    bounded, so a coarse grid serves, and written with tanh it does not cancel when f is near g.
    """
    total = 0.0
    for values, weights in (f.nodes(), g.nodes()):
        llrs = log_likelihood_ratio(f, g, values)
        total += float(np.sum(weights * np.tanh(llrs / 2) * np.tanh(llrs / 4)))
    return total / 2
