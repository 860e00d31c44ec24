"""The one description of a hypothesis test."""

import dataclasses
import functools
import math
import numbers
import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from anomaly_gym.catalogue import looked_up
from anomaly_gym.constants import TEST_ID
from anomaly_gym.distributions.base import Distribution, squared_hellinger
from anomaly_gym.hypotheses import builders
from anomaly_gym.hypotheses.table import LawTable, grid_of, is_list, roots_of
from anomaly_gym.search.problem import Problem, as_problem
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.checks import (
    InputError,
    as_float,
    one_line,
    read_up_to,
    shown,
    whole_number,
)
from anomaly_gym.task import (
    AMPLE_MARGIN,
    MAX_STEPS,
    DerivedSteps,
    Task,
    checked_cost,
    checked_prior,
    harmonic_mean,
)

if TYPE_CHECKING:
    from anomaly_gym.evaluation.report import Report
    from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
    from anomaly_gym.hypotheses.scoring import HypothesisScoring

MIN_PRICE, MAX_PRICE = 1e-12, 1e12
_SAME, _DOUBTFUL = 1e-26, 1e-12  # Squared Hellinger distances. The first is only rounding.


@dataclass(frozen=True, init=False, repr=False)
class HypothesisTest(Task):
    """A problem in which the agent chooses experiments to find out which hypothesis is true.

    At each step, the agent either runs one experiment or stops. The outcome of each experiment has
    a known distribution under each hypothesis. Stopping declares the likeliest answer. Every
    experiment has a cost, and a wrong answer costs 1. This is Chernoff's sequential design of
    experiments, of which the search in `Problem` is a special case. The environment is
    `HypothesisTest-v0`.

    You can give the table of distributions yourself, or build a common kind of test with
    `HypothesisTest.of`, `HypothesisTest.tree`, `HypothesisTest.pooled` or `HypothesisTest.subsets`.
    A test is immutable, and its settings are attributes with the names below.

    Args:
        laws: The table of distributions. `laws[h][u]` is the distribution of the outcome of
            experiment u when hypothesis h is true. An entry is text such as `"normal(0, 1)"`, a
            `Distribution`, or a frozen distribution from `scipy.stats`. The entries for one
            experiment must be all discrete or all continuous. The table may have 2 to 4,096
            hypotheses, 1 to 4,096 experiments, and up to 2,097,152 entries.
        prior: One positive weight for each hypothesis, in proportion to its probability. None makes
            all hypotheses equally likely.
        cost: The cost of an experiment whose price is 1. It must be at least 1e-100 and less
            than 1.
        prices: One price for each experiment, from 1e-12 to 1e12. Experiment u costs
            `cost * prices[u]`. None gives every experiment the price 1.
        answers: The right answer under each hypothesis, as a name or a whole number. The agent does
            not have to tell apart hypotheses that share an answer. None gives each hypothesis a
            different answer.
        hypotheses: One name for each hypothesis, to show in pictures and messages. None shows
            their numbers.
        experiments: One name for each experiment, to show in pictures. None shows their numbers.
        max_steps: The number of actions allowed in an episode, from 1 to 4 billion. An episode that
            has not stopped by then is truncated, and counts as an error. None chooses a limit so
            high that even randomly chosen experiments almost never reach it.

    Raises:
        ValueError: If a value is outside these limits, if all hypotheses have the same answer, or
            if no experiment can tell apart two hypotheses that have different answers.

    Warns:
        UserWarning: If two answers look like the same answer spelt in two ways, such as `"Flu"` and
            `"flu"`. They still count as different answers.

    Example:
        A quick test shows whether a patient is ill. A laboratory test costs five times as much, but
        it can tell a cold from flu.

        >>> from anomaly_agents import make
        >>> from anomaly_gym import HypothesisTest, evaluate
        >>> laws = [
        ...     ["bernoulli(0.1)", "normal(0, 1)"],
        ...     ["bernoulli(0.8)", "normal(1, 1)"],
        ...     ["bernoulli(0.8)", "normal(4, 1)"],
        ... ]
        >>> test = HypothesisTest(laws, prices=[1, 5], hypotheses=["well", "cold", "flu"])
        >>> report = evaluate(make("information", test), test, episodes=200, seed=0)
        >>> print(f"{report.delay:.1f} experiments on average")
        6.2 experiments on average
    """

    noun = "hypothesis test"
    env_id = TEST_ID
    distribution_keywords = ("laws",)

    laws: LawTable
    prior: tuple[float, ...] | None
    cost: float
    prices: tuple[float, ...]
    answers: tuple[int | str, ...] | None
    hypotheses: tuple[str, ...] | None
    experiments: tuple[str, ...] | None
    max_steps: int

    def __init__(
        self,
        laws: Iterable[Iterable[Distribution | str | Any]],
        prior: Iterable[float] | None = None,
        cost: float = 1e-3,
        prices: Iterable[float] | None = None,
        answers: Iterable[int | str] | None = None,
        *,
        hypotheses: Iterable[str] | None = None,
        experiments: Iterable[str] | None = None,
        max_steps: int | None = None,
    ) -> None:
        table = laws if isinstance(laws, LawTable) else LawTable(laws)
        columns, rows = table.numbers.shape
        vars(self).update(
            laws=table,
            prior=checked_prior(prior, rows, "hypothesis", "hypotheses"),
            cost=checked_cost(cost),
            prices=_each("prices", prices, columns, "experiments", _price) or (1.0,) * columns,
            answers=_each("answers", answers, rows, "hypotheses", _answer),
            hypotheses=_each("hypotheses", hypotheses, rows, "hypotheses", _name),
            experiments=_each("experiments", experiments, columns, "experiments", _name),
        )
        vars(self).update(max_steps=self._checked_max_steps(max_steps))
        _warn_of_near_twins(self.answers or ())

    @classmethod
    def of(cls, problem: Problem | str) -> Self:
        """Convert a small search into a hypothesis test.

        Each possible set of targets becomes a hypothesis, and each set of `num_probes` cells
        becomes an experiment. If g is a `OneOf`, each of its distributions gives a separate
        hypothesis, and the hypotheses with the same targets share an answer. The test keeps the
        problem's cost and prior, and its `max_steps` if you set one.

        Args:
            problem: The search, or its name or file. If it probes more than one cell in a step, its
                distributions must be discrete, with at most 4,096 combinations of values in a step.
                The reason is that an experiment has a single outcome.

        Returns:
            The equivalent hypothesis test.

        Raises:
            ValueError: If the problem has a `switch_cost`, an `onset_rate` or an `Intermittent`
                target, or if the table would exceed the limits of a `HypothesisTest`.
        """
        if isinstance(problem, str | os.PathLike):
            problem = as_problem(problem, {})
        return cls(**builders.of_search(problem))

    @classmethod
    def tree(
        cls,
        num_cells: int = 16,
        f: Callable[[int], Any] | Distribution | str | Any = "normal(0, 1)",
        g: Callable[[int], Any] | Distribution | str | Any = builders.diluted_normal,
        **keywords: Any,
    ) -> Self:
        """Build a search for one target in which an experiment probes a whole group of cells.

        The cells are the leaves of a binary tree, and every node except the root is a group that
        can be probed. Hypothesis h says that cell h is the target. The experiments are the single
        cells first, then the pairs, and so on up the tree.

        Args:
            num_cells: The number of cells, 2 or more. The table must fit the limits of a
                `HypothesisTest`, which allow up to 1,024 cells.
            f: The distribution of the outcome for a group that does not contain the target. It may
                also be a function that takes the size of the group and returns the distribution.
            g: The distribution of the outcome for a group that contains the target, or a function
                of the group's size. The default is normal, with standard deviation 1 and mean
                `2 / size ** 0.25`, so the signal is weaker in a larger group.
            **keywords: Further arguments of `HypothesisTest`, such as `cost` or `prices`.

        Returns:
            The hypothesis test.
        """
        return cls(**builders.tree(num_cells, f, g) | keywords)

    @classmethod
    def pooled(
        cls,
        num_items: int = 6,
        most_defective: int = 2,
        largest_pool: int = 3,
        law: Callable[[int, int], Any] = builders.diluted_assay,
        **keywords: Any,
    ) -> Self:
        """Build a group-testing problem, in which an experiment tests a pool of items together.

        Each hypothesis is a set of defective items, and the first hypothesis is the empty set. Each
        experiment is a pool. Both the sets and the pools are ordered by size, and then as
        `itertools.combinations` orders them.

        Args:
            num_items: The number of items. The table must fit the limits of a `HypothesisTest`.
            most_defective: The largest possible number of defective items, from 1 to `num_items`.
            largest_pool: The largest number of items in a pool, from 1 to `num_items`.
            law: A function `law(defective, size)` that returns the distribution of the outcome for
                a pool of `size` items, of which `defective` are defective. By default the outcome
                is 1 with probability `0.05 + 0.9 * (defective / size) ** 0.25`, and otherwise 0.
            **keywords: Further arguments of `HypothesisTest`, such as `cost` or `prior`.

        Returns:
            The hypothesis test.
        """
        return cls(**builders.pooled(num_items, most_defective, largest_pool, law) | keywords)

    @classmethod
    def subsets(
        cls,
        num_cells: int,
        sets: Mapping[tuple[int, ...], float] | Iterable[Iterable[int]],
        f: Distribution | str | Any = "normal(0, 1)",
        g: Distribution | str | Any = "normal(1, 1)",
        **keywords: Any,
    ) -> Self:
        """Build a search in which the anomalous cells are one of the sets that you list.

        Each set is a hypothesis, and experiment u probes cell u. Use this method if anomalies occur
        in known patterns, or if there may be no anomaly at all, which a `Problem` does not allow.

        Args:
            num_cells: The number of cells, from 1 to 4,096.
            sets: The possible sets of anomalous cells, such as `[(), (0,), (0, 1)]`. The empty set
                means that no cell is anomalous. The sets in a list are equally likely. To give them
                prior weights, pass a mapping from each set to its weight.
            f: The distribution of a measurement of a normal cell, or a list with one distribution
                for each cell. The default differs from that of `Problem`.
            g: The distribution of a measurement of an anomalous cell, or a list with one
                distribution for each cell. The default differs from that of `Problem`.
            **keywords: Further arguments of `HypothesisTest`, such as `cost` or `prices`.

        Returns:
            The hypothesis test.

        Example:
            >>> from anomaly_gym import HypothesisTest
            >>> HypothesisTest.subsets(2, [(), (0,), (1,)]).hypotheses
            ('none', 'cell 0', 'cell 1')
        """
        return cls(**builders.subsets(num_cells, sets, f, g) | keywords)

    @property
    def num_hypotheses(self) -> int:
        """The number of hypotheses, which is the number of rows of `laws`."""
        return len(self.laws)

    @property
    def num_experiments(self) -> int:
        """The number of experiments, which is the number of columns of `laws`."""
        return len(self.prices)

    @property
    def threshold(self) -> float:
        """The value `-ln(cost)`, in nats.

        A hypothesis must lead its rivals by about this much evidence before the posterior
        probability of an error falls to `cost`.
        """
        return -math.log(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """Return the keywords that describe this test, as values that JSON can store.

        `HypothesisTest(**test.to_dict())` equals `test`. The exception is a SciPy distribution that
        you built yourself, such as an `rv_histogram`, which cannot be rebuilt from text.

        Returns:
            A dict in which the distributions are text. Its `max_steps` is None unless you set that
            limit.
        """
        given = {name: getattr(self, name) for name in KEYWORDS}
        lists = {name: list(each) for name, each in given.items() if isinstance(each, tuple)}
        steps = None if isinstance(self.max_steps, DerivedSteps) else self.max_steps
        return given | lists | {"laws": self.laws.as_text(), "max_steps": steps}

    def __repr__(self) -> str:
        sizes = f"{self.num_hypotheses:,} hypotheses, {self.num_experiments:,} experiments"
        return f"HypothesisTest({sizes}, c = {self.cost:g})"

    # What every `Task` provides.

    def episodes(self, size: int) -> "HypothesisEpisodes":
        from anomaly_gym.hypotheses.episodes import HypothesisEpisodes

        return HypothesisEpisodes(self, size)

    def own_scoring(self, **conditions: Any) -> "HypothesisScoring":
        from anomaly_gym.hypotheses.scoring import HypothesisScoring

        return HypothesisScoring(self)

    def action_shape(self) -> dict[str, object]:
        return {"num_experiments": self.num_experiments}

    def observation_shape(self) -> dict[str, object]:
        return {"num_hypotheses": self.num_hypotheses}

    def describe(self) -> str:
        parts = [f"{self.num_hypotheses:,} hypotheses"]
        num_answers = len(set(self._answer_of))
        if num_answers < self.num_hypotheses:
            parts.append(f"{num_answers:,} answers")
        noun = "experiment" if self.num_experiments == 1 else "experiments"
        parts.append(f"{self.num_experiments:,} {noun}")
        low, high = min(self.prices), max(self.prices)
        if low < high:
            parts.append(f"prices from {low:g} to {high:g}")
        elif low != 1:
            parts.append(f"price {low:g}")
        parts.append(f"c = {self.cost:g}")
        parts.append("uniform prior" if self.prior is None else "given prior")
        return ", ".join(parts)

    def risk_parts(self, report: "Report") -> dict[str, float]:
        spent = (report.risk - (report.posterior_error or 0)) / self.cost
        return {"mean price of the experiments": spent}

    def outline(self) -> dict[str, Any]:
        sizes = {"num_hypotheses": self.num_hypotheses, "num_experiments": self.num_experiments}
        return sizes | {key: value for key, value in self.to_dict().items() if key != "laws"}

    def rate(self, target: int | None = None) -> float:
        from anomaly_gym.hypotheses.beliefs import rate_of

        if target is not None:
            return rate_of(self, whole_number("target", target, 0, self.num_hypotheses - 1))
        each = np.array([rate_of(self, truth) for truth in range(self.num_hypotheses)])
        return harmonic_mean(each, self._log_prior)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], expected: Task | None = None) -> Self:
        lent = {}  # A distribution of the user's own making cannot be rebuilt from its text.
        if isinstance(expected, HypothesisTest):
            lent = {str(each): each for each in expected.laws.laws}
        laws = [[lent.get(text, text) for text in row] for row in stored["laws"]]
        return cls.from_keywords(stored, {"laws": laws})

    @classmethod
    def from_keywords(cls, problem: Any, keywords: Mapping[str, Any]) -> Self:
        if problem is None and "laws" not in keywords:
            problem = "three-way"
        problem = looked_up(problem)
        is_mapping = isinstance(problem, Mapping | None)
        has_laws = is_mapping and cls.recognises({**(problem or {}), **keywords})
        if not has_laws and not isinstance(problem, cls):
            raise InputError(
                f"this needs a HypothesisTest, or its name or file, got {shown(problem)}. To "
                "convert a search into a hypothesis test, use HypothesisTest.of(problem)"
            )
        return super().from_keywords(problem, keywords)

    @classmethod
    def recognises(cls, keywords: Mapping[str, Any]) -> bool:
        return "laws" in keywords

    @classmethod
    def named(cls) -> Mapping[str, "HypothesisTest"]:
        from anomaly_gym.hypotheses.named import HYPOTHESIS_TESTS

        return HYPOTHESIS_TESTS

    @classmethod
    def sweep_columns(cls, problems: Sequence[Self], keywords: Collection[str]) -> list[str]:
        """The long keywords have columns only in a study that sets them."""
        always = ["cost", "prior", "max_steps"]
        varied = [name for name in KEYWORDS if name in keywords and name not in always]
        return ["baseline", "num_hypotheses", "num_experiments", *varied, *always]

    @functools.cached_property
    def _answer_of(self) -> Ints:
        """Each hypothesis's answer, numbered in order of appearance."""
        known: dict[object, int] = {}
        answers = self.answers or range(self.num_hypotheses)
        return np.array([known.setdefault(each, len(known)) for each in answers])

    @functools.cached_property
    def _log_prior(self) -> Floats:
        logs = np.log(self.prior or np.ones(self.num_hypotheses))
        return np.asarray(logs - np.logaddexp.reduce(logs))

    def _checked_max_steps(self, max_steps: int | None) -> int:
        are_rivals = self._answer_of[:, None] != self._answer_of
        if not are_rivals.any():
            raise InputError("all hypotheses have the same answer, so there is nothing to find")
        if max_steps is not None and not isinstance(max_steps, DerivedSteps):
            for one, other in _pairs_in(are_rivals & _could_be_the_same(self.laws)):
                self._exact_distance(one, other)
            return whole_number("max_steps", max_steps, 1, MAX_STEPS)

        # A coarse grid may miss a difference, so pairs that seem the same are measured exactly.
        distances = np.where(np.triu(are_rivals), distances_of(self.laws), np.inf)
        for one, other in _pairs_in(distances < _DOUBTFUL):
            distances[one, other] = self._exact_distance(one, other)
            self._steps_to_tell_apart(one, other, distances[one, other])
        one, other = divmod(int(distances.argmin()), self.num_hypotheses)
        steps = self._steps_to_tell_apart(one, other, distances[one, other])
        # A thrifty agent takes many cheap experiments in the place of a dear one.
        return DerivedSteps(min(math.ceil(steps * max(self.prices) / min(self.prices)), MAX_STEPS))

    def _exact_distance(self, one: int, other: int) -> float:
        """That of `distances_of`, without its grid. Hypotheses that are the same are refused."""
        pairs = zip(self.laws[one], self.laws[other], strict=True)
        distance = sum(squared_hellinger(f, g) for f, g in pairs if f != g) / self.num_experiments
        if distance <= _SAME:
            raise InputError(
                f"no experiment tells {self._pair_in_words(one, other)} apart. Add one that does, "
                "or give them the same entry in answers"
            )
        return distance

    def _steps_to_tell_apart(self, one: int, other: int, distance: float) -> float:
        """Hypotheses that would take more than `MAX_STEPS` are refused."""
        # As for a search: a random experiment shrinks the mean of a rival's root odds by this.
        evidence = self.threshold / 2 + math.log(self.num_hypotheses) + AMPLE_MARGIN
        steps = evidence / float(distance)
        if steps > MAX_STEPS:
            raise InputError(
                f"{self._pair_in_words(one, other)} are so alike that a test could take "
                f"{steps:.0e} steps, and the limit is {MAX_STEPS:.0e}. Set max_steps to cut "
                "episodes short"
            )
        return steps

    def _pair_in_words(self, one: int, other: int) -> str:
        if self.hypotheses is None:
            return f"hypotheses {one} and {other}"
        return f"hypotheses {shown(self.hypotheses[one])} and {shown(self.hypotheses[other])}"


KEYWORDS = tuple(field.name for field in dataclasses.fields(HypothesisTest))


def _pairs_in(marked: Bools) -> Iterator[tuple[int, int]]:
    """The marked pairs of hypotheses, each once, and without listing them all first."""
    for one in np.flatnonzero(marked.any(axis=1)).tolist():
        for other in np.flatnonzero(marked[one]).tolist():
            if one < other:
                yield one, other


def _could_be_the_same(table: LawTable) -> Bools:
    """For each two hypotheses, whether a random weighted sum of their grid's roots agrees.

    Unlike `distances_of`, such a sum keeps the precision of a very small difference.
    """
    roots = roots_of(table)
    sums = roots @ np.random.default_rng(0).standard_normal(roots.shape[1])
    tolerance = 100 * math.sqrt(_SAME * len(table.numbers))  # Many times what the same ones differ.
    return np.asarray(np.abs(sums[:, None] - sums) <= tolerance)


@functools.lru_cache(4)
def distances_of(table: LawTable) -> Floats:
    """The squared Hellinger distance between each two hypotheses, for a random experiment."""
    roots = np.sqrt(grid_of(table).chances)
    roots -= roots.mean(axis=0)  # Less cancels below.
    products = roots @ roots.T
    halves = np.diag(products) / 2
    return np.asarray((halves[:, None] + halves - products) / len(table.numbers))


def _each(
    name: str, given: Any, count: int, things: str, check: Callable[[Any], Any]
) -> Sequence[Any] | None:
    if given is None:
        return None
    entries = read_up_to(given, count) if is_list(given) else []
    if len(entries) != count:
        raise InputError(
            f"{name} must be a list with an entry for each of the {count:,} {things}, "
            f"got {shown(given)}"
        )
    return tuple(map(check, entries))


def _price(value: object) -> float:
    if not MIN_PRICE <= as_float(value) <= MAX_PRICE:
        raise InputError(
            f"a price must be positive, from {MIN_PRICE:g} to {MAX_PRICE:g}, got {shown(value)}"
        )
    return as_float(value)


def _answer(value: Any) -> int | str:
    if isinstance(value, numbers.Integral | np.bool_):
        return int(value)
    return one_line("an answer that is not a whole number", value)


def _warn_of_near_twins(answers: Iterable[int | str]) -> None:
    first_spellings: dict[str, int | str] = {}
    for answer in answers:
        first = first_spellings.setdefault("".join(str(answer).casefold().split()), answer)
        if first != answer:
            warnings.warn(
                f"the answers {first!r} and {answer!r} differ only in case, spaces or quotes, and "
                "count as two answers. If they are the same answer, spell them the same way",
                stacklevel=3,
            )
            return


def _name(value: Any) -> str:
    return one_line("a name", str(value) if isinstance(value, numbers.Real) else value)
