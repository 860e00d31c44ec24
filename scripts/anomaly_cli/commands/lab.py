"""`anomaly-gym lab`: the search as a page for a browser."""

import sys
from pathlib import Path

from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab
from anomaly_cli import options
from anomaly_cli.flags import LabFlags


def run(flags: LabFlags) -> None:
    problems = PROBLEMS
    if flags.task.problem is not None or options.keywords_from(flags.task):
        title = Path(flags.task.problem or "Your problem").stem
        problems = {title: options.search_from(flags.task, "lab")}
    write_lab(problems, flags.out, progress=True)
    print(
        f"Wrote {flags.out}. Open it in a browser; it needs no server and no network.",
        file=sys.stderr,
    )
