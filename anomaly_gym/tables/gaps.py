"""What stands for no reading: words, infinities and customary codes."""

import re
from typing import NamedTuple

import numpy as np

from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.names import name_key
from anomaly_gym.tables import numerals
from anomaly_gym.tables.hints import Hints, is_none

ABSENT = {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "unavailable", "\\n"}
"""Words that are no category and no label."""

_FAILED = {
    *("unknown", "offline", "error", "err", "missing", "timeout", "no data", "undefined", "nil"),
    *("x", "--", "---", "\u2013", "\u2014", "n.a.", "inf", "-inf", "+inf", "infinity", "-infinity"),
}
_WORD = re.compile(r"\D*|#.*|[^\W\d].*|-?1\.#\w+", re.DOTALL)  # The last is Windows' 1.#INF.
_NINES = [999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_NINES += [888, 8888, 6999, 7999, 9999999, 99999999, 999999999, 9.9e37, 9.91e37, 1e20, 1e30, 1e38]
_FULL_SCALE = [32767, 32768, 3276.7, 3276.8, 327.67, 327.68, 2**31 - 1, 2**31, 3.4028235e38]
_CODES = np.sort(
    [
        *(sign * code for code in (*_NINES, *_FULL_SCALE) for sign in (1, -1)),
        *(-99, -99.9, -99.99, -127, 65535, 6553.5, 655.35, 2**32 - 1, 9.96921e36),
    ]
)
_SPREADS_AWAY = 10


class Reach(NamedTuple):
    """Where a column's values lie, codes apart."""

    low: float
    high: float
    spread: float

    @classmethod
    def of(cls, values: Floats) -> "Reach | None":
        others = values[np.isfinite(values)]
        if len(others) and is_customary(np.array([others.min(), others.max()])).any():
            others = others[~is_customary(others)]
        if not len(others):
            return None
        first, last = np.quantile(others[:: len(others) // 10_000 + 1], [0.1, 0.9])
        return cls(float(others.min()), float(others.max()), float(last - first))


def is_gap_word(text: str) -> bool:
    """Whether the text is a customary way to say that there is no number."""
    return numerals.is_empty(text) or (word := text.strip().casefold()) in ABSENT or word in _FAILED


def is_word(text: str) -> bool:
    """Whether the text is no attempt at a number. Among numbers, it then stands for a gap."""
    return _WORD.fullmatch(text.strip()) is not None


def named_words(hints: Hints) -> set[str]:
    return set() if is_none(hints.missing) else set(map(name_key, hints.missing))


def is_customary(values: Floats) -> Bools:
    """To seven digits, as a code may have been stored in single precision."""
    found = np.zeros(values.shape, np.bool_)
    large = (values > 300) | (values <= -99)
    if large.any():
        some = values[large]
        after = np.searchsorted(_CODES, some).clip(1, len(_CODES) - 1)
        nearest = np.minimum(abs(_CODES[after] - some), abs(_CODES[after - 1] - some))
        found[large] = nearest <= np.where(abs(some) > 1e15, 1e-7 * abs(some), 1e-3)
    return found


def is_code(values: Floats, reach: Reach | tuple[Floats, ...]) -> Bools:
    """A customary code that lies outside the reach by ten spreads, and by half its own size."""
    low, high, spread = reach
    found = np.asarray(np.maximum(values - high, low - values) > _SPREADS_AWAY * spread)
    if found.any():
        away = np.maximum(values - high, low - values)[found]
        found[found] = is_customary(values[found]) & (away > abs(values[found]) / 2)
    return found
