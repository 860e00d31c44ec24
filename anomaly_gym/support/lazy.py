"""Names that are imported on first use, so that a program loads only what it needs."""

import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any


def load(place: str) -> Any:
    """The module that "package.module" names, or the object that "package.module:name" names."""
    module_name, _, name = place.partition(":")
    module = importlib.import_module(module_name)
    return getattr(module, name) if name else module


def lazy_names(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` gives the module that defines each name.

    A name whose home is "package.name" is that submodule itself.
    """
    contents = vars(sys.modules[package])

    def get_attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = homes[name]
        contents[name] = load(home if home == f"{package}.{name}" else f"{home}:{name}")
        return contents[name]

    def list_attributes() -> list[str]:
        return sorted({*contents, *homes})

    return get_attribute, list_attributes


def forward_modules(present_names: Mapping[str, str]) -> None:
    """Let programs and pickles import these modules by their former names, which are the keys."""
    sys.meta_path.append(_Forwarder(present_names))


class _Forwarder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, present_names: Mapping[str, str]) -> None:
        self._present_names = present_names

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self._present_names:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        present = vars(load(self._present_names[module.__name__]))
        vars(module).update({name: present[name] for name in present if not name.startswith("__")})
