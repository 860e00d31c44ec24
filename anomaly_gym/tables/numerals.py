"""Numbers as people write them: with a decimal point or comma, and perhaps grouped thousands."""

import math
import re
from collections.abc import Iterable

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import TRUTH

EMPTY = ("", "-", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None")
"""What stands for no number."""

_EMPTY = {text.casefold() for text in EMPTY}
_WIDE = {0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}
_OTHER = {".": ",", ",": "."}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_AS_TEXT = re.compile(r"^(?:['\u2019`]\s*|=\"(?=.*\"$))|(?<=\d)[\"']$")
_QUANTITY = re.compile(
    r"(?P<sign>[+-]?)(?P<money>[$€£¥]?) ?(?P<numeral>[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)\s*"
    r"(?P<unit>(?:[^\W\d]|[%‰°℃℉$€£¥/])(?:[ ^]?(?:[^\W\d]|[%°/·()])|\^?[23](?=/|$)){0,15}\.?)?"
)
_BOOLEANS = TRUTH | {"on": "1", "yes": "1", "open": "1", "off": "0", "no": "0", "closed": "0"}
_WHOLE = re.compile(r"[+-]?\d{1,3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}


def is_empty(text: str) -> bool:
    return text.strip().casefold() in _EMPTY


def number(text: str, mark: str) -> float:
    """The finite number that the text spells with this decimal mark, or NaN."""
    text = _plain(text)
    if not _FORMS[mark].fullmatch(text):
        return math.nan
    value = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    return value if math.isfinite(value) else math.nan


def quantity(text: str) -> tuple[str, str] | None:
    """The numeral and the unit of a text such as 31.5% or 12 ms. True and on are 1."""
    text = _plain(text)
    if found := _QUANTITY.fullmatch(text):
        unit = (found["money"] + (found["unit"] or "")).rstrip(".")
        return found["sign"] + found["numeral"], unit
    return (_BOOLEANS[word], "") if (word := text.casefold()) in _BOOLEANS else None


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
    doubtful, has_whole = None, False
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


def _plain(text: str) -> str:
    text = text.strip()
    text = text if text.isascii() else text.translate(_WIDE)
    return text if text.isdigit() else _SPACED.sub("", _AS_TEXT.sub("", text))
