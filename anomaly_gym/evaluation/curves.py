"""The points of curves that trade delay against mistakes."""

from collections.abc import Sequence
from typing import NamedTuple


class ErrorPoint(NamedTuple):
    error: float
    error_se: float
    delay: float
    delay_se: float


class Operating(NamedTuple):
    """An agent's mean time to a false alarm, and its mean delay, at one threshold."""

    time: float
    delay: float
    is_lower_bound: bool


class TradeOff(NamedTuple):
    own: Sequence[Operating]
    reading_all: Sequence[Operating]
