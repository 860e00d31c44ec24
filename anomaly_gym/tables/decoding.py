"""From a file's bytes to UTF-8 text, however it was packed and encoded.

Files of settings are read here too, as they need no more than that, and must not load pandas.
"""

import codecs
import gzip
import io
import json
import os
import re
import tomllib
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key

MAX_BYTES = 1_000_000_000
"""The most that a file may hold, once unpacked."""

_MOST_SHRINKING = 1032  # No gzip file unpacks to more than this multiple of its size.
_CHUNK = 2**22
_SAMPLE = 2**18
_ZERO_RUN = re.compile(rb"\0{2,}")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}

_MAX_SETTINGS_BYTES = 5_000_000


def read_bytes(path: Path, data: bytes | None = None) -> bytes:
    """The file's contents, or this `data` of it, without any gzip around them."""
    try:
        return _unpacked(path, data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def as_utf8(
    data: bytes, path: Path, encoding: str | None = None, expected: Sequence[str] = ()
) -> bytes:
    """The text as UTF-8. The `expected` names help to tell one code page from another."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(
                f"{path} is {kind}, but text is expected here. Save it as plain text, or as text "
                "compressed with gzip"
            )

    encoding = encoding or marked_encoding(data)
    if not encoding:
        data = _without_zero_runs(data, path)
    try:
        if encoding is not None:
            data = _without_zero_runs(data.decode(encoding).encode(), path)
        elif b"\0" not in data and not _is_utf8(data):
            data = (_damaged_utf8(data, path) or _from_code_page(data, path, expected)).encode()
    except LookupError:
        raise InputError(f"unknown encoding {shown(encoding)}. Try utf-8 or cp1252") from None
    except UnicodeError as error:
        raise InputError(f"{path} cannot be read as {encoding} text: {error}") from None
    if b"\0" in data:
        raise InputError(f"{path} is not a text file: it contains NUL bytes")
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")


def read_keywords(path: Path, kind: str, max_bytes: int = _MAX_SETTINGS_BYTES) -> dict[str, Any]:
    """The keys and values of a file that describes this kind of thing. JSON begins with a brace."""
    if path.is_file() and path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for a {kind}")
    text = as_utf8(read_bytes(path), path).decode(errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        if is_json and text.strip():
            contents = json.loads(text, object_pairs_hook=_distinct)
        else:
            contents = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}. Check that text is in "
            "straight quotes, and that numbers use a decimal point"
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    if not isinstance(contents, dict):
        raise InputError(
            f"{path} must hold a JSON object, with its keys and their values in braces"
        )
    if not contents:
        raise InputError(f"cannot use {path}: it is empty")
    return contents


def check_size(size: int, path: object) -> None:
    """Refuse a file that would take more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES / 1e9:g} GB, once unpacked. "
            "Keep fewer rows or columns"
        )


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, or None if they show none."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2], data[1:4096:2]  # UTF-16 shows itself by its zeros.
    if odd.count(0) > max(len(odd) / 4, 8 * even.count(0)):
        return "utf-16-le"
    if even.count(0) > max(len(even) / 4, 8 * odd.count(0)):
        return "utf-16-be"
    return None


def _unpacked(path: Path, data: bytes | None) -> bytes:
    if data is None:
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size, path)
            data = file.read() if path.is_file() else _read_stream(file, path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    if len(data) * _MOST_SHRINKING > MAX_BYTES:
        # Count before keeping anything. The size that gzip notes wraps at 4 GB, so it cannot tell.
        with gzip.open(io.BytesIO(data)) as stream:
            while stream.read(_CHUNK):
                check_size(stream.tell(), path)
    with gzip.open(io.BytesIO(data)) as stream:
        return stream.read()


def _read_stream(file: io.BufferedReader, path: Path) -> bytes:
    kept = io.BytesIO()
    while kept.write(file.read(_CHUNK)):
        check_size(kept.tell(), path)
    return kept.getvalue()


def _without_zero_runs(data: bytes, where: object) -> bytes:
    """A power cut leaves a run of zero bytes in a log, and may cut short the line before it."""
    if b"\0" not in data or _CONTROL.search(data) or not data.strip(b"\0"):
        return data
    first, *others = _ZERO_RUN.split(data)
    if not others:
        return data
    line = first.count(b"\n") + 1
    warnings.warn(
        f"skipped {len(others):,} runs of zero bytes (NUL characters) in {where}, along with any "
        f"line that they cut short. The first run is in line {line:,}",
        stacklevel=3,
    )
    *cut, last = first, *others
    return b"".join(part[: part.rfind(b"\n") + 1] for part in cut) + last


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _damaged_utf8(data: bytes, path: Path) -> str | None:
    """The text, if it is UTF-8 but for a few stray bytes."""
    text = data.decode(errors="replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) < 5 * stray:
        return None
    line = text.count("\n", 0, text.index("\ufffd")) + 1
    warnings.warn(
        f"{path} has bytes that are not UTF-8, first in line {line:,}. They are read as "
        "replacement characters",
        stacklevel=2,
    )
    return text


def _from_code_page(data: bytes, path: Path, expected: Sequence[str]) -> str:
    """Use the first code page that spells the expected names. Failing that, guess and warn."""
    if wanted := [name_key(name) for name in expected if not name.isascii()]:
        for page in _CODE_PAGES:
            sample = name_key(data[:_SAMPLE].decode(page, "replace"))
            if all(name in sample for name in wanted):
                return data.decode(page, "replace")

    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", data[:_SAMPLE])
    page = _CODE_PAGES[0]
    if 2 * sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in words) > len(words):
        from charset_normalizer import from_bytes  # It is unreliable for Latin letters.

        best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
        page = best.encoding if best else page
    example = f", as in {shown(words[0].decode(page, 'replace'))}" if words else ""
    warnings.warn(
        f"{path} is not UTF-8, so it is read as {page}{example}. If that is wrong, save the file "
        "as UTF-8. For a table, you can also name the encoding with --encoding",
        stacklevel=2,
    )
    return data.decode(page, "replace")


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return found
