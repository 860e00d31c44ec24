"""The two decorators for compiled code, which is cached on disk between runs.

Compiled functions release the GIL and never allocate: callers hand them every array they write.
"""

from collections.abc import Callable, Sized
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from anomaly_gym.support.compile_cache import enable_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Count = Sized

# Without Numba's runtime there is no reference counting, which halves the price of a call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_MAX_UNROLLED_CELLS, _MIN_UNROLLED_EPISODES = 12, 1024


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    enable_cache(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that kernels call, into the body of each caller."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """In compiled code, `fma(x, y, z)` is x * y + z for three float64, rounded once."""
    return x(x, y, z), lambda context, builder, signature, arguments: builder.fma(*arguments)


@helper
def choose(condition: bool, yes: int, no: int) -> int:
    """`yes if condition else no`, with both already read, so that no branch is needed."""
    return no ^ ((yes ^ no) & -int(condition))


def as_count(number: int) -> Count:
    """A number for a kernel to read with `len`.

    A tuple's length is part of its type, so kernels are compiled separately for 1 and for 2, with
    the loops unrolled. That doubles their speed. All larger numbers share one version.
    """
    return (0,) * number if number <= 2 else np.zeros(number, np.int8)


def repays_unrolling(cells: int, episodes: int) -> bool:
    """For a few cells, a large batch repays compiling a small kernel for that M."""
    return cells <= _MAX_UNROLLED_CELLS and episodes >= _MIN_UNROLLED_EPISODES


def as_cell_count(cells: int, episodes: int) -> Count:
    """M as a count."""
    return (0,) * cells if repays_unrolling(cells, episodes) else np.empty(cells, np.int8)
