"""The two formats of stored files. Each names its kind and version, and neither uses pickle.

Models, searches and results are JSON. Whatever holds arrays, such as an agent or a monitor, is a
NumPy `.npz` archive, with one JSON text beside the arrays.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.files import check_writable, write_atomically


def write_json(path: Path, kind: str, version: int, contents: Mapping[str, Any]) -> None:
    """Write the contents as JSON, with a line for each top-level key."""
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
        _check_format(stored, kind, version)
        yield stored
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged, or not an {kind}: {cause}") from None


def write_archive(
    path: Path, kind: str, version: int, about: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"format": kind, "format_version": version, **about}, allow_nan=False)
    members: dict[str, Any] = {"json": np.frombuffer(text.encode(), np.uint8), **arrays}
    check_writable(path)
    with write_atomically(path, is_durable=True) as file:
        np.savez_compressed(file, **members)


def read_archive(
    path: Path, kind: str, version: int, max_bytes: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The JSON and the arrays. Damage raises errors of many kinds, which `blaming` explains."""
    with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                "it is a Stable-Baselines3 model, which can run code when loaded. If you trust "
                "it, write a function that loads it, and name that function as module:callable"
            )
        size = sum(member.file_size for member in archive.infolist())
        if size > max_bytes:
            raise InputError(f"it unpacks to {size:,} bytes, and the limit is {max_bytes:,}")
        if (corrupt := archive.testzip()) is not None:
            raise ValueError(f"{corrupt} fails its checksum")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
            arrays[name.removesuffix(".npy")] = array
    about = json.loads(arrays.pop("json").tobytes())
    _check_format(about, kind, version)
    return about, arrays


@contextmanager
def blaming(path: Path, kind: str, article: str) -> Iterator[None]:
    """Any fault that the block finds in an archive becomes an InputError that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use the {kind} {path}: {error}") from None
    except Exception as error:  # Damage makes zip, zlib, NumPy and JSON raise many kinds.
        if isinstance(error, OSError) and error.filename is not None:
            raise InputError(f"cannot read the {kind} {path}: {error.strerror}") from None
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged, or not {article} {kind}: {cause}") from None


def _check_format(stored: Mapping[str, Any], kind: str, version: int) -> None:
    if stored["format"] != kind:
        raise InputError(f"it holds {shown(stored['format'])}, not an {kind}")
    if stored["format_version"] not in range(1, version + 1):
        readable = f"up to version {version}" if version > 1 else f"version {version}"
        raise InputError(
            f"it has format version {shown(stored['format_version'])}, and this release reads "
            f"{readable}. Upgrade anomaly-gym"
        )
