"""Quantities as people write them.

A number has a decimal point or a comma, and perhaps grouped thousands. A word may stand in for a
missing one. A unit may follow, and multiples of one unit, such as ms and s, can be converted.
"""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import TRUTH
from anomaly_gym.tables.hints import is_none

EMPTY = ("", "-", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None")
"""What stands for no number."""

_EMPTY = {text.casefold() for text in EMPTY}
_WIDE = {0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}
_OTHER_MARK = {".": ",", ",": "."}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_AS_TEXT = re.compile(r"^(?:['\u2019`]\s*|=\"(?=.*\"$))|(?<=\d)[\"']$")
_QUANTITY = re.compile(
    r"(?P<sign>[+-]?)(?P<money>[$€£¥]?) ?(?P<numeral>[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)\s*"
    r"(?P<unit>(?:[^\W\d]|[%‰°℃℉$€£¥/])(?:[ ^]?(?:[^\W\d]|[%°/·()])|\^?[23](?=/|$)){0,15}\.?)?"
)
_BOUND = re.compile(r"\s*([<>\u2264\u2265\uff1c\uff1e])(=?)\s*(?=[+\-\u2212]?[.,]?\d)")
_SIDES = {">": 1, "\uff1e": 1, "<": -1, "\uff1c": -1}
_BOOLEANS = TRUTH | {"on": "1", "yes": "1", "open": "1", "off": "0", "no": "0", "closed": "0"}
_WHOLE = re.compile(r"[+-]?\d{1,3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}

ABSENT = {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "unavailable", "\\n"}
"""Words that are no category and no label."""

_FAILED = {
    *("unknown", "offline", "error", "err", "missing", "timeout", "no data", "undefined", "nil"),
    *("x", "--", "---", "\u2013", "\u2014", "n.a.", "inf", "-inf", "+inf", "infinity", "-infinity"),
}
_WORD = re.compile(r"\D*|#.*|[^\W\d].*|-?1\.#\w+", re.DOTALL)  # The last is Windows' 1.#INF.

_PREFIXES = {
    **{"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "Mil": 1e6, "Bil": 1e9},
    **{f"{letter}i": 1024.0 ** (1 + power) for power, letter in enumerate("KMGTP")},
}
_MULTIPLIERS = ("", "k", "K", "M", "G", "Mil", "Bil")
_BASES = {
    *("s", "m", "g", "l", "L", "W", "Wh", "VA", "var", "V", "A", "Ah", "Ω", "Hz", "J", "N", "Pa"),
    *("bar", "B", "b", "bit", "bps", "Bps", "B/s", "b/s", "bit/s", "m/s", "g/m³", "S/cm", "Sv/h"),
}
_UNITS_WITHOUT_PREFIX = {
    "%",
    "ppm",
    "ppb",
    "dB",
    "dBm",
    "rpm",
    "psi",
    "lx",
    "°",
    "$",
    "€",
    "£",
    "¥",
    "km/h",
}
_SECONDS = {
    **{"sec": 1, "second": 1, "msec": 1e-3, "min": 60, "minute": 60, "h": 3600, "hr": 3600},
    **{"hour": 3600, "d": 86400, "day": 86400, "week": 604800},
}
_PLAUSIBLE_LOG_RATIO = math.log(20)


def parse_number(text: str, mark: str) -> float:
    """The finite number that the text spells with this decimal mark, or NaN."""
    text = _plain(text)
    if not _FORMS[mark].fullmatch(text):
        return math.nan
    value = float(text.replace(_OTHER_MARK[mark], "").replace(mark, "."))
    return value if math.isfinite(value) else math.nan


def split_quantity(text: str) -> tuple[str, str] | None:
    """The numeral and the unit of a text such as 31.5% or 12 ms. True and on are 1."""
    text = _plain(text)
    if found := _QUANTITY.fullmatch(text):
        unit = (found["money"] + (found["unit"] or "")).rstrip(".")
        return found["sign"] + found["numeral"], unit
    return (_BOOLEANS[word], "") if (word := text.casefold()) in _BOOLEANS else None


def split_bound(text: str) -> tuple[str, int]:
    """The quantity in a text such as >5000 or <0.5 ppm, and 1 or -1 for above or below."""
    if not (found := _BOUND.match(text)):
        return text, 0
    return text[found.end() :], 0 if found[2] else _SIDES.get(found[1], 0)


def proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    for text in map(_plain, texts):
        if "." in text or "," in text:
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def decimal_mark(texts: Iterable[str], delimiter: str, where: str) -> str:
    """The decimal mark of these texts. Is 1,234 above a thousand? If nothing tells, this raises."""
    doubtful = None
    has_whole = False
    for text in map(_plain, texts):
        if _WHOLE.fullmatch(text):
            has_whole = True
        elif _EITHER_WAY.fullmatch(text):
            doubtful = doubtful or text
        elif mark := proven_mark([text]):
            return mark
    if doubtful is None:
        return "."
    mark = doubtful[-4]
    # Commas between columns go with decimal points, and semicolons with decimal commas. Elsewhere,
    # 512 beside 1.234 looks like grouped thousands.
    if (delimiter, mark) in ((",", "."), (";", ",")) or (mark == "." and not has_whole):
        return mark
    raise InputError(
        f"{where} is ambiguous: {shown(doubtful)} may be {doubtful.replace(mark, '.')} or "
        f"{doubtful.replace(mark, '')}. Set --decimal to point or comma"
    )


def is_empty(text: str) -> bool:
    return text.strip().casefold() in _EMPTY


def is_gap_word(text: str) -> bool:
    """Whether the text is a customary way to say that there is no number."""
    return is_empty(text) or (word := text.strip().casefold()) in ABSENT or word in _FAILED


def is_word(text: str) -> bool:
    """Whether the text is no attempt at a number. Among numbers, it then stands for a gap."""
    return _WORD.fullmatch(text.strip()) is not None


def is_known_unit(unit: str) -> bool:
    """Whether the text is a common unit, a multiple of one, or a multiplier such as k."""
    return unit in _UNITS_WITHOUT_PREFIX or _scale_of(unit).base in (*_BASES, "°C", "")


def conversion(unit: str, target: str, beside: Collection[str] = ()) -> tuple[float, float] | None:
    """The factor and the offset from one unit to another, if they measure the same."""
    old = _scale_of(unit, {target, *beside})
    new = _scale_of(target, {unit, *beside})
    if old.base != new.base:
        return None
    return old.factor / new.factor, (old.offset - new.offset) / new.factor


class Quantities(NamedTuple):
    """Value i is `numbers[i]`, in `units[codes[i]]`. It stands in `counts[i]` rows."""

    numbers: Floats
    codes: Ints
    units: list[str]
    counts: Ints


def in_one_unit(
    columns: Mapping[str, Quantities], wanted: Mapping[str, str | None], where: str
) -> dict[str, tuple[Floats, str | None]]:
    """Each column's numbers and their unit: the `wanted` one, or the table's commonest multiple."""
    present = {unit for column in columns.values() for unit in column.units}
    units = {
        name: _meant_units(column, wanted.get(name), present, f"column {shown(name)} of {where}")
        for name, column in columns.items()
    }
    rows: Counter[str] = Counter()
    for name, column in columns.items():
        for unit, count in zip(units[name], _rows_by_unit(column), strict=True):
            rows[unit] += count if unit else 2**62  # Multipliers give way to plain numbers.

    found: dict[str, tuple[Floats, str | None]] = {}
    for name, column in columns.items():
        numbers = column.numbers.copy()
        notes = []
        choices = [wanted.get(name), *(unit for unit, _ in rows.most_common())]
        fitting = (u for u in choices if u is not None and conversion(units[name][0], u, present))
        target = None if is_none(wanted.get(name)) else next(fitting)
        for code, count in enumerate(_rows_by_unit(column)):
            written, meant = column.units[code], units[name][code]
            way = None if target is None else conversion(meant, target, present)
            if way is not None and way != (1, 0):
                factor, offset = way
                exact = column.numbers[column.codes == code] * factor + offset
                numbers[column.codes == code] = [float(f"{each:.13g}") for each in exact]
                notes.append(
                    f"converted {count:,} of the values from {meant} to {target or 'plain numbers'}"
                )
            elif written:
                notes.append(f"read {count:,} of the values in {written}")
            elif meant:
                notes.append(f"assumed {meant} for the {count:,} without a unit")
        warnings.warn(
            f"found units in column {shown(name)} of {where}, and {', and '.join(notes)}. To "
            "convert the values to another unit, name it with --unit",
            stacklevel=2,
        )
        found[name] = numbers, target or None
    return found


def _plain(text: str) -> str:
    """The text in ASCII digits, without grouping spaces or a spreadsheet's quotes."""
    text = text.strip()
    if not text.isascii():
        text = text.translate(_WIDE)
    return text if text.isdigit() else _SPACED.sub("", _AS_TEXT.sub("", text))


class _Scale(NamedTuple):
    """A value in the unit is `factor * value + offset` in the `base`."""

    base: str
    factor: float = 1.0
    offset: float = 0.0


def _scale_of(unit: str, beside: Collection[str] = ()) -> _Scale:
    """An unknown unit is its own base, unless it is a multiple of one `beside` it."""
    word = unit.casefold().replace(" ", "").replace("deg", "°").replace("º", "°")
    if word in ("°c", "℃") or unit == "C":
        return _Scale("°C")
    if word in ("°f", "℉") or unit == "F":
        return _Scale("°C", 5 / 9, -160 / 9)
    singular = word.removesuffix("s") if len(word) > 2 else unit
    if singular in _SECONDS:
        return _Scale("s", _SECONDS[singular])
    if word in ("byte", "bytes"):
        return _Scale("B")
    if unit in _MULTIPLIERS:
        return _Scale("", _PREFIXES.get(unit, 1.0))
    for prefix, factor in _PREFIXES.items():
        rest = unit.removeprefix(prefix).strip()
        if unit not in _BASES and rest and rest != unit and (rest in _BASES or rest in beside):
            return _Scale(rest, factor)
    return _Scale(unit)


def _rows_by_unit(column: Quantities) -> list[int]:
    return [int(count) for count in np.bincount(column.codes, column.counts, len(column.units))]


def _meant_units(
    column: Quantities, wanted: str | None, present: set[str], where: str
) -> list[str]:
    """The column's units, with one for its bare numbers. They must all measure the same."""
    if is_none(wanted):
        return column.units
    written = [unit for unit in column.units if unit]
    for unit in written:
        if not conversion(unit, written[0], present):
            raise InputError(
                f"{where} mixes the units {shown(written[0])} and {shown(unit)}, which cannot be "
                "converted to each other. Correct the table, or ignore all units with --unit none"
            )
    if "" not in column.units:
        return column.units

    is_bare = column.codes == column.units.index("")
    factors = np.array([_scale_of(unit, present).factor for unit in column.units])
    sizes = np.abs(column.numbers) * factors[column.codes]
    bare, others = (np.log(sizes[part & (sizes > 0)]) for part in (is_bare, ~is_bare))
    gap = float(np.median(others) - np.median(bare)) if len(bare) and len(others) else None
    meant = written[0]
    misfit = math.log(_scale_of(written[0], present).factor)
    if conversion(meant, "") and (gap is None or len(written) > 1 or gap < misfit / 2):
        meant = ""  # 950 beside 1.2 K.
    elif wanted is not None and conversion(meant, wanted, present):
        meant = wanted
    elif gap is not None and (len(written) > 1 or abs(gap - misfit) > _PLAUSIBLE_LOG_RATIO):
        raise InputError(
            f"{where} is ambiguous: some values are in {' or '.join(written)}, and others have no "
            "unit. Name the unit of those others with --unit"
        )
    return [unit or meant for unit in column.units]
