"""Score the built-in agents on the named problems and tests, and write their page.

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

PAGE = Path(__file__).parent.parent / "docs" / "reference" / "leaderboard.md"
MOST_CELLS_SOLVED = 5
TEST_AGENTS = ("random", "chernoff", "information", "ejs")
UNKNOWN_AGENTS = ("round-robin", "thompson")
AGENTS_IN_A_TABLE = 4  # More would not fit across the page.

TEMPLATE = """\
# Leaderboard

This page scores [the built-in agents](agents.md) on every named problem. Each figure is the Bayes
risk divided by c, with a 95% interval, and lower is better. You can
[score your own agent](../guides/optimum.md#score-your-agent-on-the-leaderboard) in the same way.

All agents meet the same targets and measurements, from seed 0. They play {episodes:,} episodes of
each problem in [the suite](problems.md#the-suite), and {fewer:,} of every other problem.
`make leaderboard` writes this page.

## The suite and the challenges

The agent `ppo` was trained separately for each problem. `general` is one network, which was trained
on other, random problems. The table sets both beside DGF and the best of the hand-made agents. DGF
does not play a late onset.

{standings}

{verdict}

## How much is left to gain

No policy has a risk below [the proven bound](proofs.md). The gap is how far the best agent is above
that bound. We call a problem solved if its gap is at most {solved:.0%}. On an open problem, either
a better agent exists or the bound is loose, and we do not know which.

{bounds}

`solve` and `lower_bound` may print a slightly different bound for the same problem, because they
[put a different amount of work into the proof](proofs.md#which-bound-is-used). Every such bound is
valid, and the highest is the best.

## Hypothesis tests

These are [the five named tests](tasks.md#hypothesis-tests). Their bounds are in the table above.

{tests}

## Unknown distributions

These are [the five named problems](tasks.md#unknown-distributions). The baseline is `dgf` for a
search, and `top-two` for arms. No lower bound is proven for them.

{unknown}

## Every agent on the suite

This table ranks the agents by their mean distance above the bound. That mean leaves out the
settings D, E and F, which have too many cells for `optimal`. The problems share a seed, so their
errors may not cancel. To be safe, each ± here is the mean of the ± of the single problems.

{ranking}

The remaining tables have the risks of the agents that the first table leaves out.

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
    others = [agent for agent in ranked if agent not in ("dgf", *LEARNED)]
    label, *risks, bound, gap, verdict = standings_columns(problems)
    return TEMPLATE.format(
        episodes=rows[0]["episodes"],
        fewer=rows[-1]["episodes"],
        standings=render(problems, [label, *risks], "markdown"),
        bounds=render(problems + tests, [label, bound, gap, verdict], "markdown"),
        verdict=_verdict([each for each in problems if each.problem in CHALLENGES]),
        solved=SOLVED,
        tests=_table_of_risks(tests, [*TEST_AGENTS, "ppo"]) if tests else "",
        unknown=render(unknown, _unknown_columns(), "markdown") if unknown else "",
        ranking=render(ranked, ranking, "markdown"),
        risks="\n\n".join(
            _table_of_risks(suite, others[first : first + AGENTS_IN_A_TABLE])
            for first in range(0, len(others), AGENTS_IN_A_TABLE)
        ),
    )


def _table_of_risks(problems: Sequence[Standings], agents: Sequence[str]) -> str:
    columns = [Column("problem", lambda each: each.problem)]
    columns += [risk_column(Name(agent)) for agent in agents]
    return render(problems, columns, "markdown")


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
    return (
        "Among the challenges, `ppo` beats the best hand-made agent by 1% or more on: "
        f"{won or 'none'}.\nOn the other challenges, training has gained less than that."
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
