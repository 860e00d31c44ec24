"""`anomaly-gym leaderboard`."""

import json as json_text
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from anomaly_cli import options


def leaderboard(
    agents: Annotated[
        list[str] | None,
        Argument(
            help="module:callable, a built-in name, or agent files as in agents/{problem}.npz. "
            "Label=agent names the column.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Finished work is kept here.")] = Path(
        "leaderboard-results"
    ),
    problems: Annotated[
        options.Text,
        Option(
            metavar="NAMES",
            help="Names, suite, challenges or tests, with commas.  [default: the searches]",
        ),
    ] = None,
    episodes: Annotated[str, Option(metavar="N", help="For each agent and problem.")] = "1e5",
    latex: Annotated[bool, Option("--latex", help="Print LaTeX in place of Markdown.")] = False,
    workers: Annotated[
        options.Text, Option(metavar="N", help="Local processes.  [default: one for each core]")
    ] = None,
    json: options.Json = False,
) -> None:
    """Score your agents on the suite and the challenges, beside ours. Running it again resumes.

    It exits with 1 if an agent failed on some problem.
    """
    from anomaly_agents.loading import labelled
    from anomaly_agents.studies.executors import LocalProcesses
    from anomaly_agents.studies.leaderboard import PLACEHOLDER, rivals, score, standings
    from anomaly_cli import formats, standings_table
    from anomaly_gym.evaluation.blocks import checked_episodes, checked_workers

    def is_file(spec: str) -> bool:
        return os.path.isfile(spec.replace(PLACEHOLDER, names[0]))

    names = _names(problems)
    own = list(labelled(agents or [], is_file))
    entries = {name: labelled([*(agents or []), *rivals(name)], is_file) for name in names}
    count = checked_episodes(options.count(episodes))
    with LocalProcesses(checked_workers(options.count(workers))) as executor:
        rows = score(entries, count, out.expanduser(), executor, progress=True)
    if json:
        print(json_text.dumps(rows, indent=2, allow_nan=False))
    else:
        table = standings_table.fields(standings(rows), own)
        print(formats.as_latex(table, 2) if latex else formats.as_markdown(table))
        print(f"\n{'% ' * latex}Risk / c with 95% intervals, on {count:,} episodes of seed 0.")
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        print("{agent} failed on {problem}: {failure}".format_map(row), file=sys.stderr)
    if failed:
        raise Exit(1)


def _names(text: str | None) -> list[str]:
    from anomaly_gym import HYPOTHESIS_TESTS
    from anomaly_gym.search.named import CHALLENGES, NAMED, SUITE
    from anomaly_gym.support.checks import unknown_name

    groups = {"all": [*NAMED], "suite": [*SUITE], "challenges": [*CHALLENGES]}
    groups |= {"tests": [*HYPOTHESIS_TESTS]} | {
        name: [name] for name in [*NAMED, *HYPOTHESIS_TESTS]
    }
    parts = (text or "").replace(",", " ").split() or ["all"]
    for part in parts:
        if part not in groups:
            raise unknown_name("problem", part, groups)
    return [name for part in parts for name in groups[part]]
