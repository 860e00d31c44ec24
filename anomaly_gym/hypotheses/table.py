"""The table of laws: reading it, drawing from it, and weighing an outcome under every row."""

import functools
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from anomaly_gym.distributions.base import Distribution, check_comparable
from anomaly_gym.distributions.modes import Modes, as_target_law
from anomaly_gym.hypotheses.formulas import FORMULAS, Formulas
from anomaly_gym.search.limits import how_many, read_up_to
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown

MAX_HYPOTHESES = MAX_EXPERIMENTS = 4096
MAX_LAWS = 2**21
_SIZES = {
    "hypotheses": (2, MAX_HYPOTHESES),
    "experiments": (1, MAX_EXPERIMENTS),
    "laws in all": (2, MAX_LAWS),
}


class LawTable(Sequence[tuple[Distribution, ...]]):
    """`table[h][u]` is the law of experiment u's outcome under hypothesis h.

    `numbers[u, h]` is that law's place in `laws`. Arrays have a column for each episode, and what
    they cost does not depend on the number of experiments.
    """

    def __init__(self, rows: Any) -> None:
        self.laws, self.numbers = _numbered(_checked_rows(rows))
        self._families = [FORMULAS.get(type(self.laws[0]))]
        self._family_of = np.zeros(len(self.numbers), np.int64)
        for experiment in range(len(self.numbers)):
            family = self._check_column(experiment)
            self._families += [family] * (family not in self._families)
            self._family_of[experiment] = self._families.index(family)
        pairs = [law.parameters if type(law) in FORMULAS else (1.0,) for law in self.laws]
        each = np.array([(pair[0], pair[-1]) for pair in pairs]).T[:, self.numbers.T]
        # A parameter that no hypothesis changes is kept once.
        self._parameters = [own[:1] if (own == own[0]).all() else own for own in each.copy()]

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
        for family, own in self._by_family(experiments):
            rows, columns, levels = hypotheses[own], experiments[own], uniforms[own]
            if family and family.quantile:
                places = rows * len(self.numbers) + columns
                given = [
                    each.take(places if len(each) > 1 else columns)
                    for each in self._parameters_of(columns)
                ]
                outcomes[own] = family.quantile(levels, *given)
            else:
                outcomes[own] = self._law_by_law("_draw", self.numbers[columns, rows], levels)
        return outcomes

    def log_likelihoods(self, experiments: Ints, outcomes: Floats) -> Floats:
        """A row for each hypothesis. Each column is right up to a constant."""
        logs = np.empty((len(self), len(experiments)))
        for family, own in self._by_family(experiments):
            columns, values = experiments[own], outcomes[own]
            if family:
                given = [each.take(columns, axis=1) for each in self._parameters_of(columns)]
                found = family.log_likelihood(values, *given)
            else:
                found = self._law_by_law("log_density", self.numbers[columns].T, values)
            if found.shape == logs.shape:
                return np.asarray(found)
            logs[:, own] = found
        return logs

    def divergences(self, hypothesis: int) -> Floats:
        """`[j, u]`: the Kullback-Leibler divergence of j's law for experiment u from this one's."""
        experiments, found = np.arange(len(self.numbers)), np.empty(self.numbers.T.shape)
        for family, own in self._by_family(experiments):
            if family:
                given = [each[:, own] for each in self._parameters_of(experiments[own])]
                mine = [each[hypothesis % len(each)] for each in given]
                found[:, own] = np.maximum(family.divergence(*mine, *given), 0)
                continue
            for experiment in experiments[own]:
                column = self.numbers[experiment]
                law, (others, places) = column[hypothesis], np.unique(column, return_inverse=True)
                each = [0 if n == law else self.laws[law].divergence(self.laws[n]) for n in others]
                found[:, experiment] = np.array(each)[places]
        return found

    def _parameters_of(self, experiments: Ints) -> list[Floats]:
        """Those that the family of these experiments has."""
        return self._parameters[: len(self.laws[self.numbers[experiments[0], 0]].parameters)]

    def _by_family(self, experiments: Ints) -> Iterator[tuple[Formulas | None, Any]]:
        if len(self._families) == 1 and len(experiments):
            yield self._families[0], slice(None)
            return
        for number, family in enumerate(self._families):
            if len(own := np.flatnonzero(self._family_of[experiments] == number)):
                yield family, own

    def _law_by_law(self, method: str, numbers: Ints, arguments: Floats) -> Floats:
        arguments, results = np.broadcast_to(arguments, numbers.shape), np.empty(numbers.shape)
        order = np.argsort(flat := numbers.ravel(), kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(flat[order])) + 1):
            with np.errstate(over="ignore"):  # Far out in a tail, a log density is -inf.
                results.flat[own] = getattr(self.laws[flat[own[0]]], method)(arguments.flat[own])
        return results

    def _check_column(self, experiment: int) -> Formulas | None:
        """Its family, if it has one."""
        first, *others = (self.laws[n] for n in dict.fromkeys(self.numbers[experiment].tolist()))
        if all(type(law) is type(first) for law in others) and type(first) in FORMULAS:
            return FORMULAS[type(first)]
        for law in others:
            try:
                check_comparable(first, law)
            except InputError as error:
                raise InputError(f"in experiment {experiment}, {error}") from None
        return None


def check_size(hypotheses: int, experiments: int) -> None:
    for things, count in (
        ("hypotheses", hypotheses),
        ("experiments", experiments),
        ("laws in all", hypotheses * experiments),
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


def _checked_rows(given: Any) -> list[list[Any]]:
    rows = read_within_limit(given, "hypotheses") if is_list(given) else [given]
    if not all(map(is_list, rows)):
        raise InputError(
            "laws must be a list with a row for each hypothesis, and in each row a law for each "
            f"experiment, got {shown(given)}"
        )
    first = read_within_limit(rows[0], "experiments") if rows else []
    check_size(len(rows), len(first))
    table = [first]
    for hypothesis, row in enumerate(rows[1:], start=1):
        laws = read_up_to(row, len(first))
        if len(laws) != len(first):
            raise InputError(
                f"the table of laws is ragged: hypothesis 0 has {len(first):,} experiments, "
                f"and hypothesis {hypothesis} has {how_many(row, laws, len(first))}"
            )
        table.append(laws)
    return table


def _numbered(rows: list[list[Any]]) -> tuple[list[Distribution], Ints]:
    laws: dict[Distribution, int] = {}
    seen: dict[object, int] = {}  # By text or identity, which is quicker than reading it again.
    numbers: list[int] = []
    for row in rows:
        for given in row:
            key = given if isinstance(given, str) else id(given)
            if key not in seen:
                law = _law(given, *divmod(len(numbers), len(row)))
                seen[key] = laws.setdefault(law, len(laws))
            numbers.append(seen[key])
    return list(laws), np.array(numbers, np.int64).reshape(len(rows), -1).T.copy()


def _law(given: object, hypothesis: int, experiment: int) -> Distribution:
    try:
        law = as_target_law(given)
        if isinstance(law, Modes):
            raise InputError(f"{law} has modes. Make each of them a hypothesis, with one answer")
    except InputError as error:
        raise InputError(f"laws[{hypothesis}][{experiment}]: {error}") from None
    return law
