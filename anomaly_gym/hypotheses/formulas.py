"""The families whose laws can be worked with many at a time, as arrays of their parameters.

A log-likelihood here leaves out the terms that depend on the value alone, and may overwrite
the parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.distributions import Bernoulli, Distribution, Exponential, Normal, Poisson


class Formulas(NamedTuple):
    log_likelihood: Callable[..., Any]  # Of the values, then the parameters.
    quantile: Callable[..., Any] | None  # Of the levels, then the parameters.
    divergence: Callable[..., Any]  # Of the parameters of one law, then those of another.


def _normal_quantile(levels: Any, mean: Any, std: Any) -> Any:
    from scipy.special import ndtri

    return mean + std * ndtri(levels)


def _normal_log_likelihood(values: Any, mean: Any, std: Any) -> Any:
    logs = np.subtract(values, mean, out=mean)
    logs *= logs
    if len(std) == 1:  # The same under every hypothesis.
        return np.multiply(logs, -0.5 / std**2, out=logs)
    return logs * (-0.5 / std**2) - np.log(std)


def _normal_divergence(mean: Any, std: Any, other_mean: Any, other_std: Any) -> Any:
    spread = _exponential_divergence(other_std**2, std**2)
    return (spread + ((mean - other_mean) / other_std) ** 2) / 2


def _exponential_divergence(rate: Any, other: Any) -> Any:
    return other / rate - 1 - np.log(other / rate)


def _poisson_divergence(mean: Any, other: Any) -> Any:
    from scipy.special import kl_div

    return kl_div(mean, other)


def _bernoulli_log_likelihood(values: Any, p: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.where(values, p, 1 - p))


FORMULAS: dict[type[Distribution], Formulas] = {
    Normal: Formulas(_normal_log_likelihood, _normal_quantile, _normal_divergence),
    Exponential: Formulas(
        lambda values, rate: np.log(rate) - rate * values,
        lambda levels, rate: -np.log1p(-levels) / rate,
        _exponential_divergence,
    ),
    Poisson: Formulas(lambda values, mean: values * np.log(mean) - mean, None, _poisson_divergence),
    Bernoulli: Formulas(
        _bernoulli_log_likelihood,
        lambda levels, p: 1.0 * (levels > 1 - p),
        lambda p, other: _poisson_divergence(p, other) + _poisson_divergence(1 - p, 1 - other),
    ),
}
