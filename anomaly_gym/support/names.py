"""Matching what users write to what they mean: column names, labels, categories and cells."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError, shown

_NUMERAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))

TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero"), "1"),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), "0"),
}


def tidy(name: object) -> str:
    """The name without stray spaces and invisible marks, and with control characters spelt out."""
    text = str(name)
    if not text.isascii():  # In an ASCII locale, the bytes of an argument arrive undecoded.
        text = _UNDECODED.sub(lambda run: os.fsencode(run[0]).decode(errors="replace"), text)
    text = " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())
    return text if text.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def name_key(name: object) -> str:
    """What is left without letter case, width and stray spaces. 1, 1.0 and 1,0 are one name."""
    key = unicodedata.normalize("NFKC", tidy(name)).casefold()
    if is_numeral(key) and len(key) < 28:
        return f"{Decimal(key.replace(',', '.')).normalize() + 0:f}"
    return key


def label_key(name: object) -> str:
    """Like `name_key`, but False and 0 are one name, and a leading apostrophe is dropped."""
    key = name_key(tidy(name).removeprefix("'"))
    return TRUTH.get(key, key)


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None


def by_cell(values: Any, listed: list[int], names: Sequence[str] = ()) -> dict[int, Any]:
    """A user's value for each of the `listed` cells.

    A sequence is taken in order. If a cell is listed twice, it may hold that value twice, as an
    environment reports it. A dict, a Series or a DataFrame's one row is matched by the cells'
    `names`, or by their numbers.
    """
    cells = list(dict.fromkeys(listed))
    if hasattr(values, "iloc"):
        values = _labelled(values, cells, bool(names))
    if isinstance(values, Mapping):
        if values.keys() == set(cells):
            return dict(values)
        by_name = {name_key(label): value for label, value in values.items()}
        keys = [name_key(names[cell]) for cell in cells] if names else [""]
        if by_name.keys() >= set(keys) and len(by_name) == len(values):
            return {cell: by_name[key] for cell, key in zip(cells, keys, strict=True)}
    elif not isinstance(values, set | frozenset):
        is_several = np.iterable(values) and not isinstance(values, str | bytes)
        values = list(values) if is_several else [values]
        for order in (cells, listed):
            if len(values) == len(order):
                return dict(reversed(list(zip(order, values, strict=True))))
    called = f", called {shown([names[cell] for cell in cells])}" if names else ""
    raise InputError(
        f"observe needs a value for each of the cells {shown(cells)}{called}, got {shown(values)}"
    )


def _labelled(values: Any, cells: list[int], has_names: bool) -> Any:
    """A dict where the labels can say which cell is meant, and otherwise the values in order."""
    import pandas as pd

    if values.ndim == 2:
        if 1 not in values.shape:
            raise InputError(f"observe takes one row, got a DataFrame of shape {values.shape}")
        values = values.iloc[0] if len(values) == 1 else values.iloc[:, 0]
    labels = values.index
    if isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(cells))):
        return values.tolist()
    is_named = has_names and any(isinstance(label, str) for label in labels)
    if labels.is_unique and (is_named or set(labels) == set(cells)):
        return values.to_dict()
    return values.tolist()
