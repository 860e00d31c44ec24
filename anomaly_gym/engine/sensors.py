"""From uniform numbers to measurements and their log-likelihood ratios.

The rules never see a distribution, only a sensor. So any source of measurements can stand behind
one: a formula, a table, or Python code.
"""

import functools
import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from anomaly_gym.distributions import Distribution, Exponential, Normal
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.engine.tabulation import Table, tabulate
from anomaly_gym.support.arrays import Floats, Indices, Ints
from anomaly_gym.support.calls import Call
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import fma, stage
from anomaly_gym.support.elementary import log, normal_quantiles


class Probes(NamedTuple):
    """A sensor fills in the first `length[0]` values and llrs. Law 0 is f, and law 1 is g."""

    length: Ints
    laws: Indices
    uniforms: Floats
    values: Floats
    llrs: Floats

    @classmethod
    def of(cls, size: int) -> "Probes":
        return cls(np.zeros(1, np.int64), np.zeros(size, np.uint32), *np.zeros((3, size)))


class Sensor(Protocol):
    def measuring(self, probes: Probes) -> Call:
        """A call that measures whatever these arrays then hold."""


@functools.lru_cache(4)  # A table may have millions of rows.
def sensor_for(f: Distribution, g: Distribution) -> Sensor:
    """The quickest sensor that measures f at a normal cell and g at a target."""
    if isinstance(f, Exponential) and isinstance(g, Exponential):
        return ExponentialSensor(f.rate, g.rate)
    if isinstance(f, Normal) and isinstance(g, Normal):
        return NormalSensor(f.mean, f.std, g.mean, g.std)
    if f.discrete:
        return TableSensor.listing(f, g, f.nodes(), g.nodes())
    exact = ExactSensor(f, g)
    normal = tabulate(partial(exact.measure, f), f, g)
    target = normal and tabulate(partial(exact.measure, g), g, f)
    return TableSensor(normal, target) if normal and target else exact


class ExactSensor(NamedTuple):
    """Any pair of distributions, through their NumPy methods."""

    f: Distribution
    g: Distribution

    def measure(self, law: Distribution, uniforms: Floats) -> tuple[Floats, Floats]:
        values = law._draw(uniforms)
        return values, log_likelihood_ratio(self.f, self.g, values)

    def measuring(self, probes: Probes) -> Call:
        def call() -> None:
            for number, law in enumerate(self):
                if len(own := np.flatnonzero(probes.laws[: probes.length[0]] == number)):
                    probes.values[own], probes.llrs[own] = self.measure(law, probes.uniforms[own])

        return call


class ExponentialSensor(NamedTuple):
    f_rate: float
    g_rate: float

    def measuring(self, probes: Probes) -> Call:
        return partial(_measure_exponential, probes, *self)


@stage
def _measure_exponential(probes: Probes, f_rate: float, g_rate: float) -> None:
    log_ratio, f_scale, g_scale = math.log(g_rate / f_rate), -1 / f_rate, -1 / g_rate
    for i in range(probes.length[0]):
        probes.values[i] = value = log(probes.uniforms[i]) * (
            g_scale if probes.laws[i] else f_scale
        )
        probes.llrs[i] = log_ratio + (f_rate - g_rate) * value


class NormalSensor(NamedTuple):
    f_mean: float
    f_std: float
    g_mean: float
    g_std: float

    def measuring(self, probes: Probes) -> Call:
        return partial(_measure_normal, probes, *self)


@stage
def _measure_normal(
    probes: Probes, f_mean: float, f_std: float, g_mean: float, g_std: float
) -> None:
    normal_quantiles(probes.uniforms[: probes.length[0]], probes.values)
    log_ratio = math.log(f_std / g_std)
    for i in range(probes.length[0]):
        standard = probes.values[i]
        value = g_mean + g_std * standard if probes.laws[i] else f_mean + f_std * standard
        f_score, g_score = (value - f_mean) / f_std, (value - g_mean) / g_std
        probes.values[i] = value
        probes.llrs[i] = log_ratio + (f_score - g_score) * (f_score + g_score) / 2


class TableSensor:
    """It looks each uniform number up in its law's table."""

    def __init__(self, *tables: Table) -> None:
        self._firsts = np.cumsum([0, *(len(table.starts) for table in tables)])
        self._table = Table(*map(np.concatenate, zip(*tables, strict=True)))

    @classmethod
    def listing(
        cls, f: Distribution, g: Distribution, *laws: tuple[Floats, Floats]
    ) -> "TableSensor":
        """For laws that are listed as (values, probabilities), and scored by f and g."""
        tables = []
        for values, probabilities in laws:
            constants = np.stack([values, log_likelihood_ratio(f, g, values)], axis=1)
            if np.isnan(constants).any():
                raise InputError(f"the log density of {f._brief()} or of {g._brief()} gives NaN")
            tables.append(Table(np.append(0, np.cumsum(probabilities)[:-1]), constants[:, None]))
        return cls(*tables)

    def measuring(self, probes: Probes) -> Call:
        return partial(_look_up, probes, self._firsts, self._table)


@stage
def _look_up(probes: Probes, firsts: Ints, table: Table) -> None:
    for i in range(probes.length[0]):
        uniform, row = probes.uniforms[i], firsts[probes.laws[i]]
        rows = firsts[probes.laws[i] + 1] - row
        while rows > 1:  # Bisect for the last row that starts below the uniform number.
            half = rows // 2
            row += half * (table.starts[np.uint64(row + half)] < uniform)
            rows -= half
        offset, (value, llr) = uniform - table.starts[row], table.terms[row, 0]
        for term in range(1, table.terms.shape[1]):
            value = fma(value, offset, table.terms[row, term, 0])
            llr = fma(llr, offset, table.terms[row, term, 1])
        probes.values[i], probes.llrs[i] = value, llr
