"""Optional dependencies, with an error that says what to install."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

if TYPE_CHECKING:
    from importlib.metadata import Distribution

_PROJECT = "anomaly-gym"


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Surround the imports that this extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name}, from the {extra} extra. {_advice(extra)}"
        ) from None


def _advice(extra: str) -> str:
    """How to add the extra from where the package came from. The project is not on PyPI."""
    from importlib import metadata  # It is slow to load.

    try:
        installed = metadata.distribution(_PROJECT)
    except metadata.PackageNotFoundError:
        return f'In a clone of {_PROJECT}, run: pip install ".[{extra}]"'
    is_by_uv = (installed.read_text("INSTALLER") or "").strip() == "uv"
    install = "uv pip install" if is_by_uv else "pip install"
    try:
        origin = json.loads(installed.read_text("direct_url.json") or "")
        advice = _from_origin(origin, install, extra)
    except (ValueError, KeyError, TypeError, AttributeError):  # It is missing or damaged.
        advice = None
    return advice or f"Run: {install} {_requirements(installed, extra)}"


def _from_origin(origin: dict[str, Any], install: str, extra: str) -> str | None:
    """From the contents of direct_url.json. It is None if that origin cannot be used again."""
    from urllib.request import url2pathname

    parts = urlsplit(origin["url"])
    if parts.scheme == "file" and "vcs_info" not in origin:
        path = url2pathname(parts.path)
        if "subdirectory" in origin:
            path = os.path.join(path, origin["subdirectory"])
        if os.path.isfile(path):
            return f'Run: {install} "{path}[{extra}]"'
        if not os.path.isdir(path):
            return None
        advice = f'In {path}, run: {install} ".[{extra}]"'
        if origin.get("dir_info", {}).get("editable"):
            advice += " (with -e, to keep the install editable)"
        return advice

    # A query may be a token, and so may a user's name, other than the usual one of SSH.
    user, _, host = parts.netloc.rpartition("@")
    if parts.query:
        return None
    url = f"{parts.scheme}://{parts.netloc if user == 'git' else host}{parts.path}"
    if "vcs_info" in origin:
        url = f"{origin['vcs_info']['vcs']}+{url}@{origin['vcs_info']['commit_id']}"
    if "subdirectory" in origin:
        url += f"#subdirectory={origin['subdirectory']}"
    return f'Run: {install} "{_PROJECT}[{extra}] @ {url}"'


def _requirements(installed: "Distribution", extra: str) -> str:
    """The packages of the extra, each quoted for a shell."""
    marker = re.compile(rf"""extra\s*==\s*['"]{extra}['"]""")
    wanted = [each for each in installed.requires or [] if marker.search(each)]
    return " ".join(f'"{each.partition(";")[0].strip()}"' for each in wanted)
