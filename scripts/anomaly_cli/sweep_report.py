"""A sweep's rows, for people."""

import sys
from collections.abc import Sequence

from anomaly_agents.bounds.lower_bound import WIDE
from anomaly_agents.studies.results import Row
from anomaly_agents.studies.study import Study
from anomaly_cli.formats import for_terminal, plain_console, with_margin

_MOST_POINTS, _MOST_FAILURES = 40, 10


def print_rows(study: Study, rows: Sequence[Row]) -> None:
    """A line for each of the first points, with a column for each agent."""
    has_bounds = any(row["lower_bound"] for row in rows)
    table = [["point", *study.grid, *study.agents, *["bound"] * has_bounds]]
    count = len(study.agents)
    for start in range(0, len(rows), count)[:_MOST_POINTS]:
        own = rows[start : start + count]
        place = (_short(own[0][key]) for key in study.grid)
        risks = (_risk(study, row) for row in own)
        table.append([str(own[0]["point"]), *place, *risks, *[_bound(study, own)] * has_bounds])
    console = plain_console()
    console.print(for_terminal(table))
    if (more := len(rows) // count - _MOST_POINTS) > 0:
        console.print(f"... and {more:,} more points")
    measure = "risk, which is minus its mean return" if study.has_env else "risk / c"
    console.print(f"\nEach agent's {measure}, with its 95% interval. Lower is better.")
    if has_bounds:
        console.print("No policy is below the bound. In brackets, each agent's excess over it.")
    bounded = [row for row in rows if row["excess"] is not None]
    near = {row["point"] for row in bounded if row["excess"] <= WIDE}
    if {row["point"] for row in bounded} - near:
        console.print("Where all are far above it, the slack may be the bound's.")


def print_failures(study: Study, rows: Sequence[Row]) -> bool:
    failed = [row for row in rows if row["status"] == "failed"]
    if failed:
        lines = [f"{len(failed):,} of {len(rows):,} rows failed. Running again retries them."]
        for row in failed[:_MOST_FAILURES]:
            place = "".join(f", {key} = {_short(row[key])}" for key in study.grid)
            lines.append(f"  point {row['point']}{place}, {row['agent']}: {row['failure']}")
        lines += ["  The others are in results.csv."] * (len(failed) > _MOST_FAILURES)
        print("\n".join(lines), file=sys.stderr)
    return bool(failed)


def _risk(study: Study, row: Row) -> str:
    if row["status"] == "failed":
        return "failed"
    excess = "" if row["excess"] is None else f" ({row['excess']:+.1%})"
    unit = study.risk_unit(row["point"])
    return with_margin(row["risk"] / unit, (row["risk_se"] or 0) / unit) + excess


def _bound(study: Study, own: Sequence[Row]) -> str:
    unit = study.risk_unit(own[0]["point"])
    return next((f"{row['lower_bound'] / unit:.4g}" for row in own if row["lower_bound"]), "")


def _short(value: object) -> str:
    text = str(value)
    return text if len(text) <= 30 else text[:27] + "..."
