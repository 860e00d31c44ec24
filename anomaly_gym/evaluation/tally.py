"""Means and standard errors over episodes, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.evaluation.outcomes import Outcomes
from anomaly_gym.evaluation.report import Comparison, OnsetReport, Report


@dataclass
class Moments:
    """A running mean and variance, merged batch by batch as Chan, Golub and LeVeque do."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0  # Of the deviations from the mean.

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Moments":
        work = values.astype(np.float64)
        total = float(work.sum())
        work -= total / len(work)
        return cls(len(work), total, float(np.square(work, out=work).sum()))

    def merge(self, later: "Moments") -> None:
        self.squares += later.squares
        if self.count:
            shift = later.mean - self.mean
            self.squares += shift**2 * self.count * later.count / (self.count + later.count)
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


@dataclass
class Tally:
    """One agent's figures so far."""

    truncated: int = 0
    false_alarms: int = 0
    lack_verdict: int = 0
    lack_posterior: int = 0
    lack_switches: int = 0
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
            return int(np.count_nonzero(outcomes[flag]))

        def difference(figure: str) -> Moments:
            if outcomes is baseline:
                return Moments(len(outcomes))
            return Moments.of(np.subtract(outcomes[figure], baseline[figure], dtype=np.float64))

        return cls(
            truncated=count("truncated"),
            false_alarms=count("false_alarm"),
            lack_verdict=count("lacks_verdict"),
            lack_posterior=count("lacks_posterior"),
            lack_switches=count("lacks_switches"),
            delay=Moments.of(outcomes["delay"]),
            duration=Moments.of(outcomes["duration"]),
            switches=Moments.of(outcomes["switches"]),
            error=Moments.of(outcomes["wrong"]),
            posterior_error=Moments.of(outcomes["posterior_error"]),
            risk=Moments.of(outcomes["risk"]),
            difference=difference("risk"),
            delay_difference=difference("delay"),
        )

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
        """A figure that no episode gave is None."""
        has_verdict, has_posterior, has_switches = (
            lacking < self.episodes
            for lacking in (self.lack_verdict, self.lack_posterior, self.lack_switches)
        )
        report = Report(
            episodes=self.episodes,
            truncated=self.truncated,
            delay=self.delay.mean,
            delay_se=self.delay.se,
            delay_std=self.delay.std,
            duration=self.duration.mean,
            duration_se=self.duration.se,
            switches=self.switches.mean if has_switches else None,
            switches_se=self.switches.se if has_switches else None,
            error_rate=self.error.mean if has_verdict else None,
            error_rate_se=self.error.se if has_verdict else None,
            posterior_error=self.posterior_error.mean if has_posterior else None,
            posterior_error_se=self.posterior_error.se if has_posterior else None,
            risk=self.risk.mean,
            risk_se=self.risk.se,
        )
        if has_onset:
            early = self.false_alarms / self.episodes
            report = OnsetReport(
                **vars(report),
                false_alarm_rate=early,
                false_alarm_rate_se=Moments(self.episodes, 0, self.false_alarms * (1 - early)).se,
                duration_is_lower_bound=self.truncated > 0,
            )
        has_delays = self.delay_difference.count == self.episodes  # A stored tally may lack them.
        return Comparison(
            report=report,
            risk_difference=self.difference.mean,
            risk_difference_se=self.difference.se,
            delay_difference=self.delay_difference.mean if has_delays else None,
            delay_difference_se=self.delay_difference.se if has_delays else None,
        )
