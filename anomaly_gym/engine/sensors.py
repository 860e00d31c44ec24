"""From uniform numbers to measurements and their log-likelihood ratios.

The rules never see a distribution, only a sensor. So any source of measurements can stand behind
one: a formula, a table, or Python code.
"""

import functools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from anomaly_gym.distributions import Distribution, Exponential, Normal
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.engine.tabulation import Table, tabulate
from anomaly_gym.problem.cells import Laws
from anomaly_gym.support.arrays import Floats, Indices, Ints
from anomaly_gym.support.calls import Call
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import few, fma, helper, stage
from anomaly_gym.support.elementary import log, normal_quantiles

_MAX_TABULATED = 400

Row = Sequence[Distribution]
"""One kind of cell's f, and the law of each of its modes."""


class Probes(NamedTuple):
    """A sensor fills in the first `length[0]` values, and their llr under each mode."""

    num_modes: int
    length: Ints
    laws: Indices  # See `law_number`.
    uniforms: Floats
    values: Floats
    llrs: Floats

    @classmethod
    def of(cls, size: int, modes: int = 1) -> "Probes":
        numbers = np.zeros(1, np.int64), np.zeros(size, np.uint32)
        return cls(few(modes), *numbers, np.zeros(size), np.zeros(size), np.zeros((size, modes)))


@helper
def law_number(num_modes: int, kind: int, mode: int) -> int:
    """The place of a law among all kinds' rows. Mode -1 is f."""
    return kind * (1 + num_modes) + 1 + mode


class Sensor(Protocol):
    def measuring(self, probes: Probes) -> Call:
        """A call that measures whatever these arrays then hold."""


def scored(row: Row, values: Floats) -> Floats:
    """A column of the values, and one of their log-likelihood ratios for each mode."""
    return np.column_stack([values, *(log_likelihood_ratio(row[0], g, values) for g in row[1:])])


@functools.lru_cache(4)  # A table may have millions of rows.
def sensor_for(laws: Laws) -> Sensor:
    """The quickest sensor for these laws."""
    every = [(law, row) for row in laws for law in row]
    if all(isinstance(law, Exponential) for law, _ in every):
        return FormulaSensor(_measure_exponential, np.array([_exponential(*e) for e in every]))
    if all(isinstance(law, Normal) for law, _ in every):
        return FormulaSensor(_measure_normal, np.array([_normal(*each) for each in every]))
    tables: dict[tuple[Distribution, Row], Table] = {}
    for law, row in dict.fromkeys(every):
        if law.discrete:
            tables[law, row] = listing(row, *law.nodes())
        elif len(every) <= _MAX_TABULATED and (
            table := tabulate(partial(_exact, law, row), law, row)
        ):
            tables[law, row] = table
        else:
            return ExactSensor(laws)
    return TableSensor(*map(tables.__getitem__, every))


def _exact(law: Distribution, row: Row, uniforms: Floats) -> Floats:
    return scored(row, law._draw(uniforms))


class ExactSensor(NamedTuple):
    """Any distributions, through their NumPy methods."""

    laws: Laws

    def measuring(self, probes: Probes) -> Call:
        def call() -> None:
            numbers = probes.laws[: probes.length[0]]
            for number in np.unique(numbers).tolist():
                own, (kind, place) = np.flatnonzero(numbers == number), divmod(number, width)
                columns = _exact(self.laws[kind][place], self.laws[kind], probes.uniforms[own])
                probes.values[own], probes.llrs[own] = columns[:, 0], columns[:, 1:]

        width = len(self.laws[0])
        return call


class FormulaSensor(NamedTuple):
    """The value and its ratios are quadratics in a standard variable z.

    `terms[law, column]` has the factors of 1, z and z squared.
    """

    measure: Any
    terms: Floats

    def measuring(self, probes: Probes) -> Call:
        return partial(self.measure, probes, self.terms)


def _exponential(law: Any, row: Any) -> list[tuple[float, float, float]]:
    """z is the log of the uniform number."""
    f, scale = row[0].rate, -1 / law.rate
    return [(0, scale, 0), *((math.log(g.rate / f), (f - g.rate) * scale, 0) for g in row[1:])]


def _normal(law: Any, row: Any) -> list[tuple[float, float, float]]:
    """Each law's score of the value is a + b z."""
    (a, b), *modes = (((law.mean - each.mean) / each.std, law.std / each.std) for each in row)
    return [(law.mean, law.std, 0)] + [
        (math.log(d / b) + (a - c) * (a + c) / 2, a * b - c * d, (b - d) * (b + d) / 2)
        for c, d in modes
    ]


@stage
def _measure_exponential(probes: Probes, terms: Floats) -> None:
    for i in range(probes.length[0]):
        probes.values[i] = log(probes.uniforms[i])
    _apply(probes, terms, False)


@stage
def _measure_normal(probes: Probes, terms: Floats) -> None:
    normal_quantiles(probes.uniforms[: probes.length[0]], probes.values)
    _apply(probes, terms, True)


@helper
def _apply(probes: Probes, terms: Floats, curved: bool) -> None:
    for i in range(probes.length[0]):
        z, own = probes.values[i], terms[probes.laws[i]]
        probes.values[i] = fma(z, own[0, 1], own[0, 0])
        for mode in range(probes.num_modes):
            slope = fma(z, own[1 + mode, 2], own[1 + mode, 1]) if curved else own[1 + mode, 1]
            probes.llrs[i, mode] = fma(z, slope, own[1 + mode, 0])


def listing(row: Row, values: Floats, probabilities: Floats) -> Table:
    """The table of a law that has just these values."""
    constants = scored(row, values)
    if np.isnan(constants).any():
        names = " or of ".join(law._brief() for law in dict.fromkeys(row))
        raise InputError(f"the log density of {names} gives NaN")
    return Table(np.append(0, np.cumsum(probabilities)[:-1]), constants[:, None])


class TableSensor:
    """It looks each uniform number up in its law's table."""

    def __init__(self, *tables: Table) -> None:
        self._firsts = np.cumsum([0, *(len(table.starts) for table in tables)])
        most = max(table.terms.shape[1] for table in tables)
        terms = [np.pad(t.terms, ((0, 0), (most - t.terms.shape[1], 0), (0, 0))) for t in tables]
        self._table = Table(np.concatenate([t.starts for t in tables]), np.concatenate(terms))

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
        offset, terms = uniform - table.starts[row], table.terms[row]
        for mode in range(probes.num_modes):
            value, llr = terms[0, 0], terms[0, 1 + mode]
            for term in range(1, len(terms)):
                value = fma(value, offset, terms[term, 0])
                llr = fma(llr, offset, terms[term, 1 + mode])
            probes.values[i], probes.llrs[i, mode] = value, llr
