"""A lower bound for several probes in a step, from a group in which time stays whole.

A step that misses the target costs its probes over K. One that probes it costs 1, less a price for
each of the other K - 1 probes that goes unused. That price may depend on the target's own sum: it
is high while the target hides, and low once all that is left is to confirm it. So the states here
are the sums themselves, and not their gaps.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from anomaly_agents.bounds.experiment import best_masses
from anomaly_agents.bounds.search.groups import EqualCells, best_giving_up
from anomaly_agents.bounds.search.lattice import ROUNDING_ALLOWANCE
from anomaly_gym.support.arrays import Floats

_FIRST_GUESS = np.array([1.1, 0.2, 0.7, 1.0])
_TRIALS = 50
_MOST_BELOW, _ABOVE = 10.0, 3.0
_WEAK = 0.06  # Such measurements need too fine a lattice for a group of three.
_MOST_STATES = 3_000_000


def by_steps(search: EqualCells, work: float) -> float:
    """The price's shape is tuned on a coarse lattice. Any shape gives a bound."""
    from scipy.optimize import minimize

    rough = work / 4 / _TRIALS
    shape = _FIRST_GUESS
    giving_up = best_giving_up(search, lambda q: _value(search, 2, shape, q, rough))
    corners = shape + np.vstack([np.zeros(4), np.diag([-0.4, 0.2, 1, 0.5])])
    shape = minimize(
        lambda shape: -_value(search, 2, shape, giving_up, rough),
        shape,
        method="Nelder-Mead",
        options={"maxfev": _TRIALS, "initial_simplex": corners},
    ).x
    giving_up = best_giving_up(search, lambda q: _value(search, 2, shape, q, rough))
    shares = {2: work} if search.distance < _WEAK else {2: work / 10, 3: work * 0.6}
    return max(_value(search, n, shape, giving_up, shares[n]) for n in shares if n <= search.cells)


def _prices(shape: Floats, sums: Floats, probes: int) -> Floats:
    hiding, found, middle, width = shape
    level = (1 - np.tanh((sums - middle) / max(2 * abs(width), 0.1))) / 2
    return np.asarray(np.clip((found + (hiding - found) * level) / probes, 0, 1 / (probes - 1)))


def _value(search: EqualCells, group: int, shape: Floats, giving_up: float, work: float) -> float:
    top = math.log(max(search.costs(group, giving_up).error, 1)) + _ABOVE
    bottom = min(top, _MOST_BELOW)

    def fits(step: float) -> bool:
        size = (top + bottom) / step + 3
        each = size**group * (2**group + 0.06 * group * size)
        return bool(size**group < _MOST_STATES and each * search.sweeps(group) / 2 < work)

    if (step := search.finest(fits)) is None:
        return 0.0
    places = np.arange(-math.ceil(bottom / step), math.ceil(top / step) + 1)
    return search.settled(_sweeps(search, group, shape, giving_up, step, places), group)


def _sweeps(
    search: EqualCells, group: int, shape: Floats, giving_up: float, step: float, places: Any
) -> Iterator[float]:
    """Value iteration from zero, with an axis for each cell. At place 0 it is ruled out."""
    size = len(places)
    probes = search.probes
    costs = search.costs(group, giving_up)
    masses = best_masses(search.experiment, step, size + 1)
    moves = np.zeros((size + 1, size + 1))
    moves[1:, 1:] = masses[size + 1 + places - places[:, None]]  # [from, to]
    moves[:, 0] = np.append(1, np.cumsum(masses)[size - np.arange(size)])
    moves[moves < 1e-150] = 0.0

    weights = np.ix_(*[np.append(0, np.exp(step * places))] * group)
    prices = np.ix_(*[np.append(0, _prices(shape, step * places, probes))] * group)
    total = sum(weights, np.zeros(()))
    rivals = [sum(weights[:k] + weights[k + 1 :], np.zeros(total.shape)) for k in range(group)]
    stopping = np.minimum(costs.error * np.min(rivals, axis=0), giving_up * total)

    def step_cost(count: int) -> Any:
        """The cost of probing the first `count` cells, averaged over which is the target."""
        unused = probes - 1 - costs.normal * (count - 1)
        hits = sum(
            w * (1 - price * unused) for w, price in zip(weights, prices[:count], strict=False)
        )
        return hits + sum(weights[count:]) * costs.normal * count / probes

    steps = {count: step_cost(count) for count in range(1, min(group, probes) + 1)}
    patient, impatient = search.spells.patient, search.spells.impatient
    patiently = {count: patient.steps * cost for count, cost in steps.items()}
    values = np.zeros(total.shape)
    start = (1 - int(places[0]),) * group
    while True:
        expected, values = values, stopping.copy()
        for count, cost in steps.items():
            expected = np.moveaxis(np.tensordot(moves, expected, (1, count - 1)), 0, count - 1)
            going_on = expected + patiently[count]
            if impatient is not None:
                later = (1 - impatient.failure) * expected + impatient.failure * stopping
                np.minimum(going_on, impatient.steps * cost + later, out=going_on)
            for cells in itertools.combinations(range(group), count):  # By symmetry.
                np.minimum(values, np.moveaxis(going_on, range(count), cells), out=values)
        yield float(values[start]) / group * (1 - ROUNDING_ALLOWANCE)
