"""Retrain the agents that ship as `ppo`, and score them against their targets.

    python scripts/retrain.py [NAME ...] [--score-only]

Those of the suite learn from random weights, those of the challenges from the general agent, and
the others from a hand-made rule, with the default settings. Scoring uses seed 0; training and the
choice of a checkpoint use hashed seeds. It exits with 1 if an agent misses.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor

from anomaly_agents import Learned, make, train
from anomaly_agents.learned.families import SHIPPED
from anomaly_agents.tasks import lineup_of
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, SUITE, UNKNOWN, compare
from anomaly_gym.catalogue import named_tasks
from anomaly_gym.evaluation.report import Z95

STEPS = 4_000_000
EPISODES = 1_000_000

# The upper ends of brackets on the optimal risk / c, from dynamic programming.
OPTIMUM_AT_MOST = {
    "A-1e-1": 4.393,
    "A-1e-3": 6.380,
    "A-1e-5": 7.956,
    "B-1e-1": 4.972,
    "B-1e-3": 8.831,
    "B-1e-5": 12.125,
    "C-1e-1": 2.867,
    "C-1e-3": 3.950,
    "C-1e-5": 4.588,
}
TARGETS = {name: 1.005 * optimum for name, optimum in OPTIMUM_AT_MOST.items()}
TARGETS |= {"D-1e-3": 32.8, "E-1e-3": 14.15, "F-1e-3": 22.2, "three-way": 17.6}

# 3% below the independent simulator's rule that gives the leader a third of the probes.
TARGETS |= {"unknown-normal": 134.9, "unknown-rates": 114.5, "unknown-counts": 115.1}


def retrain(name: str) -> str:
    problem = named_tasks()[name]
    if name in CHALLENGES:
        agent = train(problem, steps=STEPS // 2, resume="general", progress=False)
    elif name in UNKNOWN:
        agent = train(problem, progress=False)
    else:
        agent = train(problem, steps=STEPS, progress=False)
    agent.save(SHIPPED / f"{name}.npz")
    return name


def score(name: str) -> bool:
    """No agent may lose to its rival, and some have targets besides."""
    problem = named_tasks()[name]
    if name in SUITE or name in UNKNOWN:
        rival = lineup_of(problem).baseline_name
    elif name in HYPOTHESIS_TESTS:
        rival = "information"
    else:
        rival = "greedy"
    agents = {rival: make(rival, problem), "ppo": Learned(problem)}
    results = compare(agents, problem, EPISODES if name in SUITE else EPISODES // 5)
    ppo = results["ppo"]
    cost = problem.cost
    target = TARGETS.get(name, math.inf)
    passed = ppo.report.risk / cost <= target and ppo.risk_difference <= 2 * ppo.risk_difference_se
    margin = Z95 * ppo.report.risk_se / cost
    paired_margin = Z95 * ppo.risk_difference_se / cost
    target_text = f"  target {target:6.3f}" if name in TARGETS else ""
    print(
        f"{name}  {rival} {results[rival].report.risk / cost:6.3f}"
        f"  ppo {ppo.report.risk / cost:6.3f} +- {margin:.3f}"
        f"  difference {ppo.risk_difference / cost:+.3f} +- {paired_margin:.3f}{target_text}",
        "ok" if passed else "MISSED",
        flush=True,
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description="Retrain and score the shipped agents.")
    parser.add_argument("names", nargs="*", help="named problems (default: all)")
    parser.add_argument("--score-only", action="store_true", help="keep the present agents")
    parser.add_argument("--workers", type=int, help="trainings at once (default: one per core)")
    arguments = parser.parse_args()
    names = arguments.names or list(named_tasks())
    for name in set(names) - set(named_tasks()):
        parser.error(f"unknown problem {name!r}; choose from {', '.join(named_tasks())}")

    if not arguments.score_only:
        print(f"Training {len(names)} agents, a few minutes each", flush=True)
        with ProcessPoolExecutor(arguments.workers) as pool:
            for count, name in enumerate(pool.map(retrain, reversed(names)), 1):
                print(f"Trained {name} ({count} of {len(names)})", flush=True)
    passed = [score(name) for name in names]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
