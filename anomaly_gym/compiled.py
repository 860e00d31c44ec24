"""The two decorators for compiled code, which is cached on disk between runs.

Compiled functions release the GIL and never allocate: callers hand them every array they write.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, which halves the price of a call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # Numba notices changes to a function's own file only, not to the helpers and constants
    # compiled into it. It names cache files by __qualname__, so that carries the rest.
    function.__qualname__ += "_" + _sources_digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable: compile in every run.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compile a function that kernels call, into the body of each caller."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _sources_digest(folder: Path) -> str:
    here = Path(__file__)
    digest = hashlib.sha256()
    for path in sorted({*here.parent.rglob("*.py"), *folder.glob("*.py")}):
        source = path.read_bytes()
        if b"@helper" in source or path in (here, here.with_name("constants.py")):
            digest.update(source)
    return digest.hexdigest()[:8]
