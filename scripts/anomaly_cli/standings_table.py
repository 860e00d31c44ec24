"""The leaderboard's table, as Markdown or LaTeX."""

from collections.abc import Sequence

from anomaly_agents.studies.leaderboard import LEARNED, Standings
from anomaly_agents.studies.results import Row
from anomaly_cli.reporting import with_margin

Fields = Sequence[Sequence[str]]
"""The heads, and then the rows."""

_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"±": r"$\pm$", "\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", "`": ""}
)


def fields(problems: Sequence[Standings], own: Sequence[str] = ()) -> Fields:
    agents = list(dict.fromkeys([*LEARNED, *own]))
    heads = ["problem", "best hand-made", "its risk / c", *(f"`{agent}`" for agent in agents)]
    table = [[*heads, "bound / c", "gap, %"]]
    for each in problems:
        best, bound, gap = each.best_hand_made, each.lower_bound, each.gap
        risks = (scaled_risk(row) for row in (best, *map(each.rows.get, agents)))
        limits = ["", ""]
        if bound is not None and gap is not None:
            limits = [f"{bound / best['cost']:#.4g}", f"{max(100 * gap, 0):.1f}"]
        table.append([each.problem, f"`{best['agent']}`", *risks, *limits])
    return table


def scaled_risk(row: Row | None) -> str:
    if row is None:
        return ""
    return with_margin(row["risk"] / row["cost"], row["risk_se"] and row["risk_se"] / row["cost"])


def as_markdown(table: Fields) -> str:
    head, *lines = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([head, "|---" * len(table[0]) + "|", *lines])


def as_latex(table: Fields) -> str:
    head, *lines = (" & ".join(each.translate(_LATEX) for each in row) + r" \\" for row in table)
    begin = r"\begin{tabular}{ll" + "r" * (len(table[0]) - 2) + "}"
    return "\n".join([begin, r"\hline", head, r"\hline", *lines, r"\hline", r"\end{tabular}"])
