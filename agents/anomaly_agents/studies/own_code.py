"""Whether a user's code has changed since it gave a result. Nothing here runs that code."""

import ast
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from anomaly_gym.support.importing import look_in, module_name

Sources = dict[str, str]
"""A digest of each module's file, by the module's name."""

_OURS = ("anomaly_gym", "anomaly_agents", "anomaly_cli")
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())

_imported: Sources = {}


def sources_of(spec: str, home: Path) -> Sources:
    """The module of `module:name`, and all that it imports, short of other installed packages."""
    look_in(os.getcwd())
    look_in(str(home))
    package = module_name(spec).partition(".")[0]
    sources: Sources = {}
    waiting, seen = list(_with_parents(module_name(spec))), set()
    while waiting:
        name = waiting.pop()
        if name in seen or (top := name.partition(".")[0]) in _OURS:
            continue
        seen.add(name)
        found = _find(name)
        if found is None or not found.origin or not os.path.isfile(found.origin):
            continue
        if top == package or not found.origin.startswith(_INSTALLED):
            contents = Path(found.origin).read_bytes()
            sources[name] = hashlib.sha256(contents).hexdigest()
            waiting += _imports(
                contents, name if found.submodule_search_locations else name.rpartition(".")[0]
            )
    return sources


def digest_of(sources: Sources) -> str | None:
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else None


def forget_if_changed(sources: Sources) -> None:
    """In a worker that outlives a sweep, have the next import read the files again."""
    if any(_imported.get(name, digest) != digest for name, digest in sources.items()):
        for name in sources:
            sys.modules.pop(name, None)
    _imported.update(sources)


def _find(name: str) -> ModuleSpec | None:
    """`importlib.util.find_spec` would import a submodule's parents."""
    parent, _, last = name.rpartition(".")
    if not parent:
        try:
            return importlib.util.find_spec(name)
        except (ImportError, ValueError):
            return None
    folders = getattr(_find(parent), "submodule_search_locations", None)
    return PathFinder.find_spec(last, list(folders)) if folders else None


def _imports(source: bytes, package: str) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            for each in node.names:
                yield from _with_parents(each.name)
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            for each in node.names:
                yield from _with_parents(".".join(filter(None, [start, node.module, each.name])))


def _with_parents(name: str) -> Iterable[str]:
    parts = name.split(".")
    return (".".join(parts[: end + 1]) for end in range(len(parts)))
