"""`anomaly-gym lab`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options


@options.with_lab_problem_flags
def lab(
    context: Context,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("lab.html"),
) -> None:
    """Write one HTML file in which a class plays the search, with nothing installed.

    Without the problem's flags, it offers four problems that show both of DGF's regimes.
    """
    from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab

    problems, named = PROBLEMS, context.params["problem"]
    if named is not None or options.keywords_from(context):
        problems = {Path(named or "Your problem").stem: options.problem_from(context)}
    write_lab(problems, out, progress=True)
    print(f"Wrote {out}. Open it in a browser; it needs no server and no network.", file=sys.stderr)
