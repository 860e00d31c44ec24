"""The command's entry point: how it finds a subcommand, and how it fails."""

import atexit
import dataclasses
import gc
import importlib
import inspect
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import typer

from anomaly_cli.compiling import on_first_compile, say_compiling
from anomaly_cli.flags import COMMANDS

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _about(context: typer.Context) -> None:
    """Simulate, train and run agents that search for an anomaly.

    One of M cells is anomalous. At each step an agent measures K of the cells and pays a small cost
    c, until it names a cell. A wrong answer costs 1, so a good agent is both quick and accurate.

    Start with `watch` to see one search, and with `compare` to score the built-in agents. Neither
    needs any flags. Then use `train` to train an agent of your own. If you have readings from real
    sensors, start with `monitor` instead. Add --help to any command to see its flags and examples.

    Examples:

    \b
    anomaly-gym watch
    anomaly-gym compare
    anomaly-gym monitor
    """
    has_audience = sys.stderr.isatty() or context.invoked_subcommand in ("watch", "play")
    context.with_resource(on_first_compile(say_compiling if has_audience else lambda: None))


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits with 2 and one message; Ctrl-C exits with 130."""
    atexit.register(gc.freeze)  # Spare the last collection, of all that the compiler has made.
    if isinstance(sys.stdout, io.TextIOWrapper):  # An old code page may lack a character.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="anomaly-gym")
    except (ValueError, ImportError) as error:
        from anomaly_gym.support.checks import InputError
        from anomaly_gym.support.extras import MissingExtraError

        if not isinstance(error, InputError | MissingExtraError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _command(name: str, flags_class: Any) -> Callable[..., None]:
    """A function with a parameter for each flag, as Typer wants. Only a call loads the command."""

    def run(**values: Any) -> None:
        module = importlib.import_module(f"anomaly_cli.commands.{name}")
        module.run(_filled(flags_class, values))

    run.__doc__ = flags_class.__doc__
    vars(run)["__signature__"] = inspect.Signature(list(_parameters(flags_class)))
    return run


def _parameters(flags_class: Any) -> Iterator[inspect.Parameter]:
    for field in dataclasses.fields(flags_class):
        if dataclasses.is_dataclass(field.type):
            yield from _parameters(field.type)
        else:
            kind = inspect.Parameter.KEYWORD_ONLY
            yield inspect.Parameter(field.name, kind, default=field.default, annotation=field.type)


def _filled(flags_class: Any, values: Mapping[str, Any]) -> Any:
    """The dataclass, and any groups of flags within it, with the values that Typer has parsed."""
    arguments = {}
    for field in dataclasses.fields(flags_class):
        if dataclasses.is_dataclass(field.type):
            arguments[field.name] = _filled(field.type, values)
        else:
            arguments[field.name] = values[field.name]
    return flags_class(**arguments)


for _name, _flags_class in COMMANDS.items():
    app.command(_name)(_command(_name, _flags_class))
