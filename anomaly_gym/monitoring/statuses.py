"""Sensors that answer in words, such as "normal" and "failed".

The detector takes numbers. A word of the history is 0, and a new word is a number from `NEW_WORD`
on, which a backstop then reports. A switch keeps its 1 for on and its 0 for off.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.quantities import ABSENT, is_empty, is_gap_word, split_quantity

NEW_WORD = 2
MOST_NEW_WORDS, LONGEST_WORD = 100, 200
"""Further new words are not told apart. A word is cut after so many letters."""

_ERRORS = ("error", "err")  # Among numbers these are gaps, but from a switch they are news.
_POSITIONS = {("0", ""): 0.0, ("1", ""): 1.0}


@dataclass
class Vocabulary:
    """The words of one sensor."""

    known: list[str]  # Those that are normal, the commonest first.
    is_switch: bool  # Whether most of its history was on or off, true or false, and the like.
    new: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, words: list[str], places: Floats) -> "Vocabulary":
        """That of a history, whose readings are places in these words, or NaN."""
        counts = Counter(places[~np.isnan(places)].astype(np.int64).tolist())
        switched = sum(n for place, n in counts.items() if split_quantity(words[place]))
        known = [words[place][:LONGEST_WORD] for place, _ in counts.most_common()]
        return cls(known, is_switch=2 * switched > counts.total())

    @property
    def usual(self) -> str:
        return self.known[0]

    def number(self, text: str) -> float:
        """The detector's reading for a text, or NaN for no answer."""
        word = name_key(text)[:LONGEST_WORD]
        is_offline = self.is_switch and is_gap_word(word) and word not in _ERRORS
        if is_empty(word) or word in ABSENT or is_offline:
            return math.nan
        if self.is_switch and (quantity := split_quantity(word)) in _POSITIONS:
            return _POSITIONS[quantity]
        if word in self.known:
            return math.nan if self.is_switch else 0.0
        if word not in self.new and len(self.new) < MOST_NEW_WORDS:
            self.new.append(word)
        return NEW_WORD + (self.new.index(word) if word in self.new else MOST_NEW_WORDS)

    def numbers(self, words: list[str], places: Floats) -> Floats:
        """The same for a column of places in these words. New words are numbered as they come."""
        numbers = np.full(len(places), np.nan)
        is_word = ~np.isnan(places)
        column = places[is_word].astype(np.int64).tolist()
        number_of = {place: self.number(words[place]) for place in dict.fromkeys(column)}
        numbers[is_word] = [number_of[place] for place in column]
        return numbers

    def word(self, number: float) -> str:
        """The new word that has this number."""
        place = int(number) - NEW_WORD
        return self.new[place] if place < len(self.new) else "another word"

    def accept(self, number: float) -> None:
        """That new word is normal from now on."""
        self.known.append(self.word(number))
