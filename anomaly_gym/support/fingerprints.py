"""What compiled code is built from: the code, constants and classes that a function leads to."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from anomaly_gym.support.importing import OUR_PACKAGES, is_installed

_LIBRARIES = ("builtins", "math", "numba", "numpy")  # Their versions stand for their code.
_EXTENSION_API = ("numba", "numba.core", "numba.extending", "numba.core.extending")
_first_seen: dict[object, str] = {}

compiled_as_written: set[object] = set()
"""The rules and kernels. For any other function, Numba may compile an overload in its place."""


def fingerprint(value: Any) -> str | None:
    """It is None if Numba may compile other code than the code that can be seen from here.

    That is so if a function has changed within this run, since Numba keeps its old code, and if a
    user's function may lead to an extension of Numba.
    """
    functions: list[Any] = []
    prints = [digest(list(_parts(value, (), functions)))]
    for function in functions:  # The list grows as they lead to others.
        names = _names_in(function.__code__)
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        mentioned = [function.__globals__.get(name) for name in names]
        own = function.__code__, function.__defaults__, [*vars(function).values()]
        prints.append(digest(list(_parts([own, enclosed, mentioned], names, functions))))
        if _first_seen.setdefault(function, prints[-1]) != prints[-1]:
            return None
    return None if _may_use_extensions(functions) else digest(prints)


def names_of(function: Any) -> list[str]:
    """Its name and those of the functions that it encloses, which an edit leaves as they are."""
    parts = [function, *(cell.cell_contents for cell in function.__closure__ or ())]
    return [f"{f.__code__.co_filename}:{f.__name__}" for f in parts if isinstance(f, FunctionType)]


def digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _may_use_extensions(functions: list[Any]) -> bool:
    """Numba documents no way to find the overloads of a function, or the options of its `njit`."""
    known = {*OUR_PACKAGES, *_LIBRARIES, *sys.stdlib_module_names}
    of_user = [each for each in functions if str(each.__module__).partition(".")[0] not in known]
    if not of_user:
        return False
    if not compiled_as_written.issuperset(of_user):
        return True
    # An overload of a method, an operator or a library's function may be in any of their modules.
    return any(
        _can_extend_numba(module)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in known and isinstance(module, ModuleType)
    )


def _can_extend_numba(module: ModuleType) -> bool:
    """Whether it is a user's, and has imported Numba's extension API or a way to reach that."""
    contents = vars(module)
    if is_installed(contents.get("__file__") or ""):
        return False
    for value in list(contents.values()):
        if isinstance(value, ModuleType) and value.__name__ in _EXTENSION_API:
            return True
        if isinstance(value, FunctionType) and value.__module__ in _EXTENSION_API:
            return True
    return False


def _parts(value: Any, names: tuple[str, ...], functions: list[Any]) -> Iterator[str]:
    """`names` may be the value's attributes. A function is only named, and added to the list."""
    if isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for part in value:
            yield from _parts(part, names, functions)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, (), functions)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, ModuleType | type):
        # Numba's files name a class by its module, so a class that has moved is another one.
        home = value.__module__ if isinstance(value, type) else value.__name__
        yield f"{home} {value.__name__} {getattr(value, '_fields', '')}"
        for name in () if home.partition(".")[0] in _LIBRARIES else (*names, "_field_defaults"):
            others = tuple(other for other in names if other != name)
            yield from _parts(vars(value).get(name), others, functions)
    elif isinstance(function := inspect.unwrap(value), FunctionType):
        yield function.__name__
        if function not in functions:
            functions.append(function)
    else:
        yield repr(value)


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return sum(map(_names_in, inner), code.co_names)
