"""A user's own code, named as `module:name`."""

import functools
import importlib
import operator
import os
import site
import sys
import sysconfig
from types import ModuleType
from typing import Any

from anomaly_gym.support.checks import InputError

OUR_PACKAGES = ("anomaly_gym", "anomaly_agents", "anomaly_cli")


def user_module(kind: str, spec: str) -> ModuleType:
    """The module before the colon. As `python -m` does, this looks in the current folder."""
    name = module_name(spec)
    if not all(part.isidentifier() for part in name.split(".")):
        raise _malformed(kind, spec)
    look_in(os.getcwd())
    try:
        return importlib.import_module(name)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot import {kind} {spec!r}: {error}") from None


def user_callable(kind: str, spec: str) -> Any:
    attribute = spec.partition(":")[2]
    if not all(part.isidentifier() for part in attribute.split(".")):
        raise _malformed(kind, spec)
    module = user_module(kind, spec)
    try:
        return operator.attrgetter(attribute)(module)
    except AttributeError:
        raise InputError(
            f"cannot load the {kind} {spec!r}: the module {module.__name__} has no {attribute!r}"
        ) from None


def look_in(folder: str) -> None:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()  # The file may be only a moment old.


def module_name(spec: str) -> str:
    return spec.partition(":")[0].removesuffix(".py")


def is_installed(file: str) -> bool:
    """Whether it belongs to Python or to an installed package, which a user does not edit."""
    return file.startswith(_installed_folders())


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()


def _malformed(kind: str, spec: str) -> InputError:
    example = f"mine:My{kind.capitalize()}"
    return InputError(f"{kind} {spec!r} must have the form module:callable, as in {example}")
