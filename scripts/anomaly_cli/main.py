"""The command's entry point: its subcommands, and how it fails."""

import atexit
import gc
import io
import sys
import warnings

import typer

from anomaly_cli.backtest import backtest
from anomaly_cli.compare import compare
from anomaly_cli.compiling import on_first_compile, say_compiling
from anomaly_cli.fit import fit
from anomaly_cli.lab import lab
from anomaly_cli.leaderboard import leaderboard
from anomaly_cli.monitor import monitor
from anomaly_cli.play import play
from anomaly_cli.reproduce import reproduce
from anomaly_cli.search import search
from anomaly_cli.solve import solve
from anomaly_cli.sweep import sweep
from anomaly_cli.train import train
from anomaly_cli.watch import watch

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(compare)
app.command()(reproduce)
app.command()(train)
app.command()(solve)
app.command()(watch)
app.command()(play)
app.command()(lab)
app.command()(fit)
app.command()(search)
app.command()(monitor)
app.command()(backtest)
app.command()(sweep)
app.command()(leaderboard)


@app.callback()
def _about(context: typer.Context) -> None:
    """Find the anomaly among M cells, measuring K at a time."""
    if sys.stderr.isatty() or context.invoked_subcommand in ("watch", "play"):
        context.with_resource(on_first_compile(say_compiling))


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
