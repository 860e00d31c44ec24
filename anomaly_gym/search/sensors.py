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
from anomaly_gym.search.cells import ByKind
from anomaly_gym.search.tabulation import Pieces, tabulate
from anomaly_gym.support.arrays import Floats, Indices, Ints, Records, records
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import fma, log, normal_quantiles

_MAX_TABULATED = 400
_GUIDE_LEVELS = 2048

Kind = Sequence[Distribution]
"""One kind of cell: its f, and then the distribution of each of a target's modes."""

Terms = list[tuple[float, float, float]]
"""The `Quadratic` of a value, and then that of its ratio under each mode."""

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


def scored(kind: Kind, values: Floats) -> Floats:
    """A column of the values, and one of their log-likelihood ratios for each mode."""
    f, *modes = kind
    return np.column_stack([values, *(log_likelihood_ratio(f, g, values) for g in modes)])


@functools.lru_cache(4)  # A table may have millions of rows.
def sensor_for(kinds: ByKind) -> AnySensor:
    """The quickest sensor for these kinds of cell. It numbers their distributions in order."""
    sources = [(source, kind) for kind in kinds for source in kind]
    if all(isinstance(source, Exponential) for source, _ in sources):
        return Sensor(exponentials=_as_records([_exponential_terms(*each) for each in sources]))
    if all(isinstance(source, Normal) for source, _ in sources):
        return Sensor(normals=_as_records([_normal_terms(*each) for each in sources]))

    tables: dict[tuple[Distribution, Kind], Pieces] = {}
    for source, kind in dict.fromkeys(sources):
        table = None
        if source.discrete:
            table = listing(kind, *source.nodes())
        elif len(sources) <= _MAX_TABULATED:
            table = tabulate(partial(_exact_readings, source, kind), source, kind)
        if table is None:
            return partial(measure_exactly, kinds)
        tables[source, kind] = table
    return table_sensor(*(tables[each] for each in sources))


# Any distributions, through their NumPy methods.


def measure_exactly(kinds: ByKind, distributions: Indices, readings: Floats, count: int) -> None:
    for number in np.unique(distributions[:count]).tolist():
        probes = np.flatnonzero(distributions[:count] == number)
        kind, place = divmod(number, len(kinds[0]))
        exact = _exact_readings(kinds[kind][place], kinds[kind], readings[UNIFORM, probes])
        readings[VALUE:, probes] = exact.T


def _exact_readings(source: Distribution, kind: Kind, uniforms: Floats) -> Floats:
    return scored(kind, source._draw(uniforms))


# Exponential and normal distributions, by formula.


def _exponential_terms(source: Any, kind: Any) -> Terms:
    """z is the log of the uniform number."""
    f, *modes = kind
    scale = -1 / source.rate
    ratios = [(math.log(g.rate / f.rate), (f.rate - g.rate) * scale, 0.0) for g in modes]
    return [(0.0, scale, 0.0), *ratios]


def _normal_terms(source: Any, kind: Any) -> Terms:
    """z is standard normal. A value's standard score is a + b z under f, and c + d z under g."""
    (a, b), *modes = [
        ((source.mean - each.mean) / each.std, source.std / each.std) for each in kind
    ]
    ratios = [
        (math.log(d / b) + (a - c) * (a + c) / 2, a * b - c * d, (b - d) * (b + d) / 2)
        for c, d in modes
    ]
    return [(source.mean, source.std, 0.0), *ratios]


def _as_records(by_distribution: list[Terms]) -> Records:
    terms = records(Quadratic, len(by_distribution[0]), len(by_distribution))
    terms.T[:] = by_distribution
    return terms


@rule
def measure_exponential(
    terms: Records, distributions: Indices, readings: Floats, count: int
) -> None:
    for probe in range(count):
        readings[UNIFORM, probe] = log(readings[UNIFORM, probe])
    _apply(terms, distributions, readings, count)


@rule
def measure_normal(terms: Records, distributions: Indices, readings: Floats, count: int) -> None:
    normal_quantiles(readings[UNIFORM, :count], readings[VALUE])
    for probe in range(count):
        readings[UNIFORM, probe] = readings[VALUE, probe]
    _apply(terms, distributions, readings, count)


@rule
def _apply(terms: Records, distributions: Indices, readings: Floats, count: int) -> None:
    """z has taken the place of the uniform number. `terms[0]` is for the value."""
    for column in range(len(terms)):
        if terms.shape[1] > 2:
            for probe in range(count):
                z, term = readings[UNIFORM, probe], terms[column, distributions[probe]]
                slope = fma(z, term.square, term.linear)
                readings[VALUE + column, probe] = fma(z, slope, term.constant)
        else:  # The same for one f and one g, in a form that vectorises.
            f, g = terms[column, 0], terms[column, 1]
            of_f, of_g = (f.square, f.linear, f.constant), (g.square, g.linear, g.constant)
            for probe in range(count):
                z = readings[UNIFORM, probe]
                square, linear, constant = of_g if distributions[probe] else of_f
                readings[VALUE + column, probe] = fma(z, fma(z, square, linear), constant)


# Other distributions, and replays, by table.


def listing(kind: Kind, values: Floats, probabilities: Floats) -> Pieces:
    """The table of a distribution that has just these values."""
    constants = scored(kind, values)
    if np.isnan(constants).any():
        names = " or of ".join(each._brief() for each in dict.fromkeys(kind))
        raise InputError(f"the log density of {names} is NaN for a value that can be measured")
    return Pieces(np.append(0, np.cumsum(probabilities)[:-1]), constants[:, None])


def table_sensor(*tables: Pieces) -> Sensor:
    """It looks each uniform number up in its distribution's table."""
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
    table: tuple[Ints, Floats, Floats], distributions: Indices, readings: Floats, count: int
) -> None:
    guide, starts, terms = table
    for probe in range(count):
        uniform, number = readings[UNIFORM, probe], distributions[probe]
        level = np.uint32(uniform * (guide.shape[1] - 1))
        row, last = guide[number, level], guide[number, level + 1]
        while row < last:  # Bisect for the last row that starts below the uniform number.
            middle = (row + last + 1) >> 1
            if starts[middle] < uniform:
                row = middle
            else:
                last = middle - 1
        offset, piece = uniform - starts[row], terms[row]
        for column in range(piece.shape[1]):
            total = piece[0, column]
            for term in range(1, len(piece)):
                total = fma(total, offset, piece[term, column])
            readings[VALUE + column, probe] = total
