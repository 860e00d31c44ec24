"""f and g from each class's values, for every family that `fit` offers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anomaly_gym.distributions import Bernoulli, Distribution, Exponential, Normal, Poisson
from anomaly_gym.distributions.fitted import Bins, Categories, blend
from anomaly_gym.distributions.from_scipy import by_name
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError

MAX_CLASSES = 1000
_MOST_DEFAULT_BINS = 16

Pair = tuple[Distribution, Distribution]


def fit_bins(normal: Floats, target: Floats, bins: int | None) -> Pair:
    """Bins that hold about equal shares of an even mixture of the classes."""
    samples = np.sort(normal), np.sort(target)
    bins = bins or min(max(math.isqrt(min(map(len, samples))), 2), _MOST_DEFAULT_BINS)
    starts = _bin_starts(samples, bins)
    counts = [np.diff(np.searchsorted(each, starts), append=len(each)) for each in samples]
    f_shares, g_shares = _smoothed(counts)
    return Bins(starts, f_shares), Bins(starts, g_shares)


def _bin_starts(samples: tuple[Floats, Floats], bins: int) -> Floats:
    """Each bin takes its share of what is left, so a value that fills several wastes none."""
    distinct = [each[np.append(True, each[1:] != each[:-1])] for each in samples]
    if max(map(len, distinct)) <= bins and len(values := np.union1d(*distinct)) <= bins:
        return values
    values = np.union1d(*(each[:: len(each) // (100 * bins) + 1] for each in samples))
    values = np.union1d(values, [each[-1] for each in samples])
    below = sum(np.searchsorted(each, values) / len(each) for each in samples) / 2
    assert isinstance(below, np.ndarray)
    places = [0]
    while len(places) < bins and places[-1] < len(values) - 1:
        used = below[places[-1]]
        goal = used + (1 - used) / (bins + 1 - len(places))
        places.append(places[-1] + 1 + int(np.abs(below[places[-1] + 1 :] - goal).argmin()))
    return values[places]


def fit_categories(normal: Floats, target: Floats, names: list[str]) -> Pair:
    counts = [np.bincount(each.astype(np.int64), minlength=len(names)) for each in (normal, target)]
    seen = np.flatnonzero(counts[0] + counts[1])
    if len(seen) > MAX_CLASSES:
        raise InputError(
            f"the values have {len(seen):,} categories, and the limit is {MAX_CLASSES:,}. "
            f"They begin {[names[place] for place in seen[:3]]}"
        )
    f_shares, g_shares = _smoothed([np.append(each[seen], 0) for each in counts])
    kept = [names[place] for place in seen]
    return Categories(kept, f_shares), Categories(kept, g_shares)


def _smoothed(counts: list[Ints]) -> list[Floats]:
    """Both classes get the same extra share everywhere: half a row of the smaller class.

    So what neither class showed is no evidence, however unequal their sizes are.
    """
    extra = 0.5 / min(each.sum() for each in counts)
    return [(each / each.sum() + extra) / (1 + extra * len(each)) for each in counts]


class Family(NamedTuple):
    estimate: Callable[[Floats], Distribution]
    allows: Callable[[Floats], np.ndarray]
    needs: str


def _spread(values: Floats) -> float:
    if values.min() == values.max():
        raise InputError("they are all the same")
    return float(values.std())


def _gamma(values: Floats) -> Distribution:
    from scipy import stats

    _spread(values)
    shape, _, scale = stats.gamma.fit(values, floc=0)
    return by_name("gamma", [shape], {"scale": scale})


def _lognormal(values: Floats) -> Distribution:
    logs = np.log(values)
    return by_name("lognorm", [_spread(logs)], {"scale": math.exp(logs.mean())})


def _exponential(values: Floats) -> Distribution:
    if not values.any():
        raise InputError("they are all 0")
    return Exponential(1 / values.mean())


# By maximum likelihood. The discrete ones add half a count, so that they rule nothing out.
FAMILIES = {
    "normal": Family(lambda y: Normal(y.mean(), _spread(y)), np.isfinite, "finite values"),
    "exponential": Family(_exponential, lambda y: y >= 0, "values of 0 or more"),
    "gamma": Family(_gamma, lambda y: y > 0, "positive values"),
    "lognormal": Family(_lognormal, lambda y: y > 0, "positive values"),
    "poisson": Family(
        lambda y: Poisson((y.sum() + 0.5) / len(y)),
        lambda y: (y >= 0) & (y == np.floor(y)),
        "whole numbers of 0 or more",
    ),
    "bernoulli": Family(
        lambda y: Bernoulli((y.sum() + 0.5) / (len(y) + 1)),
        lambda y: (y == 0) | (y == 1),
        "values of 0 or 1",
    ),
}


def fit_family(normal: Floats, target: Floats, name: str) -> Pair:
    """Each law is blended with a trace of the other: n rows cannot vouch for odds far beyond n."""
    family, laws = FAMILIES[name], []
    for kind, values in (("normal", normal), ("anomalous", target)):
        try:
            if not (allowed := family.allows(values)).all():
                raise InputError(f"it needs {family.needs}, and one is {values[~allowed][0]:g}")
            laws.append(family.estimate(values))
        except InputError as error:
            raise InputError(
                f"cannot fit {name} to the {kind} values: {error}. Bins take any numbers"
            ) from None
    share = 0.5 / (min(len(normal), len(target)) + 1)
    return blend(laws[0], laws[1], share), blend(laws[1], laws[0], share)
