"""The table of a hypothesis test: the distribution of each experiment under each hypothesis.

`LawTable` reads it, draws from it, and weighs an outcome under every hypothesis. It works on many
distributions at a time wherever their family has `Formulas`. A `Grid` puts each experiment's
outcome on a few values, so that a mean over the outcome is a sum.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.distributions import Bernoulli, Distribution, Exponential, Normal, Poisson
from anomaly_gym.distributions.base import check_comparable
from anomaly_gym.distributions.modes import Modes, as_target_distribution
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, how_many, read_up_to, shown

MAX_HYPOTHESES = MAX_EXPERIMENTS = 4096
MAX_ENTRIES = 2**21
_SIZES = {
    "hypotheses": (2, MAX_HYPOTHESES),
    "experiments": (1, MAX_EXPERIMENTS),
    "distributions in all": (2, MAX_ENTRIES),
}

_ENTRIES_IN_ALL, _FEWEST_VALUES, _MOST_VALUES = 2**24, 12, 256
_VALUES_FOR_EACH, _FARTHEST_SCORE = 16, 5.0
_GOLDEN_SHARE = (5**0.5 - 1) / 2


class LawTable(Sequence[tuple[Distribution, ...]]):
    """`table[h][u]` is the distribution of experiment u's outcome under hypothesis h.

    `laws` lists the distinct distributions, and `numbers[u, h]` is an entry's place in that list.
    Arrays have a column for each episode, and what they cost does not depend on the number of
    experiments.
    """

    def __init__(self, rows: Any) -> None:
        self.laws, self.numbers = _numbered(_checked_rows(rows))
        self._families = [FORMULAS.get(type(self.laws[0]))]
        self._family_of = np.zeros(len(self.numbers), np.int64)
        for experiment in range(len(self.numbers)):
            family = self._check_column(experiment)
            if family not in self._families:
                self._families.append(family)
            self._family_of[experiment] = self._families.index(family)
        pairs = [each.parameters if type(each) in FORMULAS else (1.0,) for each in self.laws]
        parameters = np.array([(pair[0], pair[-1]) for pair in pairs]).T[:, self.numbers.T]
        # A parameter that no hypothesis changes is kept once.
        self._parameters = [
            each[:1] if (each == each[0]).all() else each for each in parameters.copy()
        ]

    def __len__(self) -> int:
        return int(self.numbers.shape[1])

    def __getitem__(self, hypothesis: Any) -> Any:
        if isinstance(hypothesis, slice):
            return tuple(self)[hypothesis]
        return tuple(self.laws[number] for number in self.numbers[:, hypothesis].tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LawTable) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self):,} by {len(self.numbers):,} laws, {self.digest[:8]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return LawTable, (list(self),)

    def __deepcopy__(self, _: object) -> "LawTable":
        return self

    @functools.cached_property
    def digest(self) -> str:
        text = "\n".join([*map(str, self.laws), str(self.numbers.shape)])
        return hashlib.sha256(text.encode() + self.numbers.tobytes()).hexdigest()

    def as_text(self) -> list[list[str]]:
        rows: list[list[str]] = np.array([*map(str, self.laws)], object)[self.numbers.T].tolist()
        return rows

    def draw(self, hypotheses: Ints, experiments: Ints, uniforms: Floats) -> Floats:
        """An outcome of each experiment under its hypothesis, from a uniform number."""
        outcomes = np.empty(len(experiments))
        for family, members in self._by_family(experiments):
            rows, columns, levels = hypotheses[members], experiments[members], uniforms[members]
            if family and family.quantile:
                places = rows * len(self.numbers) + columns
                parameters = [
                    each.take(places if len(each) > 1 else columns)
                    for each in self._parameters_of(columns)
                ]
                outcomes[members] = family.quantile(levels, *parameters)
            else:
                outcomes[members] = self._one_by_one("_draw", self.numbers[columns, rows], levels)
        return outcomes

    def log_likelihoods(self, experiments: Ints, outcomes: Floats) -> Floats:
        """A row for each hypothesis. Each column is right up to a constant."""
        logs = np.empty((len(self), len(experiments)))
        for family, members in self._by_family(experiments):
            columns, values = experiments[members], outcomes[members]
            if family:
                parameters = [each.take(columns, axis=1) for each in self._parameters_of(columns)]
                found = family.log_likelihood(values, *parameters)
            else:
                found = self._one_by_one("log_density", self.numbers[columns].T, values)
            if found.shape == logs.shape:
                return np.asarray(found)
            logs[:, members] = found
        return logs

    def divergences(self, hypothesis: int) -> Floats:
        """`[j, u]`: the Kullback-Leibler divergence from this hypothesis to j, in experiment u."""
        experiments = np.arange(len(self.numbers))
        found = np.empty(self.numbers.T.shape)
        for family, members in self._by_family(experiments):
            if family:
                parameters = [
                    each[:, members] for each in self._parameters_of(experiments[members])
                ]
                true = [each[hypothesis % len(each)] for each in parameters]
                found[:, members] = np.maximum(family.divergence(*true, *parameters), 0)
                continue
            for experiment in experiments[members]:
                column = self.numbers[experiment]
                number = column[hypothesis]
                truth = self.laws[number]
                others, places = np.unique(column, return_inverse=True)
                each = [0 if n == number else truth.divergence(self.laws[n]) for n in others]
                found[:, experiment] = np.array(each)[places]
        return found

    def _parameters_of(self, experiments: Ints) -> list[Floats]:
        """The arrays of parameters that the family of these experiments has."""
        return self._parameters[: len(self.laws[self.numbers[experiments[0], 0]].parameters)]

    def _by_family(self, experiments: Ints) -> Iterator[tuple["Formulas | None", Any]]:
        """Each family among these experiments, with the index that selects its members."""
        if len(self._families) == 1 and len(experiments):
            yield self._families[0], slice(None)
            return
        for number, family in enumerate(self._families):
            members = np.flatnonzero(self._family_of[experiments] == number)
            if len(members):
                yield family, members

    def _one_by_one(self, method: str, numbers: Ints, arguments: Floats) -> Floats:
        """Without formulas: call a method of each numbered distribution on its arguments."""
        arguments = np.broadcast_to(arguments, numbers.shape)
        results = np.empty(numbers.shape)
        flat = numbers.ravel()
        order = np.argsort(flat, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(flat[order])) + 1):
            function = getattr(self.laws[flat[members[0]]], method)
            with np.errstate(over="ignore"):  # Far out in a tail, a log density is -inf.
                results.flat[members] = function(arguments.flat[members])
        return results

    def _check_column(self, experiment: int) -> "Formulas | None":
        """Check that an experiment's distributions are comparable. Return their family, if any."""
        first, *others = (self.laws[n] for n in dict.fromkeys(self.numbers[experiment].tolist()))
        if all(type(other) is type(first) for other in others) and type(first) in FORMULAS:
            return FORMULAS[type(first)]
        for other in others:
            try:
                check_comparable(first, other)
            except InputError as error:
                raise InputError(f"in experiment {experiment}, {error}") from None
        return None


def check_size(hypotheses: int, experiments: int) -> None:
    for things, count in (
        ("hypotheses", hypotheses),
        ("experiments", experiments),
        ("distributions in all", hypotheses * experiments),
    ):
        least, most = _SIZES[things]
        if not least <= count <= most:
            raise _wrong_size(things, f"{count:,}")


def read_within_limit(values: Iterable[Any], things: str) -> list[Any]:
    """An entry for each of the "hypotheses" or "experiments". Too many are refused unread."""
    _, most = _SIZES[things]
    read = read_up_to(values, most)
    if len(read) > most:
        raise _wrong_size(things, how_many(values, read, most))
    return read


def _wrong_size(things: str, count: str) -> InputError:
    least, most = _SIZES[things]
    return InputError(f"a hypothesis test takes {least} to {most:,} {things}, got {count}")


def is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping | set)


def _checked_rows(laws: Any) -> list[list[Any]]:
    rows = read_within_limit(laws, "hypotheses") if is_list(laws) else [laws]
    if not all(map(is_list, rows)):
        raise InputError(
            "laws must be a list with a row for each hypothesis, and in each row a distribution "
            f"for each experiment, got {shown(laws)}"
        )
    first = read_within_limit(rows[0], "experiments") if rows else []
    check_size(len(rows), len(first))
    table = [first]
    for hypothesis, row in enumerate(rows[1:], start=1):
        entries = read_up_to(row, len(first))
        if len(entries) != len(first):
            raise InputError(
                f"the table of laws is ragged: hypothesis 0 has {len(first):,} experiments, "
                f"and hypothesis {hypothesis} has {how_many(row, entries, len(first))}"
            )
        table.append(entries)
    return table


def _numbered(rows: list[list[Any]]) -> tuple[list[Distribution], Ints]:
    """The distinct distributions, and for `[experiment, hypothesis]` its place among them."""
    distinct: dict[Distribution, int] = {}
    seen: dict[object, int] = {}  # By text or identity, which is quicker than reading it again.
    numbers: list[int] = []
    for row in rows:
        for entry in row:
            key = entry if isinstance(entry, str) else id(entry)
            if key not in seen:
                distribution = _distribution(entry, *divmod(len(numbers), len(row)))
                seen[key] = distinct.setdefault(distribution, len(distinct))
            numbers.append(seen[key])
    return list(distinct), np.array(numbers, np.int64).reshape(len(rows), -1).T.copy()


def _distribution(entry: object, hypothesis: int, experiment: int) -> Distribution:
    try:
        distribution = as_target_distribution(entry)
        if isinstance(distribution, Modes):
            raise InputError(
                f"{distribution} has several modes, which a hypothesis test does not allow. Make "
                "each mode a separate hypothesis, and give those hypotheses the same answer"
            )
    except InputError as error:
        raise InputError(f"laws[{hypothesis}][{experiment}]: {error}") from None
    return distribution


class Formulas(NamedTuple):
    """How to work with many distributions of one family at a time, as arrays of their parameters.

    A log-likelihood here leaves out the terms that depend on the value alone, and may overwrite
    the parameters.
    """

    log_likelihood: Callable[..., Any]  # Of the values, then the parameters.
    quantile: Callable[..., Any] | None  # Of the levels, then the parameters.
    divergence: Callable[..., Any]  # Of the parameters of one distribution, then those of another.


def _normal_quantile(levels: Any, mean: Any, std: Any) -> Any:
    from scipy.special import ndtri

    return mean + std * ndtri(levels)


def _normal_log_likelihood(values: Any, mean: Any, std: Any) -> Any:
    logs = np.subtract(values, mean, out=mean)
    logs *= logs
    if len(std) == 1:  # The same under every hypothesis.
        return np.multiply(logs, -0.5 / std**2, out=logs)
    return logs * (-0.5 / std**2) - np.log(std)


def _normal_divergence(mean: Any, std: Any, other_mean: Any, other_std: Any) -> Any:
    spread = _exponential_divergence(other_std**2, std**2)
    return (spread + ((mean - other_mean) / other_std) ** 2) / 2


def _exponential_divergence(rate: Any, other: Any) -> Any:
    return other / rate - 1 - np.log(other / rate)


def _poisson_divergence(mean: Any, other: Any) -> Any:
    from scipy.special import kl_div

    return kl_div(mean, other)


def _bernoulli_log_likelihood(values: Any, p: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.where(values, p, 1 - p))


FORMULAS: dict[type[Distribution], Formulas] = {
    Normal: Formulas(_normal_log_likelihood, _normal_quantile, _normal_divergence),
    Exponential: Formulas(
        lambda values, rate: np.log(rate) - rate * values,
        lambda levels, rate: -np.log1p(-levels) / rate,
        _exponential_divergence,
    ),
    Poisson: Formulas(lambda values, mean: values * np.log(mean) - mean, None, _poisson_divergence),
    Bernoulli: Formulas(
        _bernoulli_log_likelihood,
        lambda levels, p: 1.0 * (levels > 1 - p),
        lambda p, other: _poisson_divergence(p, other) + _poisson_divergence(1 - p, 1 - other),
    ),
}


class Grid(NamedTuple):
    """`chances[h]` has the experiments' values side by side, each from its entry of `starts`."""

    chances: Floats
    starts: Ints

    def totals(self, terms: Floats) -> Floats:
        """Sums over each experiment's values."""
        return np.add.reduceat(terms, self.starts, axis=-1)


@functools.lru_cache(4)
def grid_of(table: LawTable) -> Grid:
    most = max(_MOST_VALUES, 2 * len(table))
    room = min(max(_ENTRIES_IN_ALL // table.numbers.size, _FEWEST_VALUES), most)
    parts = [_chances(table, experiment, room) for experiment in range(len(table.numbers))]
    return Grid(np.hstack(parts), np.cumsum([0, *(part.shape[1] for part in parts[:-1])]))


@functools.lru_cache(2)
def roots_of(table: LawTable) -> Floats:
    """The square roots of the grid's chances."""
    return np.sqrt(grid_of(table).chances)


def _chances(table: LawTable, experiment: int, room: int) -> Floats:
    """Exact for few discrete values. Otherwise the values are spread over the column's mixture."""
    numbers, holders = np.unique(table.numbers[experiment], return_index=True)
    values = _listed(table, numbers, room)
    is_exact = values is not None
    weights = np.ones(1)
    if values is None:
        owners, levels, weights = _levels(len(holders), room)
        values = table.draw(holders[owners], np.full(len(owners), experiment), levels)
    logs = table.log_likelihoods(np.full(len(values), experiment), values)
    mixture = np.logaddexp.reduce(logs[holders], axis=0)
    if is_exact:  # The table's likelihoods lack a factor, which the likeliest entry restores.
        likeliest = table.numbers[experiment, logs.argmax(axis=0)]
        highest = [table.laws[n].log_density(y) for n, y in zip(likeliest, values, strict=True)]
        logs = logs - logs.max(axis=0) + highest
    else:
        logs = logs - mixture + np.log(weights)
    logs = np.maximum(logs, -1e300)  # A distribution that no value reaches is spread over all.
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _listed(table: LawTable, numbers: Ints, room: int) -> Floats | None:
    """The values of discrete distributions, if there is room for them."""
    if not table.laws[numbers[0]].discrete:
        return None
    values = np.empty(0)
    for distribution in map(table.laws.__getitem__, numbers):
        values = np.union1d(values, distribution.nodes()[0])
        if len(values) > room:
            return None
        if len(values) == 2 and all(table.laws[n].family == "bernoulli" for n in numbers):
            break
    return values


def _levels(count: int, room: int) -> tuple[Ints, Floats, Floats]:
    """For each value: the distribution that gives it, its level there, and its weight."""
    from scipy.special import ndtr

    each = min(room // count, _VALUES_FOR_EACH)
    if each < _FEWEST_VALUES // 2:
        places = np.arange(room)
        return places * count // room, (0.5 + places * _GOLDEN_SHARE) % 1, np.ones(room)
    scores = np.linspace(-1, 1, each) * _FARTHEST_SCORE * (each / _VALUES_FOR_EACH) ** 0.5
    owners = np.repeat(np.arange(count), each)
    return owners, np.tile(ndtr(scores), count), np.tile(np.exp(-(scores**2) / 2), count)
