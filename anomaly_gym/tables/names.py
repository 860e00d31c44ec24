"""When two spellings are the same column name, label or category."""

import os
import re
import unicodedata
from decimal import Decimal

_NUMERAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))

TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero"), "1"),
    **dict.fromkeys(("false", "falsch", "faux", "falso"), "0"),
}


def tidy(name: object) -> str:
    """The name without stray spaces and invisible marks."""
    text = str(name)
    if not text.isascii():  # In an ASCII locale, the bytes of an argument arrive undecoded.
        text = _UNDECODED.sub(lambda run: os.fsencode(run[0]).decode(errors="replace"), text)
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(name: object) -> str:
    """What is left without letter case, width and stray spaces. 1, 1.0 and 1,0 are one name."""
    key = unicodedata.normalize("NFKC", tidy(name)).casefold()
    return (
        f"{Decimal(key.replace(',', '.')).normalize() + 0:f}"
        if is_numeral(key) and len(key) < 28
        else key
    )


def label_key(name: object) -> str:
    """The same, where False and 0 are also one name, and a spreadsheet's apostrophe is none."""
    key = name_key(tidy(name).removeprefix("'"))
    return TRUTH.get(key, key)


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None
