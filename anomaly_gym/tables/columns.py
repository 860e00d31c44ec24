"""A column of values and a column of labels from a long table, through pandas."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables import numerals
from anomaly_gym.tables.names import tidy
from anomaly_gym.tables.table import Table

_FIELDS_AT_ONCE = 500_000
_SAMPLE_ROWS = 300


class Texts(NamedTuple):
    """A column whose row i is `distinct[codes[i]]`."""

    codes: Ints
    distinct: list[str]

    def mapped(self, function: Callable[[str], Any], kind: type) -> Any:
        return np.array([function(text) for text in self.distinct], kind)[self.codes]


def as_texts(column: Any) -> Texts:
    if isinstance(column, pd.Categorical):
        return Texts(column.codes, list(column.categories))
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    missing = pd.isna(distinct)
    texts = ["" if gone else str(each) for each, gone in zip(distinct, missing, strict=True)]
    return Texts(codes, texts)


def read_columns(
    table: Table,
    value: int,
    label: int,
    numeric: bool | None,
    decimal: str | None,
    progress: bool | None,
) -> tuple[Floats | Texts, Texts]:
    """The values and the labels. An empty number is NaN.

    The values are numbers if `numeric` is True, or if it is None and most of them are.
    """
    sample = [fields[value] for _, fields in itertools.islice(table.rows(), _SAMPLE_ROWS)]
    if not sample:
        raise InputError(f"{table.path} has no rows below its header")
    mark = decimal or numerals.proven_mark(sample) or ("." if table.delimiter == "," else None)
    if numeric is not False and mark not in (None, table.delimiter):
        try:  # Plain numbers need no second look.
            values, labels = _parse(table, value, label, mark, progress)
            is_boolean = any(text.strip().lower() in ("true", "false") for text in sample)
            if not is_boolean and not np.isinf(values).any():
                return values, as_texts(labels)
        except InputError:
            raise
        except ValueError:
            pass
    values, labels = _parse(table, value, label, None, progress)
    texts, labels = _without_headers(table, as_texts(values), as_texts(labels), value, label)

    def line_of(text: str) -> str:
        lines = (line for line, fields in table.rows() if fields[value].strip() == text.strip())
        return f"line {next(lines, 0):,} of {table.path}"

    where = f"column {shown(table.names[value])} of {table.path}"
    return interpret(texts, numeric, decimal, table.delimiter, where, line_of), labels


def _without_headers(
    table: Table, values: Texts, labels: Texts, value: int, label: int
) -> tuple[Texts, Texts]:
    """Files that were joined repeat their header."""
    is_header = values.mapped(lambda text: tidy(text) == table.names[value], bool)
    is_header &= labels.mapped(lambda text: tidy(text) == table.names[label], bool)
    if not is_header.any():
        return values, labels

    def kept(texts: Texts) -> Texts:
        codes, used = pd.factorize(texts.codes[~is_header])
        return Texts(codes, [texts.distinct[code] for code in used])

    return kept(values), kept(labels)


def interpret(
    texts: Texts,
    numeric: bool | None,
    decimal: str | None,
    delimiter: str,
    where: str,
    locate: Callable[[str], str],
) -> Floats | Texts:
    """The numbers that the texts spell, or the texts themselves if they are categories."""
    if numeric is False:
        return texts
    mark = decimal or numerals.decimal_mark(texts.distinct, delimiter, where)
    numbers = np.array([numerals.number(text, mark) for text in texts.distinct])
    faulty = [
        i for i in np.flatnonzero(np.isnan(numbers)) if not numerals.is_empty(texts.distinct[i])
    ]
    if not faulty:
        return np.asarray(numbers[texts.codes])
    counts = np.bincount(texts.codes)
    wrong = int(counts[faulty].sum())
    if numeric is None and wrong > counts[~np.isnan(numbers)].sum():
        return texts
    first = texts.distinct[faulty[0]]
    others = f", like {wrong - 1:,} more values" if wrong > 1 else ""
    advice = ". Mend it, or fit with the family categories" if numeric is None else ""
    raise InputError(
        f"{shown(first)} in {locate(first)} is not a finite number with the decimal mark "
        f"{mark!r}{others}{advice}"
    )


def _parse(
    table: Table, value: int, label: int, mark: str | None, progress: bool | None
) -> tuple[Any, Any]:
    """With a decimal `mark`, the values are parsed as numbers, and otherwise kept as text."""
    # Given `usecols`, pandas lets rows with too many fields pass. So it reads every column, the
    # unwanted ones as a single byte, and one more than the header has.
    surplus = len(table.names)
    kinds: dict[Any, Any] = dict.fromkeys(range(surplus + 1), "S1")
    kinds |= {value: np.float64 if mark else object, label: "category"}
    empties: Any = {value: numerals.EMPTY} if mark else None
    values, labels, body = [], [], table.body()
    try:
        with (
            show_progress(
                "MB", len(table.data) // 10**6 + 1, lambda: body.tell() // 10**6, progress
            ),
            pd.read_csv(
                body,
                sep=table.delimiter,
                header=None,
                names=list(kinds),
                dtype=kinds,
                decimal=mark or ".",
                keep_default_na=False,
                na_values=empties,
                skipinitialspace=True,
                low_memory=False,
                chunksize=_FIELDS_AT_ONCE // len(kinds) + 1,
            ) as chunks,
        ):
            for chunk in chunks:
                if (
                    not isinstance(chunk.index, pd.RangeIndex)
                    or np.asarray(chunk[surplus], "S1").view(np.uint8).any()
                ):
                    raise pd.errors.ParserError("a row has more fields than the header")
                values.append(chunk[value].to_numpy())
                labels.append(chunk[label].array)
    except pd.errors.ParserError as error:
        if "inside string" in str(error):
            raise InputError(
                f"cannot read {table.path}: a quote is opened and never closed"
            ) from None
        rows = [(fields[value], fields[label]) for _, fields in table.rows()]  # It names the line.
        if mark:
            raise ValueError("the surplus fields are empty") from None
        return np.array([row[0] for row in rows], object), np.array(
            [row[1] for row in rows], object
        )
    return np.concatenate(values), union_categoricals(labels)
