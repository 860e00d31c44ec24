"""The one description of a search problem."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from anomaly_gym.agent import Agent
from anomaly_gym.constants import SEARCH_ID
from anomaly_gym.distributions.base import Distribution
from anomaly_gym.search.cells import (
    Kinds,
    PerCell,
    as_text,
    checked_distributions,
    in_brief,
    least_distance,
    sort_into_kinds,
)
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import (
    InputError,
    as_float,
    read_up_to,
    real_number,
    shown,
    unknown_name,
    whole_number,
)
from anomaly_gym.task import (
    AMPLE_MARGIN,
    MAX_STEPS,
    DerivedSteps,
    Task,
    checked_cost,
    checked_prior,
    looked_up_among,
    where_it_is_played,
)

if TYPE_CHECKING:
    from anomaly_gym.evaluation.report import Report
    from anomaly_gym.search.engine import Engine
    from anomaly_gym.search.model import Model
    from anomaly_gym.search.scoring import SearchScoring

MAX_CELLS = 100_000
MAX_RANGE_TABLE = 1_000_000
MIN_ONSET_RATE = 1e-8
MAX_SWITCH_COST = 1e6
WIDER_KEYWORDS = ("switch_cost", "onset_rate")
_STEPS_FOR_A_FALSE_ALARM = 100_000

_Derived = DerivedSteps  # Pickles from earlier releases look for it here.


class _Default(str):
    """An f or g that the user did not choose, so a model may take its place."""


_F, _G = _Default("exponential(0.5)"), _Default("exponential(10)")


@dataclass(frozen=True, init=False)
class Problem(Task):
    """A search for anomalous cells, called targets, among normal cells.

    L of the M cells are targets. Measuring, or probing, a normal cell gives a draw from the
    distribution f, and measuring a target gives a draw from g. Each time step measures K cells and
    costs c. The search ends when the agent declares which cells are the targets, and a wrong answer
    costs 1. A good agent has a low Bayes risk, which is the probability of a wrong answer plus c
    times the mean number of time steps.

    Pass a problem to an agent, to `evaluate`, or to `gymnasium.make` as `problem=`. A problem is
    immutable and hashable, and its settings are attributes with the names below (except `model`).
    The defaults are the first setting of Cohen and Zhao's paper, which studies this search.

    Args:
        num_cells: The number of cells, M, from 2 to 100,000. Cells are numbered from 0.
        num_probes: The number of cells measured in one time step, K, from 1 to M.
        num_targets: The number of targets, L, from 1 to M - 1. If the agent does not know the
            number, give a range such as `[1, 3]`. Every number in the range is then equally likely,
            and the environment must be `AnomalyFlagging-v0`. M times the top of the range may be at
            most 1,000,000.
        cost: The cost of one time step, c, however many cells the step measures. It must be at
            least 1e-100 and less than 1.
        f: The distribution of a measurement of a normal cell. Give text such as `"normal(0, 1)"`,
            a `Distribution`, or a frozen distribution from `scipy.stats`. If the cells differ, give
            a list with one distribution for each cell.
        g: The distribution of a measurement of a target, in any of the forms that `f` takes. It may
            also be a `OneOf` or an `Intermittent`, or the text of one. It must differ from `f`, and
            the two must be both discrete or both continuous.
        prior: One positive weight for each cell, which says how likely the cell is to be a target.
            The probability of a set of targets is proportional to the product of its cells'
            weights. None makes all cells equally likely.
        max_steps: The number of actions allowed in an episode, including the declaration, from 1 to
            4 billion. An episode that has not declared by then is truncated, and counts as an
            error. None chooses a limit so high that even random probing almost never reaches it.
        model: A fitted `Model`, or the path of its file, which supplies both distributions. Do not
            give `f` or `g` with it. None uses `f` and `g`.
        switch_cost: The extra cost of probing a cell that the previous time step did not probe,
            from 0 to 1,000,000. The first time step of an episode pays no switch cost.
        onset_rate: The probability that the anomaly begins at the reset, and again after each time
            step until it has begun. It must be at least 1e-8 and less than 1, and `num_targets`
            must be 1. Only the time steps after this onset cost c, and declaring before the onset
            is an error. None means that the targets are present from the start.

    Raises:
        ValueError: If a value is outside these limits, or if `max_steps` is None and f and g are
            so alike that a search could take more than 4 billion steps.

    Example:
        >>> import gymnasium as gym
        >>> from anomaly_gym import Problem
        >>> problem = Problem(num_cells=8, num_probes=2, f="normal(0, 1)", g="normal(1, 1)")
        >>> problem.g
        normal(1, 1)
        >>> env = gym.make("AnomalySearch-v0", problem=problem)
        >>> env.action_space
        MultiDiscrete([2 8 8])
    """

    noun = "search"
    env_id = SEARCH_ID
    conditions = ("replay", "onset")
    usual_episodes = 1_000_000
    scalar_keywords = ("num_cells", "num_probes", "cost", "max_steps", "model", *WIDER_KEYWORDS)
    distribution_keywords = ("f", "g")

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
            if f is not _F or g is not _G:
                raise InputError(
                    "a model supplies both f and g, so give either the model or f and g"
                )
            fitted = _as_model(model)
            f, g = fitted.f, fitted.g
        cells = whole_number("num_cells", num_cells, 2, MAX_CELLS)
        vars(self).update(
            num_cells=cells,
            num_probes=whole_number("num_probes", num_probes, 1, cells, "num_cells"),
            num_targets=checked_targets(num_targets, cells),
            cost=checked_cost(cost),
            f=checked_distributions("f", f, cells),
            g=checked_distributions("g", g, cells),
            prior=checked_prior(prior, cells),
            switch_cost=real_number("switch_cost", switch_cost, 0, MAX_SWITCH_COST),
        )
        vars(self).update(onset_rate=checked_onset_rate(onset_rate, self.num_targets))
        vars(self).update(max_steps=self._checked_max_steps(max_steps))

    @property
    def threshold(self) -> float:
        """The lead in evidence at which the agents `DGF` and `Chernoff` stop, which is `-ln(cost)`.

        The evidence for a cell is the sum of the log-likelihood ratios of its measurements. With
        one target, these agents stop once one cell's sum exceeds every other sum by this much.
        """
        return -math.log(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that describe this problem, as values that JSON can store.

        `Problem(**problem.to_dict())` equals `problem`. The exception is a SciPy distribution that
        you built yourself, such as an `rv_histogram`, which cannot be rebuilt from text.

        Returns:
            A dict in which the distributions are text. Its `max_steps` is None unless you set that
            limit. It leaves out `switch_cost` and `onset_rate` if they have their default values.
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
            "max_steps": None if isinstance(self.max_steps, DerivedSteps) else self.max_steps,
        } | {name: value for name, value in wider.items() if value}

    # The rest is what every `Task` provides. The engine is imported late, since it loads Numba.

    def episodes(self, size: int) -> "Engine":
        from anomaly_gym.search.engine import Engine

        return Engine(self, size)

    def own_scoring(self, **conditions: Any) -> "SearchScoring":
        from anomaly_gym.search.scoring import SearchScoring

        return SearchScoring.under(self, **conditions)

    def check_agent(self, agent: Agent) -> None:
        from anomaly_gym.search.agents import check_agent

        check_agent(agent, self)

    def check_made_for(
        self, agent: Agent, may_differ: Collection[str] = (), actions: Space[Any] | None = None
    ) -> None:
        from anomaly_gym.search.spaces import has_flags

        if has_flags(actions) and isinstance(getattr(agent, "problem", None), Problem):
            may_differ = [*may_differ, "num_targets"]  # Its actions do not depend on the count.
        super().check_made_for(agent, may_differ)

    def implied_spaces(self, env_id: str, offered: Space[Any]) -> tuple[Any, Any]:
        from anomaly_gym.search.spaces import implied_spaces

        return implied_spaces(self, env_id, offered)

    def action_shape(self) -> dict[str, object]:
        return {
            "num_cells": self.num_cells,
            "num_probes": self.num_probes,
            "num_targets": self.num_targets,
        }

    def observation_shape(self) -> dict[str, object]:
        return {
            "the number of modes": kinds_of(self).num_modes,
            "switch_cost": "above 0" if self.switch_cost else 0,
            "onset_rate": "set" if self.onset_rate else None,
        }

    @property
    def has_onset(self) -> bool:
        return self.onset_rate is not None

    def describe(self) -> str:
        count = self.num_targets
        targets = f"{count:,}" if isinstance(count, int) else f"{count[0]:,} to {count[1]:,}"
        parts = [
            f"M = {self.num_cells:,}",
            f"K = {self.num_probes:,}",
            f"L = {targets}",
            f"c = {self.cost:g}",
        ]
        if self.switch_cost:
            parts.append(f"s = {self.switch_cost:g}")
        if self.onset_rate:
            parts.append(f"onset rate {self.onset_rate:g}")
        parts.append("uniform prior" if self.prior is None else "given prior")
        return f"{', '.join(parts)}\nf = {in_brief(self.f)}, g = {in_brief(self.g)}"

    def risk_parts(self, report: "Report") -> dict[str, float]:
        parts = super().risk_parts(report)
        if self.switch_cost:
            label = "switches \N{MULTIPLICATION SIGN} s / c"
            parts[label] = (report.switches or 0) * self.switch_cost / self.cost
        return parts

    def rate(self, target: int | None = None) -> float:
        from anomaly_gym.search.theory import rate_of_search

        return rate_of_search(self, target)

    def asymptotic_bound(self) -> float:
        from anomaly_gym.search.theory import bound_of_search

        return bound_of_search(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], expected: Task | None = None) -> "Problem":
        lent = {}  # A distribution of the user's own making cannot be rebuilt from its text.
        if isinstance(expected, Problem):
            lent = {str(each): each for pair in kinds_of(expected).pairs for each in pair}

        def rebuilt(text: Any) -> Any:
            return [*map(rebuilt, text)] if isinstance(text, list) else lent.get(text, text)

        distributions = {key: rebuilt(stored[key]) for key in ("f", "g") if key in stored}
        return Problem(**{**stored, **distributions}, model=None)

    @classmethod
    def from_keywords(cls, problem: Any, keywords: Mapping[str, Any]) -> "Problem":
        return as_problem(problem, keywords)

    @classmethod
    def keyword_names(cls) -> tuple[str, ...]:
        return KEYWORDS

    @classmethod
    def named(cls) -> Mapping[str, "Problem"]:
        from anomaly_gym.search.named import NAMED

        return NAMED

    def at_cost(self, cost: float) -> "Problem":
        """A switch keeps its price in time steps."""
        switch_cost = min(self.switch_cost * cost / self.cost, MAX_SWITCH_COST)
        return as_problem(self, {"cost": cost, "switch_cost": switch_cost})

    @classmethod
    def read_model(cls, path: Path) -> tuple["Model", str]:
        model = _as_model(path)
        return model, f"{model.f} {model.g}"

    @classmethod
    def sweep_columns(cls, problems: Sequence["Problem"], keywords: Collection[str]) -> list[str]:
        """A wider keyword has a column only in a study that uses it."""
        used = {*keywords, *(name for problem in problems for name in problem.to_dict())}
        return ["model", *(name for name in KEYWORDS if name in used and name != "model")]

    def sweep_row(self, keywords: Collection[str]) -> dict[str, Any]:
        row = self.to_dict() | {"switch_cost": self.switch_cost}
        if "model" in keywords:  # In full, a fitted distribution can overflow a field.
            row |= {"f": in_brief(self.f), "g": in_brief(self.g)}
        return row

    def _checked_max_steps(self, max_steps: int | None) -> int:
        distance, hardest = least_distance(kinds_of(self))
        if max_steps is not None and not isinstance(max_steps, DerivedSteps):
            return whole_number("max_steps", max_steps, 1, MAX_STEPS)
        steps = ample_steps(self, distance)
        if steps > MAX_STEPS:
            raise InputError(
                f"{hardest} are so alike, or their two divergences so unequal, "
                f"that a search could take {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}. "
                "Set max_steps to cut episodes short"
            )
        return DerivedSteps(math.ceil(steps))


KEYWORDS = (*(field.name for field in dataclasses.fields(Problem)), "model")


def as_problem(problem: Any, keywords: Mapping[str, Any]) -> Problem:
    """The problem that `gym.make(id, problem=problem, **keywords)` means. Keywords win."""
    if isinstance(problem, str | os.PathLike):
        problem = looked_up_among(problem, [Problem])
    if isinstance(problem, Problem):
        if not keywords:
            return problem
        problem = vars(problem)
    if problem is not None and not isinstance(problem, Mapping):
        raise InputError(
            f"problem must be an anomaly_gym.Problem, a name or a file, got {shown(problem)}"
            + where_it_is_played(problem)
        )
    if problem and keywords and isinstance(problem.get("f"), Mapping | list):
        # From an EnvSpec's JSON, which does not say whether max_steps was derived.
        with contextlib.suppress(InputError):
            derived = as_problem({**problem, "max_steps": None}, {})
            problem = vars(derived) if derived.max_steps == problem.get("max_steps") else problem
    if problem and problem.get("model") is not None and keywords.keys() & {"f", "g"}:
        model = _as_model(problem["model"])
        problem = {**problem, "model": None, "f": model.f, "g": model.g}
    replaced = ("f", "g") if keywords.get("model") is not None else ()
    settings = {key: value for key, value in (problem or {}).items() if key not in replaced}
    settings.update(keywords)
    for name in settings:
        if name not in KEYWORDS:
            raise unknown_name("problem keyword", name, KEYWORDS)
    return Problem(**settings)


def _as_model(model: Any) -> "Model":
    from anomaly_gym.search.model import as_model

    return as_model(model)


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


def kinds_of(problem: Problem) -> Kinds:
    return sort_into_kinds(problem.f, problem.g, problem.num_cells)


def has_one_pair(problem: Problem) -> bool:
    """Whether one f and one g describe every measurement."""
    return isinstance(problem.f, Distribution) and isinstance(problem.g, Distribution)


def one_pair(problem: Problem, needed_by: str) -> tuple[Distribution, Distribution]:
    """f and g, for code that works only if they describe every measurement."""
    refuse_wider(problem, needed_by, "per-cell distributions", "modes")
    return kinds_of(problem).distributions[0][0], kinds_of(problem).distributions[0][1]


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
        message = f"this needs an anomaly_gym.Problem, got {shown(problem)}"
        if isinstance(problem, Task):
            message += (
                ". It applies only to a search among cells with known f and g, "
                f"and not a {problem.noun}"
            )
        elif hasattr(problem, "unwrapped"):
            message += ". An environment's problem is env.unwrapped.problem"
        raise InputError(message)
    count = problem.num_targets
    return (count, count) if isinstance(count, int) else count


def known_count(problem: Problem, needed_by: str) -> int:
    """L, for code that cannot work with a range."""
    fewest, most = count_range(problem)
    if fewest < most:
        raise InputError(
            f"{needed_by} needs a known number of targets, but num_targets is the range "
            f"{[fewest, most]}. For a range, use the environment AnomalyFlagging-v0 and dgf-flag "
            "or chernoff as the agent"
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


def log_prior(problem: Problem) -> Floats:
    """The log of each cell's weight, shifted so that the largest is 0."""
    logs = np.zeros(problem.num_cells) if problem.prior is None else np.log(problem.prior)
    return logs - float(logs.max())


def checked_targets(value: Any, cells: int) -> int | tuple[int, int]:
    def count(number: object) -> int:
        if as_float(number) == 0:
            raise InputError(
                f"num_targets must be from 1 to {cells - 1:,} (num_cells - 1), got 0. A search "
                "always has a target. If there may be none, use HypothesisTest.subsets, whose sets "
                "of cells may include the empty one, as in "
                "HypothesisTest.subsets(2, [(), (0,), (1,)], f='normal(0, 1)', g='normal(1, 1)')"
            )
        return whole_number("num_targets", number, 1, cells - 1, "num_cells - 1")

    if isinstance(value, str) or not np.iterable(value):
        return count(value)
    ends = read_up_to(value, 2)
    if len(ends) != 2 or count(ends[0]) > count(ends[1]):
        raise InputError(f"a range for num_targets must be [fewest, most], got {shown(value)}")
    fewest, most = map(count, ends)
    if fewest < most and cells * most > MAX_RANGE_TABLE:
        raise InputError(
            "when num_targets is a range, num_cells times the top of the range must be at most "
            f"{MAX_RANGE_TABLE:,}, got {cells:,} * {most:,}"
        )
    return fewest if fewest == most else (fewest, most)


def checked_onset_rate(value: object, num_targets: object) -> float | None:
    if value is None:
        return None
    if not MIN_ONSET_RATE <= as_float(value) < 1:
        raise InputError(
            f"onset_rate must be a probability of at least {MIN_ONSET_RATE:g} and below 1, "
            f"got {shown(value)}"
        )
    if num_targets != 1:
        raise InputError(
            "with an onset_rate exactly one anomaly begins, so num_targets must be 1, "
            f"got {shown(num_targets)}"
        )
    return as_float(value)
