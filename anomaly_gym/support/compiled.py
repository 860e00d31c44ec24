"""The decorators for compiled code, and the records that it works on.

Compiled functions release the GIL and never allocate: callers hand them every array they write.
They take no negative index.
"""

import typing
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from anomaly_gym.support.compile_cache import enable_cache
from anomaly_gym.support.compiler import Compiler, Constant, widened

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime there is no reference counting, which halves the price of a call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "pipeline_class": Compiler}


def kernel(function: Function, **options: bool) -> Function:
    """Compile a function that Python calls, and cache it on disk. It may enclose helpers."""
    enclosed = _enclosed(function)
    names = (f"{each.__module__.rpartition('.')[2]}.{each.__name__}" for each in enclosed)
    function.__qualname__ = ".".join([function.__name__, *dict.fromkeys(names)])
    compiled = numba.njit(**_OPTIONS, **options)(function)
    enable_cache(compiled, [function, *enclosed])
    return cast(Function, compiled)


def stage(function: Function) -> Function:
    """A kernel for `Calls` alone. Without an entry for Python, it compiles sooner."""
    return kernel(function, no_cpython_wrapper=True)


def helper(function: Function) -> Function:
    """Compile a function that kernels call, into the body of each caller. Python cannot call it."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    for_types = compiled.get_call_template

    def template_for(kinds: Any, named: Any) -> Any:
        """One version serves for every kind of small integer, and each record has its own."""
        template, signature, kinds, named = for_types([*map(widened, kinds)], named)
        template.cases = [case for case in template.cases if case.args == tuple(kinds)]
        return template, signature, kinds, named

    compiled.get_call_template = template_for
    return cast(Function, compiled)


def _enclosed(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    inner = [cell.cell_contents.py_func for cell in function.__closure__ or ()]
    return [part for each in inner for part in (each, *_enclosed(each))]


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def fma(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """In compiled code, `fma(x, y, z)` is x * y + z for three floats of a type, rounded once."""
    return x(x, y, z), lambda context, builder, signature, arguments: builder.fma(*arguments)


def records(fields: type, *shape: int, **dtypes: Any) -> Any:
    """An array of zeros with a field for each annotation of the class, which `dtypes` override.

    Compiled code sees an entry as an instance. Python takes a whole field, as `array["name"]`.
    """
    hints = typing.get_type_hints(fields, include_extras=True).items()
    kinds = [
        (name, dtypes.get(name, getattr(kind, "__metadata__", [kind])[0])) for name, kind in hints
    ]
    return np.zeros(shape, np.dtype(kinds, align=True))


def few(number: int, most: int = 1) -> int:
    """The number for a kernel: a `Constant` up to `most`. All larger ones share one version."""
    return Constant(number) if number <= most else number
