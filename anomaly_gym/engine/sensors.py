"""From uniform numbers to measurements and their log-likelihood ratios.

The rules never see a distribution, only a sensor. So any source of measurements can stand behind
one: a formula, a table of recorded values, or Python code.
"""

import functools
import math
from typing import Protocol

import numpy as np

from anomaly_gym.distributions import Distribution, Exponential, Normal
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.elementary import log


class Sensor(Protocol):
    def measure(self, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats) -> None:
        """Fill `values` and `llrs` from `uniforms`. All four are flat and of one length."""


@functools.lru_cache(4)  # A table may have millions of rows.
def sensor_for(f: Distribution, g: Distribution) -> Sensor:
    """The quickest sensor that measures f at a normal cell and g at a target."""
    if isinstance(f, Exponential) and isinstance(g, Exponential):
        return ExponentialSensor(f, g)
    if isinstance(f, Normal) and isinstance(g, Normal):
        return NormalSensor(f, g)
    if f.discrete:
        return TableSensor(f, g, f.nodes(), g.nodes())
    return QuantileSensor(f, g)


class QuantileSensor:
    """Any pair of distributions, through their NumPy methods."""

    def __init__(self, f: Distribution, g: Distribution) -> None:
        self._f, self._g = f, g

    def measure(self, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats) -> None:
        values[at_target] = self._g._draw(uniforms[at_target])
        values[~at_target] = self._f._draw(uniforms[~at_target])
        llrs[:] = log_likelihood_ratio(self._f, self._g, values)


class ExponentialSensor:
    def __init__(self, f: Exponential, g: Exponential) -> None:
        self._rates = (f.rate, g.rate)

    def measure(self, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats) -> None:
        _draw_exponential(*self._rates, uniforms, at_target, values, llrs)


@kernel
def _draw_exponential(
    f_rate: float, g_rate: float, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats
) -> None:
    log_ratio = math.log(g_rate / f_rate)
    f_scale, g_scale = -1 / f_rate, -1 / g_rate
    for i in range(len(values)):
        values[i] = log(uniforms[i])
    for i in range(len(values)):
        value = values[i] * (g_scale if at_target[i] else f_scale)
        values[i] = value
        llrs[i] = log_ratio + (f_rate - g_rate) * value


class NormalSensor:
    def __init__(self, f: Normal, g: Normal) -> None:
        from scipy.special import ndtri

        self._standard_quantile = ndtri
        self._parameters = (f.mean, f.std, g.mean, g.std)

    def measure(self, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats) -> None:
        self._standard_quantile(uniforms, values)
        _scale_normal(*self._parameters, at_target, values, llrs)


@kernel
def _scale_normal(
    f_mean: float,
    f_std: float,
    g_mean: float,
    g_std: float,
    at_target: Bools,
    values: Floats,
    llrs: Floats,
) -> None:
    log_ratio = math.log(f_std / g_std)
    for i in range(len(values)):
        value = g_mean + g_std * values[i] if at_target[i] else f_mean + f_std * values[i]
        f_score, g_score = (value - f_mean) / f_std, (value - g_mean) / g_std
        values[i] = value
        llrs[i] = log_ratio + (f_score - g_score) * (f_score + g_score) / 2


class TableSensor:
    """Draws from a table of (values, probabilities) for each kind of cell, scored by f and g."""

    def __init__(
        self,
        f: Distribution,
        g: Distribution,
        normal: tuple[Floats, Floats],
        target: tuple[Floats, Floats],
    ) -> None:
        self._split = len(normal[0])
        self._values = np.concatenate([normal[0], target[0]])
        self._levels = np.concatenate([np.cumsum(normal[1]), np.cumsum(target[1])])
        self._llrs = log_likelihood_ratio(f, g, self._values)

    def measure(self, uniforms: Floats, at_target: Bools, values: Floats, llrs: Floats) -> None:
        _look_up(
            self._split, self._levels, self._values, self._llrs, uniforms, at_target, values, llrs
        )


@kernel
def _look_up(
    split: int,
    levels: Floats,
    table_values: Floats,
    table_llrs: Floats,
    uniforms: Floats,
    at_target: Bools,
    values: Floats,
    llrs: Floats,
) -> None:
    for i in range(len(uniforms)):
        row = split if at_target[i] else 0
        rows = len(levels) - split if at_target[i] else split
        while rows > 1:  # Bisect for the first row whose level reaches the uniform number.
            half = rows // 2
            row += half * int(levels[row + half - 1] < uniforms[i])
            rows -= half
        values[i], llrs[i] = table_values[row], table_llrs[row]
