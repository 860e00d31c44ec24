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

# Numba does not document two things that we use, and only speed depends on them. The keyword spares
# the counting of references, and `get_overload` gives a way in that spares the check of the types.
_IS_PLAIN = os.environ.get("ANOMALY_GYM_PLAIN_NUMBA") == "1"
_UNDOCUMENTED = {} if _IS_PLAIN else {"_nrt": False}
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
        self._versions: dict[object, _Version] = {}

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        return cast(Result, self._version(arguments).unchecked(*arguments))

    def again(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        """A quicker call, for a kernel whose argument types never vary."""
        for version in self._versions.values():
            return version.checked(*arguments)  # type: ignore[no-any-return]
        return self(*arguments, **_)

    def bind(self, *first: Any, then: tuple[Any, ...] = ()) -> functools.partial[Result]:
        """A quick call with these `first` arguments. Later ones must have the types of `then`."""
        version = self._version(first + then)
        call = functools.partial(version.unchecked, *first)
        vars(call)["version"] = version
        return call

    def _version(self, arguments: tuple[Any, ...]) -> "_Version":
        kinds = _kind_of(arguments)
        if kinds not in self._versions:
            with _COMPILING:
                if kinds not in self._versions:
                    version = _Version(self._function, arguments, kinds, self._may_wait)
                    self._versions[kinds] = version
        return self._versions[kinds]


kernel = Kernel


def step_kernel(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """A kernel that may run as Python at first.

    Its work must be in proportion to the size of its arrays, and it must give the same bits either
    way, since the change can come in the middle of an episode.
    """
    return Kernel(function, may_wait=True)


def compile_from_now_on() -> None:
    """For work that is sure to outlast `PYTHON_SECONDS`, so that they would only be lost."""
    _Version.python_seconds = math.inf


def compiled_function(call: functools.partial[Any]) -> Any:
    """The function of a bound call, in the form in which it can be passed to another kernel."""
    return vars(call)["version"].compile()


class _Version:
    """A kernel for one set of argument types.

    Attributes:
        checked: The function, which refuses arguments of other types.
        unchecked: A quicker one, for a caller that vouches for the types.
    """

    python_seconds = 0.0  # What all the step kernels have spent so far.

    def __init__(
        self, function: Any, arguments: tuple[Any, ...], kinds: Any, may_wait: bool
    ) -> None:
        self._function, self._variant = function, (kinds, _RULE_OPTIONS)
        self._as_python = np.errstate(all="ignore")(function)  # Compiled code does not warn either.
        self.checked: Any = self._as_python
        self.unchecked: Any = self._as_python
        self._is_final = bool(numba.config.DISABLE_JIT)
        if self._is_final:
            return
        self._signature = tuple(map(_type_of, arguments))
        can_wait = may_wait and self._may_run_as_python(arguments)
        if can_wait and not is_cached(function, self._variant, _KERNEL_OPTIONS):
            # A partial would do, but `bind` would merge it with its own, and gain an argument.
            self.checked = lambda *arguments: self._run_or_compile("checked", *arguments)
            self.unchecked = lambda *arguments: self._run_or_compile("unchecked", *arguments)
        else:
            self.compile()

    def compile(self) -> Any:
        with _COMPILING:
            if not self._is_final:
                signature = self._signature
                compiled = compile_cached(self._function, signature, self._variant, _KERNEL_OPTIONS)
                self.checked = compiled
                self.unchecked = compiled if _IS_PLAIN else compiled.get_overload(signature)
                self._is_final = True
        return self.checked

    def _may_run_as_python(self, arguments: tuple[Any, ...]) -> bool:
        has_time = _Version.python_seconds < PYTHON_SECONDS
        return has_time and _entries(arguments) <= MOST_PYTHON_ENTRIES

    def _run_or_compile(self, way_in: str, *arguments: Any) -> Any:
        """Calls that were bound before it was compiled keep coming here."""
        if not self._is_final:
            if self._may_run_as_python(arguments):
                began = time.perf_counter()
                result = self._as_python(*arguments)
                _Version.python_seconds += time.perf_counter() - began
                return result
            self.compile()
        return getattr(self, way_in)(*arguments)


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
