"""What every distribution offers, and the means and distances that follow from it."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError, as_float

_GRID_POINTS = 4096
_FARTHEST_SCORE = 6.0
_TAIL_PANELS = 28  # Each holds half the probability of the one before, down to about 4e-12.
_BODY_PANELS = 512
_NEGLIGIBLE = 1e-9

_Function = Callable[[Floats], Floats]


class Distribution(ABC):
    """The base class for the probability distribution of one measurement.

    Create a distribution with a subclass such as `Normal`. A `Problem` also converts text and SciPy
    distributions to this class, so you can call these methods on `problem.f` and `problem.g`.
    `str(distribution)` gives text from which a `Problem` rebuilds the distribution exactly. The
    exception is a SciPy distribution that you built yourself, such as an `rv_histogram`.

    Example:
        >>> from anomaly_gym.distributions import Normal
        >>> f, g = Normal(0, 1), Normal(2, 1)
        >>> str(g)
        'normal(2, 1)'
        >>> print(f"D(g||f) = {g.divergence(f):.1f} nats")
        D(g||f) = 2.0 nats
        >>> measurements = [0.0, 1.5, 3.0]
        >>> (g.log_density(measurements) - f.log_density(measurements)).round(1)
        array([-2.,  1.,  4.])
    """

    discrete: ClassVar[bool] = False
    """Whether the distribution is discrete rather than continuous."""

    family: str
    """The name of the family, such as "normal"."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[float, ...]:
        """The parameters in the order of the text form, such as `(0.0, 1.0)` for `normal(0, 1)`."""

    @abstractmethod
    def log_density(self, values: ArrayLike) -> Floats:
        """Return the natural logarithm of the density at each value.

        For a discrete distribution, this is the logarithm of the value's probability.

        Args:
            values: One measurement, or an array of measurements.

        Returns:
            An array in the shape of `values`. It holds `-inf` where a value is impossible.
        """

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """Return the quantiles, which are the inverse of the cumulative distribution function.

        To draw random measurements, pass uniform random numbers as the levels.

        Args:
            levels: A NumPy array of probabilities, each strictly between 0 and 1.

        Returns:
            For each level, the smallest value whose cumulative probability reaches that level.
        """

    def divergence(self, other: "Distribution") -> float:
        """Return the Kullback-Leibler divergence `D(self||other)`, in nats.

        The divergence is the mean log-likelihood ratio of this distribution against `other`, for a
        measurement drawn from this distribution. So `g.divergence(f)` is the mean evidence from one
        probe of a target. It is computed by formula where there is one, and otherwise numerically.

        Args:
            other: The distribution to compare with.

        Returns:
            The divergence, which is 0 or more. It may be infinite, for example if this distribution
            can give values that `other` cannot.

        Raises:
            ValueError: If one distribution is discrete and the other is continuous, or if the two
                do not have the same fitted bins or categories.
        """
        check_comparable(self, other)
        (low, high), (other_low, other_high) = self._support(), other._support()
        if low < other_low or high > other_high:
            return math.inf
        return max(0.0, self._divergence(other))

    def nodes(self) -> tuple[Floats, Floats]:
        """Return values and weights for computing means under this distribution.

        The mean of a function `h` is approximately `weights @ h(values)`. A continuous distribution
        gives its quantiles at thousands of evenly spaced levels. A discrete distribution gives its
        possible values and their probabilities, without any negligible tail.

        Returns:
            The array of values and the array of weights. The weights add up to 1.
        """
        levels = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
        return self.quantile(levels), np.full(_GRID_POINTS, 1 / _GRID_POINTS)

    def _moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the `nodes`, which always exist. 0 becomes 1."""
        values, weights = self.nodes()
        mean = float(weights @ values)
        spread = float(np.abs(values - mean).max()) or 1.0  # Its square might overflow.
        std = spread * math.sqrt(weights @ ((values - mean) / spread) ** 2)
        return mean, std or 1.0

    def _divergence(self, other: "Distribution") -> float:
        """`divergence`, for a comparable `other`. Each integral is taken once."""
        known: dict[str, float] = vars(self).setdefault("_integrals", {})
        if str(other) not in known:
            known[str(other)] = _tail_safe_mean(
                lambda values: log_likelihood_ratio(other, self, values),
                self.quantile,
                self._upper_quantile,
            )
        return known[str(other)]

    def _support(self) -> tuple[float, float]:
        """The least and the greatest possible value, or NaN where that is not known."""
        return math.nan, math.nan

    def _upper_quantile(self, levels: Floats) -> Floats:
        """The values that are exceeded with these probabilities."""
        return self.quantile(1 - levels)

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        """For a continuous distribution, the probabilities below and above each value."""
        raise InputError(
            f"this needs a cumulative distribution function, but {self} does not provide one"
        )

    def _draw(self, uniforms: Floats) -> Floats:
        """A measurement for each uniform number."""
        return self.quantile(uniforms)

    def _encode(self, measurement: Any) -> float:
        """A user's measurement as the number that `log_density` takes, or NaN if it is none."""
        if isinstance(measurement, bool | np.bool_):
            return float(measurement)
        return as_float(measurement)

    def _classes(self) -> object:
        """How measurements are grouped. Only equal groupings can be compared."""
        return None

    def _brief(self) -> str:
        """A form short enough for headings and messages."""
        brief = textwrap.shorten(str(self), 34, placeholder=" ...)")
        return f"{self.family}(...)" if brief == "...)" else brief  # Its first number is too long.

    def __str__(self) -> str:
        numbers = (repr(number).removesuffix(".0") for number in self.parameters)
        return f"{self.family}({', '.join(numbers)})"

    def __repr__(self) -> str:
        return str(self)


def check_comparable(first: Distribution, second: Distribution) -> None:
    """Refuse a pair without a likelihood ratio: a probability cannot be divided by a density."""
    if first.discrete != second.discrete:
        raise InputError(
            f"{first._brief()} and {second._brief()} cannot be compared: both must be discrete, "
            "or both continuous"
        )
    if first._classes() != second._classes():
        raise InputError(
            f"{first._brief()} and {second._brief()} cannot be compared: both must have the same "
            "bins or categories, as those of one fitted model do"
        )


def log_likelihood_ratio(f: Distribution, g: Distribution, values: ArrayLike) -> Floats:
    """ln g(y) / f(y): infinite for a value that one of them rules out, and 0 if both do."""
    with np.errstate(over="ignore"):  # Far out in a tail, a log density is -inf.
        log_f, log_g = f.log_density(values), g.log_density(values)
    return np.subtract(log_g, log_f, out=np.zeros_like(log_f), where=log_f != log_g)


def quadrature(distribution: Distribution, size: int) -> tuple[Floats, Floats]:
    """Values and weights for means under the distribution, tails included.

    A discrete distribution with few values is listed. Otherwise this is the trapezoid rule over
    `size` normal scores, which for a smooth density converges faster than any power.
    """
    from scipy.special import ndtr

    if distribution.discrete:
        values, weights = distribution.nodes()
        if len(values) <= max(size, _GRID_POINTS):
            return values, weights
    scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, size)
    weights = np.exp(-(scores**2) / 2)
    return distribution.quantile(ndtr(scores)), weights / weights.sum()


def is_possible(distributions: Iterable[Distribution], values: ArrayLike) -> Bools:
    """Whether at least one of the distributions can give each value."""
    logs = [each.log_density(values) for each in distributions]
    return np.asarray(np.max(logs, axis=0) > -np.inf)


def squared_hellinger(f: Distribution, g: Distribution) -> float:
    """1 minus the integral of sqrt(f g): 0 if they are equal, and 1 if they share no value.

    It is computed as the mean of 1 - sech(llr / 2) under an even mixture of f and g. That is
    bounded, so a coarse grid serves, and written with tanh it does not cancel when f is near g.
    """
    total = 0.0
    for values, weights in (f.nodes(), g.nodes()):
        llrs = log_likelihood_ratio(f, g, values)
        total += float(np.sum(weights * np.tanh(llrs / 2) * np.tanh(llrs / 4)))
    return total / 2


def _tail_safe_mean(
    function: _Function, lower_quantile: _Function, upper_quantile: _Function
) -> float:
    """The mean of a function that may be +inf, or may grow so fast that its mean is.

    Each half of the distribution is cut into panels of probability, with Gauss-Legendre nodes in
    each. The panels of a tail halve, so their sums form about a geometric series. If that shrinks,
    its rest is added, and if not the mean is infinite.
    """
    body = np.linspace(0, 0.5, _BODY_PANELS + 1)[1:]
    edges = np.concatenate([body[0] * 0.5 ** np.arange(_TAIL_PANELS, 0, -1), body])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    radii = np.diff(edges)[:, None] / 2
    levels = edges[:-1, None] + radii * (1 + nodes)
    masses = radii * weights

    total = 0.0
    for quantile in (lower_quantile, upper_quantile):
        values = function(quantile(levels.ravel())).reshape(levels.shape)
        if masses[values == math.inf].sum() > _NEGLIGIBLE:
            return math.inf
        # What is left of the infinite values is a density that underflows far out in a tail.
        sums = (masses * np.where(np.isfinite(values), values, 0)).sum(axis=1)
        total += sums.sum()
        if sums[0] > _NEGLIGIBLE and sums[1] > 0:
            shrink = sums[0] / sums[1]
            total += sums[0] * shrink / (1 - shrink) if shrink < 0.995 else math.inf
    return float(total)
