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
    """A threshold, and the rows on which to check it.

    Attributes:
        problem: The problem with the cost whose -ln is the threshold. Build the agent for this.
        held_out: The rows that had no part in choosing it. They depend on the seed alone.
    """

    problem: Problem
    held_out: Replay

    @property
    def threshold(self) -> float:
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
    """Find about the lowest threshold at which an agent errs at most `max_error` of the time.

    Half of each class's rows, drawn at random, choose it. Other rows will give a somewhat different
    error, so a threshold must pass on resamples of these, with a margin for how much they vary.

    Args:
        make_agent: Builds the agent for a problem, as `DGF` does. The agent must take its threshold
            from the problem's cost.
        max_error: From 1e-4 to 0.5. The time grows as its inverse.
        seed, workers, progress: As for `evaluate`.

    Raises:
        ValueError: If no threshold is enough, because f and g misread these rows.
    """
    problem = resolved(problem)
    max_error = real_number("on a replay, max_error", max_error, MIN_ERROR, 0.5)
    if not callable(make_agent):
        raise InputError(f"make_agent must be a function such as DGF, got {shown(make_agent)}")
    samples = encoded(replay, problem)
    if min(map(len, samples)) < MIN_ROWS:
        raise InputError(
            f"calibration needs {MIN_ROWS} rows of each class, and there are {len(samples[0]):,} "
            f"normal and {len(samples[1]):,} anomalous ones"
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
                    f"no threshold up to {highest:.0f} keeps the error safely within "
                    f"{self._max_error:g}; the least seen was {min(self._errors):.2g}. Either f "
                    "and g misread these rows, or they are too few to tell, or max_steps is too low"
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
