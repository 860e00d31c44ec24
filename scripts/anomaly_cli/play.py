"""`anomaly-gym play`."""

import secrets
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options


@options.with_drawn_problem_flags
def play(
    context: Context,
    seed: Annotated[
        options.Text, Option(metavar="N", help="Replay a game.  [default: a new one each time]")
    ] = None,
) -> None:
    """Search for the anomaly yourself, then see how DGF or CUSUM does on the same draw."""
    problem = options.problem_from(context)

    from anomaly_cli.game import Game

    Game(problem, secrets.randbelow(1_000_000) if seed is None else options.count(seed)).run()
