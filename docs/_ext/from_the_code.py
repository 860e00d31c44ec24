"""Parts of pages that are written once, in the code. A comment in a page stands for each.

<!-- environment: AnomalySearch-v0 -->    the docstring of that environment
<!-- help: compare -->                    that command's --help, less the shared flags
<!-- flags: ProblemFlags -->              a group of flags that several commands share
<!-- constant: module.NAME -->            the docstring of a constant that anomaly_gym exports
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import typer
from gymnasium.envs.registration import load_env_creator
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

from anomaly_cli import flags
from anomaly_cli.main import app as command_line

_MARKER = re.compile(r"^<!-- (environment|help|flags|constant): (\S+) -->$", re.MULTILINE)
_SHARED_FLAGS = {
    flags.ProblemFlags: "[flags that describe a problem](#flags-that-describe-a-problem)",
    flags.ReadingsFlags: "[flags for reading a table](#flags-for-reading-a-table)",
}


def environment(env_id: str) -> str:
    """The docstring is Markdown already, once its sections have become headings."""
    docstring = inspect.getdoc(load_env_creator(str(gym.spec(env_id).entry_point))) or ""
    description, *sections = re.split(r"^(\w+):\n", docstring, flags=re.MULTILINE)
    parts = [description]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts.append(f"## {title}\n\n{textwrap.dedent(body)}")
    return "\n".join(parts)


def command_help(name: str) -> str:
    command = _commands()[name]
    parts = [_paragraph(each) for each in inspect.cleandoc(command.help).split("\n\n")]
    own = {parameter.name: parameter for parameter in command.params if not parameter.hidden}
    links = []
    for group, link in _SHARED_FLAGS.items():
        if _takes(flags.COMMANDS[name], group):
            links.append(link)
            for shared in _parameters_of(group):
                # A command may describe a shared flag in words of its own.
                if shared.name in own and own[shared.name].help == shared.help:
                    del own[shared.name]
    parts.append(_definitions(own.values()))
    if links:
        parts.append(f"`{name}` also takes {' and '.join(links)}.")
    return "\n\n".join(parts)


def flag_group(class_name: str) -> str:
    return _definitions(_parameters_of(getattr(flags, class_name)))


def constant(place: str) -> str:
    """Autodoc would show it under the module that defines it, and not under its public name."""
    module, _, name = place.rpartition(".")
    docstring = "\n".join(ModuleAnalyzer.for_module(module).find_attr_docs()["", name])
    entry = f".. py:data:: anomaly_gym.{name}\n\n{textwrap.indent(docstring, '   ')}"
    return f"```{{eval-rst}}\n{entry}\n```"


def _commands() -> dict[str, Any]:
    return typer.main.get_group(command_line).commands


def _takes(command_flags: type, group: type) -> bool:
    """Whether the command has this group of flags, or a wider or narrower form of it."""
    kinds = [field.type for field in dataclasses.fields(command_flags)]
    groups = [kind for kind in kinds if dataclasses.is_dataclass(kind)]
    return any(issubclass(kind, group) or issubclass(group, kind) for kind in groups)


def _parameters_of(group: type) -> list[Any]:
    """A group's flags as Click has them, from the first command that takes just that group."""
    names = {field.name for field in dataclasses.fields(group)}
    for name, command_flags in flags.COMMANDS.items():
        if any(field.type is group for field in dataclasses.fields(command_flags)):
            return [each for each in _commands()[name].params if each.name in names]
    raise LookupError(f"no command takes {group.__name__}")


def _paragraph(text: str) -> str:
    """Click keeps the lines of a paragraph that begins with a backspace. Ours are examples."""
    if not text.startswith("\b"):
        return _as_markdown(text)
    lines = [line.strip() for line in text.splitlines()[1:]]
    return "\n".join(["```sh", *lines, "```"])


def _definitions(parameters: Iterable[Any]) -> str:
    entries = []
    for parameter in parameters:
        is_option = parameter.param_type_name == "option"
        words = [", ".join(parameter.opts) if is_option else None, parameter.metavar]
        about, _, default = (parameter.help or "").partition("[default: ")
        default = default.removesuffix("]") or parameter.default
        if parameter.required:
            about += " It is required."
        elif default:
            about += f" Default: {default}."
        entries.append(f"`{' '.join(filter(None, words))}`\n: {_as_markdown(about)}")
    return "\n\n".join(entries)


def _as_markdown(text: str) -> str:
    """Help is plain text. Its flags become code, and nothing else in it is markup."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    for place in range(0, len(pieces), 2):
        escaped = re.sub(r"([*_$<\[])", r"\\\1", pieces[place])
        pieces[place] = re.sub(r"(?<![\w-])(--[a-z][\w-]*|-[A-Za-z]\b)", r"`\1`", escaped)
    return "".join(pieces)


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    writers = {
        "environment": environment,
        "help": command_help,
        "flags": flag_group,
        "constant": constant,
    }
    source[0] = _MARKER.sub(lambda marker: writers[marker[1]](marker[2]), source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)
