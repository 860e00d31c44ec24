"""Targets with hidden modes: a small Markov chain, with a distribution for each of its states."""

import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym.distributions.base import Distribution, squared_hellinger
from anomaly_gym.distributions.parsing import as_distribution
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, as_float, real_number, shown

MAX_MODES = 16

_FORMS = {
    "one_of": "one_of(distribution, distribution, ...), with an optional weights=[...] last",
    "intermittent": "intermittent(distribution, on=p, off=q)",
}
_CALL = re.compile(r"\s*(one_of|intermittent)\s*\((.*)\)\s*", re.DOTALL | re.IGNORECASE)
_NAMED = re.compile(r"\s*(\w+)\s*=(.*)", re.DOTALL)
_MARK = re.compile(r'"(?:[^"\\]|\\.)*+"?|[()\[\],]')  # An open quote is scanned only once.


class Chain(NamedTuple):
    laws: tuple[Distribution | None, ...]  # None is a quiet mode, which has its cell's f.
    start: Floats
    moves: Floats  # From the row's mode to the column's, in one time step.


class Modes(ABC):
    """A g that is more than one distribution. `str` gives text that `Problem` reads back."""

    @abstractmethod
    def _chain(self) -> Chain: ...

    @abstractmethod
    def _distance(self, f: Distribution) -> float: ...

    def _check_size(self, modes: int) -> None:
        if modes > MAX_MODES:
            raise InputError(f"a target may have up to {MAX_MODES} modes, got {modes:,}")

    def _brief(self) -> str:
        return textwrap.shorten(str(self), 56, placeholder=" ...)")

    def __repr__(self) -> str:
        return str(self)


TargetDistribution = Distribution | Modes


@dataclass(frozen=True, repr=False, init=False)
class OneOf(Modes):
    """A target whose distribution is one of several, and the agent does not know which.

    At the start of an episode, each target draws one of the distributions and keeps it for the
    whole episode. Use this class as the `g` of a `Problem`, for example when the strength of the
    anomaly is unknown. Its text form is `one_of(normal(1, 1), normal(2, 1), weights=[3, 1])`, where
    the weights are optional.

    Each distribution is one mode of the target, and a target may have up to 16 modes. A `OneOf` is
    not a `Distribution`, so it has no density or divergence.

    Args:
        *laws: The possible distributions. Each may be text, a `Distribution`, a frozen distribution
            from `scipy.stats`, an `Intermittent` or another `OneOf`.
        weights: One positive weight for each distribution, in proportion to its probability. None
            makes them equally likely.

    Raises:
        ValueError: If there is no distribution, if there are more than 16 modes in all, or if the
            weights are invalid.

    Example:
        >>> from anomaly_gym import Problem
        >>> from anomaly_gym.distributions import Normal, OneOf
        >>> Problem(f=Normal(0, 1), g=OneOf(Normal(1, 1), Normal(2, 1))).g
        one_of(normal(1, 1), normal(2, 1))
    """

    laws: tuple[TargetDistribution, ...]
    weights: tuple[float, ...]
    family: str = field(default="one_of", init=False)
    """The name that begins the text form, which is "one_of"."""

    def __init__(self, *laws: object, weights: Iterable[float] | None = None) -> None:
        if not laws:
            raise InputError("one_of needs at least one distribution")
        self._check_size(len(laws))
        if weights is None:
            numbers = (1.0,) * len(laws)
        else:
            numbers = tuple(map(as_float, weights)) if np.iterable(weights) else ()
        if len(numbers) != len(laws) or not all(0 < number < math.inf for number in numbers):
            raise InputError(
                f"one_of needs positive, finite weights, one for each of its {len(laws)} "
                f"distributions, got {shown(weights)}"
            )
        vars(self).update(laws=tuple(map(as_target_distribution, laws)), weights=numbers)
        self._check_size(sum(len(chain_of(g).laws) for g in self.laws))

    def _chain(self) -> Chain:
        parts = [*map(chain_of, self.laws)]
        shares = np.divide(self.weights, max(self.weights))
        start = np.concatenate([s * part.start for s, part in zip(shares, parts, strict=True)])
        moves = np.zeros((len(start), len(start)))
        first = 0
        for part in parts:
            end = first + len(part.start)
            moves[first:end, first:end] = part.moves
            first = end
        return Chain(sum((part.laws for part in parts), ()), start / start.sum(), moves)

    def _distance(self, f: Distribution) -> float:
        return min(distance(f, g) for g in self.laws)

    def __str__(self) -> str:
        parts = [*map(str, self.laws)]
        if set(self.weights) != {1}:
            parts.append(f"weights=[{', '.join(map(_written, self.weights))}]")
        return f"one_of({', '.join(parts)})"


@dataclass(frozen=True, repr=False, init=False)
class Intermittent(Modes):
    """A target that switches at random between being active and being quiet.

    An active target gives measurements from `law`. A quiet target looks like a normal cell, and
    gives measurements from its cell's f. The target may switch after every time step, whether or
    not it was probed. It starts an episode active with probability `on / (on + off)`.

    Use this class as the `g` of a `Problem`. Its text form is
    `intermittent(normal(2, 1), on=0.1, off=0.2)`. An `Intermittent` is not a `Distribution`, so it
    has no density or divergence.

    Args:
        law: The distribution of a measurement while the target is active. It may be text, a
            `Distribution`, a frozen distribution from `scipy.stats`, a `OneOf` or another
            `Intermittent`.
        on: The probability that a quiet target turns active after a time step, from 1e-12 to 1.
        off: The probability that an active target turns quiet after a time step, from 0 to 1.

    Raises:
        ValueError: If a probability is outside these limits, or if the target would have more than
            16 modes. It has twice as many modes as `law`, and a plain distribution has one.
    """

    law: TargetDistribution
    on: float
    off: float
    family: str = field(default="intermittent", init=False)
    """The name that begins the text form, which is "intermittent"."""

    def __init__(self, law: object, on: float, off: float) -> None:
        vars(self).update(
            law=as_target_distribution(law),
            on=real_number("the probability 'on' of intermittent", on, 1e-12, 1),
            off=real_number("the probability 'off' of intermittent", off, 0, 1),
        )
        self._check_size(2 * len(chain_of(self.law).laws))

    def _chain(self) -> Chain:
        on = self.on
        off = self.off
        inner = chain_of(self.law)
        return Chain(
            tuple(each for g in inner.laws for each in (g, None)),
            np.outer(inner.start, [on, off]).ravel() / (on + off),
            np.asarray(np.kron(inner.moves, [[1 - off, off], [on, 1 - on]]), np.float64),
        )

    def _distance(self, f: Distribution) -> float:
        """Dilution shrinks a small distance by its square, and a quiet spell must be sat out."""
        return min((self.on / (self.on + self.off)) ** 2 * distance(f, self.law), self.on)

    def __str__(self) -> str:
        return f"intermittent({self.law}, on={_written(self.on)}, off={_written(self.off)})"


def chain_of(g: TargetDistribution) -> Chain:
    """The modes of a target. A plain distribution has one, which it never leaves."""
    return g._chain() if isinstance(g, Modes) else Chain((g,), np.ones(1), np.ones((1, 1)))


def distance(f: Distribution, g: TargetDistribution) -> float:
    """The squared Hellinger distance. With modes, a cautious stand-in for the slowest target's."""
    return g._distance(f) if isinstance(g, Modes) else squared_hellinger(f, g)


def as_target_distribution(value: object) -> TargetDistribution:
    """Like `as_distribution`, but it also reads modes. A `OneOf` of one choice is that choice."""
    g = _modes(value) or as_distribution(value)
    return g.laws[0] if isinstance(g, OneOf) and len(g.laws) == 1 else g


def _modes(value: Any) -> Modes | None:
    if isinstance(value, Modes):
        return value
    if isinstance(value, Mapping) and str(family := value.get("family")) in _FORMS:
        named = {key: each for key, each in value.items() if key != "family"}
        listed = named.pop("laws", [])
    elif isinstance(value, str) and (call := _CALL.fullmatch(value)):
        family = call[1].lower()
        listed, named = _arguments(call[2])
        if family == "intermittent":
            listed[1:] = map(_number, listed[1:])
    else:
        return None
    try:
        return OneOf(*listed, **named) if family == "one_of" else Intermittent(*listed, **named)
    except TypeError:
        raise InputError(f"{shown(value)} does not have the form {_FORMS[str(family)]}") from None


def _arguments(text: str) -> tuple[list[Any], dict[str, Any]]:
    """Split at the commas outside all brackets and quotes."""
    depth = 0
    commas = [-1]
    for mark in _MARK.finditer(text):
        if mark[0] in "([":
            depth += 1
        elif mark[0] in ")]":
            depth -= 1
        if depth > MAX_MODES:
            raise InputError(f"{shown(text)} nests its brackets too deeply")
        if mark[0] == "," and depth == 0:
            commas.append(mark.start())
    listed: list[Any] = []
    named: dict[str, Any] = {}
    for before, after in zip(commas, [*commas[1:], len(text)], strict=True):
        part = text[before + 1 : after].strip()
        if not part:
            continue
        if not (keyword := _NAMED.fullmatch(part)):
            listed.append(part)
        elif (name := keyword[1].lower()) in named:
            raise InputError(f"{shown(text)} gives {name} twice")
        elif name == "weights":
            named[name] = [*map(_number, keyword[2].strip().strip("[]()").split(","))]
        else:
            named[name] = _number(keyword[2])
    return listed, named


def _number(text: str) -> float | str:
    """Other text is left for the class to read, or to refuse."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _written(number: float) -> str:
    return repr(number).removesuffix(".0")
