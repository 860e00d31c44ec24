"""What compiled code is built from: the code, constants and classes that a function leads to."""

import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = ("builtins", "math", "numba", "numpy")  # Their versions stand for their code.
_first_seen: dict[object, str] = {}


def fingerprint(value: Any) -> str | None:
    """It is None if a function has changed within this run, since Numba keeps its old code."""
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
    return digest(prints)


def names_of(function: Any) -> list[str]:
    """Its name and those of the functions that it encloses, which an edit leaves as they are."""
    parts = [function, *(cell.cell_contents for cell in function.__closure__ or ())]
    return [f"{f.__code__.co_filename}:{f.__name__}" for f in parts if isinstance(f, FunctionType)]


def digest(parts: list[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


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
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
        home = value.__module__ if isinstance(value, type) else value.__name__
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
