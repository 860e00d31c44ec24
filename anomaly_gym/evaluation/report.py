"""The figures of an evaluation."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from anomaly_gym.support.checks import InputError

Z95 = 1.96
"""So many standard errors on either side of a mean make a 95% interval."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """How an agent did. Fields ending in `_se` are standard errors, NaN for a lone episode.

    A standard error that rests on counted errors allows for those too rare to be seen, so that
    1.96 of them on either side are a 95% interval even where no episode erred.

    On an environment, `risk` is minus the mean return. The other figures come from the last info's
    `is_success`, `delay`, `duration`, `switches` and `posterior_error`. Without them, the two times
    are the steps before the last, and the rest is None. A figure that only some episodes give is
    not known: a time is then NaN, and any other None. But if some give `is_success`, the others
    count as errors.

    Attributes:
        episodes: The episodes run, each to its end.
        truncated: Those that reached `max_steps`. Each counts as an error.
        delay: The mean number of time steps until the last declaration; 0 without any flag.
            With an onset, those after it.
        delay_std: Its standard deviation between episodes.
        duration: The mean number of time steps until the stop. With `onset="never"`, it is the mean
            time to a false alarm.
        switches: The mean number of probes of a cell that the time step before did not probe.
        error_rate: The share of episodes without the right answer.
        posterior_error: The mean posterior probability that the answer is wrong. It has the same
            expectation as `error_rate`, and stays precise when errors are too rare to count. It
            is None on a replay, where f and g may be wrong, and with a forced onset.
        risk: The Bayes risk, `posterior_error + cost * delay + switch_cost * switches`; or with
            `error_rate`, where the first is None.
    """

    episodes: int
    truncated: int
    delay: float
    delay_se: float
    delay_std: float
    duration: float
    duration_se: float
    switches: float | None
    switches_se: float | None
    error_rate: float | None
    error_rate_se: float | None
    posterior_error: float | None
    posterior_error_se: float | None
    risk: float
    risk_se: float

    @property
    def false_alarm_rate(self) -> float | None:
        """None, unless the problem has an onset."""
        return None

    def error_interval(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% interval of the error rate, valid at zero errors too."""
        from scipy.special import betaincinv

        if self.error_rate is None:
            raise InputError("there is no error rate: the environment's info has no is_success")
        wrong = round(self.error_rate * self.episodes)
        right = self.episodes - wrong
        low = betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
        high = betaincinv(wrong + 1, right, 0.975) if right else 1.0
        return float(low), float(high)


@dataclass(frozen=True, kw_only=True)
class OnsetReport(Report):
    """The report for a problem with an onset.

    Attributes:
        false_alarm_rate: The share of episodes declared before the onset.
        duration_is_lower_bound: Whether `max_steps` cut some short, so that the mean is longer.
    """

    false_alarm_rate: float = 0.0
    false_alarm_rate_se: float
    duration_is_lower_bound: bool


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """One agent's report, and how it differs from a baseline on the same episodes.

    Attributes:
        risk_difference: Its risk minus the baseline's, so negative is better.
        risk_difference_se: The standard error of that, from the differences episode by episode.
        delay_difference: The same for the delay.
        delay_difference_se: Its standard error.
        runs: Each one's own report, if several agents stood under one label. The figures above are
            then their means. Each standard error allows for their spread, by Student's t, as well
            as for the luck of the episodes, so that 1.96 of them are again a 95% interval.
    """

    report: Report
    risk_difference: float
    risk_difference_se: float
    delay_difference: float | None = None
    delay_difference_se: float | None = None
    runs: tuple[Report, ...] = ()


def figures(comparison: Comparison) -> dict[str, float | None]:
    """A comparison with the baseline as JSON and CSV give it. What is not known is None."""
    everything = {
        **asdict(comparison.report),
        "risk_vs_dgf": comparison.risk_difference,
        "risk_vs_dgf_se": comparison.risk_difference_se,
    }
    return {key: value if math.isfinite(value or 0) else None for key, value in everything.items()}


# The points of curves that trade delay against mistakes.


class ErrorPoint(NamedTuple):
    error: float
    error_se: float
    delay: float
    delay_se: float


class Operating(NamedTuple):
    """An agent's mean time to a false alarm, and its mean delay, at one threshold."""

    time: float
    delay: float
    is_lower_bound: bool


class TradeOff(NamedTuple):
    own: Sequence[Operating]
    reading_all: Sequence[Operating]
