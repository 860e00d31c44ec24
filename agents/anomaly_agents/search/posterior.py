"""Stopping once the posterior probability that the leaders are wrong is low enough.

`PosteriorDGF` joins that stopping rule to DGF's probes, and `Thompson` to probes that are drawn
from the posterior. The rule itself comes last, and other policies use it too.
"""

import math
from typing import NamedTuple

import numpy as np

from anomaly_agents.search.dgf import DGF, Parameters, declare_leaders, probe_ranks
from anomaly_agents.search.policy import refuse_onset
from anomaly_agents.search.rule_policy import ClockedPolicy, Plan, Seen, enlist
from anomaly_gym import PROBE, Problem
from anomaly_gym.search.beliefs.posterior import Weights, error_of_several, weighing
from anomaly_gym.search.beliefs.ranking import score
from anomaly_gym.search.beliefs.rates import typical_rate
from anomaly_gym.search.problem import as_problem
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.checks import InputError, as_float, shown
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.elementary import log
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import uniform

NEARLY_ONE = 1 - 1e-12

_CALIBRATION_SEED = 2**63 + 2**62  # Not one that a person would evaluate the agent on.
_BISECTIONS = 9
_CELL_STEPS_EACH = 30_000_000
_FEWEST_EPISODES, _MOST_EPISODES = 200, 100_000


class PosteriorDGF(DGF):
    """A search policy that probes as DGF does, but ranks the cells and stops by their posterior.

    The stopping threshold of `DGF` ignores the number of cells and the prior. This agent takes
    account of both, which lowers the risk most when there are many cells. Its name in `make` is
    `dgf-posterior`.

    The agent ranks the cells by their posterior probability of being a target, and probes the same
    ranks as `DGF`. It declares the likeliest cells once the posterior probability that they are the
    wrong answer is at most `stop_error`.

    By default it aims at the least Bayes risk, and `stop_error` is about `c (1 + 1 / I*)`. Here c
    is the cost of a step, and `I*` is the best rate at which evidence can grow. This rule assumes
    that errors are rare, so at a cost as high as 0.1 the agent can lose to `DGF`.

    Args:
        problem: The search, or its name or file.
        max_error: A limit on the probability of error, at least 1e-100 and below 1. The agent then
            ignores c, and aims at the shortest delay within this limit. The last measurement
            usually overshoots the stopping level, so a seeded simulation raises `stop_error` above
            the limit as far as is safe. If that simulation would be slow, as with several hundred
            cells, `stop_error` is the limit itself. With None, the agent aims at the least risk.
        progress: Whether to show the progress of that simulation on standard error. With None,
            progress is shown in a terminal or a notebook.

    Attributes:
        stop_error (float): The posterior probability of error at which the agent stops.

    Raises:
        ValueError: If the problem is not a search, has a range of targets or has an `onset_rate`,
            or if `max_error` is out of range.
    """

    def __init__(
        self,
        problem: Problem | str,
        max_error: float | None = None,
        *,
        progress: bool | None = None,
    ) -> None:
        super().__init__(problem)
        self.stop_error = error_worth_its_cost(self.problem)
        if max_error is not None:
            if not 1e-100 <= as_float(max_error) < 1:
                raise InputError(
                    f"max_error must be at least 1e-100 and below 1, got {shown(max_error)}"
                )
            self._calibrate(float(max_error), progress)

    def _plan(self) -> Plan:
        stop = Stop.at(self.stop_error, self.problem)
        settings = self._parameters, self.first_ranks, stop
        return Plan(posterior_dgf, settings, self._depth, priorities=(stop.weights.offsets,))

    def _calibrate(self, max_error: float, progress: bool | None) -> None:
        """Bisect for the level. `max_error` itself is always safe, and stays if this is slow."""
        cost = min(self.problem.cost, max_error)  # Only so that the default max_steps is ample.
        problem = as_problem(self.problem, {"cost": cost, "max_steps": None})
        safe = self.stop_error = max_error
        least_steps = problem.num_cells / problem.num_probes / 2 + 1
        least_steps += -math.log(max_error) / typical_rate(problem)
        width = max(problem.num_cells, 10)
        if _FEWEST_EPISODES * least_steps * width > _CELL_STEPS_EACH:
            return

        from anomaly_gym.evaluation.run import evaluate_quietly  # Only this needs the scoring.

        unsafe = min(1000 * max_error, 1.0)
        done = 0
        with show_progress("calibration runs", _BISECTIONS, lambda: done, progress):
            pilot = evaluate_quietly(self, problem, _FEWEST_EPISODES, _CALIBRATION_SEED)
            episodes = int(_CELL_STEPS_EACH / width / (pilot.delay + 1))
            episodes = min(max(episodes, _FEWEST_EPISODES), _MOST_EPISODES)
            while done < _BISECTIONS:
                self.stop_error = math.sqrt(safe * unsafe)
                report = evaluate_quietly(self, problem, episodes, _CALIBRATION_SEED)
                assert report.posterior_error is not None
                assert report.posterior_error_se is not None
                if report.posterior_error + 4 * report.posterior_error_se <= max_error:
                    safe = self.stop_error
                else:
                    unsafe = self.stop_error
                done += 1
        self.stop_error = safe


@rule
def posterior_dgf(settings: tuple[Parameters, Ints, "Stop"], seen: Seen, action: Ints) -> None:
    search, first_ranks, stop = settings
    if is_sure(stop, search.num_targets, seen):
        declare_leaders(search, seen, action)
    else:
        probe_ranks(search, first_ranks[seen.ranked[0]], seen, action)


class Thompson(ClockedPolicy):
    """Probe K cells drawn from the posterior, without replacement.

    Stop once the posterior error is at most c, and name the likeliest cell.
    """

    def __init__(self, problem: Problem | str, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        stop_at_cost(self.problem, "thompson")

    def _plan(self) -> Plan:
        stop = stop_at_cost(self.problem, "thompson")
        settings = Parameters.of(self.problem, 1), stop, np.empty(self.problem.num_probes)
        return Plan(thompson, settings, 2, priorities=(stop.weights.offsets,))


@rule
def thompson(settings: tuple[Parameters, "Stop", Floats], seen: Seen, action: Ints) -> None:
    """The K largest of log posterior plus Gumbel noise are a draw without replacement."""
    search, stop, values = settings
    if is_sure(stop, 1, seen):
        declare_leaders(search, seen, action)
        return
    action[0] = PROBE
    listed = 0
    for cell in range(search.num_cells):
        gumbel = -log(-log(uniform(seen.key, cell, seen.step)))
        value = np.float64(score(stop.weights.offsets, seen.observation, cell)) + gumbel
        listed = enlist(cell, value, listed, values, action)


# The stopping rule.


class Stop(NamedTuple):
    """The posterior error at which to stop, and what it takes to compute that error."""

    error: float
    least_gap: float  # The closest rival alone puts the odds of error above exp(-gap).
    weights: Weights
    chosen: Bools  # Scratch.

    @classmethod
    def at(cls, error: float, problem: Problem) -> "Stop":
        weights = weighing(problem, 0)[1]
        chosen = np.zeros(problem.num_cells, np.bool_)
        return cls(float(error), math.log(1 / error - 1) - 0.01, weights, chosen)


def error_worth_its_cost(problem: Problem) -> float:
    """About c (1 + 1 / I*).

    A step shrinks a small error by a share of about I*, so below c / I* it no longer pays for
    itself; and no step can gain more than the whole error, so below c it never does.
    """
    cost = problem.cost
    odds = cost / typical_rate(problem)
    return min(cost + (1 - cost) * odds / (1 + odds), NEARLY_ONE)


def stop_at_cost(problem: Problem, agent: str) -> Stop:
    """The rule for the agents that seek one target, and stop at a posterior error of c."""
    refuse_onset(problem, agent)
    if problem.num_targets != 1:
        raise InputError(
            f"the agent {agent} needs exactly one target, but num_targets is "
            f"{problem.num_targets}. Use dgf or greedy"
        )
    return Stop.at(min(problem.cost, NEARLY_ONE), problem)


@rule
def is_sure(stop: Stop, count: int, seen: Seen) -> bool:
    """Whether the first `count` ranks are the targets, but for an error of `stop.error`."""
    return leaders_error(stop, count, seen) <= stop.error


@rule
def leaders_error(stop: Stop, count: int, seen: Seen) -> float:
    """The probability that the leaders are wrong; or 1, if it is plainly above `stop.error`."""
    sums = seen.observation
    leaders = seen.ranked[:count]
    offsets = stop.weights.offsets
    rival = max(np.float64(score(offsets, sums, seen.ranked[count])), stop.weights.no_onset)
    if np.float64(score(offsets, sums, leaders[count - 1])) - rival < stop.least_gap:
        return 1.0
    for cell in leaders:
        stop.chosen[cell] = True
    error = error_of_several(stop.weights, sums, stop.chosen)
    for cell in leaders:
        stop.chosen[cell] = False
    return error
