"""Checking that stored JSON has the shape that its reader relies on.

A shape is written like the data. A dict has exactly those keys, a list has any number of its one
item, and a tuple has exactly its items. A function tests a value, and anything else is the value.
"""

import math
from typing import Any

_LARGEST_WHOLE = 2**53


def is_text(value: Any) -> bool:
    return isinstance(value, str)


def is_whole(value: Any) -> bool:
    return type(value) is int and abs(value) < _LARGEST_WHOLE


def is_number(value: Any) -> bool:
    return is_whole(value) or (type(value) is float and math.isfinite(value))


def is_positive(value: Any) -> bool:
    return is_number(value) and value > 0


class Keys:
    """A dict with any keys, whose values have one shape."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape


class OneOf:
    """Any of several shapes."""

    def __init__(self, *shapes: Any) -> None:
        self.shapes = shapes


def check_json(value: Any, shape: Any, name: str) -> None:
    """Raise a ValueError that names the first part of the value which does not fit its shape."""
    if (misfit := _misfit(value, shape, name)) is not None:
        raise ValueError(f"its entry {misfit} does not have the expected type or structure")


def _misfit(value: Any, shape: Any, name: str) -> str | None:
    if isinstance(shape, OneOf):
        return name if all(_misfit(value, each, name) for each in shape.shapes) else None
    if isinstance(shape, Keys) and isinstance(value, dict):
        parts = [(each, shape.shape, name) for each in value.values()]
    elif isinstance(shape, dict) and isinstance(value, dict) and value.keys() == shape.keys():
        parts = [(value[key], shape[key], f"{name}.{key}") for key in shape]
    elif isinstance(shape, list) and isinstance(value, list):
        parts = [(each, shape[0], name) for each in value]
    elif isinstance(shape, tuple) and isinstance(value, list) and len(value) == len(shape):
        parts = [(each, item, name) for each, item in zip(value, shape, strict=True)]
    else:
        fits = shape(value) if callable(shape) else value == shape
        return None if fits else name
    return next(filter(None, (_misfit(*part) for part in parts)), None)
