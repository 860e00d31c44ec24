"""A table's columns as they were stored, before they are given a meaning."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from anomaly_gym.support.arrays import Bools, Floats, Ints


class Texts(NamedTuple):
    """A column whose row i is `distinct[codes[i]]`."""

    codes: Ints
    distinct: list[str]

    def mapped(self, function: Callable[[str], Any], kind: type) -> Any:
        return np.array([function(text) for text in self.distinct], kind)[self.codes]

    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.distinct))


Column = Floats | NDArray[np.datetime64] | Texts


def as_texts(column: Any) -> Texts:
    """What is missing becomes an empty text."""
    if isinstance(column, Texts):
        return column
    if isinstance(column, pd.Categorical) and column.codes.min(initial=0) >= 0:
        return Texts(column.codes, list(map(str, column.categories)))
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # Lists and the like.
        return as_texts(np.array([str(each) for each in column], object))
    if pd.api.types.infer_dtype(distinct, skipna=False) == "string" and not pd.isna(distinct).any():
        return Texts(codes, distinct.tolist())
    pairs = zip(distinct.tolist(), np.asarray(pd.isna(distinct)).tolist(), strict=True)
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        pairs = zip(pd.DatetimeIndex(distinct), np.asarray(pd.isna(distinct)).tolist(), strict=True)
    return Texts(codes, ["" if gone else written(each) for each, gone in pairs])


def written(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def length(column: Column) -> int:
    return len(column.codes if isinstance(column, Texts) else column)


def rows_of(column: Column, rows: Bools | Ints | slice) -> Any:
    if not isinstance(column, Texts):
        return column[rows]
    codes, used = pd.factorize(column.codes[rows])
    return Texts(codes, [column.distinct[code] for code in used])


def codes_of(*columns: Any) -> Ints:
    """A number for each row, the same where all columns agree, in the order of first appearance."""
    codes = np.zeros(length(columns[0]), np.int64)
    for column in columns:
        own = column.codes if isinstance(column, Texts) else pd.factorize(column)[0] + 1
        codes = pd.factorize(codes * (int(own.max(initial=0)) + 1) + own)[0]
    return codes
