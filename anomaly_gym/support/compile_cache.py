"""Compiled code on disk, in place of Numba's own files.

Numba numbers its files in an index, which two processes can cross, trusts whatever it reads, and
notices changes to a function's own file only. Here each version of a function has one file, written
atomically, whose first bytes are a checksum of the rest and of everything that it was built from.
A file that fails it, for damage or for age, is compiled again and replaced.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

from anomaly_gym.support.files import write_atomically

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def enable_cache(dispatcher: Any, parts: Sequence[Callable[..., Any]]) -> None:
    """The code depends on the packages of these functions, and on ours."""
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable: compile in every run.
        cache = caching.FunctionCache(dispatcher.py_func)
        cache._cache_file = _Files(Path(cache.cache_path), parts)
        cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())
        cache._guard_against_spurious_io_errors = lambda: contextlib.suppress(OSError)
        dispatcher._cache = cache


class _Files:
    """One function's files. A key names the argument types and the processor."""

    def __init__(self, folder: Path, parts: Sequence[Callable[..., Any]]) -> None:
        sources = [__file__, *(part.__code__.co_filename for part in parts)]
        self._folder, self._name = folder, f"{Path(sources[1]).stem}.{parts[0].__qualname__}"
        self._sources = b"".join(_digest(_top(Path(source))) for source in sources)

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: Any, compiled: Any) -> None:
        code = serialize.dumps(compiled)
        with write_atomically(self._path(key)) as file:
            file.write(self._checksum(key, code) + code)

    def _path(self, key: Any) -> Path:
        version = repr((key, sys.implementation.cache_tag, numba.__version__))
        return (
            self._folder / f"{self._name}.{hashlib.sha256(version.encode()).hexdigest()[:16]}.nbc"
        )

    def _checksum(self, key: Any, code: bytes) -> bytes:
        settings = (key, np.__version__, numba.config.BOUNDSCHECK, int(numba.config.OPT))
        return hashlib.sha256(self._sources + repr(settings).encode() + code).digest()


def _top(source: Path) -> Path:
    """The outermost package around a file, or the file if it is in none."""
    while (source.parent / "__init__.py").is_file():
        source = source.parent
    return source


@functools.cache
def _digest(top: Path) -> bytes:
    """Any file of a package may hold a helper or a constant that is compiled into a kernel."""
    paths = sorted(top.rglob("*.py")) if top.is_dir() else [top]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.is_file())).digest()
