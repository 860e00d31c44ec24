"""From uniform numbers to measurements and their log-likelihood ratios.

The rules never see a distribution, only a sensor. So any source of measurements can stand behind
one: a formula, a table, or Python code.
"""

import functools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.distributions import Distribution, Exponential, Normal
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.search.cells import Laws
from anomaly_gym.search.tabulation import Table, tabulate
from anomaly_gym.support.arrays import Floats, Indices, Ints, Records, records
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import fma, log, normal_quantiles

_MAX_TABULATED = 400
_GUIDE_LEVELS = 2048

Row = Sequence[Distribution]
"""One kind of cell's f, and the law of each of its modes."""

UNIFORM, VALUE, FIRST_LLR = range(3)
"""The rows of the readings: each probe's uniform number, its value, and its llr under each mode."""


class Sensor(NamedTuple):
    """A sensor that can be compiled. At most one field is set, and with none it does nothing."""

    exponentials: Records | None = None
    normals: Records | None = None
    table: tuple[Ints, Floats, Floats] | None = None


PythonSensor = Callable[[Indices, Floats, int], None]
"""Any function that does what `measure` does."""

AnySensor = Sensor | PythonSensor


class Quadratic:
    """The value and its ratios are quadratics in a standard variable z."""

    constant: float
    linear: float
    square: float


@rule
def measure(sensor: Sensor, distributions: Indices, readings: Floats, count: int) -> None:
    """Fill in the first so many readings, from their uniform numbers and their distributions."""
    _measure_by(sensor.exponentials, sensor.normals, sensor.table, distributions, readings, count)


@rule
def _measure_by(
    exponentials: Any,
    normals: Any,
    table: Any,
    distributions: Indices,
    readings: Floats,
    count: int,
) -> None:
    """Numba leaves out the branch of an argument that is None."""
    if exponentials is not None:
        measure_exponential(exponentials, distributions, readings, count)
    if normals is not None:
        measure_normal(normals, distributions, readings, count)
    if table is not None:
        look_up(table, distributions, readings, count)


def scored(row: Row, values: Floats) -> Floats:
    """A column of the values, and one of their log-likelihood ratios for each mode."""
    return np.column_stack([values, *(log_likelihood_ratio(row[0], g, values) for g in row[1:])])


@functools.lru_cache(4)  # A table may have millions of rows.
def sensor_for(laws: Laws) -> AnySensor:
    """The quickest sensor for these laws."""
    every = [(law, row) for row in laws for law in row]
    if all(isinstance(law, Exponential) for law, _ in every):
        return Sensor(exponentials=_terms([_exponential(*each) for each in every]))
    if all(isinstance(law, Normal) for law, _ in every):
        return Sensor(normals=_terms([_normal(*each) for each in every]))
    tables: dict[tuple[Distribution, Row], Table] = {}
    for law, row in dict.fromkeys(every):
        if law.discrete:
            tables[law, row] = listing(row, *law.nodes())
        elif len(every) <= _MAX_TABULATED and (
            table := tabulate(partial(_exact, law, row), law, row)
        ):
            tables[law, row] = table
        else:
            return partial(measure_exactly, laws)
    return table_sensor(*map(tables.__getitem__, every))


def _exact(law: Distribution, row: Row, uniforms: Floats) -> Floats:
    return scored(row, law._draw(uniforms))


def measure_exactly(rows: Laws, laws: Indices, readings: Floats, count: int) -> None:
    """Any distributions, through their NumPy methods."""
    for number in np.unique(laws[:count]).tolist():
        own, (kind, place) = np.flatnonzero(laws[:count] == number), divmod(number, len(rows[0]))
        readings[VALUE:, own] = _exact(rows[kind][place], rows[kind], readings[UNIFORM, own]).T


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


def _terms(by_law: list[list[tuple[float, float, float]]]) -> Records:
    terms = records(Quadratic, len(by_law[0]), len(by_law))
    terms.T[:] = by_law
    return terms


@rule
def measure_exponential(terms: Records, laws: Indices, readings: Floats, count: int) -> None:
    for probe in range(count):
        readings[UNIFORM, probe] = log(readings[UNIFORM, probe])
    _apply(terms, laws, readings, count)


@rule
def measure_normal(terms: Records, laws: Indices, readings: Floats, count: int) -> None:
    normal_quantiles(readings[UNIFORM, :count], readings[VALUE])
    for probe in range(count):
        readings[UNIFORM, probe] = readings[VALUE, probe]
    _apply(terms, laws, readings, count)


@rule
def _apply(terms: Records, laws: Indices, readings: Floats, count: int) -> None:
    """z has taken the place of the uniform number. `terms[0]` is for the value."""
    for column in range(len(terms)):
        if terms.shape[1] > 2:
            for probe in range(count):
                z, own = readings[UNIFORM, probe], terms[column, laws[probe]]
                readings[VALUE + column, probe] = fma(
                    z, fma(z, own.square, own.linear), own.constant
                )
        else:  # The same for one f and one g, in a form that vectorises.
            f, g = terms[column, 0], terms[column, 1]
            of_f, of_g = (f.square, f.linear, f.constant), (g.square, g.linear, g.constant)
            for probe in range(count):
                z, (square, linear, constant) = (
                    readings[UNIFORM, probe],
                    of_g if laws[probe] else of_f,
                )
                readings[VALUE + column, probe] = fma(z, fma(z, square, linear), constant)


def listing(row: Row, values: Floats, probabilities: Floats) -> Table:
    """The table of a law that has just these values."""
    constants = scored(row, values)
    if np.isnan(constants).any():
        names = " or of ".join(law._brief() for law in dict.fromkeys(row))
        raise InputError(f"the log density of {names} gives NaN")
    return Table(np.append(0, np.cumsum(probabilities)[:-1]), constants[:, None])


def table_sensor(*tables: Table) -> Sensor:
    """It looks each uniform number up in its law's table."""
    # The guide has the row for each of some even levels, which leaves a few rows to bisect.
    levels = np.linspace(0, 1, 1 + (_GUIDE_LEVELS if len(tables) <= _MAX_TABULATED else 1))
    firsts = np.cumsum([0, *(len(table.starts) for table in tables)])[:-1, None]
    guide = firsts + [np.maximum(np.searchsorted(table.starts, levels) - 1, 0) for table in tables]
    most = max(table.terms.shape[1] for table in tables)
    terms = [np.pad(t.terms, ((0, 0), (most - t.terms.shape[1], 0), (0, 0))) for t in tables]
    starts = np.concatenate([table.starts for table in tables])
    return Sensor(table=(guide, starts, np.concatenate(terms)))


@rule
def look_up(
    table: tuple[Ints, Floats, Floats], laws: Indices, readings: Floats, count: int
) -> None:
    guide, starts, terms = table
    for probe in range(count):
        uniform, law = readings[UNIFORM, probe], laws[probe]
        level = np.uint32(uniform * (guide.shape[1] - 1))
        row, last = guide[law, level], guide[law, level + 1]
        while row < last:  # Bisect for the last row that starts below the uniform number.
            middle = (row + last + 1) >> 1
            row, last = (middle, last) if starts[middle] < uniform else (row, middle - 1)
        offset, own = uniform - starts[row], terms[row]
        for column in range(own.shape[1]):
            total = own[0, column]
            for term in range(1, len(own)):
                total = fma(total, offset, own[term, column])
            readings[VALUE + column, probe] = total
