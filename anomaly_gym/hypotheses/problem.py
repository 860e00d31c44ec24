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
from anomaly_gym.distributions.base import squared_hellinger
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
    """One of H hypotheses is true. Find which with cheap experiments and few errors.

    Args:
        laws: `laws[h][u]` is the law of experiment u's outcome under hypothesis h, in any form
            that `Problem` takes for f. Up to 4,096 hypotheses, as many experiments, and 2,097,152
            laws in all.
        prior: A positive weight for each hypothesis. None weighs all alike.
        cost: c. Experiment u costs `cost * prices[u]`, where a wrong answer costs 1.
        prices: A positive number for each experiment, 1 by default.
        answers: A name or whole number for each hypothesis. Those that share one count as one
            answer. By default each is its own.
        hypotheses: Their names, for pictures.
        experiments: Likewise.
        max_steps: The actions allowed in an episode. None derives a number that even random
            experiments never reach.

    Raises:
        ValueError: For any value outside these, and for two hypotheses with different answers
            that no experiment tells apart.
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
        laws: Iterable[Iterable[Any]],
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
        """A small search as a table. A hypothesis is a set of targets, and an experiment a probe.

        With K > 1 the laws must be discrete, since an experiment has one outcome.
        """
        if isinstance(problem, str | os.PathLike):
            problem = as_problem(problem, {})
        return cls(**builders.of_search(problem))

    @classmethod
    def tree(
        cls,
        num_cells: int = 16,
        f: Any = "normal(0, 1)",
        g: Callable[[int], Any] | Any = builders.diluted_normal,
        **keywords: Any,
    ) -> Self:
        """One target, and a probe for every node of a binary tree over the cells but its root.

        A group that holds the target gives `g`, or `g(size)` if that is a function, and any other
        `f` likewise. The single cells come first. `keywords` are those of the class.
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
        """Up to so many items are defective, and any pool up to a size may be tested.

        `law(defective, size)` is that of a pool's result. Sets are in order of size, and then as
        `itertools.combinations` gives them.
        """
        return cls(**builders.pooled(num_items, most_defective, largest_pool, law) | keywords)

    @classmethod
    def subsets(
        cls,
        num_cells: int,
        sets: Mapping[tuple[int, ...], float] | Iterable[Iterable[int]],
        f: Any = "normal(0, 1)",
        g: Any = "normal(1, 1)",
        **keywords: Any,
    ) -> Self:
        """One of these sets of cells is anomalous, and an experiment probes a cell.

        A mapping gives each set its weight in the prior. `f` and `g` may list a law for each cell.
        """
        return cls(**builders.subsets(num_cells, sets, f, g) | keywords)

    @property
    def num_hypotheses(self) -> int:
        return len(self.laws)

    @property
    def num_experiments(self) -> int:
        return len(self.prices)

    @property
    def threshold(self) -> float:
        """-ln c."""
        return -math.log(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """The keywords as plain JSON values; `HypothesisTest(**test.to_dict())` equals `test`."""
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
                "this needs a HypothesisTest, or its name or file. HypothesisTest.of(problem) "
                f"makes one of a search. Got {shown(problem)}"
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
    return one_line("an answer that is no whole number", value)


def _warn_of_near_twins(answers: Iterable[int | str]) -> None:
    first_spellings: dict[str, int | str] = {}
    for answer in answers:
        first = first_spellings.setdefault("".join(str(answer).casefold().split()), answer)
        if first != answer:
            warnings.warn(
                f"the answers {first!r} and {answer!r} differ only in case, spaces or quotes, and "
                "count as two answers. If they are meant to be one, write them alike",
                stacklevel=3,
            )
            return


def _name(value: Any) -> str:
    return one_line("a name", str(value) if isinstance(value, numbers.Real) else value)
