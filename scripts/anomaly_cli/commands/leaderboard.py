"""`anomaly-gym leaderboard`: users' agents beside ours, on the named problems."""

import os
import sys
from collections.abc import Sequence

from typer import Exit

from anomaly_agents.loading import labelled
from anomaly_agents.studies import executors
from anomaly_agents.studies.leaderboard import (
    LEARNED,
    PLACEHOLDER,
    Standings,
    rivals,
    score,
    standings,
)
from anomaly_agents.studies.results import Row
from anomaly_agents.studies.text_tables import Column, Name, with_margin
from anomaly_cli import options
from anomaly_cli.flags import LeaderboardFlags
from anomaly_cli.rendering import print_table
from anomaly_gym import HYPOTHESIS_TESTS, UNKNOWN
from anomaly_gym.catalogue import named_tasks
from anomaly_gym.evaluation.blocks import checked_episodes, checked_workers
from anomaly_gym.search.named import CHALLENGES, NAMED, SUITE
from anomaly_gym.support.checks import unknown_name

_GROUPS = {
    "all": list(NAMED),
    "suite": list(SUITE),
    "challenges": list(CHALLENGES),
    "tests": list(HYPOTHESIS_TESTS),
    "unknown": list(UNKNOWN),
}


def run(flags: LeaderboardFlags) -> None:
    names = _problem_names(flags.problems)

    def is_file(spec: str) -> bool:
        return os.path.isfile(spec.replace(PLACEHOLDER, names[0]))

    listed = flags.agents or []
    labels = list(labelled(listed, is_file))
    entries = {name: labelled([*listed, *rivals(name)], is_file) for name in names}
    episodes = checked_episodes(options.count(flags.episodes))
    with executors.LocalProcesses(checked_workers(options.count(flags.workers))) as executor:
        rows = score(entries, episodes, flags.out.expanduser(), executor, progress=True)
    if flags.json:
        print_table(rows, [], "json")
    else:
        problems = standings(rows)
        form = "latex" if flags.latex else "markdown"
        print_table(problems, standings_columns(problems, labels), form)
        caption = f"Risk / c with 95% intervals, on {episodes:,} episodes of seed 0."
        print(f"\n% {caption}" if flags.latex else f"\n{caption}")
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        print("{agent} failed on {problem}: {failure}".format_map(row), file=sys.stderr)
    if failed:
        raise Exit(1)


def standings_columns(problems: Sequence[Standings], labels: Sequence[str] = ()) -> list[Column]:
    """The columns of a table of problems. The agents in `labels` get one beside the usual ones."""
    usual = [name for name in ("dgf", *LEARNED) if any(name in each.rows for each in problems)]
    return [
        Column("problem", lambda each: each.problem),
        Column("best hand-made", lambda each: Name(each.best_hand_made["agent"]), is_text=True),
        Column("its risk / c", lambda each: _risk(each.best_hand_made)),
        *(risk_column(Name(agent)) for agent in dict.fromkeys([*usual, *labels])),
        Column("bound / c", _bound),
        Column("gap, %", _gap),
        Column("verdict", lambda each: "solved" if each.is_solved else "open"),
    ]


def risk_column(agent: str) -> Column:
    """An agent's risk / c on each problem that it played."""
    return Column(agent, lambda each: _risk(each.rows[agent]) if agent in each.rows else "")


def _problem_names(text: str | None) -> list[str]:
    groups = _GROUPS | {name: [name] for name in named_tasks()}
    parts = (text or "").replace(",", " ").split() or ["all"]
    for part in parts:
        if part not in groups:
            raise unknown_name("problem", part, groups)
    return [name for part in parts for name in groups[part]]


def _risk(row: Row) -> str:
    return with_margin(row["risk"] / row["cost"], (row["risk_se"] or 0) / row["cost"])


def _bound(problem: Standings) -> str:
    if problem.lower_bound is None:
        return ""
    return f"{problem.lower_bound / problem.best_hand_made['cost']:#.4g}"


def _gap(problem: Standings) -> str:
    return "" if problem.gap is None else f"{max(100 * problem.gap, 0):.1f}"
