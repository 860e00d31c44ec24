"""`anomaly-gym reproduce`."""

import json as json_text
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from anomaly_cli import options


def reproduce(
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the figures and the CSV files.")
    ] = Path("paper-results"),
    episodes: Annotated[
        str, Option(metavar="N", help="Episodes a point. The default is the paper's.")
    ] = "1e7",
    seed: options.Seed = "0",
    workers: options.Workers = None,
    json: options.Json = False,
) -> None:
    """Simulate the figures and the table of Cohen and Zhao's paper, and an unknown count."""
    from anomaly_agents.teaching import paper
    from anomaly_cli import reporting

    results, table = paper.reproduce(
        out, options.count(episodes), options.count(seed), options.count(workers)
    )
    if json:
        print(json_text.dumps({"results": results, "table": table}, indent=2, allow_nan=False))
    else:
        reporting.print_paper_table(table)
    print(f"Wrote the figures, results.csv and table.csv in {out}", file=sys.stderr)
