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
from anomaly_gym.distributions.base import Distribution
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
    """The word that messages use for a cell, which is "cell" or "arm"."""

    num_probes: int
    means: Any

    if TYPE_CHECKING:

        @property
        def num_cells(self) -> int: ...

    @property
    @abstractmethod
    def family(self) -> Family:
        """The family of distributions that every cell's measurements belong to.

        Its `name` is `"normal"`, `"bernoulli"`, `"poisson"` or `"exponential"`.
        """

    @abstractmethod
    def draw_truth(self, levels: Floats) -> tuple[Floats, Ints]:
        """Turn uniform random numbers into the true means and the right answer of each episode.

        The environment calls this method when episodes start.

        Args:
            levels: An array with one row for each episode. With M cells, a row holds M + 1 uniform
                random numbers between 0 and 1.

        Returns:
            Two arrays. The first has a row of M true means for each episode, and the second has the
            cell that is the right answer in each episode.
        """

    @abstractmethod
    def posterior_from(self, counts: Floats, totals: Floats) -> Floats:
        """Return each cell's posterior probability of being the answer, from counts and sums.

        This is `posterior` for measurements in the form that `counts_and_totals` returns.

        Args:
            counts: The number of measurements of each cell, with one row for each episode.
            totals: The sum of the measurements of each cell, in the same shape.

        Returns:
            The probabilities, with one row for each episode.
        """

    @abstractmethod
    def _rate(self, num_probes: int) -> float:
        """1 / T*, for a problem with `means`."""

    def posterior(self, observation: ArrayLike) -> Floats:
        """Return each cell's posterior probability of being the right answer.

        The posterior uses only the priors and the measurements, even if `means` fixes the true
        means. For an `UnknownSearch` it is exact. For a `BestArm` it is integrated numerically, and
        is accurate to about 2e-5.

        Args:
            observation: One observation of the environment, or a batch with one in each row. An
                observation holds each cell's number of measurements, followed by each cell's mean
                measurement.

        Returns:
            An array with one probability for each cell, or one such row for each observation.

        Raises:
            ValueError: If the observation has the wrong length, or an impossible count or mean.
        """
        posterior = self.posterior_from(*self.counts_and_totals(observation))
        return posterior if np.ndim(observation) == 2 else posterior[0]

    def counts_and_totals(self, observation: ArrayLike) -> tuple[Floats, Floats]:
        """Split observations into the number and the sum of each cell's measurements.

        Args:
            observation: One observation of the environment, or a batch with one in each row.

        Returns:
            The counts and the sums. Both arrays have one column for each cell and one row for each
            observation, even if only one observation was given.

        Raises:
            ValueError: If the observation has the wrong length, or an impossible count or mean.
        """
        cells, family = self.num_cells, self.family
        try:
            rows = np.array(observation, np.float64, ndmin=2)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.shape[1:] != (2 * cells,):
            raise InputError(
                f"an observation must hold {cells:,} counts and then {cells:,} means, "
                f"got {shown(observation)}"
            )
        counts, means = rows[:, :cells].copy(), rows[:, cells:]
        if len(rows) and not 0 <= counts.min() <= counts.max() <= MAX_STEPS:
            raise InputError(
                f"an observation's counts must be from 0 to {MAX_STEPS:,}, got {shown(counts)}"
            )
        if len(rows) and not family.lowest <= means.min() <= means.max() <= family.highest:
            raise InputError(
                f"for {family.name}, an observation's means must be from {family.lowest:g} to "
                f"{family.highest:g}, got {shown(means)}"
            )
        return counts, counts * means

    def spaces(self) -> tuple[spaces.Box, spaces.MultiDiscrete]:
        """Describe this problem's environment.

        Returns:
            Its observation space and its action space.
        """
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
            f"no bound on the risk of a {self.noun} is proven. If you set means, theory.rate gives "
            "the best rate at which an agent can gather evidence"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that describe this problem, as values that JSON can store.

        Returns:
            A dict from which the class rebuilds an equal problem. Its `max_steps` is None unless
            you set that limit.
        """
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
    """A search for one anomalous cell when the parameters of the distributions are unknown.

    The normal cells share one distribution, f, and the target has another, g. The agent must learn
    the distributions while it searches. As in a `Problem`, each time step has a cost, and a wrong
    answer costs 1. The environment is `AnomalySearchUnknown-v0`.

    To make a parameter unknown, write its conjugate prior in its place. The parameter is then drawn
    afresh for each episode. The agent knows the prior, but never sees the value that was drawn.
    There are four forms:

    - `normal(normal(mean, std), std)` has an unknown mean. The last `std` is the known standard
      deviation of a measurement.
    - `bernoulli(beta(a, b))` has an unknown probability of a 1.
    - `poisson(gamma(shape, rate))` has an unknown mean count.
    - `exponential(gamma(shape, rate))` has an unknown rate.

    A prior's `a`, `b` and `shape` may be from 0.1 to 1,000,000. A normal mean must be within 10,000
    standard deviations of 0.

    Args:
        num_cells: The number of cells, from 2 to 1,000.
        f: The distribution of a measurement of a normal cell, as text in one of the four forms.
            Either `f` or `g`, but not both, may instead be a known distribution such as
            `"normal(0, 1)"`.
        g: The distribution of a measurement of the target. It must be of the same family as `f`.
            Normal distributions must also have the same standard deviation of a measurement.
        num_probes: The number of cells measured in one time step, from 1 to `num_cells`.
        cost: The cost of one time step. It must be at least 1e-100 and less than 1.
        means: The true mean of f and the true mean of g, to use in every episode. For an
            exponential, give the mean and not the rate. The built-in agents still use only the
            priors. None draws the means from the priors.
        max_steps: The number of actions allowed in an episode, from 1 to 10,000,000. An episode
            that has not declared by then is truncated, and counts as an error. None chooses the
            larger of 10,000 and `10 / cost`, up to that limit. With `means`, it chooses at least
            100 times the characteristic time, which `anomaly_gym.theory.rate` explains.

    Raises:
        ValueError: If a value is outside these limits, or if the two `means` are too close to tell
            apart.

    Example:
        Here the normal cells are known, and the mean of the target is not.

        >>> from anomaly_agents import make
        >>> from anomaly_gym import UnknownSearch, evaluate
        >>> problem = UnknownSearch(f="normal(0, 1)", g="normal(normal(2, 0.5), 1)")
        >>> report = evaluate(make("dgf", problem), problem, episodes=200, seed=0)
        >>> print(f"mean delay: {report.delay:.1f} steps")
        mean delay: 10.4 steps
    """

    noun = "search with unknown distributions"
    cell_noun = "cell"
    env_id = UNKNOWN_ID
    scalar_keywords = ("num_cells", "num_probes", "cost", "max_steps")
    distribution_keywords = ("f", "g")

    num_cells: int = 5
    f: str | Distribution = "normal(normal(0, 2), 1)"
    g: str | Distribution = "normal(normal(0, 2), 1)"
    num_probes: int = 1
    cost: float = 1e-3
    means: Sequence[float] | None = None
    max_steps: int = None  # type: ignore[assignment]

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
                "f and g are both known, but this search needs at least one unknown distribution. "
                f"Write one of them as {FORMS[f.family.name]}, or use anomaly_gym.Problem and "
                "AnomalySearch-v0"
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
                raise InputError(
                    f"the means of f and g are too close to tell apart, got {list(means)}"
                )
            vars(self).update(means=means)
        self._check_the_rest()

    @cached_property
    def priors(self) -> tuple[Prior | Known, Prior | Known]:
        """What the agent knows about f and about g, as a pair of parsed priors.

        A known distribution appears as an object with a fixed `mean`.
        """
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
    """A best-arm identification problem, in which the agent must find the highest mean.

    An arm is a source of measurements, like a cell in a search. In each episode, every arm draws
    its own parameter from the same prior. The agent knows the prior, but never sees the values that
    were drawn. It measures arms at a cost for each time step, and then names the arm whose mean is
    the highest. A wrong answer costs 1. The environment is `BestArm-v0`.

    Args:
        num_arms: The number of arms, from 2 to 1,000. None takes the length of `means`, or 5 if
            `means` is None too.
        distribution: The distribution of a measurement, as text with a prior in place of the
            unknown parameter. The forms are `normal(normal(mean, std), std)`,
            `bernoulli(beta(a, b))`, `poisson(gamma(shape, rate))` and
            `exponential(gamma(shape, rate))`. `UnknownSearch` explains them.
        num_probes: The number of arms measured in one time step, from 1 to `num_arms`.
        cost: The cost of one time step. It must be at least 1e-100 and less than 1.
        means: The true mean of each arm. The means are shuffled among the arms in every episode,
            and the built-in agents still use only the prior. For an exponential, give means and not
            rates. None draws the means from the prior.
        max_steps: The number of actions allowed in an episode, from 1 to 10,000,000. An episode
            that has not declared by then is truncated, and counts as an error. None chooses the
            larger of 10,000 and `10 / cost`, up to that limit. With `means`, it chooses at least
            100 times the characteristic time, which `anomaly_gym.theory.rate` explains.

    Raises:
        ValueError: If a value is outside these limits, or if the two highest `means` are too close
            to tell apart.

    Example:
        Each of three arms has been measured ten times, and their means so far are 0.7, 0.5 and 0.2.
        The posterior gives each arm's probability of being the best.

        >>> from anomaly_gym import BestArm
        >>> problem = BestArm(num_arms=3, distribution="bernoulli(beta(1, 1))")
        >>> counts, means = [10, 10, 10], [0.7, 0.5, 0.2]
        >>> problem.posterior(counts + means).round(2)
        array([0.8 , 0.19, 0.01])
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
    max_steps: int = None  # type: ignore[assignment]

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
            raise InputError(f"num_arms is {arms:,}, but means lists {len(self.means):,} arms")
        vars(self).update(num_arms=arms, distribution=self.prior.text)
        self._check_the_rest()

    @property
    def num_cells(self) -> int:
        """The number of arms, under the name that the searches use."""
        return self.num_arms

    @cached_property
    def prior(self) -> Prior:
        """The prior that every arm draws its parameter from, parsed from `distribution`."""
        prior = read_distribution("distribution", self.distribution)
        if isinstance(prior, Known):
            raise InputError(
                f"the arms' means are unknown, so distribution needs a prior, as in "
                f"{FORMS[prior.family.name]}, got {prior.text}. To fix the true means, use the "
                "keyword means"
            )
        return prior

    @property
    def family(self) -> Family:
        return self.prior.family

    def draw_truth(self, levels: Floats) -> tuple[Floats, Ints]:
        # The highest level has the highest mean, even where two means round to the same number.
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
"""Five standard problems with unknown distributions, as a read-only mapping from their names.

The first three are `UnknownSearch` problems, and the last two are `BestArm` problems. All measure
one cell in each time step. The cost is 0.001 unless the list gives another.

- `"unknown-normal"` has 5 cells. Both f and g are `normal(normal(0, 2), 1)`.
- `"unknown-rates"` has 5 cells. Its f is `exponential(gamma(2, 1))`, and its g is
  `exponential(gamma(2, 0.2))`.
- `"unknown-counts"` has 8 cells and a cost of 0.003. Both f and g are `poisson(gamma(2, 0.5))`.
- `"arms-bernoulli"` has 5 arms with the distribution `bernoulli(beta(1, 1))`.
- `"arms-normal"` has 10 arms with the distribution `normal(normal(0, 1), 1)`.

You can pass a name in place of a problem, as in `evaluate(agent, "arms-normal")`.
"""
