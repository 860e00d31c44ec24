"""DGF's probing with a stopping rule that knows about M and the prior."""

import math

from anomaly_agents.search.dgf import DGF, Search, declare_leaders, probe_ranks
from anomaly_agents.search.loops import Seen
from anomaly_agents.search.rule_policy import Plan
from anomaly_agents.search.stopping import Stop, error_worth_its_cost, leaders_error
from anomaly_gym import Problem, evaluate
from anomaly_gym.search.beliefs.rates import typical_rate
from anomaly_gym.search.problem import as_problem
from anomaly_gym.support.arrays import Ints
from anomaly_gym.support.checks import InputError, as_float, shown
from anomaly_gym.support.compiled import rule
from anomaly_gym.support.progress import show_progress

_CALIBRATION_SEED = 2**63 + 2**62  # Not one that a person would evaluate the agent on.
_BISECTIONS = 9
_CELL_STEPS_EACH = 30_000_000
_FEWEST_EPISODES, _MOST_EPISODES = 200, 100_000


@rule
def posterior_dgf(settings: tuple[Search, Ints, Stop], seen: Seen, action: Ints) -> None:
    search, first_ranks, stop = settings
    probe_ranks(search, first_ranks[seen.ranked[0]], seen, action)
    is_sure = leaders_error(stop, search.num_targets, seen) <= stop.error
    declare_leaders(search, seen, action, when=is_sure)


class PosteriorDGF(DGF):
    """Rank the cells by their posterior.

    Probe: the ranks that DGF does.

    Stop: once the posterior probability that the leaders are wrong is at most `stop_error`.

    Declare: the leaders.

    By default it aims at the least risk, and stops at an error of about c (1 + 1 / I*).

    Args:
        max_error: Aim instead at the least delay whose error probability is at most this, whatever
            c is. Stopping at that very level would err less often than allowed, since the last
            measurement overshoots. So the level is raised as far as a simulation shows to be safe.
        progress: As for `evaluate`.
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
        search = Search.of(self.problem, self.num_targets)
        stop = Stop.at(self.stop_error, self.problem)
        return Plan(
            posterior_dgf,
            (search, self.first_ranks, stop),
            self._depth,
            priorities=(stop.weights.offsets,),
        )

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

        unsafe, done = min(1000 * max_error, 1.0), 0
        with show_progress("calibration runs", _BISECTIONS, lambda: done, progress):
            pilot = evaluate(self, problem, _FEWEST_EPISODES, _CALIBRATION_SEED, progress=False)
            episodes = int(_CELL_STEPS_EACH / width / (pilot.delay + 1))
            episodes = min(max(episodes, _FEWEST_EPISODES), _MOST_EPISODES)
            while done < _BISECTIONS:
                self.stop_error = math.sqrt(safe * unsafe)
                report = evaluate(self, problem, episodes, _CALIBRATION_SEED, progress=False)
                assert report.posterior_error is not None
                assert report.posterior_error_se is not None
                if report.posterior_error + 4 * report.posterior_error_se <= max_error:
                    safe = self.stop_error
                else:
                    unsafe = self.stop_error
                done += 1
        self.stop_error = safe
