"""The one description of a search problem."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.search.cells import (
    Kinds,
    PerCell,
    as_text,
    checked_laws,
    in_brief,
    least_distance,
    sort_into_kinds,
)
from anomaly_gym.search.limits import (
    checked_cost,
    checked_onset_rate,
    checked_prior,
    checked_targets,
)
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, real_number, shown, whole_number

if TYPE_CHECKING:
    from anomaly_gym.search.model import Model

MAX_CELLS = 100_000
MAX_STEPS = 4 * 10**9  # The engine counts steps and visits in 32 bits.
MAX_SWITCH_COST = 1e6
_STEPS_FOR_A_FALSE_ALARM = 100_000
AMPLE_MARGIN = 35  # Random choices outlast the default `max_steps` with a chance below exp(-35).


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
            `anomaly_gym.distributions`, or a frozen distribution of `scipy.stats`. Or a list,
            with one for each cell.
        g: The same for a target. It may also be `one_of(...)` or `intermittent(...)`.
        prior: A positive weight per cell; a set of targets weighs the product of its cells'
            weights. An unknown count is uniform over its range. None weighs all cells alike.
        max_steps: The actions allowed in an episode. None derives a number that the paper's
            policies never reach.
        model: A fitted `Model`, or its file, in place of f and g.
        switch_cost: s, the price of probing a cell that the time step before did not probe.
        onset_rate: rho. Nothing is wrong at first. At the reset and after every probe, the one
            anomaly begins with this probability. Only the time steps after that cost c.

    Raises:
        ValueError: For any value outside these, naming it and what is allowed.
    """

    num_cells: int
    num_probes: int
    num_targets: int | tuple[int, int]
    cost: float
    f: Distribution | tuple[Distribution, ...]
    g: PerCell
    prior: tuple[float, ...] | None
    max_steps: int
    switch_cost: float = 0.0
    onset_rate: float | None = None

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
        switch_cost: float = 0.0,
        onset_rate: float | None = None,
    ) -> None:
        if model is not None:
            from anomaly_gym.search.model import as_model

            if f is not _F or g is not _G:
                raise InputError("a model stands for f and g, so give either it or them")
            fitted = as_model(model)
            f, g = fitted.f, fitted.g
        cells = whole_number("num_cells", num_cells, 2, MAX_CELLS)
        vars(self).update(
            num_cells=cells,
            num_probes=whole_number("num_probes", num_probes, 1, cells, "num_cells"),
            num_targets=checked_targets(num_targets, cells),
            cost=checked_cost(cost),
            f=checked_laws("f", f, cells),
            g=checked_laws("g", g, cells),
            prior=checked_prior(prior, cells),
            switch_cost=real_number("switch_cost", switch_cost, 0, MAX_SWITCH_COST),
        )
        vars(self).update(onset_rate=checked_onset_rate(onset_rate, self.num_targets))
        vars(self).update(max_steps=self._checked_max_steps(max_steps))

    @property
    def threshold(self) -> float:
        """-ln c: the gap in evidence at which the paper's policies stop."""
        return -math.log(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """The keywords as plain JSON values; `Problem(**problem.to_dict())` equals `problem`.

        `switch_cost` and `onset_rate` are left out at their defaults.
        """
        count, wider = self.num_targets, {name: getattr(self, name) for name in WIDER_KEYWORDS}
        return {
            "num_cells": self.num_cells,
            "num_probes": self.num_probes,
            "num_targets": count if isinstance(count, int) else list(count),
            "cost": self.cost,
            "f": as_text(self.f),
            "g": as_text(self.g),
            "prior": None if self.prior is None else list(self.prior),
            "max_steps": None if isinstance(self.max_steps, _Derived) else self.max_steps,
        } | {name: value for name, value in wider.items() if value}

    def _checked_max_steps(self, max_steps: int | None) -> int:
        distance, hardest = least_distance(kinds_of(self))
        if max_steps is not None and not isinstance(max_steps, _Derived):
            return whole_number("max_steps", max_steps, 1, MAX_STEPS)
        steps = ample_steps(self, distance)
        if steps > MAX_STEPS:
            raise InputError(
                f"{hardest} are so alike, or so lopsided, "
                f"that a search could take {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}. "
                "Set max_steps to cut episodes short"
            )
        return _Derived(math.ceil(steps))


KEYWORDS = (*(field.name for field in dataclasses.fields(Problem)), "model")
WIDER_KEYWORDS = ("switch_cost", "onset_rate")


def ample_steps(problem: Problem, distance: float) -> float:
    """The default `max_steps`, from the `least_distance` of the problem's cells."""
    # Even if a cell is probed with only probability 1 / M, each step multiplies the mean of
    # exp(S / 2) for a normal cell, or exp(-S / 2) for a target, by 1 - distance / M. After
    # this many steps, all sums are past the threshold except with probability exp(-35).
    cells = problem.num_cells
    steps = cells * (problem.threshold / 2 + math.log(cells) + AMPLE_MARGIN) / distance
    if not isinstance(problem.num_targets, int) and has_one_pair(problem):
        smaller, larger = sorted(finite_divergences(problem))
        steps *= larger / smaller if smaller else math.inf  # Chernoff's rarest probes.
    if problem.onset_rate and steps <= MAX_STEPS:
        steps += AMPLE_MARGIN / problem.onset_rate
        steps = min(max(steps, _STEPS_FOR_A_FALSE_ALARM), MAX_STEPS)
    return steps


def stored_problem(stored: Mapping[str, Any], expected: Problem | None) -> Problem:
    """The problem from a file's `to_dict`.

    A distribution of the user's own making cannot be rebuilt from text, so `expected` lends it.
    """
    lent = {str(law): law for pair in kinds_of(expected).pairs for law in pair} if expected else {}

    def rebuilt(text: Any) -> Any:
        return [*map(rebuilt, text)] if isinstance(text, list) else lent.get(text, text)

    laws = {key: rebuilt(stored[key]) for key in ("f", "g") if key in stored}
    return Problem(**{**stored, **laws}, model=None)


def kinds_of(problem: Problem) -> Kinds:
    return sort_into_kinds(problem.f, problem.g, problem.num_cells)


def has_one_pair(problem: Problem) -> bool:
    """Whether one f and one g describe every measurement."""
    return isinstance(problem.f, Distribution) and isinstance(problem.g, Distribution)


def one_pair(problem: Problem, needed_by: str) -> tuple[Distribution, Distribution]:
    """f and g, for code that works only if they describe every measurement."""
    refuse_wider(problem, needed_by, "per-cell distributions", "modes")
    return kinds_of(problem).laws[0][0], kinds_of(problem).laws[0][1]


def wider_parts(problem: Problem) -> list[str]:
    """How the problem goes beyond the paper's."""
    count_range(problem)
    kinds = kinds_of(problem)
    parts = {
        "per-cell distributions": len(kinds.pairs) > 1,
        "modes": kinds.num_modes > 1,
        "a switch_cost": problem.switch_cost,
        "an onset_rate": problem.onset_rate,
    }
    return [name for name, applies in parts.items() if applies]


def refuse_wider(problem: Problem, needed_by: str, *refused: str, advice: str = "") -> None:
    """Raise if the problem has one of these `wider_parts`; by default, any."""
    for part in wider_parts(problem):
        if part in refused or not refused:
            what = "modes (one_of or intermittent)" if part == "modes" else part
            raise InputError(f"{needed_by} is not defined for a problem with {what}{advice}")


def count_range(problem: Problem) -> tuple[int, int]:
    """The fewest and the most targets, which are equal for a known count."""
    if not isinstance(problem, Problem):
        is_test = hasattr(problem, "num_hypotheses")
        note = ". It is about a search among cells, and not a hypothesis test" * is_test
        raise InputError(f"this needs an anomaly_gym.Problem, got {shown(problem)}{note}")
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
    """D(g||f) and D(f||g), for weighing one against the other."""
    f, g = one_pair(problem, "one pair of divergences")
    confirming, clearing = made_finite(problem, np.array([g.divergence(f), f.divergence(g)]))
    return float(confirming), float(clearing)


def made_finite(problem: Problem, divergences: Floats) -> Floats:
    """An infinite one becomes the threshold, which is all that one measurement can be worth, or the
    largest finite one if that is larger.
    """
    cap = divergences.max(where=np.isfinite(divergences), initial=problem.threshold)
    return np.asarray(np.minimum(divergences, cap))


def describe(problem: Problem) -> str:
    """The problem in two short lines, for headings."""
    count = problem.num_targets
    targets = f"{count:,}" if isinstance(count, int) else f"{count[0]:,} to {count[1]:,}"
    wider = f", s = {problem.switch_cost:g}" * bool(problem.switch_cost)
    wider += f", onset rate {problem.onset_rate:g}" if problem.onset_rate else ""
    return (
        f"M = {problem.num_cells:,}, K = {problem.num_probes:,}, L = {targets}, "
        f"c = {problem.cost:g}{wider}, {'uniform' if problem.prior is None else 'given'} prior\n"
        f"f = {in_brief(problem.f)}, g = {in_brief(problem.g)}"
    )


def log_prior(problem: Problem) -> Floats:
    """The log of each cell's weight, shifted so that the largest is 0."""
    logs = np.zeros(problem.num_cells) if problem.prior is None else np.log(problem.prior)
    return logs - float(logs.max())
