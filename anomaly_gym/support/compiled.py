"""The decorators for compiled code.

A `rule` is a plain function. Python can call it, and a `kernel` that calls it gets a compiled copy.
Kernels release the GIL, never allocate and check no index: whoever calls one hands it every array,
and vouches for the shapes. With NUMBA_DISABLE_JIT=1, kernels are plain Python too.

Compiling takes seconds, and a short program would spend longer on that than on its steps. So a
`step_kernel` that is not in the cache yet runs as plain Python at first.
"""

import functools
import math
import os
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, overload, register_jitable

from anomaly_gym.support.compile_cache import compile_cached, is_cached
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

PYTHON_SECONDS = 1.0
"""How long all the step kernels of a program may run as Python, before they are compiled."""

MOST_PYTHON_ENTRIES = 30_000
"""A call on larger arrays than this could take as long by itself, so it is compiled at once."""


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

    def __init__(self, function: Callable[Arguments, Result], may_wait: bool = False) -> None:
        functools.update_wrapper(self, function)
        compiled_as_written.add(function)
        self._function, self._may_wait = function, may_wait
        self._versions: dict[object, Callable[Arguments, Result]] = {}

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        return self._version(arguments)(*arguments, **_)

    def again(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        """A quicker call, for a kernel whose argument types never vary."""
        return next(iter(self._versions.values()), self)(*arguments, **_)

    def bind(self, *first: Any, then: tuple[Any, ...] = ()) -> functools.partial[Result]:
        """A quick call with these `first` arguments. Later ones have the types of `then`."""
        return functools.partial(self._version(first + then), *first)

    def _version(self, arguments: tuple[Any, ...]) -> Callable[..., Result]:
        kinds = _kind_of(arguments)
        if kinds not in self._versions:
            with _COMPILING:
                if kinds not in self._versions:
                    self._versions[kinds] = self._first_version(arguments, kinds)
        return self._versions[kinds]

    def _first_version(self, arguments: tuple[Any, ...], kinds: Any) -> Any:
        # Compiled code does not warn of infinities either.
        as_python = np.errstate(all="ignore")(self._function)
        if numba.config.DISABLE_JIT:
            return as_python
        signature, variant = tuple(map(_type_of, arguments)), (kinds, _RULE_OPTIONS)

        @functools.cache
        def compile_now() -> Any:
            compiled = compile_cached(self._function, signature, variant, _KERNEL_OPTIONS)
            self._versions[kinds] = compiled
            return compiled

        can_wait = self._may_wait and _Uncompiled.may_run(arguments)
        if can_wait and not is_cached(self._function, variant, _KERNEL_OPTIONS):
            return _Uncompiled(as_python, compile_now)
        return compile_now()


kernel = Kernel


def step_kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """A kernel that may run as Python at first.

    Its work must be in proportion to the size of its arrays, and it must give the same bits either
    way, since the change can come in the middle of an episode.
    """
    return Kernel(function, may_wait=True)


def compile_from_now_on() -> None:
    """For work that is sure to outlast `PYTHON_SECONDS`, so that they would only be lost."""
    _Uncompiled.seconds_spent = math.inf


def compiled_function(call: functools.partial[Any]) -> Any:
    """The function of a bound call, in the form in which it can be passed to another kernel."""
    return call.func.compiled() if isinstance(call.func, _Uncompiled) else call.func


class _Uncompiled:
    """One version of a step kernel, which compiles itself once Python has become too slow."""

    seconds_spent = 0.0  # By all of them.

    def __init__(self, as_python: Callable[..., Any], compile_now: Callable[[], Any]) -> None:
        self._as_python, self._compile_now = as_python, compile_now
        self._compiled: Any = None

    @classmethod
    def may_run(cls, arguments: tuple[Any, ...]) -> bool:
        return cls.seconds_spent < PYTHON_SECONDS and _entries(arguments) <= MOST_PYTHON_ENTRIES

    def compiled(self) -> Any:
        with _COMPILING:
            self._compiled = self._compile_now()
        return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is not None:
            return self._compiled(*arguments)
        if not self.may_run(arguments):
            return self.compiled()(*arguments)
        began = time.perf_counter()
        result = self._as_python(*arguments)
        _Uncompiled.seconds_spent += time.perf_counter() - began
        return result


def _entries(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_entries, value))
    return value.size if isinstance(value, np.ndarray) else 0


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
