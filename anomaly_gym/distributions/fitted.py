"""The kinds of distribution that `fit` makes. None of them makes a value certain evidence."""

import functools
import json
import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution, check_comparable
from anomaly_gym.distributions.discrete import Categorical, Discrete
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, as_float, real_number, shown
from anomaly_gym.support.names import is_numeral, label_key, name_key


@dataclass(frozen=True, repr=False, init=False)
class _Grouped(Discrete):
    """A probability for each of some classes of measurements."""

    text: str

    def __init__(self, family: str, classes: list[Any], probabilities: Iterable[float]) -> None:
        shares = Categorical(probabilities)
        lists = json.dumps([classes, shares.parameters], ensure_ascii=False)
        vars(self).update(family=family, text=f"{family}({lists[1:-1]})")
        vars(self).update(_shares=shares, _listed=(family, *classes))

    @property
    def parameters(self) -> tuple[float, ...]:
        return tuple(vars(self)["_shares"].parameters)

    def _classes(self) -> tuple[Any, ...]:
        return tuple(vars(self)["_listed"])

    def _log_shares(self, classes: ArrayLike) -> Floats:
        return np.asarray(vars(self)["_shares"].log_density(classes))

    def __str__(self) -> str:
        return self.text


class Bins(_Grouped):
    """Only a measurement's bin counts. Bin i runs from `starts[i]` up to the next start.

    The first bin also takes all lower values. A simulated measurement is the start of its bin.
    """

    def __init__(self, starts: Iterable[float], probabilities: Iterable[float]) -> None:
        edges = [as_float(start) for start in starts]
        super().__init__("bins", edges, probabilities)
        rising = np.isfinite(edges).all() and (np.diff(edges) > 0).all()
        if not rising or len(edges) != len(self.parameters):
            raise InputError(
                "bins need one finite start for each probability, in rising order, "
                f"got the starts {shown(edges)}"
            )

    def _values(self) -> Floats:
        return np.array(self._classes()[1:])

    def log_density(self, values: ArrayLike) -> Floats:
        y = np.asarray(values, np.float64)
        bins = np.searchsorted(self._values()[1:], y, side="right")
        return self._log_shares(np.where(np.isnan(y), -1, bins))

    def _brief(self) -> str:
        return f"{len(self.parameters)} fitted bins"


class Categories(_Grouped):
    """A measurement is a name. One more probability, the last, is that of any other name.

    Simulated measurements, and those that `log_density` takes, are places in the list of names.
    """

    def __init__(self, names: Iterable[str], probabilities: Iterable[float]) -> None:
        keys = [name_key(name) for name in names]
        super().__init__("categories", keys, probabilities)
        if not len(set(keys)) == len(keys) == len(self.parameters) - 1:
            raise InputError(
                "categories need different names, with one probability for each name and one more "
                f"for any other name, got the names {shown(keys)}"
            )

    @property
    def names(self) -> list[str]:
        return list(self._classes()[1:])

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def _values(self) -> Floats:
        return np.arange(len(self.parameters), dtype=np.float64)

    def log_density(self, values: ArrayLike) -> Floats:
        return self._log_shares(values)

    def _encode(self, measurement: Any) -> float:
        is_number = isinstance(measurement, numbers.Real | np.bool_)
        if not (math.isfinite(measurement) if is_number else isinstance(measurement, str)):
            return math.nan
        key = name_key(measurement)
        if is_number and key not in self._places and not self._has_numerals:
            return super()._encode(measurement)  # A place, as the environments report it.
        other = self._respelt.get(label_key(key), len(self._places))
        return self._places.get(key, other) if key else math.nan

    @functools.cached_property
    def _respelt(self) -> dict[str, int]:
        return {label_key(name): place for name, place in self._places.items()}

    @functools.cached_property
    def _has_numerals(self) -> bool:
        return any(map(is_numeral, self.names))

    def _brief(self) -> str:
        return f"{len(self.names)} fitted categories"


def blend(main: Distribution, other: Distribution, share: float) -> Distribution:
    """`main`, with a small `share` of `other`, as if that share of the labels were wrong.

    If f and g are blended with each other, no log-likelihood ratio is larger than ln(1 / share)
    in size.
    """
    check_comparable(main, other)
    share = real_number("the share of a blend", share, 1e-15, 0.5)
    kind = _DiscreteBlend if main.discrete else _ContinuousBlend
    return kind(main, other, share)


@dataclass(frozen=True, repr=False, init=False)
class _Blend(Distribution):
    text: str

    def __init__(self, main: Distribution, other: Distribution, share: float) -> None:
        vars(self).update(family="blend", text=f"blend({main}, {other}, {share!r})")
        vars(self).update(_parts=(main, other, share))

    @property
    def parts(self) -> tuple[Distribution, Distribution, float]:
        main, other, share = vars(self)["_parts"]
        return main, other, share

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.parts[0].parameters

    def log_density(self, values: ArrayLike) -> Floats:
        main, other, share = self.parts
        return np.logaddexp(
            main.log_density(values) + math.log1p(-share),
            other.log_density(values) + math.log(share),
        )

    def _support(self) -> tuple[float, float]:
        lows, highs = zip(*(part._support() for part in self.parts[:2]), strict=True)
        return min(lows), max(highs)

    def _brief(self) -> str:
        main = str(self.parts[0])
        rounded = re.sub(r"\d+\.\d+(e[+-]?\d+)?", lambda found: f"{float(found[0]):.4g}", main)
        return f"fitted {rounded}"

    def __str__(self) -> str:
        return self.text


class _DiscreteBlend(_Blend, Discrete):
    def _values(self) -> Floats:
        return np.union1d(*(part.nodes()[0] for part in self.parts[:2]))


class _ContinuousBlend(_Blend):
    def quantile(self, levels: Floats) -> Floats:
        low, high = np.sort([part.quantile(levels) for part in self.parts[:2]], axis=0)
        for _ in range(60):
            middle = (low + high) / 2
            short = self._tails(middle)[0] < levels
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(high)

    def nodes(self) -> tuple[Floats, Floats]:
        main, other, share = self.parts
        first, many = main.nodes()
        second, few = other.nodes()
        return np.append(first, second), np.append((1 - share) * many, share * few)

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        main, other, share = self.parts
        main_tails = np.array(main._tails(values))
        other_tails = np.array(other._tails(values))
        below, above = (1 - share) * main_tails + share * other_tails
        return below, above

    def _draw(self, uniforms: Floats) -> Floats:
        main, other, share = self.parts
        rare = uniforms < share
        values = main._draw(np.clip((uniforms - share) / (1 - share), 2.0**-53, 1 - 2.0**-53))
        values[rare] = other._draw(uniforms[rare] / share)
        return values
