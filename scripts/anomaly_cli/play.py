"""`anomaly-gym play`."""

import secrets
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options


def play(
    context: Context,
    seed: Annotated[
        options.Text, Option(metavar="N", help="Replay a game.  [default: a new one each time]")
    ] = None,
    num_cells: options.NumCells = None,
    num_probes: options.NumProbes = None,
    num_targets: options.NumTargets = None,
    cost: options.Cost = None,
    f: options.NormalLaw = None,
    g: options.TargetLaw = None,
    model: options.Model = None,
    prior: options.Prior = None,
    max_steps: options.MaxSteps = None,
) -> None:
    """Search for the anomaly yourself, then see how DGF does on the same draw."""
    problem = options.problem_from(context)

    from anomaly_cli.game import Game

    Game(problem, secrets.randbelow(1_000_000) if seed is None else options.count(seed)).run()
