"""`at_error`: an agent with a given error rate.

An agent errs less the cheaper it believes a time step to be. So a `Tuner` builds it for one cost
after another, and scores each on the true problem, until the error rate is the one asked for.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from anomaly_agents.any_space import mixture
from anomaly_agents.learned.agent import Learned, from_record
from anomaly_agents.loading import build_user_agent, is_path, load_agent, standard_spec
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Agent, Replay, Report
from anomaly_gym.catalogue import is_catalogued, resolved
from anomaly_gym.evaluation.report import ErrorPoint
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.support.checks import InputError, real_number, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.task import MIN_COST, Task

MIN_ERROR, MIN_REPLAYED_ERROR = 1e-30, 1e-4

_HIGHEST = math.log(0.999)  # Of the log of the cost.
_FIRST_GUESS = 1.1  # The cost, in units of the error.
_MOST_TRIALS, _USUAL_TRIALS = 16, 8
_FEWEST_EPISODES, _MOST_EPISODES, _MOST_REPLAYED = 2000, 2 * 10**6, 2 * 10**7
_MOST_SILENT_SPREAD = 0.02  # A standard error, as a share of the rate asked for.

# The points of an `error_curve`.
_ERRORS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
_LEAST_COUNTED = 1e-3  # On a replay errors are counted, so rarer ones would take too long.
_EPISODES_EACH = 100_000


class Precision(NamedTuple):
    """How far a trial may miss, and its standard error. Both are shares of the rate asked for."""

    miss: float
    standard_error: float


ROUGH, FINE = Precision(0.15, 0.05), Precision(0.01, 0.007)


class Trial(NamedTuple):
    """The error rate of the agent that is built for one cost."""

    log_cost: float
    error: float
    variance: float  # Of one episode's error.
    delay: float


class Tuned(NamedTuple):
    agent: Agent
    costs: list[float]  # The cost that it was built for; two for a mixture; none if untuned.


class OutOfReachError(InputError):
    """No cost gives the agent this error rate."""


def at_error(
    agent: str | Callable[[Any], Agent],
    problem: Task | str,
    error: float,
    *,
    seed: int = 0,
    replay: Replay | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Agent:
    """Tune an agent so that it has a given error rate on a problem.

    Use this function to compare the delays of several agents at the same error rate, as papers
    often do. An agent errs less when it is built for a lower cost of a step. The function therefore
    builds the agent for one cost after another, and simulates each version on your problem, until
    the error rate that it measures is within 1% of `error`. That measurement has a standard error
    of 0.7%. A switch cost is scaled along with the cost of a step.

    With discrete distributions, the error rate can jump past `error` as the cost changes. The
    result is then a mixture, which draws one of the two agents on either side of the jump for each
    episode.

    The agent `track-and-stop` is not tuned. It receives `error` as its own limit, and errs far less
    often than that.

    Args:
        agent: The name of a built-in agent, the path of an agent file as a string, or a callable
            that takes a problem and returns an agent, such as the class `DGF`. An agent that is
            already built cannot be tuned.
        problem: A `Problem`, a `HypothesisTest`, an `UnknownSearch` or a `BestArm`, or the name or
            file of one.
        error: The probability of a wrong answer that you want, from 1e-30 to 0.999. With `replay`,
            the lowest is 1e-4.
        seed: The seed of the episodes that are used for tuning. They differ from the episodes that
            `evaluate` plays with the same seed.
        replay: A `Replay` of recorded values to draw the measurements from. With None, they are
            drawn from the problem's distributions.
        workers: The number of threads, from 1 to 256. With None, there is one for each core.
        progress: Whether to show progress on standard error. With None, progress is shown in a
            terminal or a notebook.

    Returns:
        The tuned agent, which you can score on `problem` with `evaluate` or `compare`.

    Raises:
        ValueError: If no cost gives the agent this error rate. The message gives the range of error
            rates that were reached.

    Example:
        >>> from anomaly_agents import at_error
        >>> from anomaly_gym import Problem, evaluate
        >>> problem = Problem()
        >>> agent = at_error("dgf", problem, error=0.05)
        >>> report = evaluate(agent, problem, episodes=20_000, seed=0)
        >>> print(f"error: {report.posterior_error:.2f}, delay: {report.delay:.1f} steps")
        error: 0.05, delay: 4.9 steps
    """
    tuner = Tuner(agent, resolved(problem), seed, replay, workers)
    return tuner.tuned(error, progress=progress).agent


def checked_error(error: Any, is_replayed: bool) -> float:
    return real_number("error", error, MIN_REPLAYED_ERROR if is_replayed else MIN_ERROR, 0.999)


def error_of(report: Report) -> tuple[float, float]:
    """The best estimate of the error rate, and its standard error."""
    if report.posterior_error is not None:
        return report.posterior_error, report.posterior_error_se or 0.0
    assert report.error_rate is not None
    return report.error_rate, report.error_rate_se or 0.0


class Tuner:
    """One agent on one problem. All its trials play the same episodes."""

    def __init__(
        self, agent: Any, problem: Any, seed: int, replay: Replay | None, workers: int | None
    ) -> None:
        if not is_catalogued(problem):
            raise InputError(
                "an agent's error rate is tuned through the cost of a Problem, a HypothesisTest, "
                "an UnknownSearch or a BestArm, so the problem must be one of those, got "
                f"{shown(problem)}"
            )
        self.replay = replay
        self._problem = problem
        self._lineup = lineup_of(problem)
        self._workers = workers
        self._name = agent if isinstance(agent, str) else getattr(agent, "__name__", "the agent")
        self._build = _builder(agent, problem)
        self._spec = standard_spec(agent) if isinstance(agent, str) and not is_path(agent) else ""
        self._seed = int(seed_word(seed)) ^ (2**63 + 2**60)
        self._trials: dict[tuple[float, int], Trial] = {}
        self._too_rare = 0.0  # An error rate that not even the least cost gave.

    def tuned(
        self, error: float, precision: Precision = FINE, progress: bool | None = None
    ) -> Tuned:
        """The agent with this error rate. A rough search on few episodes comes first."""
        error = checked_error(error, self.replay is not None)
        if self._spec in self._lineup.agents_with_error:
            return Tuned(self._lineup.make(self._spec, error=error), [])
        if error <= self._too_rare:
            raise self._out_of_reach(error)
        before = len(self._trials)

        def done() -> int:
            return min(len(self._trials) - before, _USUAL_TRIALS - 1)

        with show_progress("costs", _USUAL_TRIALS, done, progress, lambda: self._name):
            start = math.log(_FIRST_GUESS * error)
            variance = error if self.replay else 0.0
            found = self._search(error, start, self._episodes(variance, error, ROUGH), ROUGH)
            if precision != ROUGH:
                episodes = self._fine_episodes(found, error, precision)
                found = self._search(error, found[0].log_cost, episodes, precision)

        costs = [_cost(trial.log_cost) for trial in found]
        agents = [self._build(self._problem.at_cost(cost)) for cost in costs]
        if len(found) == 1:
            return Tuned(agents[0], costs)
        share = (found[1].error - error) / (found[1].error - found[0].error)
        return Tuned(mixture(agents[0], agents[1], share, self._seed), costs)

    def untuned(self) -> Agent:
        return self._build(self._problem)

    def report(self, agent: Agent, episodes: int, seed: int) -> Report:
        options: dict[str, Any] = {"replay": self.replay, "workers": self._workers}
        return evaluate_quietly(agent, self._problem, episodes, seed, **options)

    def _search(
        self, error: float, log_cost: float, episodes: int, precision: Precision
    ) -> list[Trial]:
        """One trial near enough; or else two with nearly the same cost, below it and above."""
        below = above = None
        boldness = 1.0
        lowest = math.log(self._lineup.least_tuning_cost(error))
        log_cost = min(max(log_cost, lowest), _HIGHEST)
        for _ in range(_MOST_TRIALS):
            trial = self._trial(log_cost, episodes)
            if abs(trial.error / error - 1) <= precision.miss:
                return [trial]
            if trial.error < error:
                below = trial
            else:
                above = trial
            if below and above:
                if abs(above.log_cost - below.log_cost) <= 2 * precision.miss:
                    break
                log_cost = _between(below, above, error)
            elif log_cost == (_HIGHEST if below else lowest):
                if above:
                    self._too_rare = error
                break
            else:  # The error goes about as the cost does. While that falls short, step further.
                step = boldness * math.log(error / max(trial.error, error / 100))
                log_cost = min(max(log_cost + step, lowest), _HIGHEST)
                boldness *= 2
        if not (below and above):
            raise self._out_of_reach(error)
        return [below, above]

    def _trial(self, log_cost: float, episodes: int) -> Trial:
        if (log_cost, episodes) not in self._trials:
            with warnings.catch_warnings():  # Only the agent that is chosen should warn.
                warnings.simplefilter("ignore", UserWarning)
                agent = self._build(self._problem.at_cost(_cost(log_cost)))
            report = self.report(agent, episodes, self._seed)
            error, se = error_of(report)
            self._trials[log_cost, episodes] = Trial(
                log_cost, error, se**2 * episodes, report.delay
            )
        return self._trials[log_cost, episodes]

    def _episodes(self, variance: float, error: float, precision: Precision) -> int:
        needed = variance / (precision.standard_error * error) ** 2
        most = _MOST_REPLAYED if self.replay else _MOST_EPISODES
        return int(min(max(needed, _FEWEST_EPISODES), most))

    def _fine_episodes(self, rough: list[Trial], error: float, precision: Precision) -> int:
        """As many as the precision needs, unless they would take too many steps."""
        variance = max(trial.variance for trial in rough)
        needed = self._episodes(variance, error, precision)
        allowed = max(self._lineup.most_tuning_steps / (rough[0].delay + 1), _FEWEST_EPISODES)
        if needed <= allowed:
            return needed
        spread = math.sqrt(variance / allowed) / error
        if spread > _MOST_SILENT_SPREAD:
            warnings.warn(
                f"these episodes are long, so {self._name} is tuned on only {allowed:,.0f} of "
                f"them. Its error rate may miss {error:g} by about {2 * spread:.0%}",
                stacklevel=4,
            )
        return int(allowed)

    def _out_of_reach(self, error: float) -> OutOfReachError:
        self._trial(_HIGHEST, _FEWEST_EPISODES)
        if min(trial.error for trial in self._trials.values()) < error:
            self._trial(math.log(1e-6 * error), _FEWEST_EPISODES)
        costs, errors, *_ = zip(*self._trials.values(), strict=True)
        tried = (
            f"when it is built for costs from {_cost(min(costs)):.2g} to {_cost(max(costs)):.3g}"
        )
        reach = f"its error rates run from {min(errors):.2g} to {max(errors):.2g}"
        if max(errors) <= (1 + ROUGH.miss) * min(errors):
            reach = f"its error rate stays at about {min(errors):.2g}, so it may ignore the cost"
        if self._too_rare and self._lineup.least_tuning_cost(error) > MIN_COST:
            reach += f". A lower rate may need a max_steps above {self._problem.max_steps:,}"
        return OutOfReachError(
            f"an error rate of {error:g} is out of reach for {self._name}: {tried}, {reach}"
        )


def _cost(log_cost: float) -> float:
    """With few digits, so that what is printed is what was tried."""
    return float(f"{math.exp(log_cost):.4g}")


def _between(below: Trial, above: Trial, error: float) -> float:
    """A straight line in the logarithms, kept off the ends so that the bracket must shrink."""
    share = 0.5
    if below.error > 0:
        share = math.log(error / below.error) / math.log(above.error / below.error)
    return below.log_cost + min(max(share, 0.2), 0.8) * (above.log_cost - below.log_cost)


def _builder(agent: Any, problem: Task) -> Callable[[Task], Agent]:
    if isinstance(agent, str) and is_path(agent):
        trained = load_agent(agent, problem)
        assert isinstance(trained, Learned)
        return functools.partial(from_record, trained._record)
    if isinstance(agent, str):
        return functools.partial(load_agent, standard_spec(agent), progress=False)
    if not callable(agent) or (hasattr(agent, "predict") and not isinstance(agent, type)):
        raise InputError(
            "agent must be a built-in name, an agent file's path as a string, or a callable that "
            f"takes a problem, such as the class DGF, got {shown(agent)}. Tuning builds the agent "
            "anew for each cost, so it cannot use one that is already built"
        )
    return functools.partial(build_user_agent, agent, name=getattr(agent, "__name__", shown(agent)))


def error_curve(
    tuner: Tuner, episodes: int, seed: int, also: float | None, progress: bool | None = None
) -> list[ErrorPoint]:
    """The agent near each of some error rates. Those out of its reach are left out."""
    errors = [error for error in _ERRORS if tuner.replay is None or error >= _LEAST_COUNTED]
    if also is not None and not min(errors) <= also <= max(errors):
        errors.append(also)
    points: list[ErrorPoint] = []
    faults: list[OutOfReachError] = []
    with show_progress("error rates", len(errors), lambda: len(points) + len(faults), progress):
        for error in errors:
            try:
                agent = tuner.tuned(error, ROUGH, progress=False).agent
            except OutOfReachError as fault:
                faults.append(fault)
                continue
            report = tuner.report(agent, min(episodes, _EPISODES_EACH), seed)
            points.append(ErrorPoint(*error_of(report), report.delay, report.delay_se))
    if not points:  # It may have one error rate at any cost, and then that is its curve.
        report = tuner.report(tuner.untuned(), min(episodes, _EPISODES_EACH), seed)
        points.append(ErrorPoint(*error_of(report), report.delay, report.delay_se))
    return sorted(points)
