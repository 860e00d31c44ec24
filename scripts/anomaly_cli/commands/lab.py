"""`anomaly-gym lab`: the search as a page for a browser."""

import sys
from pathlib import Path

from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab
from anomaly_agents.teaching.lab.problems import (
    MAX_PARAMETERS,
    SIMULATED_FAMILIES,
    can_be_simulated,
)
from anomaly_cli import options
from anomaly_cli.flags import LabFlags


def run(flags: LabFlags) -> None:
    problems = PROBLEMS
    if flags.task.problem is not None or options.keywords_from(flags.task):
        title = Path(flags.task.problem or "Your problem").stem
        problems = {title: options.search_from(flags.task, "lab")}
    write_lab(problems, flags.out, progress=True)
    if not any(map(can_be_simulated, problems.values())):
        families = ", ".join(each.__name__.lower() for each in SIMULATED_FAMILIES)
        print(
            'The chapter "Design your own policy" is left out, because the page cannot simulate '
            f"this problem. The page can simulate distributions with up to {MAX_PARAMETERS:,} "
            f"parameters in all, from these families: {families}.",
            file=sys.stderr,
        )
    print(
        f"Wrote {flags.out}. Open it in a browser; it needs no server and no network.",
        file=sys.stderr,
    )
