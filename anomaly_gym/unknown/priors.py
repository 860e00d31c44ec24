"""What an agent knows of a cell's distribution, read from text such as "bernoulli(beta(1, 1))"."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from anomaly_gym.distributions.parsing import as_distribution, parameters_in
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, as_float, real_number, shown
from anomaly_gym.unknown.families import Bernoulli, Exponential, Family, Normal, Poisson

FORMS = {
    "normal": "normal(normal(mean, std), std)",
    "bernoulli": "bernoulli(beta(a, b))",
    "poisson": "poisson(gamma(shape, rate))",
    "exponential": "exponential(gamma(shape, rate))",
}

# Within these limits, the float32 means of an observation keep what the measurements tell.
MIN_SHAPE, MAX_SHAPE = 0.1, 1e6
MIN_SCALE, MAX_SCALE = 1e-9, 1e9
MAX_POISSON_MEAN = 1e6
MOST_STDS_FROM_ZERO = 1e4

_CONJUGATES = {"normal": "normal", "bernoulli": "beta", "poisson": "gamma", "exponential": "gamma"}
_NAMES = {"normal": ("mean", "std"), "beta": ("a", "b"), "gamma": ("shape", "rate")}
_WITH_PRIOR = re.compile(r"([\w.]+\s*\(\s*(?:(?:mean|p|rate)\s*=)?)\s*([\w.]+)\s*\(([^()]*)\)(.*)")


@dataclass(frozen=True)
class Prior:
    """The mean is unknown. Its prior is worth `count` measurements that add up to `total`."""

    text: str
    family: Family
    count: float
    total: float

    def draw_mean(self, levels: Floats) -> Floats:
        return self.family.draw_mean(self.count, self.total, levels)

    def estimate(self, counts: Floats, totals: Floats) -> Floats:
        """The mean of the measurements, real and imagined."""
        return (self.total + totals) / (self.count + counts)

    def log_evidence(self, counts: Floats, totals: Floats) -> Any:
        """The log likelihood of measurements that share one mean, averaged over the prior."""
        after = self.family.log_integral(self.count + counts, self.total + totals)
        return after - self.family.log_integral(self.count, self.total)


@dataclass(frozen=True)
class Known:
    """The mean is known. Its methods are those of `Prior`."""

    text: str
    family: Family
    mean: float

    def draw_mean(self, levels: Floats) -> Floats:
        return np.full_like(levels, self.mean)

    def estimate(self, counts: Floats, totals: Floats) -> Floats:
        return np.full_like(totals, self.mean)

    def log_evidence(self, counts: Floats, totals: Floats) -> Any:
        return self.family.log_likelihood(counts, totals, self.family.position(self.mean))


def has_prior(value: object) -> bool:
    """Whether it is text of one of the four families with a distribution for a parameter."""
    if not isinstance(value, str):
        return False
    return value.partition("(")[0].strip().lower() in FORMS and value.count("(") > 1


def read_distribution(name: str, value: object) -> Prior | Known:
    """The value of the keyword `name`. Text is matched, and never evaluated."""
    if has_prior(value):
        return _read_prior(name, " ".join(str(value).lower().split()))
    if isinstance(value, str) and value in FORMS:
        raise InputError(f"{name} needs its parameters, as in {FORMS[value]}, got {shown(value)}")
    if isinstance(value, list | tuple):
        raise InputError(f"{name} must be one distribution for all the cells, got {shown(value)}")
    distribution = as_distribution(value)
    family, parameter = _family_of(name, distribution), distribution.parameters[0]
    mean = 1 / parameter if isinstance(family, Exponential) else parameter
    return Known(str(distribution), family, checked_mean(f"the mean of {name}", family, mean))


def checked_mean(name: str, family: Family, value: object) -> float:
    if isinstance(family, Normal):
        farthest = MOST_STDS_FROM_ZERO * family.std
        if math.inf > abs(as_float(value)) > farthest:
            raise InputError(
                f"{name} must be within {MOST_STDS_FROM_ZERO:,.0f} standard deviations of 0, "
                f"that is from {-farthest:g} to {farthest:g}, got {shown(value)}. Subtract a "
                "constant from all the means, or raise the std of the measurements"
            )
        return real_number(name, value, -farthest, farthest)
    if isinstance(family, Bernoulli):
        return real_number(f"for bernoulli, {name}", value, 0, 1)
    highest = MAX_POISSON_MEAN if isinstance(family, Poisson) else MAX_SCALE
    return real_number(f"for {family.name}, {name}", value, MIN_SCALE, highest)


def _read_prior(name: str, text: str) -> Prior:
    family_name = text.partition("(")[0].strip()
    form, conjugate = FORMS[family_name], _CONJUGATES[family_name]
    parts = _WITH_PRIOR.fullmatch(text)
    if parts is None or "(" in parts[4]:
        raise InputError(
            f"only the first parameter of {name} can have a prior, as in {form}, got {shown(text)}"
        )
    before, prior_name, inside, after = parts.groups()
    if prior_name != conjugate:
        raise InputError(
            f"{shown(prior_name)} in {name} is not the conjugate prior of {family_name}, which is "
            f"{conjugate}. Write {form}"
        )
    listed, named = parameters_in(inside, text)
    names = _NAMES[conjugate]
    rest = re.fullmatch(r"\s*,[^,]+\)" if conjugate == "normal" else r"\s*\)", after)
    if not rest or len(listed) > len(names) or set(named) != set(names[len(listed) :]):
        raise InputError(f"{name} must have the form {form}, got {shown(text)}")
    first, second = [*listed, *(named[each] for each in names[len(listed) :])]

    family = _family_of(name, as_distribution(f"{before} 1 {after}"))
    count, total = _imagined_measurements(name, family, first, second)
    checked_mean(f"the typical mean of {name}", family, total / count)
    prior = f"{conjugate}({_written(first)}, {_written(second)})"
    std = f", {_written(family.std)}" if isinstance(family, Normal) else ""
    return Prior(f"{family_name}({prior}{std})", family, count, total)


def _imagined_measurements(
    name: str, family: Family, first: float, second: float
) -> tuple[float, float]:
    """The count and the total that the prior with these two parameters is worth."""
    if isinstance(family, Normal):
        low, high = family.std / MOST_STDS_FROM_ZERO, family.std * MOST_STDS_FROM_ZERO
        count = (family.std / real_number(f"the std of {name}'s prior", second, low, high)) ** 2
        return count, count * first
    if isinstance(family, Bernoulli):
        ones = real_number(f"the a of {name}'s prior", first, MIN_SHAPE, MAX_SHAPE)
        zeros = real_number(f"the b of {name}'s prior", second, MIN_SHAPE, MAX_SHAPE)
        return ones + zeros, ones
    shape = real_number(f"the shape of {name}'s prior", first, MIN_SHAPE, MAX_SHAPE)
    rate = real_number(f"the rate of {name}'s prior", second, MIN_SCALE, MAX_SCALE)
    return (rate, shape) if isinstance(family, Poisson) else (shape, rate)


def _family_of(name: str, distribution: Any) -> Family:
    if distribution.family == "normal":
        return Normal(real_number(f"the std of {name}", distribution.std, MIN_SCALE, MAX_SCALE))
    for family in (Bernoulli(), Poisson(), Exponential()):
        if family.name == distribution.family:
            return family
    raise InputError(
        f"{name} must be of one of the families {', '.join(FORMS)}, got {shown(str(distribution))}"
    )


def _written(number: float) -> str:
    return repr(number).removesuffix(".0")
