"""The leaderboard's table."""

from collections.abc import Sequence

from anomaly_agents.studies.leaderboard import LEARNED, Standings
from anomaly_agents.studies.results import Row
from anomaly_cli.formats import Fields, Name, with_margin


def fields(problems: Sequence[Standings], own: Sequence[str] = ()) -> Fields:
    usual = [name for name in ("dgf", *LEARNED) if any(name in each.rows for each in problems)]
    agents = list(dict.fromkeys([*usual, *own]))
    table = [
        [
            "problem",
            "best hand-made",
            "its risk / c",
            *map(Name, agents),
            "bound / c",
            "gap, %",
            "verdict",
        ]
    ]
    for each in problems:
        best, bound, gap = each.best_hand_made, each.lower_bound, each.gap
        risks = (scaled_risk(row) for row in (best, *map(each.rows.get, agents)))
        limits = ["", ""]
        if bound is not None and gap is not None:
            limits = [f"{bound / best['cost']:#.4g}", f"{max(100 * gap, 0):.1f}"]
        verdict = "solved" if each.is_solved else "open"
        table.append([each.problem, Name(best["agent"]), *risks, *limits, verdict])
    return table


def scaled_risk(row: Row | None) -> str:
    if row is None:
        return ""
    return with_margin(row["risk"] / row["cost"], row["risk_se"] and row["risk_se"] / row["cost"])
