"""Numba's cache of compiled code, kept safe from outside.

Numba trusts whatever it reads, lets two processes cross their files, and notices changes to a
function's own file only. So it works in a private folder, which is kept between runs as one archive
for each version of a kernel. The archive is written atomically, and begins with a checksum of the
rest and of all that the code was built from. One that fails it, for damage or age, is replaced.
"""

import contextlib
import functools
import gc
import hashlib
import io
import logging
import multiprocessing
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
import platformdirs

from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import write_atomically
from anomaly_gym.support.fingerprints import digest, fingerprint, names_of

_CHECKSUM_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger(__name__)


def compile_cached(function: Any, signature: Any, kinds: Any, options: Mapping[str, Any]) -> Any:
    """`numba.njit(signature)(function)`. `kinds` is all else that tells its versions apart."""
    archive, recipe = _archive_for(function, kinds, options)
    parts = function.__code__, function.__globals__, None, function.__defaults__
    function = FunctionType(*parts, function.__closure__)
    function.__qualname__ = f"{function.__name__}_{recipe}"  # The copy's name goes into its code.

    with _without_collecting_garbage():
        if archive is not None:
            with contextlib.suppress(OSError), _numba_caching_in(archive, recipe):
                return numba.njit(signature, cache=True, **options)(function)
        _announce(function.__name__)
        return numba.njit(signature, **options)(function)


def is_cached(function: Any, kinds: Any, options: Mapping[str, Any]) -> bool:
    """Whether `compile_cached` would only have to read it."""
    archive, recipe = _archive_for(function, kinds, options)
    return archive is not None and _read(archive, recipe) is not None


def _archive_for(function: Any, kinds: Any, options: Mapping[str, Any]) -> tuple[Path | None, str]:
    """The file of this version, if it can have one, and a digest of all that it is built from."""
    releases = sys.version, numba.__version__, np.__version__
    settings = releases, options, numba.config.BOUNDSCHECK, int(numba.config.OPT)
    version = digest([*names_of(function), fingerprint(kinds), repr(settings)])
    code = fingerprint(function)
    recipe = digest([version, code])
    if code and (folder := _folder_for(function)):
        return folder / f"{function.__name__}.{version}.compiled", recipe
    return None, recipe


def _announce(name: str) -> None:
    _say_why_once()
    _log.info("Compiling %s", name)


@functools.cache
def _say_why_once() -> None:
    """Python prints a warning on standard error, unless the program has set up its own logging.

    The workers of a sweep or of a vector environment keep quiet, or each would say it.
    """
    if multiprocessing.parent_process() is None:
        _log.warning("anomaly-gym is compiling, which takes a few seconds. Later runs reuse it.")


@contextlib.contextmanager
def _numba_caching_in(archive: Path, recipe: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="anomaly-gym-") as private:
        stored = _read(archive, recipe)
        if stored:
            zipfile.ZipFile(io.BytesIO(stored)).extractall(private)
        else:
            _announce(archive.name)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, private
        try:
            yield
        finally:
            numba.config.CACHE_DIR = usual
        if (packed := _packed(Path(private))) != stored:
            with contextlib.suppress(InputError), write_atomically(archive) as file:
                file.write(_checksum(recipe, packed) + packed)


def _read(archive: Path, recipe: str) -> bytes | None:
    with contextlib.suppress(OSError):
        whole = archive.read_bytes()
        if whole[:_CHECKSUM_BYTES] == _checksum(recipe, whole[_CHECKSUM_BYTES:]):
            return whole[_CHECKSUM_BYTES:]
    return None


def _packed(folder: Path) -> bytes:
    """The same files give the same bytes."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            name = path.relative_to(folder).as_posix()
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())
    return packed.getvalue()


def _folder_for(function: Any) -> Path | None:
    """The first writable one of those that Numba would try. It caches only code from a file."""
    source = Path(function.__code__.co_filename)
    shared = platformdirs.user_cache_path("anomaly-gym", False) / "compiled"
    for folder in (numba.config.CACHE_DIR, source.with_name("__pycache__"), shared):
        if folder and source.is_file():
            with contextlib.suppress(OSError):
                os.makedirs(folder, exist_ok=True)
            if os.access(folder, os.W_OK):
                return Path(folder)
    return None


def _checksum(recipe: str, packed: bytes) -> bytes:
    return hashlib.sha256(recipe.encode() + packed).digest()


@contextlib.contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Compiling makes many objects, and little garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
