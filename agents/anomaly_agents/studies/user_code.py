"""Whether a user's code and files have changed since they gave a result.

The `sources_of_...` functions follow an agent, an environment or a keyword to the modules and files
behind it, and take a digest of each. A sweep stores those with a row, and scores the row again if
they differ.
"""

import ast
import contextlib
import hashlib
import importlib.util
import os
import pickle
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from anomaly_gym.catalogue import environment_ids, is_catalogued, looked_up
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.importing import (
    OUR_PACKAGES,
    is_installed,
    look_in,
    module_name,
    user_module,
)

Sources = dict[str, str]
"""A digest of each module by its name, of each "file NAME", and of each "registration ID"."""

_ENTRY_POINT = re.compile(r"\w[\w.]*:\w[\w./-]*")  # module:callable, or module:ID.
# Any other file that code names may be one that it writes, such as a log.
_SAVED_MODELS = (".zip", ".npz", ".npy", ".pt", ".pth", ".pkl", ".onnx", ".safetensors")

_imported: list[Sources] = []


def sources_of_agent(spec: str, home: Path) -> Sources:
    """What `module:callable` depends on. This does not run the module."""
    found = _Collector(home)
    found.add_module(module_name(spec))
    return found.sources


def sources_of_environment(name: str, home: Path) -> Sources:
    """The same for an id, `module:ID` or `module:callable`. It imports the module, for its ids."""
    found = _Collector(home)
    if ":" in name:
        found.add_module(module_name(name))
        # A module that cannot be imported fails its own points, when they are run.
        with fresh_imports(dict(found.sources)), contextlib.suppress(Exception):
            user_module("environment", name.strip())
        for text in [name.rpartition(":")[2], *found.strings]:
            found.add_registered(text)
    elif (spec := _registered(name)) is not None and spec.id not in environment_ids():
        found.add_registered(name)
        found.sources[f"registration {spec.id}"] = _digest_of_settings(spec)  # In no known file.
    return found.sources


def sources_of_keyword(value: Any, home: Path) -> Sources:
    """The files, modules and environments that a keyword of an environment names."""
    found = _Collector(home)
    found.add_value(value)
    return found.sources


def digest_of(sources: Sources) -> str | None:
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else None


@contextlib.contextmanager
def fresh_imports(sources: Sources) -> Iterator[None]:
    """In a process that outlives a sweep, have the next imports read the changed files again.

    The modules that were used together with a changed one are read again too, as they refer to it.
    """
    outdated = [
        earlier
        for earlier in _imported
        if any(sources.get(name, digest) != digest for name, digest in earlier.items())
    ]
    for earlier in outdated:
        _imported.remove(earlier)
        for name in earlier.keys() - {"__main__"}:
            sys.modules.pop(name, None)
    if sources not in _imported:
        _imported.append(sources)
    if outdated:
        with warnings.catch_warnings():  # A module that is read again registers its ids again.
            warnings.filterwarnings("ignore", ".*Overriding environment")
            yield
    else:
        yield


class _Collector:
    """It follows names to modules and files. `strings` has the text constants of those modules."""

    def __init__(self, home: Path) -> None:
        look_in(os.getcwd())
        look_in(str(home))
        self.sources: Sources = {}
        self.strings: list[str] = []
        self._home = home
        self._seen_ids: set[str] = set()

    def add_module(self, first: str) -> None:
        """A module, and all that it imports or names, short of other installed packages."""
        package = first.partition(".")[0]
        waiting = list(_with_parents(first))
        seen = set(self.sources)
        while waiting:
            name = waiting.pop()
            if name in seen or (top := name.partition(".")[0]) in OUR_PACKAGES:
                continue
            seen.add(name)
            path = _file_of(name)
            if path is None or (top != package and is_installed(str(path))):
                continue
            contents = path.read_bytes()
            self.sources[name] = hashlib.sha256(contents).hexdigest()
            nodes = _nodes(contents)
            waiting += _imports(nodes, name if path.stem == "__init__" else name.rpartition(".")[0])
            for text in _strings(nodes):
                self.strings.append(text)
                if _ENTRY_POINT.fullmatch(text):
                    waiting += _with_parents(module_name(text))
                # Stable-Baselines3 adds the ending itself.
                self._add_file(text if text.endswith(_SAVED_MODELS) else f"{text}.zip", path.parent)

    def add_registered(self, env_id: str) -> None:
        """The entry point, the wrappers and the keywords that are registered under an id."""
        spec = _registered(env_id)
        if spec is None or spec.id in self._seen_ids:
            return
        self._seen_ids.add(spec.id)
        known_strings = len(self.strings)
        self.add_value([spec.entry_point, spec.kwargs])
        for wrapper in spec.additional_wrappers:
            self.add_value([wrapper.entry_point, wrapper.kwargs])
        for text in self.strings[known_strings:]:
            self.add_registered(text)

    def add_value(self, value: Any) -> None:
        if isinstance(value, Mapping):
            self.add_value(list(value.values()))
        elif isinstance(value, list | tuple):
            for part in value:
                self.add_value(part)
        elif isinstance(value, str | os.PathLike):
            self._add_text(os.fspath(value))
        elif callable(value):
            function = getattr(value, "func", value)  # That of a functools.partial.
            self._add_entry_point(getattr(function, "__module__", None) or "builtins")

    def _add_text(self, text: str) -> None:
        if _ENTRY_POINT.fullmatch(text):
            self._add_entry_point(module_name(text))
        self.add_registered(text.rpartition(":")[2])
        self._add_file(text, self._home)
        if f"file {text}" in self.sources and (model := _model_of_problem(text)) is not None:
            self._add_file(str(model), self._home, label=f"{text}'s model")

    def _add_entry_point(self, module: str) -> None:
        if module.partition(".")[0] not in ("gymnasium", *sys.stdlib_module_names):
            self.add_module(module)

    def _add_file(self, name: str, beside: Path, label: str | None = None) -> None:
        """Code may look for it in the current folder, or `beside` itself."""
        digests = set()
        for folder in (os.getcwd(), beside):
            if os.path.isfile(path := os.path.join(folder, os.path.expanduser(name))):
                with contextlib.suppress(OSError), open(path, "rb") as file:
                    digests.add(hashlib.file_digest(file, "sha256").hexdigest())
        if digests:
            self.sources[f"file {label or name}"] = " ".join(sorted(digests))


def _registered(env_id: str) -> EnvSpec | None:
    """As for `gym.make`, an id without a version stands for the latest."""
    env_id = env_id.strip()
    if env_id in gym.registry:
        return gym.registry[env_id]
    versions = [spec for spec in gym.registry.values() if spec.id.rpartition("-v")[0] == env_id]
    return max(versions, key=lambda spec: spec.version or 0) if env_id and versions else None


def _digest_of_settings(spec: EnvSpec) -> str:
    wrappers = [(wrapper.entry_point, wrapper.kwargs) for wrapper in spec.additional_wrappers]
    keywords = {  # A problem's pickle would change with what it has cached.
        name: value.to_dict() if is_catalogued(value) else value
        for name, value in spec.kwargs.items()
    }
    settings = spec.entry_point, keywords, spec.max_episode_steps, wrappers
    try:
        contents = pickle.dumps(settings)
    except (pickle.PicklingError, TypeError, AttributeError):
        contents = repr(settings).encode()
    return hashlib.sha256(contents).hexdigest()


def _model_of_problem(name: str) -> Path | None:
    """The model's file, if this is a problem's file that names one."""
    if not name.lower().endswith((".json", ".toml")):
        return None
    try:
        model = looked_up(name).get("model")
    except InputError:
        return None
    return model if isinstance(model, Path) else None


def _file_of(module: str) -> Path | None:
    if module == "__main__":
        origin = getattr(sys.modules[module], "__file__", None)
    else:
        origin = getattr(_find(module), "origin", None)
    return Path(origin) if origin and os.path.isfile(origin) else None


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


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return []


def _strings(nodes: list[ast.AST]) -> set[str]:
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return {each for each in constants if isinstance(each, str)}


def _imports(nodes: list[ast.AST], package: str) -> Iterator[str]:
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
