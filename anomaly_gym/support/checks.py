"""Checks of users' values, with errors that name the value and what is allowed."""

import difflib
import itertools
import math
import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

MAX_LINE = 100
_NOT_TEXT = ("Cc", "Cs", "Zl", "Zp")  # Unicode's control characters, surrogates and line breaks.


class InputError(ValueError):
    """A value from the user that cannot be used. The message says why."""


class FixedSettingError(InputError, AttributeError):
    """An assignment that could have no effect."""


def shown(value: object) -> str:
    """The value as an error message quotes it: plain, and cut if it is long."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def as_float(value: object) -> float:
    """The value as a float, or NaN if it is no number, so that every range check fails."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def whole_number(name: str, value: object, low: int, high: int, high_is: str = "") -> int:
    """The value as an int from `low` to `high`. Whole floats such as 1e6 are accepted."""
    number = as_float(value)
    if low <= number <= high and number.is_integer():
        return int(number)
    top = f"{high:,} ({high_is})" if high_is else f"{high:,}"
    raise InputError(f"{name} must be a whole number from {low:,} to {top}, got {shown(value)}")


def real_number(name: str, value: object, low: float, high: float) -> float:
    """The value as a float from `low` to `high`."""
    number = as_float(value)
    if low <= number <= high:
        return number
    raise InputError(f"{name} must be a number from {low:g} to {high:g}, got {shown(value)}")


def one_line(name: str, value: object) -> str:
    """A user's text, fit to stand in a table or a picture."""
    is_text = isinstance(value, str) and len(value) <= MAX_LINE
    if not is_text or any(unicodedata.category(each) in _NOT_TEXT for each in str(value)):
        raise InputError(
            f"{name} must be one line of up to {MAX_LINE} characters, without control "
            f"characters, got {shown(value)}"
        )
    return str(value)


def check_shape(name: str, array: np.ndarray, *shape: int) -> None:
    """For an array that is about to be handed to a kernel, which checks no index."""
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got {array.shape}")


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest known one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {shown(name)}.{hint} Choose from: {listed(choices, 30)}")


def listed(names: Sequence[str], most: int) -> str:
    """The first names, and how many more there are."""
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def read_up_to(values: Iterable[Any], most: int) -> list[Any]:
    """The values as a list. Of too many, which may be endless, only one too many are read."""
    return list(itertools.islice(values, most + 1))


def how_many(values: Any, read: list[Any], most: int) -> str:
    """For a message, the number of the values of which `read_up_to` gave these."""
    if len(read) <= most:
        return f"{len(read):,}"
    try:
        return f"{len(values):,}"
    except (TypeError, OverflowError):
        return f"more than {most:,}"
