"""`anomaly-gym reproduce`: the paper's figures and its table."""

import json
import sys

from anomaly_agents.studies.text_tables import Column
from anomaly_agents.teaching import paper
from anomaly_cli import options
from anomaly_cli.flags import ReproduceFlags
from anomaly_cli.rendering import print_table

_COLUMNS = [
    Column("agent", "{agent}".format_map),
    Column("c", "{cost:g}".format_map),
    Column("deviation", "{delay_std:.2f}".format_map),
    Column("as printed", "{printed_delay_std:.2f}".format_map),
    Column("multiplier", "{multiplier:.2f}".format_map),
    Column("as printed", "{printed_multiplier:.2f}".format_map),
]


def run(flags: ReproduceFlags) -> None:
    episodes, seed, workers = map(options.count, (flags.episodes, flags.seed, flags.workers))
    results, table = paper.reproduce(flags.out, episodes, seed, workers)
    if flags.json:
        print(json.dumps({"results": results, "table": table}, indent=2, allow_nan=False))
    else:
        print("Setting A: the delay's standard deviation, and how many of them around the mean")
        print("hold 95% of the delays.\n")
        print_table(table, _COLUMNS)
        print("\nThe paper's first two deviations for DGF appear to be transposed.", flush=True)
    print(f"Wrote the figures, results.csv and table.csv in {flags.out}", file=sys.stderr)
