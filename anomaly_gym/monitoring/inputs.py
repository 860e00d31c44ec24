"""From what a user hands the monitor to numbers: single readings, and their gaps."""

import contextlib
import math
import numbers
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.names import name_key
from anomaly_gym.tables import gaps, numerals, units
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.table import find_column
from anomaly_gym.tables.values import say_missing

_LABEL = re.compile(
    r"(is[ _-]?)?(anomal(y|ous)|attack|outlier|incident|change[ _-]?point|label)s?"
    r"([ _-]?(label|flag))?|is[ _-]?fault|ground[ _-]?truth|normal/attack"
)


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(name_key(name)))


@dataclass
class Conventions:
    """How the history wrote its readings, which later ones are held to."""

    names: list[str]
    units: list[str | None]
    reaches: Floats  # [low, high or spread; cell]. An infinite spread makes no value a code.
    codes: list[float]  # Those that the user named.

    @classmethod
    def of(
        cls, names: list[str], units: list[str | None], values: Floats, hints: Hints
    ) -> "Conventions":
        reaches = [gaps.Reach.of(column) or (0, 0, 0) for column in values.T]
        table = np.array(reaches, np.float64).T
        table[2] = math.inf if hints.missing else table[2]
        named = [] if is_none(hints.missing) else hints.missing
        codes = [code for word in named if math.isfinite(code := numerals.number(word, "."))]
        return cls(names, units, table, codes)

    def of_cells(self, cells: Ints) -> "Conventions":
        names, own = [self.names[cell] for cell in cells], [self.units[cell] for cell in cells]
        return Conventions(names, own, self.reaches[:, cells], self.codes)

    def with_those_of(self, other: "Conventions") -> "Conventions":
        reaches, codes = (
            np.hstack([self.reaches, other.reaches]),
            sorted({*self.codes, *other.codes}),
        )
        return Conventions(self.names + other.names, self.units + other.units, reaches, codes)

    def places(self, cells: Any) -> list[int]:
        """Of one cell or several, each by its name or its number."""
        is_several = np.iterable(cells) and not isinstance(cells, str)
        return [
            find_column(cell, self.names, "the monitor")
            if isinstance(cell, str)
            else whole_number("a cell", cell, 0, len(self.names) - 1)
            for cell in (cells if is_several else [cells])
        ]

    def without_codes(self, values: Floats, cells: Ints, where: str | None = None) -> Floats:
        """These cells' readings, with NaN for codes. Given `where` they are from, it says so."""
        reaches = self.reaches[:, cells]
        if values.ndim > 1 and not self.codes:  # A long table seldom has any.
            ends = np.array([way.reduce(values, axis=0) for way in (np.fmin, np.fmax)])
            if not (np.maximum(ends - reaches[1], reaches[0] - ends) > 0).any():
                return values
        is_gap = gaps.is_code(values, tuple(reaches)) | np.isinf(values)
        is_gap |= np.isin(values, self.codes) if self.codes else False
        for place in np.flatnonzero(is_gap.any(axis=0)) if where else ():
            found = values[is_gap[:, place], place].tolist()
            words = Counter(f"{x:.10g}" if math.isfinite(x) else "unreadable" for x in found)
            say_missing(words, self.names[cells[place]], where or "")
        return np.where(is_gap, np.nan, values) if is_gap.any() else values

    def number(self, cell: int, value: Any, mark: str | None = None) -> float:
        """NaN for None or a word."""
        value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
        if value is None or value is pd.NA or (isinstance(value, str) and not value.strip()):
            return math.nan
        if isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex):
            with contextlib.suppress(OverflowError):
                return float(value)  # type: ignore[arg-type]
        elif isinstance(value, str):
            numeral, unit = numerals.quantity(value) or ("", "")
            own = self.units[cell]
            way = units.conversion(unit, own) if unit and own else (1.0, 0.0)
            mark = numerals.proven_mark([numeral]) or mark or "."
            if way and math.isfinite(number := numerals.number(numeral, mark)):
                return number * way[0] + way[1]
            if gaps.is_word(value):
                return math.nan
        raise InputError(f"{shown(value)} is no reading of {shown(self.names[cell])}")
