"""Kernels that run one after another, without coming back to Python between them.

Each is compiled once, on its own, and called through its address. So any policy, engine and sensor
combine at no further cost in compiling.
"""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np

from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.compiler import ENTRY, entry_name

Call = Callable[[], object]
"""Usually a `functools.partial` of a kernel. It returns None, or whether to stop."""


class Calls:
    """The arguments are bound once, so arrays must be changed in place. It cannot be copied."""

    def __init__(self, calls: Iterable[Call]) -> None:
        self._calls = list(calls)  # This and the frames must outlive every run.
        self._frames = [_frame(call) if is_compiled(call) else None for call in self._calls]
        self._addresses = np.array([0 if f is None else f.ctypes.data for f in self._frames])
        self._are_compiled = bool(self._addresses.all())

    def run(self, again: bool = False) -> bool:
        """Make the calls in order, and return whether one said to stop.

        Compiled ones can be made `again` and again until then.
        """
        if self._are_compiled:
            return _run(self._addresses, again)
        return any(
            _run(self._addresses[index : index + 1], False) if self._addresses[index] else call()
            for index, call in enumerate(self._calls)
        )


def is_compiled(call: Call) -> bool:
    return isinstance(call, functools.partial) and numba.extending.is_jitted(call.func)


def _frame(call: Any) -> Ints:
    """The address of the kernel's entry, then its arguments."""
    types = tuple(map(numba.typeof, call.args))
    call.func.compile(types)
    compiled = call.func.overloads[types]
    address = compiled.library.get_pointer_to_function(entry_name(compiled.fndesc))
    return np.array([address, *_words(call.args)], np.int64)


def _words(value: Any) -> list[int]:
    if value is None:
        return [0]
    if isinstance(value, tuple):
        return [word for part in value for word in _words(part)]
    if isinstance(value, np.ndarray):  # As Numba lays an array out, here without an owner.
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    return [int.from_bytes(np.array(value).tobytes().ljust(8, b"\0"), sys.byteorder, signed=True)]


@kernel
def _run(frames: Ints, again: bool) -> bool:
    while True:
        for frame in frames:
            if _enter(frame):
                return True
        if not again:
            return False


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _enter(typing: Any, frame: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = builder.load(builder.inttoptr(values[0], ENTRY.as_pointer().as_pointer()))
        return builder.call(entry, [builder.inttoptr(values[0], ENTRY.args[0])])

    return numba.boolean(frame), generate
