"""Setting a policy's few constants by simulation, the same way on every machine.

The budget counts work and not time. All candidates play the same episodes.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from anomaly_gym import Agent, Problem
from anomaly_gym.evaluation.blocks import Blocks, ThreadPool
from anomaly_gym.evaluation.scoring import Outcomes
from anomaly_gym.search.beliefs.rates import Divergences, typical_rate
from anomaly_gym.search.problem import kinds_of
from anomaly_gym.search.spaces import Layout
from anomaly_gym.support.arrays import Floats

Constants = dict[str, float]

SEED = 2**63 + 2**61  # Not one that a person would evaluate the agent on.
_BUDGET = 1.6e9  # In the units of `step_work`, which are about a nanosecond.
_RUNS_PER_CONSTANT = 4
_PILOT_EPISODES, _MOST_PILOTS = 50, 1000
_FEWEST_EPISODES, _MOST_EPISODES = 200, 100_000


def tuned(
    make: Callable[[Constants], Agent], problem: Problem, ladders: Mapping[str, Sequence[float]]
) -> Constants:
    """Each ladder lists a constant's first guess, and then other values for it.

    One constant at a time goes along its ladder, for as long as the risk falls by more than its
    standard error. A problem too slow to simulate keeps the first guesses.
    """
    best = {name: ladder[0] for name, ladder in ladders.items()}
    free = {name: sorted(set(ladder)) for name, ladder in ladders.items() if len(set(ladder)) > 1}
    runs = 1 + _RUNS_PER_CONSTANT * len(free)
    steps = _BUDGET / runs / step_work(problem)
    if not free or steps < _FEWEST_EPISODES * _rough_duration(problem):
        return best
    pilot = min(max(int(steps / _rough_duration(problem) / 20), _PILOT_EPISODES), _MOST_PILOTS)
    duration = _play(make(best), problem, pilot)["duration"].mean() + 2
    episodes = min(int(steps / duration), _MOST_EPISODES)
    if episodes < _FEWEST_EPISODES:
        return best

    tried: dict[tuple[float, ...], Floats] = {}

    def risks(constants: Constants) -> Floats:
        if (key := tuple(constants[name] for name in ladders)) not in tried:
            tried[key] = _play(make(constants), problem, episodes)["risk"]
        return tried[key]

    for name in [*free, *free]:
        for way in (1, -1):
            rungs = free[name][::way]
            for value in rungs[rungs.index(best[name]) + 1 :]:
                if len(tried) >= runs:
                    return best
                gains = risks(best) - risks(best | {name: value})
                doubt = gains.std() / math.sqrt(episodes)
                if gains.mean() > doubt:
                    best = best | {name: value}
                elif gains.mean() < -doubt:
                    break
    return best


def is_dearer_than(agent: Agent, rival: Agent, problem: Problem) -> bool:
    """Whether a search costs more than a rival that hardly searches, as far as it can be told."""
    duration = _rough_duration(problem)
    cost = problem.cost * (duration - (1 / problem.onset_rate if problem.onset_rate else 0))
    if cost + problem.switch_cost * problem.num_cells < 0.05:
        return False
    episodes = min(int(_BUDGET / 4 / step_work(problem) / duration), 10_000)
    if episodes < _PILOT_EPISODES:
        return cost > 1
    risk, rival_risk = (_play(each, problem, episodes)["risk"].mean() for each in (agent, rival))
    return bool(risk > rival_risk)


def step_work(problem: Problem) -> float:
    """Roughly what a time step takes to simulate."""
    cells = problem.num_cells
    layout = Layout.of(problem)
    kinds = kinds_of(problem)
    depth = math.log2(cells)
    listed = problem.num_probes + np.max(problem.num_targets)
    families = {distribution.family for row in kinds.distributions for distribution in row}
    is_quick = families in ({"normal"}, {"exponential"})
    each_mode = 10 if is_quick else 50
    if layout.modes:
        each_mode += 20
    work = 30 + (14 if layout.probed else 9) * depth * listed
    work += problem.num_probes * kinds.num_modes * each_mode
    if layout.cusums or any("intermittent" in str(g) for _, g in kinds.pairs):
        work += cells * (10 + 10 * kinds.num_modes)
    return float(work)


def _rough_duration(problem: Problem) -> float:
    clearing = Divergences.of(problem).finite(problem).clearing
    searching = (1 + np.median(1 / clearing)) * problem.num_cells / problem.num_probes / 2
    waiting = 1 / problem.onset_rate if problem.onset_rate else 0
    return min(
        searching + problem.threshold / typical_rate(problem) / 2 + waiting, problem.max_steps
    )


def _play(agent: Agent, problem: Problem, episodes: int) -> Outcomes:
    with ThreadPool(1) as pool:
        blocks = pool.play_in_order({"agent": agent}, Blocks(problem, episodes, SEED))
        return np.concatenate([block["agent"] for block in blocks])
