"""The form of stored models, searches and results: JSON that names its format and version."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.files import check_writable, write_atomically


def write_json(path: Path, kind: str, version: int, contents: Mapping[str, Any]) -> None:
    """A line for each top-level key."""
    everything = {"format": kind, "format_version": version, **contents}
    lines = (f' "{key}": {json.dumps(each, allow_nan=False)}' for key, each in everything.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    path = path.expanduser()
    check_writable(path)
    with write_atomically(path) as file:
        file.write(text.encode())


@contextmanager
def reading_json(path: Path, kind: str, version: int, max_bytes: int) -> Iterator[dict[str, Any]]:
    """The file's contents. A fault that the block finds in them becomes an error naming it."""
    try:
        with open(path.expanduser(), "rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError(f"it is larger than the limit of {max_bytes / 1e6:g} MB")
        stored = json.loads(data)
        check_format(stored, kind, version)
        yield stored
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged, or not an {kind}: {cause}") from None


def check_format(stored: Mapping[str, Any], kind: str, version: int) -> None:
    if stored["format"] != kind:
        raise InputError(f"it holds {shown(stored['format'])}, not an {kind}")
    if stored["format_version"] not in range(1, version + 1):
        raise InputError(
            f"it has format version {shown(stored['format_version'])}, and this release reads "
            f"{'up to ' * (version > 1)}version {version}. Upgrade anomaly-gym"
        )
