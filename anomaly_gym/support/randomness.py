"""Random numbers as a function of (seed, episode, cell, visit), with no state to carry.

The n-th measurement of a cell is therefore the same whoever asks for it, and whenever.
"""

import hashlib
import numbers
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Keys
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import modular_rule, rule

# An episode has two independent streams: one for targets and measurements, one for its agent.
WORLD, AGENT = 0, 1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)
_ODD = np.uint64(0xD1B54A32D192ED03)


def seed_word(seed: object) -> np.uint64:
    """A seed of any size as 64 bits."""
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number, 0 or more, got {shown(seed)}")
    number = int(seed)
    if number >= 2**64:
        number = int.from_bytes(hashlib.sha256(hex(number).encode()).digest()[:8])
    return np.uint64(number)


def training_seed(seed: int) -> int:
    """A hash from 2^62 up to 2^63, far from any seed that a person would score on."""
    return 2**62 + _hashed(seed, b"training") % 2**62


def validation_seed(seed: int) -> int:
    """A hash from 2^63 up, so that training does not play it either."""
    return 2**63 + _hashed(seed, b"validation") % 2**62


def _hashed(seed: int, purpose: bytes) -> int:
    return int.from_bytes(hashlib.sha256(purpose + int(seed_word(seed)).to_bytes(8)).digest()[:8])


def consecutive_seed_words(seed: int, count: int) -> Keys:
    """The `seed_word` of seed, seed + 1, ..."""
    first = seed_word(seed)
    if int(seed) + count <= 2**64:
        return first + np.arange(count, dtype=np.uint64)
    return np.array([seed_word(int(seed) + offset) for offset in range(count)])


@modular_rule
def _mix(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@modular_rule
def stream_key(seed: Any, episode: Any, stream: int) -> Any:
    """The key of one stream of one episode."""
    return _mix(place_in(_mix(seed + _GOLDEN), stream, episode))


@modular_rule
def place_in(key: Any, first: Any, second: Any) -> Any:
    """A place in a stream, by two numbers. A measurement's are its cell and its visit.

    The same place always has the same random number, so each draw needs a pair of its own.
    """
    return key + np.uint64(np.int64(first)) * _ODD + np.uint64(np.int64(second) + 1) * _GOLDEN


@rule
def uniform_at(place: Any) -> Any:
    """Strictly between 0 and 1. From Python, this and the rules above also take arrays."""
    from_one_to_two = np.uint64(_mix(place) >> np.uint64(12) | _ONE).view(np.float64)
    return from_one_to_two - (1 - 2.0**-53)


@rule
def uniform(key: np.uint64, first: int, second: int) -> float:
    return float(uniform_at(place_in(key, first, second)))


@rule
def below(bound: int, key: np.uint64, first: int, second: int) -> int:
    """The same as a whole number from 0 to `bound` - 1."""
    return int(np.int32(uniform(key, first, second) * np.int32(bound)))
