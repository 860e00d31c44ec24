"""Retrain the general agent, and score it on new random problems. It exits with 1 if it misses.

python scripts/general_agent.py [--score-only] [--seed N] [--each N] [--file FILE]
"""

import argparse
import dataclasses
import itertools
import math
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from anomaly_agents import Learned, make
from anomaly_agents.learned.random_problems import KINDS, draw
from anomaly_agents.learned.search import GENERAL
from anomaly_gym import Problem, compare, evaluate
from anomaly_gym.evaluation.report import Z95
from anomaly_gym.support.progress import show_progress

STEPS = 56_000_000
STEPS_SCORED = 1_500_000  # By each agent on each problem.
MOST_CELLS_SOLVED = 5

# The rivals, of which the best counts; and the most % over it, on average and at worst.
TARGETS = {
    "few": (["optimal"], 1.0, 2.5),
    "clearing": (["optimal"], 1.0, 2.5),
    "some": (["dgf", "greedy"], 1.0, 1.0),
    "many": (["dgf", "greedy"], 1.0, 1.0),
    "wider": (["greedy"], 0.0, 1.0),
    "onset": (["greedy"], 0.0, 1.0),
}


def problems(kind: str, count: int, seed: int) -> Iterator[Problem]:
    random = np.random.default_rng([seed, *kind.encode()])
    most = MOST_CELLS_SOLVED if "optimal" in TARGETS[kind][0] else math.inf
    drawn = (draw(kind, random) for _ in itertools.count())
    return itertools.islice((each for each in drawn if each.num_cells <= most), count)


def excess(kind: str, problem: Problem, file: Path) -> tuple[float, float]:
    """The % over the best rival, and its standard error."""
    agents = {name: make(name, problem) for name in TARGETS[kind][0]}
    pilot = evaluate(next(iter(agents.values())), problem, 300, 1, workers=1, progress=False)
    episodes = max(int(STEPS_SCORED / (pilot.duration + 1)), 1000)
    if len(agents) > 1:  # Chosen on other episodes than those that count.
        trial = compare(agents, problem, episodes, 1, workers=1, progress=False)
        best = min(trial, key=lambda name: trial[name].report.risk)
        agents = {best: agents[best]}
    agents["general"] = Learned(problem, file)
    patience = min(int(50 * pilot.duration + 200), problem.max_steps)
    problem = dataclasses.replace(problem, max_steps=patience)
    rival, general = compare(agents, problem, episodes, workers=1, progress=False).values()
    unit = rival.report.risk / 100
    return general.risk_difference / unit, general.risk_difference_se / unit


def score(kind: str, count: int, seed: int, file: Path) -> bool:
    found: list[tuple[float, float]] = []
    with ProcessPoolExecutor() as pool, show_progress(kind, count, lambda: len(found), True):
        for each in pool.map(excess, [kind] * count, problems(kind, count, seed), [file] * count):
            found.append(each)
    excesses, errors = np.array(found).T
    rivals, on_average, at_worst = TARGETS[kind]
    worst = excesses.argmax()
    over = int(np.sum(excesses - 2 * errors > at_worst))
    passed = excesses.mean() <= on_average and not over
    print(
        f"{kind:8}  % over {' or '.join(rivals):13}"
        f"  mean {excesses.mean():+.2f} +- {Z95 * np.hypot.reduce(errors) / count:.2f}"
        f"  best {excesses.min():+.1f}  worst {excesses[worst]:+.1f} +- {Z95 * errors[worst]:.1f}"
        f"  clearly over {at_worst:g}: {over} of {count}  {'ok' if passed else 'MISSED'}",
        flush=True,
    )
    return bool(passed)


def main() -> int:
    parser = argparse.ArgumentParser(description="Retrain and score the general agent.")
    parser.add_argument("--score-only", action="store_true", help="keep the present agent")
    parser.add_argument("--seed", type=int, default=2, help="of the problems that it is scored on")
    parser.add_argument("--each", type=int, default=30, help="problems of each kind")
    parser.add_argument("--file", type=Path, default=GENERAL, help="default: the one that ships")
    arguments = parser.parse_args()
    if not arguments.score_only:
        from anomaly_agents.learned.general import train_general

        train_general(arguments.file, STEPS)
    passed = [score(kind, arguments.each, arguments.seed, arguments.file) for kind in KINDS]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
