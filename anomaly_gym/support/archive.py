"""The form of stored files: a NumPy `.npz` archive of arrays and one JSON text, without pickle."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import check_writable, write_atomically
from anomaly_gym.support.json_files import check_format


def write_archive(
    path: Path, kind: str, version: int, about: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"format": kind, "format_version": version, **about}, allow_nan=False)
    members: dict[str, Any] = {"json": np.frombuffer(text.encode(), np.uint8), **arrays}
    check_writable(path)
    with write_atomically(path) as file:
        np.savez_compressed(file, **members)


def read_archive(
    path: Path, kind: str, version: int, max_bytes: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The JSON and the arrays. Damage raises errors of many kinds."""
    with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                "it is a Stable-Baselines3 model, which can run code when loaded. If you trust "
                "it, load it in a function of your own and name that as module:callable"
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
    check_format(about, kind, version)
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
