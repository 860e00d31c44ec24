"""When two spellings are the same column name, label or category."""

import os
import re
import unicodedata
from decimal import Decimal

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
