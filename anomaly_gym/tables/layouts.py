"""Rewriting other layouts of text as delimited text, with every row on the same line.

These are tables drawn with bars, columns aligned with spaces, and files joined end to end.
"""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable

import numpy as np

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import is_numeral, name_key
from anomaly_gym.tables.quantities import is_known_unit
from anomaly_gym.tables.times import is_dated

Span = tuple[int, int]

_SAMPLE_LINES = 300
_TITLE_LINES = 30
_SHORTEST_HEADER = 3  # Bytes.
_TAIL_BYTES, _FEWEST_LINES = 2**20, 3  # The lines that show what a whole one looks like.
_MOST_FALSE_LEADS = 1000
_GLUE = "\ue000"  # A space that does not part words.
_BARRED_RULE = re.compile(rb"^(?=[^\n]*[|+])[ |+:=-]*[-=]{1,}[ |+:=-]*\r?$", re.MULTILINE)
_RULE = re.compile(r"[\s|+:=_-]*")
_EMPHASIS = re.compile(r"^(\*\*|`|\*)(.+)\1$")
_WORD = re.compile(r'"[^"]*"|\S+')
_CLOCK = re.compile(r"(?<=[-/.]\d\d) (?=\d\d?:\d\d)|(?<=\d{4}) (?=\d\d?:\d\d)")
_ZONE = re.compile(r"(?<=:\d\d) (?=(?:[AP]M|UTC|[+-]\d\d:?\d\d)(?!\S))")
_UNIT = re.compile(r"(?<=\d) ([^\s\d.+-]\S*)")
_ANNOTATION = re.compile(rb"^#(?:group|datatype|default),[^\r\n]*", re.MULTILINE)


def is_barred(data: bytes) -> bool:
    """Whether it is a Markdown table, or one that a database's shell prints."""
    rules = _BARRED_RULE.findall(data[: 2**16])
    return b"|" in data[: 2**16] and any(b"--" in rule or b"-|" in rule for rule in rules)


def from_bars(data: bytes, where: str) -> bytes:
    """A table drawn with bars, as text with tabs. Of several tables, it takes the longest."""
    lines = _lines(data)
    blocks = [[0, 0]]
    for number, line in enumerate(lines):
        if "|" in line or (line.strip() and _RULE.fullmatch(line)):
            blocks[-1][1] = number + 1
        else:
            blocks.append([number + 1, number + 1])
    first, end = max(blocks, key=lambda block: block[1] - block[0])
    if (count := sum(block[1] - block[0] > 2 for block in blocks)) > 1:
        warnings.warn(
            f"read the longest of the {count} tables in {where}, which starts in line "
            f"{first + 1:,}. To read another, put it in a separate file",
            stacklevel=2,
        )
    return b"\n" * first + _delimited(map(_between_bars, lines[first:end]))


def from_spaces(data: bytes, where: str) -> bytes:
    """Columns that are parted by spaces, as text with tabs.

    A line with the usual number of words is split at its spaces, and any other by position.
    """
    lines = [_glued(line) for line in _lines(data)]
    sample = [line for line in lines[:_SAMPLE_LINES] if line]
    if not sample:
        return b""
    body = sample[len(sample) // 2 :]
    is_aligned = any("  " in line for line in body)
    starts = range(min(len(sample) // 2, _TITLE_LINES) + 1)
    spans = max((_spans(sample[start:], body) for start in starts), key=len)
    usual = max(len(_WORD.findall(line)) for line in body)
    is_aligned &= all(
        sum(map(is_numeral, line[a:b].split())) < 2 for line in body for a, b in spans
    )
    width = len(spans) if is_aligned else usual

    def fields(number: int, line: str) -> list[str]:
        words = _WORD.findall(line)
        is_header = "  " in line.strip() and not any(map(is_numeral, words))
        if len(words) == width and not (is_aligned and (width < usual or is_header)):
            return words
        if is_aligned:
            return _by_position(line, spans)
        if len(wide := re.split(r"\s{2,}", line.strip())) == width:
            return wide
        if sum(map(is_numeral, words)) < 2 or line.strip() == sample[0].strip():
            joins = len(words) == width + 1 and _GLUE in body[0].split()[0]  # Date Time.
            return [" ".join(words[:2]), *words[2:]] if joins else words
        if len(words) < width and number < len(lines):
            raise InputError(
                f"line {number:,} of {where} has {len(words)} of {width} fields, and the spaces "
                f"do not show which are missing: {shown(line.replace(_GLUE, ' '))}. Write NA in "
                "place of each missing value"
            )
        return words

    return _delimited(
        [word.strip('"').replace(_GLUE, " ") for word in fields(number, line)] if line else []
        for number, line in enumerate(lines, 1)
    )


def without_annotations(data: bytes) -> bytes:
    """Drop the lines that InfluxDB writes above each of its tables."""
    return _ANNOTATION.sub(b"", data)


def with_headers_unglued(data: bytes, header: bytes, where: str) -> bytes:
    """Drop the half lines that the next file's header has been glued to, as a log is rotated."""
    header = header.strip()
    if len(header) < _SHORTEST_HEADER or data.find(header, 1) < 0:
        return data
    parts = data.split(header)
    for place, part in enumerate(parts[:-1]):
        whole = part.rfind(b"\n") + 1
        ends_a_line = parts[place + 1].lstrip(b" ")[:1] in (b"\r", b"\n")
        if ends_a_line and re.search(rb"\d", part[whole:]):
            half = shown(part[whole:].decode(errors="replace"))
            warnings.warn(f"skipped a half-written line of {where}: {half}", stacklevel=2)
            parts[place] = part[:whole]
    return header.join(parts)


def without_cut_line(data: bytes, delimiter: str, where: str, before: bytes = b"") -> bytes:
    """Drop a last line that its writer has not finished. `before` is text that came earlier.

    Many whole files also lack the last line's end, so the line must look cut as well.
    """
    if data.endswith((b"\n", b"\r")) or not data.strip():
        return data
    _, *lines = (before + data[-_TAIL_BYTES:]).decode(errors="replace").splitlines()
    if len(lines) <= _FEWEST_LINES:
        return data
    *earlier, last = (
        line.split() if delimiter == " " else line.split(delimiter)
        for line in lines[-_SAMPLE_LINES:]
        if line.strip()
    )
    width, count = Counter(map(len, earlier)).most_common(1)[0]
    ends = [fields[-1].strip() for fields in earlier if len(fields) == width]
    is_short = len(last) < width and count > 0.9 * len(earlier)
    is_cut = is_short or (len(last) == width and _is_cut(last[-1].strip(), ends))
    if not lines[-1].strip() or not (is_cut or lines[-1].count('"') % 2):
        return data
    warnings.warn(
        f"left out the last line of {where}, which seems to be half written: {shown(lines[-1])}",
        stacklevel=2,
    )
    return data[: data.rfind(b"\n") + 1]


def _is_cut(field: str, earlier: list[str]) -> bool:
    """Whether a field looks like only the beginning of one such as these."""
    numerals = list(filter(is_numeral, earlier))
    if field in earlier:
        return False
    if 2 * len(numerals) < len(earlier):
        return any(text.startswith(field) for text in earlier)
    wholes = [len(re.split("[.,]", text)[0]) for text in numerals]
    lengths = set(map(len, numerals))
    lacks_digits = (field.lstrip("+-").isdecimal() or field in "+-") and len(field) < min(wholes)
    is_fixed = len(lengths) == 1 and len(numerals) > _SAMPLE_LINES / 3
    return lacks_digits or (is_fixed and is_numeral(field) and len(field) < min(lengths))


def later_headers(data: bytes, delimiter: str, names: list[str]) -> dict[int, list[str]]:
    """The lines that look like headers, by the byte at which each begins.

    Such a line holds most of these names, or two of them and no number.
    """
    known = {name_key(name) for name in names if name.strip() and not is_numeral(name.strip())}
    words = [name.strip().encode() for name in names if name_key(name) in known]
    found = dict[int, list[str]]()
    seen = set[int]()
    for word in dict.fromkeys(sorted(words[:2] + words[-1:], key=len, reverse=True)[:2]):
        at = data.find(word)
        while at >= 0 and len(seen) - len(found) < _MOST_FALSE_LEADS:
            start, end = data.rfind(b"\n", 0, at) + 1, data.find(b"\n", at) + 1 or len(data)
            seen.add(start)
            line = data[start:end].decode(errors="replace").strip("\r\n")
            with contextlib.suppress(csv.Error):
                fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                shared = len(known & set(map(name_key, fields)))
                is_words = not any(map(is_numeral, fields))
                is_glued = any(map(is_dated, set(fields) - set(names)))
                if not is_glued and (shared > max(len(known) / 2, 1) or (shared > 1 and is_words)):
                    found[start] = fields
            at = data.find(word, end)
    return dict(sorted(found.items()))


def under_one_header(data: bytes, delimiter: str, header: tuple[int, list[str]]) -> bytes | None:
    """Joined tables with their columns matched by name, or None if their headers agree."""
    header_line, first_names = header
    first = sum(map(len, itertools.islice(io.BytesIO(data), header_line - 1)))
    found = later_headers(data, delimiter, first_names)
    later = {start: fields for start, fields in found.items() if start > first}
    headers = [first_names, *later.values()]
    keys = [list(map(name_key, fields)) for fields in headers]
    if all(list(filter(None, each)) == list(filter(None, keys[0])) for each in keys):
        return None
    names: dict[str, str] = {}
    for fields in headers:
        names |= {name_key(name): name for name in fields if name_key(name) not in names}
    rows: list[list[str]] = []
    blocks = itertools.pairwise([first, *later, len(data)])
    for block_keys, (start, end) in zip(keys, blocks, strict=True):
        _, *lines = csv.reader(_lines(data[start:end]), delimiter=delimiter)
        rows.append([] if rows else list(names.values()))  # A later header leaves a blank line.
        for line in lines:
            named = dict(zip(block_keys, line, strict=False))
            rows.append([named.get(key, "") for key in names] + line[len(block_keys) :])
    return data[:first] + _delimited(rows, delimiter)


def _between_bars(line: str) -> list[str]:
    if "-" in line and _RULE.fullmatch(line):
        return []
    fields = re.split(r"(?<!\\)\|", line.strip())
    start = 0 if fields[0] else 1  # The bars at either end are optional.
    end = None if fields[-1] else -1
    fields = [field.strip() for field in fields[start:end]]
    if any(mark in line for mark in "*`\\"):
        return [_EMPHASIS.sub(r"\2", field).replace("\\|", "|") for field in fields]
    return fields


def _glued(line: str) -> str:
    """The line with a date and its time, or a number and its unit, as one word of that width."""
    if _RULE.fullmatch(line):
        return ""
    line = re.sub(r"^(\s*)[#%](?=\s|[^\W\d])", r"\1 ", line.expandtabs().rstrip())
    if ":" in line:
        line = _ZONE.sub(_GLUE, _CLOCK.sub(_GLUE, line))
    return _UNIT.sub(lambda found: (_GLUE if _is_unit(line, found) else " ") + found[1], line)


def _is_unit(line: str, found: re.Match[str]) -> bool:
    before = line[: found.start()].rpartition(" ")[2]
    is_distinct = len(found[1]) > 1 or found[1] in "%sVW"  # A lone letter may be a label.
    return is_numeral(before) and is_distinct and is_known_unit(found[1])


def _spans(lines: list[str], body: list[str]) -> list[Span]:
    """Where the columns stand. A single space parts them only if both hold numbers."""
    used = np.zeros(max(map(len, lines)) + 2, np.bool_)
    for line in lines:
        used[1 : len(line) + 1] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")

    def has_numbers(span: Span) -> bool:
        texts = [text for line in body if (text := line[span[0] : span[1]].strip())]
        return 2 * sum(text[-1].isdigit() or _GLUE in text for text in texts) > len(texts)

    spans: list[Span] = []
    for start, end in np.flatnonzero(np.diff(used)).reshape(-1, 2).tolist():
        is_close = bool(spans) and start - spans[-1][1] == 1
        if is_close and not (has_numbers((start, end)) and has_numbers(spans[-1])):
            start = spans.pop()[0]
        spans.append((start, end))
    return spans


def _by_position(line: str, spans: list[Span]) -> list[str]:
    fields = [""] * len(spans)
    place = 0
    for word in _WORD.finditer(line):

        def overlap(span: Span, word: re.Match[str] = word) -> int:
            return min(span[1], word.end()) - max(span[0], word.start())

        while place + 1 < len(spans) and overlap(spans[place + 1]) > overlap(spans[place]):
            place += 1
        fields[place] = f"{fields[place]} {word[0]}".lstrip()
    return fields


def _lines(data: bytes) -> list[str]:
    return re.split(r"\r?\n", data.decode(errors="replace").rstrip())


def _delimited(rows: Iterable[list[str]], delimiter: str = "\t") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
