"""A lower bound for any number of equal cells, from a group of a few.

`docs/reference/proofs.md` proves it. Values are in units of c. The work is counted and not timed,
so a bound is the same on any machine.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from anomaly_agents.bounds.experiment import Experiment
from anomaly_agents.bounds.search.lattice import Costs, Lattice, ValueIteration, table_bytes
from anomaly_agents.bounds.search.spells import STEADY, Spells
from anomaly_gym.distributions.base import squared_hellinger
from anomaly_gym.support.arrays import Floats

_MOST_IN_A_GROUP, _MOST_SOLVED, _MAX_DEPTH, _MAX_BYTES = 5, 8, 1000, 200_000_000
_FINEST, _COARSEST = 0.04, 1.5  # Steps of a lattice; the first in spreads of a measurement.
_MARGIN, _SETTLED = 3.5, 1e-3
_BISECTIONS, _PRICE_TOLERANCE = 7, 0.15
_DIVERGENCE_ERROR = 1e-12  # The most that rounding takes from one.


@dataclass(frozen=True)
class EqualCells:
    """One target among equal cells, with a uniform prior. An `error` costs so many steps."""

    experiment: Experiment
    cells: int
    probes: int
    error: float
    spells: Spells = STEADY

    @functools.cached_property
    def distance(self) -> float:
        return max(squared_hellinger(f, g) for f, g in self.experiment)

    @property
    def guessing(self) -> float:
        return self.error * (1 - 1 / self.cells)

    def costs(self, group: int, giving_up: float) -> Costs:
        """Each normal cell of a group stands for so many. Naming a cell outside is giving up."""
        each, outside = (self.cells - 1) / (group - 1), (self.cells - group) / (group - 1)
        return Costs(each * self.error - outside * giving_up, each, 1.0, giving_up, self.spells)

    def sweeps(self, group: int) -> float:
        """Roughly how many sweeps value iteration needs."""
        return 10 + (math.log(self.cells * max(self.error, 1)) + 2 * group) / self.distance

    def finest(self, fits: Callable[[float], bool]) -> float | None:
        """The finest step that fits, unless even the coarsest does not."""
        step = _FINEST * math.sqrt(8 * self.distance)
        while step < _COARSEST and not fits(step):
            step *= 1.05
        return step if step < _COARSEST else None

    def settled(self, values: Iterator[float], group: int) -> float:
        """The last of some rising lower bounds, once they hardly rise."""
        last = value = 0.0
        for sweep, value in enumerate(values):
            is_flat = value - last <= _SETTLED * self.distance * value and sweep > 2 * group
            if is_flat or sweep > min(2 * self.sweeps(group), 20_000):
                break
            last = value
        return value


def best_giving_up(search: EqualCells, value: Callable[[float], float]) -> float:
    """The price to charge for giving up, found by bisection.

    The best price is the value itself, which falls as the price rises. This takes a rough `value`,
    and leaves room for a finer one to be higher.
    """
    low, high = 0.0, search.guessing
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        found = value(middle)
        if found >= middle * (1 - 1e-6):
            low = middle
        else:
            low, high = max(low, found), middle
        if high < 0.02 * search.guessing or low > 0.9 * high > 0.95 * search.guessing:
            break
        if found < 0.5 * middle:
            high = min(high, 1.6 * low)
    price = high + min(0.3 * high, 0.03 * (search.guessing - high))
    return price if search.spells.impatient is None else _raised(price, search.guessing, value)


def _raised(price: float, most: float, value: Callable[[float], float]) -> float:
    """A policy that may stop at a quiet step would do so too gladly, unless giving up is dearer."""
    from scipy.optimize import minimize_scalar

    if not 0 < price < most:
        return price
    best = minimize_scalar(
        lambda log_price: -value(math.exp(log_price)),
        bounds=(math.log(price), math.log(most)),
        method="bounded",
        options={"xatol": _PRICE_TOLERANCE},
    )
    return min(math.exp(best.x), most)


def by_probes(search: EqualCells, work: float) -> float:
    """The bound from counting probes. With several in a step, it is for pairs alone.

    The delay is at least the target's probes, and at least all probes over K.
    """
    bounds = []
    for share in [1.0] if search.probes == 1 else [0.0, 0.6, 1.0]:
        price = share / search.probes

        def value(group: int, giving_up: float, work: float, price: float = price) -> float:
            costs = search.costs(group, giving_up)
            costs = costs._replace(
                normal=price * costs.normal, target=1 - price * (search.probes - 1)
            )
            return _value(search, _lattice(search, group, 1, costs, work), 1, costs, np.ones(group))

        giving_up = best_giving_up(search, lambda q: value(2, q, work / 200))
        bounds.append(value(2, giving_up, work / 20))
        if search.probes == 1:
            bounds.append(value(_best_group(search, giving_up, bounds[0], work), giving_up, work))
    return max(bounds)


def by_information(search: EqualCells) -> float:
    """The bound from Wald's inequality, which serves where a lattice would be too fine.

    An error rate e takes a divergence of d(1 - e || e / (M - 1)) between the target and a rival,
    and a step gathers at most I* of it.
    """
    confirming = max(g.divergence(f) for f, g in search.experiment) + _DIVERGENCE_ERROR
    clearing = max(f.divergence(g) for f, g in search.experiment) + _DIVERGENCE_ERROR
    clearing /= search.cells - 1
    if not math.isfinite(confirming + clearing):
        return 0.0
    rate = max(
        confirming + (search.probes - 1) * clearing, min(search.probes, search.cells - 1) * clearing
    )
    errors = np.geomspace(min(1e-3 / search.error, 1e-3), 1 - 1 / search.cells, 5000)
    rivals = errors / (search.cells - 1)
    needed = (1 - errors) * np.log((1 - errors) / rivals) + errors * np.log(errors / (1 - rivals))
    # Between two of these error rates, the lower is paid for and the higher must be reached.
    delays = search.spells.least_time(np.maximum(needed, 0) / rate)
    return float((search.error * np.append(0, errors[:-1]) + delays).min())


def whole(search: EqualCells, prior: Floats, work: float) -> float:
    """The solver's own bound, with no cell revealed; or 0, if that is too much work."""
    if search.cells > _MOST_SOLVED:
        return 0.0
    costs = Costs(search.error, spells=search.spells)
    lattice = _lattice(search, search.cells, search.probes, costs, work)
    return _value(search, lattice, search.probes, costs, prior)


def _best_group(search: EqualCells, giving_up: float, pairs: float, work: float) -> int:
    """A larger group reveals less, but takes a coarser lattice. These are rough shares lost."""
    losses = {}
    measurements = pairs / search.spells.patient.steps
    for group in range(2, min(search.cells, _MOST_IN_A_GROUP) + 1):
        if lattice := _lattice(search, group, 1, search.costs(group, giving_up), work):
            revealed = min(0.06, 0.5 / search.distance / max(measurements, 1e-9)) / (group - 1)
            losses[group] = revealed + 0.012 * lattice.step**2 / search.distance
    return min(losses, key=losses.__getitem__, default=2)


def _lattice(
    search: EqualCells, cells: int, probes: int, costs: Costs, work: float
) -> Lattice | None:
    def at(step: float) -> Lattice:
        reach = math.log(max(costs.error * (cells - 1), 1)) + _MARGIN
        return Lattice(cells, step, math.ceil(reach / step))

    def fits(step: float) -> bool:
        if (lattice := at(step)).depth > _MAX_DEPTH:
            return False
        lines = lattice.lines * sum(math.comb(cells - 1, marks) for marks in range(probes))
        each = lines * lattice.line_length * (3 + lattice.line_length * (0.03 + 0.3 / lines))
        return table_bytes(lattice, probes) < _MAX_BYTES and each * search.sweeps(cells) < work

    step = search.finest(fits)
    return None if step is None else at(step)


def _value(
    search: EqualCells, lattice: Lattice | None, probes: int, costs: Costs, prior: Floats
) -> float:
    if lattice is None:
        return 0.0
    iteration = ValueIteration(search.experiment, lattice, probes, costs)
    return search.settled((iteration.lower_bound(prior) for _ in iteration.sweeps()), len(prior))
