"""A file of settings, in TOML or JSON."""

import json
import tomllib
from pathlib import Path
from typing import Any

from anomaly_gym.support.checks import InputError
from anomaly_gym.tables.decoding import as_utf8, read_bytes

MAX_BYTES = 5_000_000


def read_keywords(path: Path, kind: str, max_bytes: int = MAX_BYTES) -> dict[str, Any]:
    """The keys and values of a file that describes this kind of thing. JSON begins with a brace."""
    if path.is_file() and path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for a {kind}")
    text = as_utf8(read_bytes(path), path).decode(errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        is_toml = not is_json or not text.strip()
        contents = tomllib.loads(text) if is_toml else json.loads(text, object_pairs_hook=_distinct)
    except ValueError as error:
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}. Text needs straight "
            "quotes, and a number a decimal point"
        ) from None
    except RecursionError:
        raise InputError(f"{path} nests its lists too deeply") from None
    if not isinstance(contents, dict):
        raise InputError(f"{path} must hold keys and their values, in braces")
    if not contents:
        raise InputError(f"{path}: it is empty")
    return contents


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return found
