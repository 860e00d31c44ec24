"""Distributions from text such as "normal(0, 1)". The text is matched, never evaluated."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from anomaly_gym.checks import InputError, shown, unknown_name
from anomaly_gym.distributions import (
    Bernoulli,
    Categorical,
    Distribution,
    Exponential,
    Normal,
    Poisson,
)

_FAMILIES: dict[str, Any] = {
    kind.family: kind for kind in (Exponential, Normal, Bernoulli, Poisson, Categorical)
}
_CALL = re.compile(r"([a-z_][\w-]*)\s*(?:\(([^()]*)\))?")


def as_distribution(value: object) -> Distribution:
    """A distribution from itself, from its text, or from its `dataclasses.asdict`.

    The last is what Gymnasium's `EnvSpec.to_json` writes.
    """
    if isinstance(value, Distribution):
        return value
    if isinstance(value, Mapping) and "family" in value:
        named = dict(value)
        return _build(str(named.pop("family")), [], named, value)
    call = _CALL.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if call is None:
        forms = ", ".join(map(_form, _FAMILIES))
        raise InputError(f"{shown(value)} is not a distribution. Write one of: {forms}")

    family, inside = call.groups(default="")
    listed: list[float] = []
    named = {}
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
    return _build(family, listed, named, value)


def _build(family: str, listed: list[float], named: dict[str, Any], given: object) -> Distribution:
    if family not in _FAMILIES:
        raise unknown_name("distribution family", family, _FAMILIES)
    values: list[Any] = [listed] if family == "categorical" and listed else listed
    names = _parameter_names(family)
    if len(values) > len(names) or set(named) != set(names[len(values) :]):
        raise InputError(f"{shown(given)} does not have the form {_form(family)}")
    distribution: Distribution = _FAMILIES[family](*values, **named)
    return distribution


def _parameter_names(family: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_FAMILIES[family]) if field.init]


def _form(family: str) -> str:
    names = ["p0", "p1", "..."] if family == "categorical" else _parameter_names(family)
    return f"{family}({', '.join(names)})"
