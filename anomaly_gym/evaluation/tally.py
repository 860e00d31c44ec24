"""Means and standard errors over episodes, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anomaly_gym.evaluation.report import Comparison, Report
from anomaly_gym.evaluation.rollout import Outcomes


@dataclass
class Moments:
    """A running mean and variance, merged batch by batch as Chan, Golub and LeVeque do."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0  # Of the deviations from the mean.

    def add(self, values: NDArray[Any]) -> None:
        count, total = len(values), float(values.sum())
        deviations = values - total / count
        self.squares += float(np.square(deviations, out=deviations).sum())
        if self.count:
            shift = total / count - self.mean
            self.squares += shift**2 * self.count * count / (self.count + count)
        self.count += count
        self.total += total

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
    delay: Moments = field(default_factory=Moments)
    duration: Moments = field(default_factory=Moments)
    switches: Moments = field(default_factory=Moments)
    error: Moments = field(default_factory=Moments)
    posterior_error: Moments = field(default_factory=Moments)
    risk: Moments = field(default_factory=Moments)
    difference: Moments = field(default_factory=Moments)

    def add(self, outcomes: Outcomes, baseline: Outcomes) -> None:
        self.truncated += int(np.count_nonzero(outcomes.truncated))
        self.delay.add(outcomes.delay)
        self.duration.add(outcomes.duration)
        self.switches.add(outcomes.switches)
        self.error.add(outcomes.wrong)
        self.posterior_error.add(outcomes.posterior_error)
        self.risk.add(outcomes.risk)
        self.difference.add(outcomes.risk - baseline.risk)

    def comparison(self, replayed: bool = False) -> Comparison:
        report = Report(
            episodes=self.delay.count,
            truncated=self.truncated,
            delay=self.delay.mean,
            delay_se=self.delay.se,
            delay_std=self.delay.std,
            duration=self.duration.mean,
            duration_se=self.duration.se,
            switches=self.switches.mean,
            switches_se=self.switches.se,
            error_rate=self.error.mean,
            error_rate_se=self.error.se,
            posterior_error=None if replayed else self.posterior_error.mean,
            posterior_error_se=None if replayed else self.posterior_error.se,
            risk=self.risk.mean,
            risk_se=self.risk.se,
        )
        return Comparison(
            report=report,
            risk_difference=self.difference.mean,
            risk_difference_se=self.difference.se,
        )
