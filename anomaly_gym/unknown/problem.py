"""`UnknownSearch` and `BestArm`, and the five problems of theirs that have names."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from anomaly_gym.constants import BEST_ARM_ID, UNKNOWN_ID
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, how_many, read_up_to, shown, whole_number
from anomaly_gym.task import DerivedSteps, Task, checked_cost
from anomaly_gym.unknown import beliefs, theory
from anomaly_gym.unknown.families import Family
from anomaly_gym.unknown.priors import (
    FORMS,
    Known,
    Prior,
    checked_mean,
    has_prior,
    read_distribution,
)

if TYPE_CHECKING:
    from anomaly_gym.unknown.episodes import UnknownEpisodes
    from anomaly_gym.unknown.scoring import UnknownScoring

MAX_CELLS = 1000
MAX_STEPS = 10_000_000  # An observation holds every count up to this exactly.

# The default `max_steps` is the largest of these three.
_FEWEST_STEPS = 10_000
_ERRORS_WORTH = 10  # As many steps as cost so many errors.
_CHARACTERISTIC_TIMES = 100


class UnknownTask(Task):
    """What the two tasks share. An arm is a cell, and the best arm is the target."""

    cell_noun: ClassVar[str]

    num_probes: int
    means: Any

    if TYPE_CHECKING:

        @property
        def num_cells(self) -> int: ...

    @property
    @abstractmethod
    def family(self) -> Family:
        """That of every cell's measurements."""

    @abstractmethod
    def draw_truth(self, levels: Floats) -> tuple[Floats, Ints]:
        """Each episode's means and its right answer, from a row of M + 1 uniform numbers."""

    @abstractmethod
    def posterior_from(self, counts: Floats, totals: Floats) -> Floats:
        """The posterior, for a row of counts and a row of totals in each episode."""

    @abstractmethod
    def _rate(self, num_probes: int) -> float:
        """1 / T*, for a problem with `means`."""

    def posterior(self, observation: ArrayLike) -> Floats:
        """Each cell's probability of being the answer, for one observation or a batch of them.

        It rests on the priors alone, even if `means` fixes the truth.
        """
        posterior = self.posterior_from(*self.counts_and_totals(observation))
        return posterior if np.ndim(observation) == 2 else posterior[0]

    def counts_and_totals(self, observation: ArrayLike) -> tuple[Floats, Floats]:
        """The number and the sum of each cell's measurements, with a row for each observation."""
        cells, family = self.num_cells, self.family
        try:
            rows = np.array(observation, np.float64, ndmin=2)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.shape[1:] != (2 * cells,):
            raise InputError(
                f"an observation has {cells:,} counts and then {cells:,} means, "
                f"got {shown(observation)}"
            )
        counts, means = rows[:, :cells].copy(), rows[:, cells:]
        if len(rows) and not 0 <= counts.min() <= counts.max() <= MAX_STEPS:
            raise InputError(f"an observation's counts must be from 0 to {MAX_STEPS:,}")
        if len(rows) and not family.lowest <= means.min() <= means.max() <= family.highest:
            raise InputError(
                f"for {family.name}, an observation's means must be from {family.lowest:g} to "
                f"{family.highest:g}"
            )
        return counts, counts * means

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        ends = np.array([[0, self.family.lowest], [MAX_STEPS, self.family.highest]], np.float32)
        low, high = np.repeat(ends, self.num_cells, axis=1)
        return spaces.Box(low, high), spaces.MultiDiscrete([2] + [self.num_cells] * self.num_probes)

    def _check_the_rest(self) -> None:
        """The cells, distributions and means have been checked before."""
        probes = whole_number(
            "num_probes", self.num_probes, 1, self.num_cells, f"num_{self.cell_noun}s"
        )
        vars(self).update(num_probes=probes, cost=checked_cost(self.cost))
        if self.max_steps is None or isinstance(self.max_steps, DerivedSteps):
            steps = max(_FEWEST_STEPS, _ERRORS_WORTH / self.cost)
            if self.means is not None and (rate := self._rate(1)) > 0:
                steps = max(steps, _CHARACTERISTIC_TIMES / rate)
            vars(self).update(max_steps=DerivedSteps(round(min(steps, MAX_STEPS))))
        else:
            vars(self).update(max_steps=whole_number("max_steps", self.max_steps, 1, MAX_STEPS))

    def _checked_means(self, count: int, wanted: str) -> tuple[float, ...]:
        given = self.means
        if isinstance(given, str | bytes | Mapping | set) or not np.iterable(given):
            raise InputError(f"means must be a list of {wanted}, got {shown(given)}")
        values = read_up_to(given, count)
        if not 2 <= len(values) <= count:
            raise InputError(f"means must list {wanted}, got {how_many(given, values, count)}")
        return tuple(checked_mean("each of the means", self.family, each) for each in values)

    def _are_tied(self, mean: float, other: float) -> bool:
        std = math.sqrt(self.family.variance(np.float64(mean + other) / 2))
        return abs(mean - other) <= theory.LEAST_GAP * std

    # The rest is what every `Task` provides.

    def episodes(self, size: int) -> "UnknownEpisodes":
        from anomaly_gym.unknown.episodes import UnknownEpisodes

        return UnknownEpisodes(self, size)

    def own_scoring(self, **conditions: Any) -> "UnknownScoring":
        from anomaly_gym.unknown.scoring import UnknownScoring

        return UnknownScoring(self)

    def action_shape(self) -> dict[str, object]:
        return {f"num_{self.cell_noun}s": self.num_cells, "num_probes": self.num_probes}

    def observation_shape(self) -> dict[str, object]:
        return {"the family": self.family.name}

    def describe(self) -> str:
        lines = [
            f"{self.noun}: M = {self.num_cells:,}, K = {self.num_probes:,}, c = {self.cost:g}",
            ", ".join(f"{name} = {getattr(self, name)}" for name in self.distribution_keywords),
        ]
        if self.means is not None:
            lines[0] += f", means {shown(list(self.means))}"
        return "\n".join(lines)

    def at_cost(self, cost: float) -> Self:
        """It keeps `max_steps`, so that an agent for that cost answers in time on this one."""
        return self.from_keywords(self, {"cost": cost, "max_steps": int(self.max_steps)})

    def rate(self, target: int | None = None) -> float:
        if self.means is None:
            raise InputError(
                f"the rate of a {self.noun} depends on the true means, which are drawn afresh in "
                "each episode. Fix them with means=[...]"
            )
        return self._rate(self.num_probes)

    def asymptotic_bound(self) -> float:
        raise InputError(
            f"no bound on the risk of a {self.noun} is proven. With means, theory.rate gives 1 / T*"
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "means": None if self.means is None else list(self.means),
            "max_steps": self.max_steps if self.has_deadline else None,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], expected: Task | None = None) -> Any:
        """One kind of agent file serves both tasks, and only their keywords tell them apart."""
        kind = BestArm if "num_arms" in stored else UnknownSearch
        return kind.from_keywords(None, stored)

    @classmethod
    def named(cls) -> Mapping[str, Self]:
        return {name: task for name, task in UNKNOWN.items() if isinstance(task, cls)}


@dataclass(frozen=True)
class UnknownSearch(UnknownTask):
    """One cell measures from g, and all the others from one f. Their parameters are unknown.

    A parameter that is written as its conjugate prior is drawn afresh for each episode, and the
    agent never sees it. The four forms are `normal(normal(mean, std), std)`,
    `bernoulli(beta(a, b))`, `poisson(gamma(shape, rate))` and `exponential(gamma(shape, rate))`.

    Args:
        num_cells: M, from 2 to 1,000.
        f: The distribution of the normal cells, as text.
        g: That of the target, in the same family. One of the two may be a known distribution.
        num_probes: K, the cells measured in one time step, from 1 to M.
        cost: c, the price of a time step, where a wrong answer costs 1.
        means: The true means of f and of g, in place of drawing them. Agents still use the priors.
        max_steps: The actions allowed in an episode, up to 10,000,000. By default it is 10,000,
            10 / c or 100 T*, whichever is the most.

    Raises:
        ValueError: For any value outside these, naming it and what is allowed.
    """

    noun = "search with unknown distributions"
    cell_noun = "cell"
    env_id = UNKNOWN_ID
    scalar_keywords = ("num_cells", "num_probes", "cost", "max_steps")
    distribution_keywords = ("f", "g")

    num_cells: int = 5
    f: Any = "normal(normal(0, 2), 1)"
    g: Any = "normal(normal(0, 2), 1)"
    num_probes: int = 1
    cost: float = 1e-3
    means: Sequence[float] | None = None
    max_steps: int = DerivedSteps()

    def __post_init__(self) -> None:
        f, g = self.priors
        if f.family.name != g.family.name:
            raise InputError(f"f and g must be of the same family, got {f.text} and {g.text}")
        if f.family != g.family:
            raise InputError(
                f"the measurements of f and g must have the same std, got {f.text} and {g.text}"
            )
        if isinstance(f, Known) and isinstance(g, Known):
            raise InputError(
                "f and g are both known, which is anomaly_gym.Problem and AnomalySearch-v0. To "
                f"make one of them unknown, write it as {FORMS[f.family.name]}"
            )
        cells = whole_number("num_cells", self.num_cells, 2, MAX_CELLS)
        vars(self).update(num_cells=cells, f=f.text, g=g.text)
        if self.means is not None:
            means = self._checked_means(2, "two numbers, the means of f and of g")
            for name, prior, mean in zip("fg", self.priors, means, strict=True):
                if isinstance(prior, Known) and not math.isclose(prior.mean, mean):
                    raise InputError(
                        f"{name} is known to have the mean {prior.mean}, but means gives it {mean}"
                    )
            if self._are_tied(*means):
                raise InputError(f"the means of f and g are too close to tell apart: {list(means)}")
            vars(self).update(means=means)
        self._check_the_rest()

    @cached_property
    def priors(self) -> tuple[Prior | Known, Prior | Known]:
        """What is known of f, and of g."""
        return read_distribution("f", self.f), read_distribution("g", self.g)

    @property
    def family(self) -> Family:
        return self.priors[0].family

    def draw_truth(self, levels: Floats) -> tuple[Floats, Ints]:
        f, g = self.priors
        usual, odd = self.means or (f.draw_mean(levels[:, :1]), g.draw_mean(levels[:, 1:2]))
        targets = (levels[:, 2] * self.num_cells).astype(np.int64)
        return np.where(np.arange(self.num_cells) == targets[:, None], odd, usual), targets

    def posterior_from(self, counts: Floats, totals: Floats) -> Floats:
        return beliefs.odd_cell_posterior(*self.priors, counts, totals)

    def _rate(self, num_probes: int) -> float:
        assert self.means is not None
        return theory.odd_cell_rate(*self.priors, self.means, self.num_cells, num_probes)

    @classmethod
    def recognises(cls, keywords: Mapping[str, Any]) -> bool:
        if "means" in keywords and keywords.keys() & {"num_cells", "f", "g"}:
            return not keywords.keys() & {"num_arms", "distribution"}
        return has_prior(keywords.get("f")) or has_prior(keywords.get("g"))


@dataclass(frozen=True)
class BestArm(UnknownTask):
    """Each arm draws a mean of its own from one prior. Name the arm whose mean is the highest.

    Args:
        num_arms: M, from 2 to 1,000. By default it is the number of `means`, or else 5.
        distribution: That of every arm, in one of the four forms of `UnknownSearch`.
        num_probes: K, the arms measured in one time step, from 1 to M.
        cost: c, the price of a time step, where a wrong answer costs 1.
        means: The arms' true means, in place of drawing them. They are shuffled in every episode,
            and agents still use the prior.
        max_steps: As for `UnknownSearch`.

    Raises:
        ValueError: For any value outside these, naming it and what is allowed.
    """

    noun = "best-arm problem"
    cell_noun = "arm"
    env_id = BEST_ARM_ID
    scalar_keywords = ("num_arms", "num_probes", "cost", "max_steps")
    distribution_keywords = ("distribution",)

    num_arms: int = None  # type: ignore[assignment]
    distribution: str = "bernoulli(beta(1, 1))"
    num_probes: int = 1
    cost: float = 1e-3
    means: Sequence[float] | None = None
    max_steps: int = DerivedSteps()

    def __post_init__(self) -> None:
        arms = 5
        if self.means is not None:
            means = self._checked_means(
                MAX_CELLS, f"one number for each of 2 to {MAX_CELLS:,} arms"
            )
            second, best = sorted(means)[-2:]
            if self._are_tied(second, best):
                raise InputError(
                    f"means has a tie for the best arm: {best} and {second} are too close to tell "
                    "apart, and one arm must be the answer"
                )
            vars(self).update(means=means)
            arms = len(means)
        if self.num_arms is not None:
            arms = whole_number("num_arms", self.num_arms, 2, MAX_CELLS)
        if self.means is not None and len(self.means) != arms:
            raise InputError(f"num_arms is {arms:,}, but means lists {len(self.means):,}")
        vars(self).update(num_arms=arms, distribution=self.prior.text)
        self._check_the_rest()

    @property
    def num_cells(self) -> int:
        return self.num_arms

    @cached_property
    def prior(self) -> Prior:
        prior = read_distribution("distribution", self.distribution)
        if isinstance(prior, Known):
            raise InputError(
                f"the arms' means are unknown, so distribution needs a prior, as in "
                f"{FORMS[prior.family.name]}, got {prior.text}. The keyword means fixes the truth"
            )
        return prior

    @property
    def family(self) -> Family:
        return self.prior.family

    def draw_truth(self, levels: Floats) -> tuple[Floats, Ints]:
        """The highest level has the highest mean, even where two means round to the same number."""
        levels = levels[:, : self.num_arms]
        if self.means is None:
            return self.prior.draw_mean(levels), levels.argmax(axis=1)
        ranks = levels.argsort(axis=1).argsort(axis=1)
        return np.sort(self.means)[ranks], levels.argmax(axis=1)

    def posterior_from(self, counts: Floats, totals: Floats) -> Floats:
        return beliefs.best_arm_posterior(self.prior, counts, totals)

    def _rate(self, num_probes: int) -> float:
        assert self.means is not None
        return theory.best_arm_rate(self.family, self.means, num_probes)

    @classmethod
    def from_keywords(cls, problem: Any, keywords: Mapping[str, Any]) -> Self:
        """New `means` bring their own number of arms, and the command's -M sets it too."""
        given = dict(keywords)
        if "num_cells" in given:
            given.setdefault("num_arms", given.pop("num_cells"))
        if given.get("means") is not None:
            given.setdefault("num_arms", None)
        return super().from_keywords(problem, given)

    @classmethod
    def recognises(cls, keywords: Mapping[str, Any]) -> bool:
        return bool(keywords.keys() & {"num_arms", "distribution", "means"})


UNKNOWN: Mapping[str, UnknownSearch | BestArm] = MappingProxyType(
    {
        "unknown-normal": UnknownSearch(),
        "unknown-rates": UnknownSearch(5, "exponential(gamma(2, 1))", "exponential(gamma(2, 0.2))"),
        "unknown-counts": UnknownSearch(
            8, "poisson(gamma(2, 0.5))", "poisson(gamma(2, 0.5))", cost=3e-3
        ),
        "arms-bernoulli": BestArm(),
        "arms-normal": BestArm(10, "normal(normal(0, 1), 1)"),
    }
)
