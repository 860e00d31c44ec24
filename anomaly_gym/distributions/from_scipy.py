"""The distributions of `scipy.stats` as f or g. SciPy loads only once one is used."""

import contextlib
import functools
import hashlib
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.distributions.discrete import Discrete
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown, unknown_name

MAX_VALUES = 2_000_000
"""All but `MAX_BEYOND` of a discrete distribution must lie on this many consecutive values."""
MAX_BEYOND = 1e-6

_LARGEST = 1e300
_LARGEST_WHOLE = 2.0**53

_STAND_IN = re.compile(r"own \w+ [0-9a-f]{12}")
_NEWER_NAMES = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf"}  # Those of stats.Normal and its kin.


def is_scipy(value: object) -> bool:
    """Whether the value is an instance of a class from `scipy.stats`."""
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def wrap(frozen: Any) -> Distribution:
    """A frozen distribution, one without parameters to freeze, or a `stats.Normal` or its kin."""
    from scipy import stats

    if isinstance(frozen, stats.rv_continuous | stats.rv_discrete):
        if frozen.numargs:
            raise InputError(
                f"scipy.stats.{frozen.name} needs its parameters. Call it with values for them, "
                f"as in scipy.stats.{frozen.name}({frozen.shapes})"
            )
        frozen = frozen()
    if not hasattr(frozen, "support") or not (hasattr(frozen, "ppf") or hasattr(frozen, "icdf")):
        raise InputError(f"{type(frozen).__name__} is not the distribution of a single number")
    family = getattr(frozen, "dist", frozen)
    name = re.sub(r"\W", "_", getattr(family, "name", None) or type(family).__name__)
    kinds = {kind.__name__ for kind in type(family).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        return _Discrete(frozen, name)
    return _Continuous(frozen, name)


def by_name(name: str, listed: list[float], named: dict[str, float]) -> Distribution:
    """`scipy.stats.NAME(*listed, **named)`, for the names of distributions alone."""
    from scipy import stats

    families = {
        key: value
        for key, value in vars(stats).items()
        if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        raise unknown_name("distribution of scipy.stats", name, families)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frozen = families[name](*listed, **named)
    except (TypeError, ValueError, IndexError):
        place = "loc" if isinstance(families[name], stats.rv_discrete) else "loc, scale"
        form = ", ".join(filter(None, [families[name].shapes, place]))
        raise InputError(f"scipy.{name} takes ({form}), got {shown([*listed, *named])}") from None
    return wrap(frozen)


def refuse_stand_in(text: str) -> None:
    if _STAND_IN.fullmatch(text):
        raise InputError(
            f"{shown(text)} stands for a SciPy distribution that text cannot describe. "
            "Build the problem in Python, and pass it the distribution object itself"
        )


@dataclass(frozen=True, repr=False, init=False)
class _FromSciPy(Distribution):
    """One that SciPy offers by name has text such as `scipy.gamma(2, loc=0, scale=3)`.

    Any other has a stand-in, which identifies it, but from which it cannot be rebuilt.
    """

    text: str

    def __init__(self, frozen: Any, name: str) -> None:
        vars(self).update(_law=frozen, family=f"scipy.{name}")
        try:
            with np.errstate(all="ignore"):
                ends = np.array(frozen.support(), np.float64)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if ends.shape != (2,) or np.isnan(ends).any():
            raise InputError(
                f"the parameters of this {self.family} must be valid, and describe one distribution"
            )
        if hasattr(getattr(frozen, "dist", None), "xk"):
            ends = _listed_values(frozen)[0][[0, -1]]
        vars(self).update(_ends=tuple(ends.tolist()))
        text = self._named_text(name) or f"own {name} {self._fingerprint()}"
        vars(self).update(text=text)

    @property
    def parameters(self) -> tuple[float, ...]:
        return tuple(self._arguments().values())

    def _support(self) -> tuple[float, float]:
        low, high = vars(self)["_ends"]
        return low, high

    def _call(self, method: str, values: ArrayLike) -> Floats:
        frozen = vars(self)["_law"]
        function = getattr(frozen, method if hasattr(frozen, method) else _NEWER_NAMES[method])
        with self._computing():
            return np.asarray(function(np.asarray(values, np.float64)), np.float64)

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, MemoryError, RuntimeError, ValueError) as error:
            raise self._too_extreme(f"SciPy fails with {shown(str(error))}") from error

    def _too_extreme(self, sign: str) -> InputError:
        name = vars(self).get("text", self.family)
        return InputError(f"the parameters of {name} are too extreme to compute with: {sign}")

    def log_density(self, values: ArrayLike) -> Floats:
        logs = self._call("logpmf" if self.discrete else "logpdf", values)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _arguments(self) -> dict[str, float]:
        """Every parameter by name, or none unless all are plain numbers."""
        frozen = vars(self)["_law"]
        if not hasattr(frozen, "dist"):
            return {}
        defaults = {"loc": 0} if self.discrete else {"loc": 0, "scale": 1}
        names = [*re.findall(r"\w+", frozen.dist.shapes or ""), *defaults]
        values = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        if any(np.ndim(value) for value in values.values()):
            return {}
        return {name: float(values[name]) for name in names}

    def _named_text(self, name: str) -> str | None:
        from scipy import stats

        family = getattr(vars(self)["_law"], "dist", None)
        arguments = self._arguments()
        if not arguments or type(getattr(stats, name, None)) is not type(family):
            return None
        parts = []
        for key, value in arguments.items():
            number = repr(value).removesuffix(".0")
            if key not in ("loc", "scale"):
                parts.append(number)
            elif (key, value) not in (("loc", 0), ("scale", 1)):
                parts.append(f"{key}={number}")
        return f"scipy.{name}({', '.join(parts)})"

    def _fingerprint(self) -> str:
        values = self.nodes()[0][:100_000]
        figures = np.concatenate([values, self.log_density(values)])
        return hashlib.sha256(" ".join(f"{x:.9g}" for x in figures).encode()).hexdigest()[:12]

    def __str__(self) -> str:
        return self.text


class _Continuous(_FromSciPy):
    def quantile(self, levels: Floats) -> Floats:
        return self._inside(self._call("ppf", levels))

    def nodes(self) -> tuple[Floats, Floats]:
        return self._nodes

    @functools.cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        values, weights = super().nodes()
        if np.isnan(values).any():
            raise self._too_extreme("some of its quantiles are NaN")
        if np.mean(np.abs(values) >= _LARGEST) > 0.25:
            raise self._too_extreme(f"much of its probability lies beyond {_LARGEST:g}")
        return values, weights

    def _upper_quantile(self, levels: Floats) -> Floats:
        return self._inside(self._call("isf", levels))

    def _tails(self, values: Floats) -> tuple[Floats, Floats]:
        return self._call("cdf", values), self._call("sf", values)

    def _inside(self, values: Floats) -> Floats:
        """Rounding must not put a value on an end of the support, where densities misbehave."""
        low, high = self._support()
        return np.clip(
            values,
            low + max(math.ulp(low), 1e-300) if low > -math.inf else -_LARGEST,
            high - max(math.ulp(high), 1e-300) if high < math.inf else _LARGEST,
        )


class _Discrete(_FromSciPy, Discrete):
    def _values(self) -> Floats:
        return self._table[0]

    def nodes(self) -> tuple[Floats, Floats]:
        values, weights = self._table
        return values, weights / weights.sum()

    @functools.cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The values around the median, out to where next to no probability is left."""
        frozen = vars(self)["_law"]
        low, high = self._support()
        if hasattr(getattr(frozen, "dist", None), "xk"):
            return _listed_values(frozen)
        centre = self._centre()
        size = 64
        while True:
            first = max(low, centre - size // 2)
            values = first + np.arange(min(size, high - first + 1))
            weights = np.exp(self.log_density(values))
            beyond = 1 - weights.sum()
            is_whole = len(values) < size and first == low
            if is_whole or size == MAX_VALUES or (beyond < 1e-9 and weights[-1] < 1e-18):
                break
            size = min(4 * size, MAX_VALUES)
        if not beyond <= MAX_BEYOND:
            raise self._too_spread_out(f"{beyond:.2g} of it lies beyond them")
        return values[weights > 0], weights[weights > 0]

    def _centre(self) -> float:
        """The median. SciPy's search for it may never end, so hopeless cases are refused first."""
        frozen = vars(self)["_law"]
        low = self._support()[0]
        for name, value in self._arguments().items():
            if abs(value) > _LARGEST_WHOLE:
                raise self._too_extreme(f"{name} is past 2^53, where whole numbers are rounded")
        is_named = self._named_text(self.family.removeprefix("scipy.")) is not None
        with self._computing():
            deviation = float(frozen.std()) if is_named else 0.0
            if deviation <= MAX_VALUES or (not math.isfinite(deviation) and low == -math.inf):
                return float(frozen.median())
        if math.isfinite(deviation):
            raise self._too_spread_out(f"its standard deviation is {deviation:.2g}")
        return low  # Its tail is heavy, so all the values that can be listed begin here.

    def _too_spread_out(self, sign: str) -> InputError:
        return InputError(
            f"this {self.family} is too spread out: {MAX_VALUES:,} values in a row must hold "
            f"all but {MAX_BEYOND:g} of its probability, but {sign}"
        )


def _listed_values(frozen: Any) -> tuple[Floats, Floats]:
    """Those of `rv_discrete(values=...)` that can occur. They need not be whole."""
    values = frozen.dist.xk + (frozen.support()[0] - frozen.dist.xk[0])
    weights = frozen.dist.pk
    return values[weights > 0].astype(np.float64), weights[weights > 0]
