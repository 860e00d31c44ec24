"""Text that is laid out for the eye, or in blocks, as delimited text with the same lines."""

import contextlib
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable

import numpy as np

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import is_numeral, name_key
from anomaly_gym.tables.quantities import is_known_unit

Span = tuple[int, int]

_SAMPLE_LINES, _TITLE_LINES, _MOST_FALSE_LEADS = 300, 30, 1000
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
    """Of several tables, the longest."""
    lines, blocks = _lines(data), [[0, 0]]
    for number, line in enumerate(lines):
        if "|" in line or (line.strip() and _RULE.fullmatch(line)):
            blocks[-1][1] = number + 1
        else:
            blocks.append([number + 1, number + 1])
    first, end = max(blocks, key=lambda block: block[1] - block[0])
    if (count := sum(block[1] - block[0] > 2 for block in blocks)) > 1:
        warnings.warn(
            f"read the longest of the {count} tables in {where}, from line {first + 1:,}. "
            "For another, put it in a file of its own",
            stacklevel=2,
        )
    return b"\n" * first + _delimited(map(_between_bars, lines[first:end]))


def _between_bars(line: str) -> list[str]:
    if "-" in line and _RULE.fullmatch(line):
        return []
    fields = re.split(r"(?<!\\)\|", line.strip())
    fields = [field.strip() for field in fields[not fields[0] : len(fields) - (not fields[-1])]]
    if any(mark in line for mark in "*`\\"):
        return [_EMPHASIS.sub(r"\2", field).replace("\\|", "|") for field in fields]
    return fields


def from_spaces(data: bytes, where: str) -> bytes:
    """A line with the usual number of words is split at its spaces, and any other by position."""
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
                f"line {number:,} of {where} has {len(words)} of {width} fields, and spaces do not "
                f"show which are missing: {shown(line.replace(_GLUE, ' '))}. Write NA there"
            )
        return words

    return _delimited(
        [word.strip('"').replace(_GLUE, " ") for word in fields(number, line)] if line else []
        for number, line in enumerate(lines, 1)
    )


def without_annotations(data: bytes) -> bytes:
    """Those of InfluxDB, above each of its tables."""
    return _ANNOTATION.sub(b"", data)


def later_headers(data: bytes, delimiter: str, names: list[str]) -> dict[int, list[str]]:
    """By where they begin, the lines that hold most of these names, or two and no number."""
    known = {name_key(name) for name in names if name.strip() and not is_numeral(name.strip())}
    words = [name.strip().encode() for name in names if name_key(name) in known]
    found, seen = dict[int, list[str]](), set[int]()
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
                if shared > max(len(known) / 2, 1) or (shared > 1 and is_words):
                    found[start] = fields
            at = data.find(word, end)
    return dict(sorted(found.items()))


def under_one_header(data: bytes, delimiter: str, header: tuple[int, list[str]]) -> bytes | None:
    """Joined tables whose headers differ, with their columns matched by name."""
    first = sum(map(len, itertools.islice(io.BytesIO(data), header[0] - 1)))
    headers = {
        at: own for at, own in later_headers(data, delimiter, header[1]).items() if at > first
    }
    keys = [list(map(name_key, own)) for own in (header[1], *headers.values())]
    if all(list(filter(None, own)) == list(filter(None, keys[0])) for own in keys):
        return None
    names: dict[str, str] = {}
    for own in (header[1], *headers.values()):
        names |= {name_key(name): name for name in own if name_key(name) not in names}
    rows, starts = list[list[str]](), [first, *headers, len(data)]
    for own, (start, end) in zip(keys, itertools.pairwise(starts), strict=True):
        _, *lines = csv.reader(_lines(data[start:end]), delimiter=delimiter)
        rows.append(list(names.values()) * (not rows))
        for line in lines:
            named = dict(zip(own, line, strict=False))
            rows.append([named.get(key, "") for key in names] + line[len(own) :])
    return data[:first] + _delimited(rows, delimiter)


def _lines(data: bytes) -> list[str]:
    return re.split(r"\r?\n", data.decode(errors="replace").rstrip())


def _delimited(rows: Iterable[list[str]], delimiter: str = "\t") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _glued(line: str) -> str:
    """With a date and its time, or a number and its unit, as one word of the same width."""
    if _RULE.fullmatch(line):
        return ""
    line = re.sub(r"^(\s*)[#%](?=\s|[^\W\d])", r"\1 ", line.expandtabs().rstrip())
    line = _ZONE.sub(_GLUE, _CLOCK.sub(_GLUE, line)) if ":" in line else line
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
    fields, place = [""] * len(spans), 0
    for word in _WORD.finditer(line):

        def overlap(span: Span, word: re.Match[str] = word) -> int:
            return min(span[1], word.end()) - max(span[0], word.start())

        while place + 1 < len(spans) and overlap(spans[place + 1]) > overlap(spans[place]):
            place += 1
        fields[place] = f"{fields[place]} {word[0]}".lstrip()
    return fields
