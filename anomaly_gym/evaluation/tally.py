"""Means and standard errors over episodes, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.evaluation.report import Z95, Comparison, OnsetReport, Report
from anomaly_gym.evaluation.scoring import Outcomes
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError

ENOUGH_ERRORS = 100
"""From this many on, the sample variance needs no allowance."""

USUAL_ERROR_COST = 1.0


@dataclass
class Moments:
    """A running mean and variance, merged batch by batch as Chan, Golub and LeVeque do."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0  # Of the deviations from the mean.

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Moments":
        work = values.astype(np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(work.sum())
            work -= total / len(work)
            squares = float(np.square(work, out=work).sum())
        return cls(len(work), total, _checked_squares(squares))

    def merge(self, later: "Moments") -> None:
        self.squares += later.squares
        if self.count:
            shift = later.mean - self.mean
            self.squares += shift * shift * self.count * later.count / (self.count + later.count)
        _checked_squares(self.squares)
        self.count += later.count
        self.total += later.total

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def std(self) -> float:
        return math.sqrt(self.squares / (self.count - 1)) if self.count > 1 else math.nan

    @property
    def se(self) -> float:
        return self.std / math.sqrt(self.count)


def _checked_squares(squares: float) -> float:
    if not math.isfinite(squares):
        raise InputError(
            "the rewards, or the numbers in the last infos, are too large: their variance "
            "overflows a float. Scale them to below 1e140, for example with a TransformReward "
            "wrapper"
        )
    return squares


@dataclass
class Tally:
    """One agent's figures so far. Sweep folders store the fields, and older ones lack some."""

    # Numbers of episodes. `Outcome` and `InfoOutcome` say what most of them mean.
    truncated: int = 0
    false_alarms: int = 0
    lack_verdict: int = 0
    unanswered: int = 0
    lack_posterior: int = 0
    lack_switches: int = 0
    lack_delay: int = 0
    lack_duration: int = 0
    own_delays: int = 0
    own_durations: int = 0
    uncounted: int = 0  # Those whose risk does not count an error.

    # What an error adds to a risk that counts it. Each cost is a sum over some episodes.
    assumed_costs: float = 0.0  # Over all of them.
    costed_errors: int = 0  # The errors that had right answers to be compared with.
    error_costs: float = 0.0
    paired: int = 0  # The episodes that were compared with another agent's.
    disagreements: int = 0  # Those in which only one of the two erred.
    disagreement_costs: float = 0.0

    delay: Moments = field(default_factory=Moments)
    duration: Moments = field(default_factory=Moments)
    switches: Moments = field(default_factory=Moments)
    error: Moments = field(default_factory=Moments)
    posterior_error: Moments = field(default_factory=Moments)
    risk: Moments = field(default_factory=Moments)
    difference: Moments = field(default_factory=Moments)
    delay_difference: Moments = field(default_factory=Moments)

    @classmethod
    def of(cls, outcomes: Outcomes, baseline: Outcomes) -> "Tally":
        def count(flag: str) -> int:
            return int(np.count_nonzero(_optional(outcomes, flag)))

        def difference(figure: str) -> Moments:
            if outcomes is baseline:
                return Moments(len(outcomes))
            return Moments.of(np.subtract(outcomes[figure], baseline[figure], dtype=np.float64))

        tally = cls(
            truncated=count("truncated"),
            false_alarms=count("false_alarm"),
            lack_verdict=count("lacks_verdict"),
            unanswered=count("unanswered"),
            lack_posterior=count("lacks_posterior"),
            lack_switches=count("lacks_switches"),
            lack_delay=count("lacks_delay"),
            lack_duration=count("lacks_duration"),
            own_delays=count("has_own_delay"),
            own_durations=count("has_own_duration"),
            uncounted=len(outcomes) - count("counts_error"),
            delay=Moments.of(outcomes["delay"]),
            duration=Moments.of(outcomes["duration"]),
            switches=Moments.of(outcomes["switches"]),
            error=Moments.of(outcomes["wrong"]),
            posterior_error=Moments.of(outcomes["posterior_error"]),
            risk=Moments.of(outcomes["risk"]),
            difference=difference("risk"),
            delay_difference=difference("delay"),
        )
        if tally.uncounted < len(outcomes):
            tally._measure_error_costs(outcomes, baseline)
        return tally

    def _measure_error_costs(self, outcomes: Outcomes, baseline: Outcomes) -> None:
        risks, is_right, is_error = outcomes["risk"], ~outcomes["wrong"], _judged_wrong(outcomes)
        if "unwrapped_risk" in outcomes.dtype.fields:
            self.assumed_costs = len(risks) * assumed_error_cost(risks, outcomes["unwrapped_risk"])
        if is_right.any():
            self.costed_errors = int(is_error.sum())
            self.error_costs = float(np.abs(risks[is_error] - risks[is_right].mean()).sum())
        if outcomes is not baseline:
            disagree = is_error != _judged_wrong(baseline)
            self.paired, self.disagreements = len(risks), int(disagree.sum())
            differences = risks[disagree] - baseline["risk"][disagree]
            self.disagreement_costs = float(np.abs(differences).sum())

    @property
    def episodes(self) -> int:
        return self.delay.count

    def merge(self, later: "Tally") -> None:
        """Blocks merged in their order give the same figures, wherever they were played."""
        for name, figure in vars(self).items():
            if isinstance(figure, Moments):
                figure.merge(getattr(later, name))
            else:
                setattr(self, name, figure + getattr(later, name))

    def comparison(self, has_onset: bool) -> Comparison:
        report = self._report()
        if has_onset:
            early = self.false_alarms / self.episodes
            early_se = Moments(self.episodes, 0, self.false_alarms * (1 - early)).se
            report = OnsetReport(
                **vars(report),
                false_alarm_rate=early,
                false_alarm_rate_se=allowing_for_rare(early_se, self.false_alarms, self.episodes),
                duration_is_lower_bound=self.truncated > 0,
            )
        is_stored = self.delay_difference.count == self.episodes  # An older tally lacks them.
        has_delays = is_stored and not math.isnan(report.delay)
        return Comparison(
            report=report,
            risk_difference=self.difference.mean,
            risk_difference_se=self._difference_se(),
            delay_difference=self.delay_difference.mean if has_delays else None,
            delay_difference_se=self.delay_difference.se if has_delays else None,
        )

    def _report(self) -> Report:
        """A figure that some episodes lack is not known, with two exceptions.

        An episode without a verdict is an error, since many environments report only successes.
        And the number of steps stands in for a time, unless other episodes show that the time is
        something else.
        """
        unknown = Moments(self.episodes, math.nan, math.nan)
        delay = unknown if self.lack_delay and self.own_delays else self.delay
        duration = unknown if self.lack_duration and self.own_durations else self.duration
        has_verdict = self.lack_verdict < self.episodes
        error_rate_se = allowing_for_rare(self.error.se, round(self.error.total), self.episodes)
        return Report(
            episodes=self.episodes,
            truncated=self.truncated,
            delay=delay.mean,
            delay_se=delay.se,
            delay_std=delay.std,
            duration=duration.mean,
            duration_se=duration.se,
            switches=None if self.lack_switches else self.switches.mean,
            switches_se=None if self.lack_switches else self.switches.se,
            error_rate=self.error.mean if has_verdict else None,
            error_rate_se=error_rate_se if has_verdict else None,
            posterior_error=None if self.lack_posterior else self.posterior_error.mean,
            posterior_error_se=None if self.lack_posterior else self.posterior_error.se,
            risk=self.risk.mean,
            risk_se=self._risk_se(),
        )

    def _risk_se(self) -> float:
        if not self._counts_errors():
            return self.risk.se
        errors = round(self.error.total) - self.unanswered
        return allowing_for_rare(self.risk.se, errors, self.episodes, self._error_cost())

    def _difference_se(self) -> float:
        """The rare outcome is an episode in which only one of the two agents errs."""
        is_baseline = not self.paired and not self.difference.squares
        if is_baseline or not self._counts_errors():
            return self.difference.se
        if self.disagreements:
            cost = self.disagreement_costs / self.disagreements
        else:
            cost = self._error_cost()
        return allowing_for_rare(self.difference.se, self.disagreements, self.episodes, cost)

    def _counts_errors(self) -> bool:
        """Whether the risk does. An older tally shows that only by its lack of posterior errors."""
        if self.episodes in (self.uncounted, self.lack_verdict):
            return False
        return bool(self.assumed_costs or self.lack_posterior)

    def _error_cost(self) -> float:
        if self.costed_errors:
            return self.error_costs / self.costed_errors
        return max(self.assumed_costs / self.episodes, USUAL_ERROR_COST)


def _optional(outcomes: Outcomes, flag: str) -> Any:
    """A flag that only a `InfoOutcome` has is False for any other."""
    return outcomes[flag] if flag in outcomes.dtype.fields else np.False_


def _judged_wrong(outcomes: Outcomes) -> Any:
    return outcomes["wrong"] & ~_optional(outcomes, "unanswered")


# Errors that are too rare to be seen. The sample variance knows only of the errors that were drawn.
# With few of them it is too small just when the mean is too low, and with none it leaves them out
# altogether. docs/reference/scoring.md has the method.


def allowing_for_rare(
    se: float, errors: int, episodes: int, error_cost: float = USUAL_ERROR_COST
) -> float:
    """The standard error of a mean to which each of the counted `errors` adds `error_cost`.

    The variance gains that of about z^2 further errors, so that with none seen, z standard errors
    reach the end of Wilson's interval. Where nearly every episode errs, successes are the rare
    outcome.
    """
    rare = min(errors, episodes - errors)
    if rare >= ENOUGH_ERRORS:
        return se
    allowance = error_cost * Z95 / (episodes + Z95**2)
    return math.hypot(se, allowance * math.sqrt(1 - rare / ENOUGH_ERRORS))


def assumed_error_cost(risks: Floats, unwrapped_risks: Floats) -> float:
    """What an error may cost in an environment whose episodes were all right, or all wrong.

    It is the largest of our own cost; that cost as wrappers have scaled the rewards; and the cost
    of an error that reverses the sign of the return.
    """
    scale = 0.0
    deviations = unwrapped_risks - unwrapped_risks.mean()
    if not np.allclose(unwrapped_risks, unwrapped_risks[0], atol=0):
        scale = np.sum(deviations * (risks - risks.mean())) / np.sum(deviations**2)
    elif unwrapped_risks[0]:
        scale = risks.mean() / unwrapped_risks[0]
    return float(max(USUAL_ERROR_COST, abs(scale) * USUAL_ERROR_COST, 2 * abs(risks.mean())))
