"""Distributions from text such as "normal(0, 1)". The text is matched, never evaluated."""

import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Any

from anomaly_gym.distributions import from_scipy
from anomaly_gym.distributions.base import Distribution
from anomaly_gym.distributions.continuous import Exponential, Normal
from anomaly_gym.distributions.discrete import Bernoulli, Categorical, Poisson
from anomaly_gym.distributions.fitted import Bins, Categories, blend
from anomaly_gym.support.checks import InputError, shown, unknown_name

_FAMILIES: dict[str, Any] = {
    kind.family: kind for kind in (Exponential, Normal, Bernoulli, Poisson, Categorical)
}
_CALL = re.compile(r"([a-z_][\w.-]*)\s*(?:\(([^()]*)\))?")
_TABLE = re.compile(r"(bins|categories)\s*\((.*)\)", re.DOTALL)
_BLEND = re.compile(r"blend\(([^(),]+\([^()]*\)),([^(),]+\([^()]*\)),([^(),]*)\)")


def as_distribution(value: object) -> Distribution:
    """A distribution from itself, from SciPy's, from its text, or from its `dataclasses.asdict`.

    The last is what Gymnasium's `EnvSpec.to_json` writes.
    """
    if isinstance(value, Distribution):
        return value
    if from_scipy.is_scipy(value):
        return from_scipy.wrap(value)
    if isinstance(value, Mapping) and "text" in value:
        return as_distribution(str(value["text"]))
    if isinstance(value, str) and (fitted := _fitted(value.strip())):
        return fitted
    if isinstance(value, Mapping) and "family" in value:
        named = dict(value)
        return _build(str(named.pop("family")), [], named, value)
    call = _CALL.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if call is None:
        forms = ", ".join([*map(_form, _FAMILIES), "scipy.NAME(...)"])
        if isinstance(value, str) and value.count("(") > 1:
            forms += ". A prior in place of a parameter works only with UnknownSearch or BestArm"
        raise InputError(f"{shown(value)} is not a distribution. Write one of: {forms}")
    family, inside = call.groups(default="")
    return _build(family, *parameters_in(inside, value), value)


def parameters_in(inside: str, value: object) -> tuple[list[float], dict[str, float]]:
    """The numbers between two brackets of `value`: those in order, and then those with names."""
    listed: list[float] = []
    named: dict[str, float] = {}
    for argument in inside.split(",") if inside.strip() else []:
        name, _, text = (part.strip() for part in argument.rpartition("="))
        try:
            number = float(text)
        except ValueError:
            raise InputError(f"{shown(text)} in {shown(value)} is not a number") from None
        if name in named or (named and not name):
            raise InputError(f"{shown(value)} must name each parameter once, or list them in order")
        if name:
            named[name] = number
        else:
            listed.append(number)
    return listed, named


def _fitted(text: str) -> Distribution | None:
    """The forms that `fit` writes, or None for any other text."""
    from_scipy.refuse_stand_in(text)
    table = _TABLE.fullmatch(text)
    mixed = _BLEND.fullmatch(text)
    try:
        if table:
            return (Bins if table[1] == "bins" else Categories)(*json.loads(f"[{table[2]}]"))
        if mixed:
            return blend(as_distribution(mixed[1]), as_distribution(mixed[2]), float(mixed[3]))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"{shown(text)} is not a fitted distribution in the form that fit writes"
        ) from None
    return None


def _build(family: str, listed: list[float], named: dict[str, Any], source: object) -> Distribution:
    if family.startswith("scipy."):
        return from_scipy.by_name(
            family.removeprefix("scipy.").removeprefix("stats."), listed, named
        )
    if family not in _FAMILIES:
        raise unknown_name("distribution family", family, _FAMILIES)
    values: list[Any] = [listed] if family == "categorical" and listed else listed
    names = _parameter_names(family)
    if len(values) > len(names) or set(named) != set(names[len(values) :]):
        raise InputError(f"{shown(source)} does not have the form {_form(family)}")
    distribution: Distribution = _FAMILIES[family](*values, **named)
    return distribution


def _parameter_names(family: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_FAMILIES[family]) if field.init]


def _form(family: str) -> str:
    names = ["p0", "p1", "..."] if family == "categorical" else _parameter_names(family)
    return f"{family}({', '.join(names)})"
