"""The decorators for compiled code, and the records that it works on.

A `rule` is a plain function. Python can call it, and a `kernel` that calls it gets a compiled copy.
Kernels release the GIL, never allocate and check no index: whoever calls one hands it every array,
and vouches for the shapes. With NUMBA_DISABLE_JIT=1, kernels are plain Python too.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, overload, register_jitable

from anomaly_gym.support.compile_cache import compile_cached
from anomaly_gym.support.fingerprints import compiled_as_written

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Numba does not document this keyword. It spares the counting of references, and only speed depends
# on it.
_UNDOCUMENTED = {} if os.environ.get("ANOMALY_GYM_PLAIN_NUMBA") == "1" else {"_nrt": False}
_RULE_OPTIONS = {"error_model": "numpy", "forceinline": True, **_UNDOCUMENTED}
_KERNEL_OPTIONS = {"error_model": "numpy", "nogil": True, **_UNDOCUMENTED}
_COMPILING = threading.RLock()


def rule(function: Function) -> Function:
    """Let kernels call the function. It is returned as it is."""
    compiled_as_written.add(function)
    return cast(Function, register_jitable(**_RULE_OPTIONS)(function))


def modular_rule(function: Function) -> Function:
    """A rule whose integers wrap around on purpose, of which NumPy would warn."""
    compiled_as_written.add(function)
    quiet = np.errstate(over="ignore")(function)
    overload(quiet, jit_options=_RULE_OPTIONS, strict=False)(lambda *arguments: function)
    return quiet


class Kernel(Generic[Arguments, Result]):
    """A function that is compiled for each set of argument types, and cached on disk."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        functools.update_wrapper(self, function)
        compiled_as_written.add(function)
        self._function = function
        self._versions: dict[object, Callable[Arguments, Result]] = {}

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        return self._version(arguments)(*arguments, **_)

    def again(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        """A quicker call, for a kernel whose argument types never vary."""
        return next(iter(self._versions.values()), self)(*arguments, **_)

    def bind(self, *first: Any, then: tuple[Any, ...] = ()) -> functools.partial[Result]:
        """A quick call with these `first` arguments. Later ones have the types of `then`.

        Its `func` can be passed to another kernel.
        """
        return functools.partial(self._version(first + then), *first)

    def _version(self, arguments: tuple[Any, ...]) -> Callable[..., Result]:
        kinds = _kind_of(arguments)
        if kinds not in self._versions:
            with _COMPILING:
                self._versions[kinds] = self._versions.get(kinds) or self._compile(arguments, kinds)
        return self._versions[kinds]

    def _compile(self, arguments: tuple[Any, ...], kinds: Any) -> Any:
        if numba.config.DISABLE_JIT:  # Compiled code does not warn of infinities either.
            return np.errstate(all="ignore")(self._function)
        signature = tuple(map(_type_of, arguments))
        return compile_cached(self._function, signature, (kinds, _RULE_OPTIONS), _KERNEL_OPTIONS)


kernel = Kernel


def _kind_of(value: Any) -> Any:
    """All that its Numba type depends on, which is far quicker to find than that type."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.fnc, flags.behaved
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return str(_type_of(value)) if is_jitted(value) else type(value)


def _type_of(value: Any) -> Any:
    """A kernel is passed to another by its address, so that each is compiled only once."""
    if is_jitted(value):
        return numba.types.FunctionType(value.nopython_signatures[0])
    return numba.typeof(value)
