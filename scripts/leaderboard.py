"""Score the built-in agents on the suite and the challenges, and write docs/leaderboard.md.

python scripts/leaderboard.py [--episodes N] [--out FILE]
"""

import argparse
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

import anomaly_agents
from anomaly_agents.policies.baselines import usual_agents
from anomaly_agents.registry import names
from anomaly_cli.reporting import with_margin
from anomaly_gym import CHALLENGES, SUITE
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import check_writable, write_atomically

PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
MOST_CELLS_SOLVED = 5

TEMPLATE = """\
# Leaderboard

Every [built-in agent](agents.md) that plays [the suite](problem.md#the-suite). `make leaderboard`
writes this page from [sweeps](sweeps.md) of {episodes:,} episodes of seed 0. Within a problem all
agents meet the same targets and measurements. Intervals are 95%, and lower is better.

## Ranking

Means over the problems. They share a seed, so each margin is the mean of theirs, which errs on the
wide side.

{ranking}

## Bayes risk / c

{risks}

## Excess over the lower bound, in percent

No policy is below [the bound](optimum.md), and its slack is part of every figure here. On A, B and
C the optimum is within 1% of it, as `optimal` shows. D, E and F have too many cells for the solver.
Where all agents are far above the bound there, the slack may be the bound's.

{excesses}
"""

CHALLENGES_TEMPLATE = """
## The challenges

Risk / c on [the wider problems](wider.md#the-challenges), over {episodes:,} episodes. The baseline
is `dgf`, or with an onset `cusum`. The bounds are loose here, so much of the gap may be theirs.

{table}
"""


def score(problems: Sequence[str], episodes: float) -> pd.DataFrame:
    frames = []
    for solved in (True, False):
        chosen = [
            name for name in problems if (SUITE[name].num_cells <= MOST_CELLS_SOLVED) == solved
        ]
        agents = [name for name in names() if name != "cusum" and (solved or name != "optimal")]
        study = {"agents": agents, "episodes": episodes, "grid": {"problem": chosen}}
        with tempfile.TemporaryDirectory() as folder:
            frames.append(anomaly_agents.sweep(study, folder, progress=True))
    return _succeeded(frames)


def score_challenges(episodes: float) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        frames = [
            anomaly_agents.sweep(
                {"problem": name, "agents": usual_agents(problem), "episodes": episodes},
                Path(folder, name),
                progress=True,
            )
            for name, problem in CHALLENGES.items()
        ]
    return _succeeded(frames)


def _succeeded(frames: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat([frame.dropna(axis=1, how="all") for frame in frames], ignore_index=True)
    if (rows.status != "ok").any():
        raise InputError(f"an agent failed: {rows.failure.dropna().iloc[0]}")
    return rows


def challenges_section(rows: pd.DataFrame) -> str:
    lines = []
    for name, own in rows.groupby("problem", sort=False):
        risks = map(with_margin, own.risk / own.cost, own.risk_se / own.cost)
        bound = (own.lower_bound / own.cost).iloc[0]
        lines.append([str(name), *risks, f"{bound:.2f}" if bound > 0 else ""])
    table = _table(["problem", "baseline", "`greedy`", "bound / c"], lines)
    return CHALLENGES_TEMPLATE.format(episodes=rows.episodes.iloc[0], table=table)


def page(rows: pd.DataFrame) -> str:
    bounds = rows.lower_bound.astype(float)
    dgf = rows.problem.map(rows[rows.agent == "dgf"].set_index("problem").risk)
    rows = rows.assign(
        scaled=rows.risk / rows.cost,
        scaled_se=rows.risk_se / rows.cost,
        over=100 * rows.excess.astype(float),
        over_se=100 * rows.risk_se / bounds,
        against=100 * rows.risk_vs_dgf / dgf,
        against_se=100 * rows.risk_vs_dgf_se / dgf,
        bound=bounds / rows.cost,
    )
    solved = rows[rows.problem.isin(rows.problem[rows.agent == "optimal"])]
    means = solved.groupby("agent")[["over", "over_se"]].mean().sort_values("over")
    means = means.join(rows.groupby("agent")[["against", "against_se"]].mean())
    agents = list(means.index)
    count = rows.problem.nunique()
    everywhere = rows.agent.value_counts() == count

    def by_problem(part: pd.DataFrame, figure: str) -> Iterable[list[str]]:
        for name, own in part.groupby("problem", sort=False):
            figures = map(with_margin, own[figure], own[f"{figure}_se"])
            cells = dict(zip(own.agent, figures, strict=True))
            bound = [f"{own.bound.iloc[0]:.3f}"] * (figure == "over")
            yield [str(name), *bound, *(cells.get(agent, "") for agent in agents)]

    ranking = [
        [f"`{agent}`", with_margin(over, over_se), with_margin(*rest) if everywhere[agent] else ""]
        for agent, over, over_se, *rest in means.itertuples()
    ]
    summary = [f"% over the bound, {solved.problem.nunique()} problems", f"% over DGF, all {count}"]
    heads = [f"`{agent}`" for agent in agents]
    return TEMPLATE.format(
        episodes=rows.episodes.iloc[0],
        ranking=_table(["agent", *summary], ranking),
        risks=_table(["problem", *heads], by_problem(rows, "scaled")),
        excesses=_table(["problem", "bound / c", *heads], by_problem(rows[bounds.notna()], "over")),
    )


def _table(heads: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def main() -> int:
    parser = argparse.ArgumentParser(description="Score every built-in agent on the suite.")
    parser.add_argument("--episodes", type=float, default=1e6, help="for each agent and problem")
    parser.add_argument("--out", type=Path, default=PAGE, help="the page to write")
    arguments = parser.parse_args()
    try:
        check_writable(arguments.out)
        text = page(score(list(SUITE), arguments.episodes))
        text += challenges_section(score_challenges(max(arguments.episodes // 5, 1)))
    except InputError as error:
        parser.error(str(error))
    with write_atomically(arguments.out) as file:
        file.write(text.encode())
    print(f"Wrote {arguments.out}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
