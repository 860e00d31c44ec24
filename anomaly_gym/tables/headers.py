"""Which of a table's first rows names the columns, and where the values begin.

The later rows show what each column holds. The values begin where the rows start to look like
those, and the header is the last full row above them that is no row of units.
"""

import itertools
import re
import string
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from anomaly_gym.support.checks import shown
from anomaly_gym.support.names import is_numeral, name_key, tidy
from anomaly_gym.tables.quantities import is_gap_word, is_known_unit, split_quantity
from anomaly_gym.tables.times import is_dated, is_time_name

Row = tuple[int, list[str]]  # The number of its last line, and its fields.

_NOTE = re.compile(
    r"[(\[].*[)\]]|avg|smp|min|max|tot|ts|rn|units?|-|float\d*|int\d*|double"
    r"|(yy|dd|mm|hh)[-:/.ymdhs ]+"
    r"|(deg(rees?)?|celsius|fahrenheit|kelvin|percent|volts?|amps?|watts?|counts?)( \w+)?"
)
_COLUMNS_JUDGED = 40
_TITLE_ROWS = 100
_NOTE_ROWS = 4
_RUN = 3
_NUMBER, _QUANTITY, _DATE, _WORDS = "number", "quantity", "date", "words"


class Head(NamedTuple):
    header: Row | None
    first: int  # The place among the rows of the first that holds values.
    width: int
    merit: float  # How much the rows look like a table.
    has_row_names: bool = False


def find_head(
    rows: Sequence[Row], columns: Sequence[str], line: int | None, row_names: bool | None = None
) -> Head | None:
    """The top of the table, or None if the rows are no table.

    The header is on this `line`, if that is known. Otherwise a row with these `columns` is it.
    `row_names` says whether each row has a field before the header's first, if that is known.
    """
    later = [fields for _, fields in rows[len(rows) // 2 :]]
    widths = Counter(len(fields) for fields in reversed(later))
    wanted = set(map(name_key, columns))
    named = None
    if len(wanted) > 1 and line is None:
        places = range(min(len(rows), _TITLE_ROWS))
        named = next((k for k in places if wanted <= set(map(name_key, rows[k][1]))), None)
    width = widths.most_common(1)[0][0] if widths else 0
    if width < 2 and named is None:
        return None
    kinds, merit = _column_kinds(later, width)
    first = _first_values(rows, kinds, width)

    if named is not None:
        merit += 2
    elif line is None and first and _lacks_row_names(rows[first - 1][1], later, width):
        named = first - 1
    elif line is None:
        named = _names_above(rows, first, kinds, later, width)
    elif line:
        named = next((k for k, row in enumerate(rows) if row[0] >= line), None)
    if named is None:
        if first is None and line != 0:
            return None
        return Head(None, first or 0, width, merit)

    between = rows[named + 1 : first] if first else []  # Units and the like, or odd values.
    if (
        first is None
        or not 0 < first - named <= _NOTE_ROWS
        or any(_fit(r, kinds)[0] for r in between)
    ):
        first = named + 1
    if row_names is None:
        row_names = _lacks_row_names(rows[named][1], later, width)
    return Head(rows[named], first, len(rows[named][1]) + row_names, merit + 1, row_names)


def column_names(head: Head, top: Sequence[Row], where: str) -> list[str]:
    """The names in the header. It warns of lines skipped as notes, or if there is no header."""
    if head.header is None:
        warnings.warn(
            f"{where} has no header, so its {head.width:,} columns are named by their numbers. If "
            "it does have a header, give its line number with --header",
            stacklevel=2,
        )
        return [f"column {place + 1}" for place in range(head.width)]
    names = [tidy(name) for name in head.header[1]]
    notes = [row for row in top[: head.first] if row[0] > head.header[0]]
    if joined := _joined_levels(names, [fields for _, fields in notes]):
        return joined
    if notes:
        warnings.warn(
            f"skipped {len(notes)} of the lines below the header of {where} as units or notes: "
            f"{shown(notes[0][1])}. If the header is on another line, give its line number with "
            "--header",
            stacklevel=2,
        )
    return ["", *names] if head.has_row_names else names


def _joined_levels(names: list[str], below: list[list[str]]) -> list[str] | None:
    """Names that repeat, joined with the rows below them, if that tells all columns apart.

    pandas writes columns of several levels so, and then the index's name in a row of its own.
    """
    given = list(filter(None, names))
    if len(set(given)) == len(given) or any(len(fields) != len(names) for fields in below):
        return None
    joined = [tidy(" ".join(parts)) for parts in zip(names, *below, strict=True)]
    if below and not "".join(below[-1][1:]).strip():
        joined[0] = tidy(below[-1][0])
    return joined if len(set(joined)) == len(joined) else None


def _lacks_row_names(header: list[str], later: list[list[str]], width: int) -> bool:
    """Whether the rows have one field more than the header because they begin with their names.

    A decimal comma or a last delimiter also adds a field, and must not pass for that.
    """
    rows = [fields for fields in later if len(fields) == width]
    if len(header) != width - 1 or not rows or not all(name.strip() for name in header):
        return False
    firsts = [fields[0].strip() for fields in rows]
    are_names = len(set(firsts)) == len(firsts) and all(
        text.isdecimal() or not is_numeral(text) for text in firsts
    )
    if not are_names or any(map(is_dated, header)) or not all(row[-1].strip() for row in rows):
        return False
    if all(map(is_numeral, header)):
        return False
    if is_time_name(header[0]):  # Then the times must be the second field, and not the first.
        seconds = [fields[1].strip() for fields in rows]
        are_times = all(map(is_dated, seconds)) or len(set(seconds)) == len(seconds) > 10
        return are_times and not is_dated(firsts[0])
    return True


def _kind(text: str) -> str | None:
    if is_gap_word(text):
        return None
    if is_dated(text):
        return _DATE
    found = split_quantity(text)
    if found is None:
        return _WORDS
    return _QUANTITY if found[1] else _NUMBER


def _column_kinds(rows: list[list[str]], width: int) -> tuple[dict[int, set[str]], float]:
    """What the columns of numbers and dates hold, and their share of all that hold anything."""
    kinds = {}
    filled = 0
    for place in range(min(width, _COLUMNS_JUDGED)):
        seen = Counter(_kind(fields[place]) for fields in rows[:50] if place < len(fields))
        del seen[None]
        if seen:
            filled += 1
        if 2 * seen[_WORDS] < seen.total():
            kinds[place] = set(map(str, seen)) - {_WORDS}
            if seen[_QUANTITY]:
                kinds[place].add(_NUMBER)
    return kinds, len(kinds) / max(filled, 1)


def _fit(row: Row, kinds: dict[int, set[str]]) -> tuple[int, int]:
    """How many of the row's fields are like their column's, and how many are not."""
    alike = unlike = 0
    for place, usual in kinds.items():
        kind = _kind(row[1][place]) if place < len(row[1]) else None
        if kind in usual:
            alike += 1
        elif kind is not None:
            unlike += len(kinds) if _DATE in usual else 1
    return alike, unlike


def _first_values(rows: Sequence[Row], kinds: dict[int, set[str]], width: int) -> int | None:
    """The place of the first row of values, if any."""

    def has_values(row: Row) -> bool:
        alike, unlike = _fit(row, kinds)
        fits = 2 * len(row[1]) > width and not "".join(row[1][width:]).strip()
        is_gap = len(row[1]) == width and all(map(is_gap_word, row[1]))
        return fits and (alike > unlike or is_gap)

    if not kinds:
        return None
    places = range(min(len(rows), _TITLE_ROWS))
    first = next((k for k in places if all(map(has_values, rows[k : k + _RUN]))), None)
    while first and (has_values(rows[first - 1]) or _is_stray(rows, first - 1, kinds, width)):
        first -= 1
    return first


def _is_stray(rows: Sequence[Row], place: int, kinds: dict[int, set[str]], width: int) -> bool:
    """Whether a row that is unlike the rest still lies among values."""
    above = [_fit(row, kinds) for row in rows[max(place - 2, 1) : place] if len(row[1]) == width]
    return any(alike > unlike for alike, unlike in above)


def _names_above(
    rows: Sequence[Row],
    first: int | None,
    kinds: dict[int, set[str]],
    later: list[list[str]],
    width: int,
) -> int | None:
    """The last full row above the values that is no row of units. It may be their first."""
    usual = min(max(sum(bool(field.strip()) for field in fields) for fields in later), width)

    def is_full(place: int) -> bool:
        fields = rows[place][1]
        count = sum(bool(field.strip()) for field in fields)
        # The column that numbers the rows often has no name.
        return count + (not fields[0].strip()) >= max(usual, 2) and count > 1

    full = list(filter(is_full, range(min(len(rows), _TITLE_ROWS) if first is None else first)))
    if first is None:
        return full[0] if full else None
    plain = [place for place in full if not _fit(rows[place], kinds)[0]]
    for place in reversed(plain or full):
        if not _is_note(rows[place][1]):
            return place
    if full:
        return full[0]
    fields = [field.strip() for field in rows[first][1] if field.strip()]
    is_numbered = all(map(str.isdecimal, fields)) and all(
        int(after) == int(before) + 1 for before, after in itertools.pairwise(fields)
    )
    is_binary = all(field.strip() in "01" for row in later for field in row)
    if _fit(rows[first], kinds)[1] or (is_numbered and len(fields) > 1 and not is_binary):
        return first
    above = rows[first - 1][1] if first else []  # Names, of which some are missing.
    is_named = len(above) == width and 2 * sum(bool(name.strip()) for name in above) > width
    return first - 1 if is_named and not any(map(is_numeral, above)) else None


def _is_note(fields: list[str]) -> bool:
    """Whether the row gives units, or what a logger did to each column."""
    words = [word for field in fields if (word := field.strip())]
    if len(set(map(name_key, words))) < len(words):
        return True
    notes = sum(bool(_NOTE.fullmatch(word.casefold())) or is_known_unit(word) for word in words)
    return 2 * notes >= len(words) and "".join(words) not in string.ascii_uppercase
