"""Score the built-in agents on the named problems and tests, and write docs/leaderboard.md.

python scripts/leaderboard.py [--episodes N] [--out FILE] [--work DIR]
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from anomaly_agents.loading import labelled
from anomaly_agents.studies.executors import LocalProcesses
from anomaly_agents.studies.leaderboard import LEARNED, SOLVED, Standings, rivals, score, standings
from anomaly_agents.studies.results import Row
from anomaly_agents.studies.text_tables import Column, Name, render, with_margin
from anomaly_agents.tasks import names
from anomaly_cli.commands.leaderboard import risk_column, standings_columns
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, SUITE, UNKNOWN
from anomaly_gym.evaluation.blocks import checked_episodes, checked_workers
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import check_writable, write_atomically

PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
MOST_CELLS_SOLVED = 5
TEST_AGENTS = ("random", "chernoff", "information", "ejs")
UNKNOWN_AGENTS = ("round-robin", "thompson")

TEMPLATE = """\
# Leaderboard

`make leaderboard` writes this page, from {episodes:,} episodes of seed 0 for each problem of
[the suite](problem.md#the-suite) and {fewer:,} for each [challenge](wider.md#the-challenges),
[hypothesis test](hypothesis-tests.md) and problem with [unknown distributions](unknown.md).
Within a problem all agents meet the same targets and measurements. Figures are the Bayes risk / c
with 95% intervals, and lower is better.

## Standings

`ppo` was trained for each problem, and [`general`](general-agent.md) for none of them. The gap is
how far the best agent is above [the proven bound](optimum.md). Within {solved:.0%} a problem is
solved. Otherwise it is open from both sides: the gap may be the agent's or the bound's.

{standings}

{verdict}

## Hypothesis tests

{tests}

## Unknown distributions

The baseline is `dgf` for a search, and `top-two` for arms. No lower bound is proven for these.

{unknown}

## Score your agent

```sh
anomaly-gym leaderboard mine:MyAgent --latex
anomaly-gym leaderboard "agents/{{problem}}.npz" --problems challenges
```

This prints the table above with a column for each agent that you name: a
[`module:callable`](training.md#your-own-policy-class) that takes the problem, a built-in name, or
an agent file for each problem. It plays 100,000 episodes unless `--episodes` says otherwise, and
`--json` gives [a sweep's rows](sweeps.md). Where an agent fails, its field is blank and the command
exits with 1.

Finished work is kept in `--out`, by default `leaderboard-results`, so a second run does only what
is missing, and says how much it reused. [A change in your code or files is noticed](sweeps.md).
After upgrading this package, choose another folder. `Label=agent` names a column.

## Every agent on the suite

Means over the problems. They share a seed, so each margin is the mean of theirs, which errs on the
wide side. D, E and F have too many cells for `optimal`.

{ranking}

{risks}
"""


def play(episodes: int, folder: Path) -> list[Row]:
    others = [name for name in names() if name != "cusum"]
    suite = {
        name: labelled(
            each for each in others if each != "optimal" or problem.num_cells <= MOST_CELLS_SOLVED
        )
        for name, problem in SUITE.items()
    }
    challenges = {
        name: labelled(rivals(name)) for name in [*CHALLENGES, *HYPOTHESIS_TESTS, *UNKNOWN]
    }
    with LocalProcesses(checked_workers(None)) as executor:
        rows = score(suite, episodes, folder, executor, progress=True)
        rows += score(challenges, max(episodes // 5, 1), folder, executor, progress=True)
    for row in rows:
        if row["status"] != "ok":
            raise InputError("{agent} failed on {problem}: {failure}".format_map(row))
    return rows


def page(rows: Sequence[Row]) -> str:
    everything = standings(rows)
    problems = [each for each in everything if each.problem in {*SUITE, *CHALLENGES}]
    unknown = [each for each in everything if each.problem in UNKNOWN]
    tests = [each for each in everything if each.problem in HYPOTHESIS_TESTS]
    suite = [each for each in problems if each.problem not in CHALLENGES]
    ranked, ranking = _ranking(suite)
    risks = [Column("problem", lambda each: each.problem)]
    risks += [risk_column(Name(agent)) for agent in ranked if agent not in ("dgf", *LEARNED)]
    test_columns = standings_columns(tests, TEST_AGENTS)
    return TEMPLATE.format(
        episodes=rows[0]["episodes"],
        fewer=rows[-1]["episodes"],
        standings=render(problems, standings_columns(problems), "markdown"),
        verdict=_verdict([each for each in problems if each.problem in CHALLENGES]),
        solved=SOLVED,
        tests=render(tests, test_columns, "markdown") if tests else "",
        unknown=render(unknown, _unknown_columns(), "markdown") if unknown else "",
        ranking=render(ranked, ranking, "markdown"),
        risks=render(suite, risks, "markdown"),
    )


def _unknown_columns() -> list[Column]:
    def baseline(each: Standings) -> Row:
        return each.rows[rivals(each.problem)[0]]

    def baseline_risk(each: Standings) -> str:
        return risk_column(rivals(each.problem)[0]).text(each)

    def gain(each: Standings) -> str:
        row, percent = each.rows["ppo"], baseline(each)["risk"] / 100
        return with_margin(row["risk_vs_dgf"] / percent, row["risk_vs_dgf_se"] / percent)

    return [
        Column("problem", lambda each: each.problem),
        *(risk_column(Name(agent)) for agent in UNKNOWN_AGENTS),
        Column("baseline", baseline_risk),
        risk_column(Name("ppo")),
        Column("ppo over the baseline, %", gain),
    ]


def _verdict(challenges: Sequence[Standings]) -> str:
    gains = {
        each.problem: 100 * (1 - each.rows["ppo"]["risk"] / each.best_hand_made["risk"])
        for each in challenges
    }
    won = ", ".join(f"{name} ({gain:.1f}%)" for name, gain in gains.items() if gain >= 1)
    rest = ", ".join(name for name, gain in gains.items() if gain < 1)
    return (
        f"Among the challenges, `ppo` gains on the best hand-made policy in: {won or 'none'}.\n"
        f"Learning has found less than 1% in: {rest or 'none'}."
    )


def _ranking(suite: Sequence[Standings]) -> tuple[list[str], list[Column]]:
    """The agents from the best to the worst, and the columns of their table."""
    solved = [each for each in suite if "optimal" in each.rows]

    def over_bound(agent: str) -> list[float]:
        pairs = [(each.rows[agent], each.lower_bound) for each in solved]
        shares = [(row["risk"] / bound - 1, row["risk_se"] / bound) for row, bound in pairs]
        return list(100 * np.mean(shares, axis=0))

    def over_dgf(agent: str) -> str:
        if not all(agent in each.rows for each in suite):
            return ""
        pairs = [(each.rows[agent], each.rows["dgf"]["risk"]) for each in suite]
        shares = [(row["risk_vs_dgf"] / dgf, row["risk_vs_dgf_se"] / dgf) for row, dgf in pairs]
        return with_margin(*100 * np.mean(shares, axis=0))

    return sorted(solved[0].rows, key=over_bound), [
        Column("agent", Name),
        Column(
            f"% over the bound, {len(solved)} problems",
            lambda agent: with_margin(*over_bound(agent)),
        ),
        Column(f"% over DGF, all {len(suite)}", over_dgf),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description="Score every built-in agent, and write the page.")
    parser.add_argument("--episodes", type=float, default=1e6, help="for each agent and problem")
    parser.add_argument("--out", type=Path, default=PAGE, help="the page to write")
    parser.add_argument("--work", type=Path, help="a folder that keeps finished work")
    arguments = parser.parse_args()
    try:
        check_writable(arguments.out)
        with tempfile.TemporaryDirectory() as folder:
            text = page(play(checked_episodes(arguments.episodes), arguments.work or Path(folder)))
    except InputError as error:
        parser.error(str(error))
    with write_atomically(arguments.out) as file:
        file.write(text.encode())
    print(f"Wrote {arguments.out}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
