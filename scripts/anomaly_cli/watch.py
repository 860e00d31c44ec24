"""`anomaly-gym watch`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options


@options.with_drawn_problem_flags
def watch(
    context: Context,
    agents: Annotated[
        options.Text,
        Option(
            metavar="A,B,...",
            help="Up to six, named as for compare.  [default: its hand-made ones]",
        ),
    ] = None,
    seed: options.Seed = "0",
    out: Annotated[
        Path | None, Option(metavar="FILE.gif", help="Write an animation instead.")
    ] = None,
    fps: Annotated[str, Option(metavar="N", help="Steps shown per second.")] = "2",
) -> None:
    """Watch agents side by side, on the same hidden target and the same measurements."""
    problem = options.any_problem_from(context)

    from anomaly_agents.tasks import lineup_of
    from anomaly_cli.agents import load_agents
    from anomaly_cli.terminal import show_live
    from anomaly_gym.pictures.animation import save_animation, side_by_side
    from anomaly_gym.support.checks import real_number, unknown_name
    from anomaly_gym.support.files import check_writable
    from anomaly_gym.support.randomness import seed_word

    rate = real_number("fps", options.number(fps), 0.1, 50)
    seed_word(options.count(seed))
    if out is not None:
        if out.suffix.lower() != ".gif":
            raise unknown_name("ending for an animation", out.suffix, [".gif"])
        check_writable(out)
    named = ",".join(lineup_of(problem).usual_agents()) if agents is None else agents
    moments = side_by_side(load_agents(named, problem), problem, options.count(seed))
    if out is None:
        show_live(moments, rate)
    else:
        save_animation(moments, out, rate)
        print(f"Wrote {out}", file=sys.stderr)
