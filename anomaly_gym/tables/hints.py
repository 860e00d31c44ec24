"""What replaces the reader's guesses: a user's hints, and what earlier tables have settled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.names import name_key, tidy

_CHOICES = {
    "decimal": {"point": ".", "comma": ",", ".": ".", ",": ","},
    "order": {"time": "time", "file": "file"},
    "dates": {"day-first": "day-first", "month-first": "month-first", "serial": "serial"},
}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}


@dataclass(frozen=True)
class Hints:
    """Each is None, or empty, where the reader is to guess. The manual explains them."""

    encoding: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    header: int | None = None  # The number of its line, or 0 for none.
    decimal: str | None = None
    unit: str | None = None
    missing: tuple[str, ...] = ()
    time: str | None = None
    dates: str | None = None
    order: str | None = None
    cells: tuple[str, ...] = ()
    sensor: tuple[str, ...] = ()
    value: str | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Hints":
        """Hints from a user's keywords, which are checked."""
        known = [field.name for field in fields(cls)]
        checked = dict[str, Any]()
        for name, value in keywords.items():
            if name not in known:
                raise unknown_name("keyword", name, known)
            if value is not None:
                checked[name] = _checked(name, value)
        return cls(**checked)


class Settled(NamedTuple):
    """What one table of some sensors has settled. It holds for the next, by default."""

    names: tuple[str, ...] = ()
    times: tuple[str, ...] = ()  # The names of the time columns.
    decimal: str | None = None
    delimiter: str | None = None  # Of the table that showed that mark.
    dates: str | None = None
    sensor: tuple[str, ...] = ()  # The columns of a long table.
    values: tuple[str, ...] = ()
    is_coarse: bool = False  # Whether different rows may have one time.
    step: float | None = None  # The usual seconds between rows.
    last: float | None = None  # The time of the last row.
    statuses: tuple[str, ...] = ()  # The sensors that answer in words.


def is_none(hint: str | tuple[str, ...] | None) -> bool:
    """Whether the hint is the word none, which turns a guess off."""
    words = (hint,) if isinstance(hint, str) else hint or ()
    return len(words) == 1 and name_key(words[0]) in ("none", "")


def named_words(hints: Hints) -> set[str]:
    """The texts that the user has named as missing values."""
    return set() if is_none(hints.missing) else set(map(name_key, hints.missing))


def _checked(name: str, value: Any) -> Any:
    if name in ("missing", "cells", "sensor"):
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(tidy, value if several else [value]))
    text = str(value)
    if name in _CHOICES:
        if text.lower() not in _CHOICES[name]:
            words = [choice for choice in _CHOICES[name] if len(choice) > 1]
            raise unknown_name("decimal mark" if name == "decimal" else name, value, words)
        return _CHOICES[name][text.lower()]
    if name == "delimiter":
        text = _DELIMITERS.get(text.lower(), text)
        if len(text) != 1 or text in '"\r\n' or not text.isascii():
            raise unknown_name(name, value, ["comma", "semicolon", "tab", "bar", "space"])
    if name == "header":
        if not (text.isdecimal() or is_none(text)) or len(text) > 9:
            raise InputError(
                "header must be the number of the line that names the columns, or none, got "
                f"{shown(value)}"
            )
        return 0 if is_none(text) else int(text)
    return text
