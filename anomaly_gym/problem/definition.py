"""The one description of a search problem."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution, check_comparable, squared_hellinger
from anomaly_gym.distributions.parsing import as_distribution
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, as_float, shown, whole_number

if TYPE_CHECKING:
    from anomaly_gym.problem.model import Model

MAX_CELLS = 100_000
MAX_RANGE_TABLE = 1_000_000
MIN_COST = 1e-100
MAX_STEPS = 4 * 10**9  # The engine counts steps and visits in 32 bits.


class _Derived(int):
    """A `max_steps` that the user did not choose, so a changed problem derives it again."""


class _Default(str):
    """An f or g that the user did not choose, so a model may take its place."""


_F, _G = _Default("exponential(0.5)"), _Default("exponential(10)")


@dataclass(frozen=True, init=False)
class Problem:
    """Targets hide among cells. Find them with few measurements and few errors.

    Args:
        num_cells: M, from 2 to 100,000. Cells count from 0.
        num_probes: K, the cells measured in one time step, from 1 to M.
        num_targets: L, from 1 to M - 1; or a range such as `[1, 3]` if the count is unknown.
        cost: c, the price of a time step whatever K is, where a wrong answer costs 1.
        f: The distribution of a measurement of a normal cell: text, one of
            `anomaly_gym.distributions`, or a frozen distribution of `scipy.stats`.
        g: The same for a target.
        prior: A positive weight per cell; a set of targets weighs the product of its cells'
            weights. An unknown count is uniform over its range. None weighs all cells alike.
        max_steps: The actions allowed in an episode. None derives a number that the paper's
            policies never reach.
        model: A fitted `Model`, or its file, in place of f and g.

    Raises:
        ValueError: For any value outside these, naming it and what is allowed.
    """

    num_cells: int
    num_probes: int
    num_targets: int | tuple[int, int]
    cost: float
    f: Distribution
    g: Distribution
    prior: tuple[float, ...] | None
    max_steps: int

    def __init__(
        self,
        num_cells: int = 5,
        num_probes: int = 1,
        num_targets: int | Sequence[int] = 1,
        cost: float = 1e-3,
        f: Distribution | str | Any = _F,
        g: Distribution | str | Any = _G,
        prior: ArrayLike | None = None,
        max_steps: int | None = None,
        *,
        model: "Model | str | os.PathLike[str] | None" = None,
    ) -> None:
        if model is not None:
            from anomaly_gym.problem.model import as_model

            if f is not _F or g is not _G:
                raise InputError("a model stands for f and g, so give either it or them")
            fitted = as_model(model)
            f, g = fitted.f, fitted.g
        cells = whole_number("num_cells", num_cells, 2, MAX_CELLS)
        vars(self).update(
            num_cells=cells,
            num_probes=whole_number("num_probes", num_probes, 1, cells, "num_cells"),
            num_targets=_checked_targets(num_targets, cells),
            cost=_checked_cost(cost),
            f=_checked_distribution("f", f),
            g=_checked_distribution("g", g),
            prior=_checked_prior(prior, cells),
        )
        vars(self).update(max_steps=self._checked_max_steps(max_steps))

    @property
    def threshold(self) -> float:
        """-ln c: the gap in evidence at which the paper's policies stop."""
        return -math.log(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """The keywords as plain JSON values; `Problem(**problem.to_dict())` equals `problem`."""
        count = self.num_targets
        return {
            "num_cells": self.num_cells,
            "num_probes": self.num_probes,
            "num_targets": count if isinstance(count, int) else list(count),
            "cost": self.cost,
            "f": str(self.f),
            "g": str(self.g),
            "prior": None if self.prior is None else list(self.prior),
            "max_steps": None if isinstance(self.max_steps, _Derived) else self.max_steps,
        }

    def _checked_max_steps(self, max_steps: int | None) -> int:
        check_comparable(self.f, self.g)
        distance = squared_hellinger(self.f, self.g)
        if distance < 1e-28:
            raise InputError(
                f"f and g must differ, but {self.f._brief()} and {self.g._brief()} are the same "
                "distribution"
            )
        if max_steps is not None and not isinstance(max_steps, _Derived):
            return whole_number("max_steps", max_steps, 1, MAX_STEPS)
        # Even if a cell is probed with only probability 1 / M, each step multiplies the mean of
        # exp(S / 2) for a normal cell, or exp(-S / 2) for a target, by 1 - distance / M. After
        # this many steps, all sums are past the threshold except with probability exp(-35).
        cells = self.num_cells
        steps = cells * (self.threshold / 2 + math.log(cells) + 35) / distance
        if not isinstance(self.num_targets, int):  # Chernoff probes some cells this much less.
            smaller, larger = sorted(finite_divergences(self))
            steps *= larger / smaller if smaller else math.inf
        if steps > MAX_STEPS:
            raise InputError(
                f"f = {self.f._brief()} and g = {self.g._brief()} are so alike, or so lopsided, "
                f"that a search could take {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}. "
                "Set max_steps to cut episodes short"
            )
        return _Derived(math.ceil(steps))


KEYWORDS = (*(field.name for field in dataclasses.fields(Problem)), "model")


def stored_problem(stored: Mapping[str, Any], expected: Problem | None) -> Problem:
    """The problem from a file's `to_dict`.

    A distribution of the user's own making cannot be rebuilt from text, so `expected` lends it.
    """
    lent = {str(law): law for law in (expected.f, expected.g)} if expected else {}
    laws = {key: lent.get(stored[key], stored[key]) for key in ("f", "g") if key in stored}
    return Problem(**{**stored, **laws}, model=None)


def count_range(problem: Problem) -> tuple[int, int]:
    """The fewest and the most targets, which are equal for a known count."""
    if not isinstance(problem, Problem):
        raise InputError(f"this needs an anomaly_gym.Problem, got {shown(problem)}")
    count = problem.num_targets
    return (count, count) if isinstance(count, int) else count


def known_count(problem: Problem, needed_by: str) -> int:
    """L, for code that cannot work with a range."""
    fewest, most = count_range(problem)
    if fewest < most:
        raise InputError(
            f"{needed_by} needs a known number of targets, but num_targets is the range "
            f"{[fewest, most]}. For a range, use AnomalyFlagging-v0 and dgf-flag or chernoff"
        )
    return most


def finite_divergences(problem: Problem) -> tuple[float, float]:
    """D(g||f) and D(f||g), for weighing one against the other.

    An infinite one becomes the threshold, which is all that one measurement can be worth, or the
    other divergence if that is larger.
    """
    both = problem.g.divergence(problem.f), problem.f.divergence(problem.g)
    cap = max([problem.threshold, *filter(math.isfinite, both)])
    return min(both[0], cap), min(both[1], cap)


def describe(problem: Problem) -> str:
    """The problem in two short lines, for headings."""
    count = problem.num_targets
    targets = f"{count:,}" if isinstance(count, int) else f"{count[0]:,} to {count[1]:,}"
    return (
        f"M = {problem.num_cells:,}, K = {problem.num_probes:,}, L = {targets}, "
        f"c = {problem.cost:g}, {'uniform' if problem.prior is None else 'given'} prior\n"
        f"f = {problem.f._brief()}, g = {problem.g._brief()}"
    )


def log_prior(problem: Problem) -> Floats:
    """The log of each cell's weight, shifted so that the largest is 0."""
    logs = np.zeros(problem.num_cells) if problem.prior is None else np.log(problem.prior)
    return logs - float(logs.max())


def _checked_targets(value: Any, cells: int) -> int | tuple[int, int]:
    def count(number: object) -> int:
        return whole_number("num_targets", number, 1, cells - 1, "num_cells - 1")

    if isinstance(value, str) or not np.iterable(value):
        return count(value)
    ends = list(value)
    if len(ends) != 2 or count(ends[0]) > count(ends[1]):
        raise InputError(f"a range for num_targets must be [fewest, most], got {shown(value)}")
    fewest, most = map(count, ends)
    if fewest < most and cells * most > MAX_RANGE_TABLE:
        raise InputError(
            f"a range for num_targets needs num_cells * most <= {MAX_RANGE_TABLE:,}, "
            f"got {cells:,} * {most:,}"
        )
    return fewest if fewest == most else (fewest, most)


def _checked_cost(value: object) -> float:
    cost = as_float(value)
    if not MIN_COST <= cost < 1:
        raise InputError(
            f"cost must be a number of at least {MIN_COST:g} and below 1, got {shown(value)}"
        )
    return cost


def _checked_distribution(name: str, value: object) -> Distribution:
    try:
        return as_distribution(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _checked_prior(value: Any, cells: int) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, str | bytes | Mapping | set) or not np.iterable(value):
        raise InputError(f"prior must be a list with a weight per cell, got {shown(value)}")
    weights = list(value)
    if len(weights) != cells:
        raise InputError(
            f"prior must have a weight for each of the {cells:,} cells, got {len(weights):,}"
        )
    for cell, weight in enumerate(weights):
        if not 0 < as_float(weight) < math.inf:
            raise InputError(
                f"prior weights must be positive and finite, got {shown(weight)} for cell {cell}"
            )
    return tuple(map(float, weights))
