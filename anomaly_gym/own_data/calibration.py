"""`calibrate`: the stopping threshold that keeps the errors on recorded values within a limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anomaly_gym.agent import Agent
from anomaly_gym.catalogue import resolved
from anomaly_gym.evaluation.report import Report
from anomaly_gym.evaluation.run import compare_by
from anomaly_gym.search.problem import Problem, as_problem
from anomaly_gym.search.replay import Replay, encoded, sensor_over
from anomaly_gym.search.scoring import SearchScoring
from anomaly_gym.search.sensors import Sensor
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, real_number, shown
from anomaly_gym.support.progress import show_progress
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.task import MIN_COST

MIN_ERROR = 1e-4
MIN_ROWS = 20

_RESAMPLES = 16
_MARGIN = 2.7  # Student's t for one more resample than these, one-sided at 99%.
_ERRORS_EACH = 40  # Expected in one resample's episodes, at the limit.
_PILOT_EPISODES = 200
_PRECISION = 0.02
_USUAL_TRIALS = 9


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The result of `calibrate`, which is a stopping threshold and the rows on which to check it.

    Build your agent for `problem`. To check its error rate, pass `held_out` as `replay=` to
    `evaluate`. The example of `calibrate` does both.

    Attributes:
        problem: A copy of the original problem whose cost c gives the calibrated threshold,
            -ln c.
        held_out: A `Replay` of the half of the rows that played no part in choosing the
            threshold. The split depends only on the replay and the seed, so agents that are
            calibrated with the same seed can be compared on the same rows.
    """

    problem: Problem
    held_out: Replay

    @property
    def threshold(self) -> float:
        """The calibrated stopping threshold in nats, which is -ln of the cost of `problem`."""
        return self.problem.threshold


def calibrate(
    make_agent: Callable[[Problem], Agent],
    problem: Problem | str,
    replay: Replay,
    max_error: float,
    seed: int = 0,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Find a stopping threshold that keeps an agent's error rate on recorded data within a limit.

    An agent such as `DGF` stops once its evidence passes the threshold -ln c, where c is the
    problem's cost. If the real data differ from f and g, the agent may be wrong more often
    than that threshold promises. `calibrate` finds approximately the lowest threshold at which
    the error rate on a replay stays within `max_error`.

    A random half of each class's rows is used to choose the threshold, and the other half is
    held out for checking it. The threshold includes a safety margin, because new rows will give
    a somewhat different error rate. The limit holds for data like the replayed rows, and for
    this problem's numbers of cells, probes and targets.

    Args:
        make_agent: A class or a function that builds an agent from a problem, such as `DGF`.
            The agent must take its threshold from the problem's cost, so a trained agent
            cannot be calibrated.
        problem: The search problem, or the name or file of one. Its cost is replaced.
        replay: The recorded values. Each class needs at least 20 rows.
        max_error: The highest acceptable error rate, from 1e-4 to 0.5. The running time is
            proportional to 1 / `max_error`.
        seed: The seed that decides how the rows are split, and the simulated episodes.
        workers: The number of threads, from 1 to 256. None uses one for each core.
        progress: Whether a long run shows progress on standard error. None shows it in a
            terminal or a notebook.

    Returns:
        A `Calibration`, which holds the problem with its new cost, and the held-out rows.

    Raises:
        ValueError: If a class has too few rows, or if no threshold is high enough. The second
            happens when f and g fit the rows badly, when the rows are too few to show that
            the limit holds, or when the problem's `max_steps` is too low.

    Example:
        The model expects faults to shift the mean by 2, but the recorded faults shift it by 1.5.

        >>> import numpy as np
        >>> from anomaly_agents import DGF
        >>> from anomaly_gym import Problem, Replay, calibrate, evaluate
        >>> rng = np.random.default_rng(0)
        >>> replay = Replay(normal=rng.normal(0, 1, 2000), target=rng.normal(1.5, 1, 2000))
        >>> problem = Problem(num_cells=4, f="normal(0, 1)", g="normal(2, 1)")
        >>> calibration = calibrate(DGF, problem, replay, max_error=0.1)
        >>> print(f"threshold: {calibration.threshold:.1f}")
        threshold: 2.7
        >>> agent = DGF(calibration.problem)
        >>> report = evaluate(agent, calibration.problem, 2000, replay=calibration.held_out)
        >>> print(f"error rate on the held-out rows: {report.error_rate:.3f}")
        error rate on the held-out rows: 0.079
    """
    problem = resolved(problem)
    max_error = real_number("on a replay, max_error", max_error, MIN_ERROR, 0.5)
    if not callable(make_agent):
        raise InputError(
            "make_agent must be a class or a function that builds an agent from a problem, such "
            f"as DGF, got {shown(make_agent)}"
        )
    samples = encoded(replay, problem)
    if min(map(len, samples)) < MIN_ROWS:
        raise InputError(
            f"calibration needs {MIN_ROWS} rows or more of each class, but the replay has "
            f"{len(samples[0]):,} normal and {len(samples[1]):,} anomalous rows"
        )
    rng = np.random.default_rng(seed_word(seed))
    halves = [np.array_split(rng.permutation(len(values)), 2) for values in samples]
    used = [values[half[0]] for values, half in zip(samples, halves, strict=True)]
    trials = _Trials(make_agent, problem, used, max_error, rng, workers)
    with show_progress("thresholds", _USUAL_TRIALS, trials.count, progress):
        safe = trials.lowest_safe()
    held_out = Replay(replay.normal[halves[0][1]], replay.target[halves[1][1]])
    return Calibration(problem=safe, held_out=held_out)


class _Trials:
    """Trials of thresholds on resamples of the recorded values."""

    def __init__(
        self,
        make_agent: Callable[[Problem], Agent],
        problem: Problem,
        samples: list[Floats],
        max_error: float,
        rng: np.random.Generator,
        workers: int | None,
    ) -> None:
        self._make_agent = make_agent
        self._problem = problem
        self._max_error = max_error
        self._workers = workers
        self._whole = sensor_over(problem, *samples)
        # Resamples of half the size vary as much as two independent samples differ.
        sizes = [min(len(each) // 2, 10**6) for each in samples]
        self._resamples = [
            sensor_over(problem, *map(rng.choice, samples, sizes)) for _ in range(_RESAMPLES)
        ]
        self._seed = 2**63 + int(rng.integers(2**62))  # Not one that a person would evaluate on.
        self._errors: list[float] = []

    def count(self) -> int:
        """The trials so far, as progress shows them."""
        return min(len(self._errors), _USUAL_TRIALS - 1)

    def lowest_safe(self) -> Problem:
        """Double the threshold until it is safe, then bisect."""
        low = 0.0
        high = -math.log(self._max_error)
        highest = -math.log(MIN_COST)
        while not self._is_safe(high):
            if high == highest:
                raise InputError(
                    f"no threshold up to {highest:.0f} keeps the error rate safely within "
                    f"{self._max_error:g}. The lowest error rate seen was "
                    f"{min(self._errors):.2g}. Either f and g fit the replayed rows badly, or "
                    "there are too few rows, or max_steps is too low"
                )
            low = high
            high = min(2 * high, highest)
        while high - low > max(_PRECISION * high, 0.1):
            middle = (low + high) / 2
            if self._is_safe(middle):
                high = middle
            else:
                low = middle
        return self._with_threshold(high)

    def _with_threshold(self, threshold: float) -> Problem:
        """The cost has two digits, so that what is printed is exactly what was tried."""
        return as_problem(self._problem, {"cost": float(f"{math.exp(-threshold):.1e}")})

    def _is_safe(self, threshold: float) -> bool:
        """Whether the error at this threshold is within the limit, with a margin."""
        problem = self._with_threshold(threshold)
        agents = {"agent": self._make_agent(problem)}

        def run(sensor: Sensor, episodes: int, offset: int) -> Report:
            results = compare_by(
                SearchScoring(problem, sensor),
                agents,
                episodes,
                self._seed + offset,
                workers=self._workers,
            )
            return results["agent"].report

        pilot = run(self._whole, _PILOT_EPISODES, _RESAMPLES)
        if pilot.error_interval()[0] > 2 * self._max_error:
            self._errors.append(pilot.error_rate or 0.0)
            return False
        episodes = math.ceil(_ERRORS_EACH / self._max_error)
        rates = []
        for offset, sensor in enumerate(self._resamples):
            rates.append(run(sensor, episodes, offset).error_rate or 0.0)
            if rates[-1] > 2 * self._max_error:  # Plainly unsafe: spare the other runs.
                break
        self._errors.append(float(np.mean(rates)))
        if len(rates) < _RESAMPLES:
            return False
        return bool(np.mean(rates) + _MARGIN * np.std(rates, ddof=1) <= self._max_error)
