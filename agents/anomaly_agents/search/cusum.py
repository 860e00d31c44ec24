"""Page's CUSUM, with a budget of probes."""

import copy
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from anomaly_agents.search.rule_policy import Plan, RulePolicy, Seen
from anomaly_agents.search.tuning import SEED, step_work, tuned
from anomaly_gym import DECLARE, PROBE, Problem, evaluate
from anomaly_gym.search.beliefs.ranking import observed_level
from anomaly_gym.search.beliefs.rates import Divergences
from anomaly_gym.search.problem import as_problem
from anomaly_gym.search.spaces import Layout
from anomaly_gym.support.arrays import Ints, Observations, unsigned
from anomaly_gym.support.checks import InputError, real_number, shown
from anomaly_gym.support.compiled import rule
from anomaly_gym.task import MAX_STEPS

_LOWEST, _HIGHEST = 1e-6, 1000.0
_BISECTIONS = 10
_WORK_EACH, _FEWEST_EPISODES = 1e9, 100
_LONGEST_SIMULATED = 2000


class Watch(NamedTuple):
    """The settings of the rule."""

    num_cells: int
    num_probes: int
    layout: Layout
    level: np.float32  # The threshold, as an observed CUSUM.


class CUSUM(RulePolicy):
    """Page's cumulative sum (CUSUM) rule, for a search in which the anomaly begins late.

    This is the baseline for a problem with an `onset_rate`. Its name in `make` is `cusum`.

    Each cell has a CUSUM statistic. A measurement y adds its log-likelihood ratio,
    `ln(g(y) / f(y))`, to the statistic of its cell, which is never allowed to fall below 0. The
    agent probes the `num_probes` cells with the largest statistics. A tie goes to the cell that has
    waited longest for a probe, and then to the lower cell number. Once the largest statistic
    reaches the threshold, the agent declares that cell.

    Args:
        problem: A search with an `onset_rate`, or its name or file.
        threshold: The value at which the agent declares, from 1e-6 to 1,000. A higher threshold
            gives fewer false alarms and a longer delay. If this and `false_alarm_every` are both
            None, a seeded simulation finds the threshold with the least Bayes risk.
        false_alarm_every: The mean number of steps to a false alarm that you want, from 2 to 1e100.
            A seeded simulation finds a threshold that meets it to within a few percent. Give either
            this or `threshold`.

    Attributes:
        threshold (float): The threshold in use, whether you gave it or a simulation found it.

    Raises:
        ValueError: If the problem has no `onset_rate`, or if both `threshold` and
            `false_alarm_every` are given.
    """

    def __init__(
        self,
        problem: Problem | str,
        threshold: float | None = None,
        *,
        false_alarm_every: float | None = None,
    ) -> None:
        super().__init__(problem)
        problem = self.problem
        if not problem.onset_rate:
            raise InputError(
                "cusum waits for a late onset, so it needs a problem with an onset_rate. "
                "If the anomaly is there from the start, use dgf or greedy"
            )
        if threshold is not None and false_alarm_every is not None:
            raise InputError(
                "give only one of threshold and false_alarm_every, because false_alarm_every "
                f"determines the threshold. Got threshold={shown(threshold)} and "
                f"false_alarm_every={shown(false_alarm_every)}"
            )
        if false_alarm_every is not None:
            wanted = real_number("false_alarm_every", false_alarm_every, 2, 1e100)
            threshold = _threshold_for(problem, wanted)
        elif threshold is None:
            threshold = _best_threshold(problem)
        self.threshold = real_number("threshold", threshold, _LOWEST, _HIGHEST)

    def _with_threshold(self, threshold: float) -> Self:
        twin = copy.copy(self)
        twin.threshold = max(threshold, _LOWEST)
        return twin

    def _plan(self) -> Plan:
        problem = self.problem
        level = observed_level(self.threshold)
        watch = Watch(problem.num_cells, problem.num_probes, Layout.of(problem), level)
        return Plan(cusum, watch, 1, statistic, (watch,), whole=True)


@rule
def statistic(watch: Watch, observation: Observations, cell: int) -> np.float32:
    return np.float32(observation[unsigned(watch.layout.cusums + cell)])


@rule
def urgency(watch: Watch, observation: Observations, cell: int) -> tuple[np.float32, np.float32]:
    return statistic(watch, observation, cell), observation[unsigned(watch.layout.ages + cell)]


@rule
def cusum(watch: Watch, seen: Seen, action: Ints) -> None:
    action[0] = PROBE
    for cell in range(watch.num_cells):  # Insert it among the K most urgent so far.
        entering = urgency(watch, seen.observation, cell)
        slot = min(cell, watch.num_probes)
        while slot > 0 and entering > urgency(watch, seen.observation, action[slot]):
            if slot < watch.num_probes:
                action[1 + slot] = action[slot]
            slot -= 1
        if slot < watch.num_probes:
            action[1 + slot] = cell
    if statistic(watch, seen.observation, seen.ranked[0]) >= watch.level:
        action[0] = DECLARE


@functools.lru_cache(32)
def _best_threshold(problem: Problem) -> float:
    """One more nat costs c / D in delay, and divides the chance of a false alarm by e."""
    assert problem.onset_rate is not None
    confirming, clearing = Divergences.of(problem).finite(problem).typical()
    exposure = problem.num_probes / problem.onset_rate + problem.num_cells * (1 + 1 / clearing) / 2
    guess = max(math.log(exposure * confirming / (4 + 1 / clearing)) + problem.threshold, 0.5)
    ladder = [max(guess + halves / 2, 0.1) for halves in (0, *range(-6, 7))]
    return tuned(lambda found: CUSUM(problem, **found), problem, {"threshold": ladder})["threshold"]


@functools.lru_cache(32)
def _threshold_for(problem: Problem, wanted: float) -> float:
    """Bisect for a mean time that can be simulated. Beyond it, the time grows as e^threshold."""
    clearing = Divergences.of(problem).finite(problem).typical()[1]
    simulated = min(wanted, max(_LONGEST_SIMULATED, 200 / clearing))
    longer = as_problem(problem, {"max_steps": min(math.ceil(10 * simulated) + 50, MAX_STEPS)})
    episodes = min(_WORK_EACH / step_work(problem) / simulated, 100_000)

    def mean_time(threshold: float, effort: float) -> float:
        count = max(int(episodes * effort), _FEWEST_EPISODES)
        return evaluate(CUSUM(longer, threshold), longer, count, SEED, onset="never").duration

    low, high = _LOWEST, math.log(simulated * problem.num_probes) + 1  # Lorden's bound.
    for step in range(_BISECTIONS):
        if step == _BISECTIONS - 4:  # The quick runs may have erred.
            low, high = max(low - 0.15, _LOWEST), high + 0.15
        middle = (low + high) / 2
        effort = 0.03 if step < _BISECTIONS - 4 else 0.7
        if mean_time(middle, effort) < simulated:
            low = middle
        else:
            high = middle
    if wanted == simulated:
        return high
    return max(high, high + math.log(wanted / mean_time(high, 1)))
