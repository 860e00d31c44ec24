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
    """The results of scoring one agent, as `evaluate` returns them.

    The main result is `risk`, and lower is better. A field whose name ends in `_se` is the standard
    error of the field before it, so the value plus or minus 1.96 standard errors is a 95%
    confidence interval. Standard errors are NaN if only one episode was played. A standard error
    that depends on counted errors is widened to allow for errors too rare to have been seen, so the
    interval is valid even if every answer was right. The exception is an environment of your own in
    which an error costs far more than 1, since that cost is unknown until an error happens.

    If the problem has an `onset_rate`, the report has two more fields. `false_alarm_rate_se` is the
    standard error of `false_alarm_rate`. `duration_is_lower_bound` is true if some episodes were
    truncated, in which case the true mean duration is longer than `duration`.

    On a Gymnasium environment, `risk` is minus the mean undiscounted return. The other results come
    from the keys `is_success`, `delay`, `duration`, `switches` and `posterior_error` of each
    episode's last info. These rules apply when a key is missing:

    - If `delay` or `duration` is missing, the number of steps before the last step is used. But
      if some episodes do give it, and for any of them it is not that number, the result is NaN.
    - If `is_success` is missing from every episode, `error_rate` is None. If only some episodes
      lack it, they count as errors.
    - If `switches` or `posterior_error` is missing from any episode, that result is None.

    Attributes:
        episodes: The number of episodes played.
        truncated: The number of episodes that reached `max_steps` without an answer. Each of them
            counts as an error.
        delay: The mean number of time steps until the answer. In `AnomalyFlagging-v0` it is the
            time of the last flag, or 0 if nothing was flagged. With an onset, only the time steps
            after the onset count. For a `HypothesisTest` it is the number of experiments.
        delay_se: The standard error of `delay`.
        delay_std: The standard deviation of the delay from one episode to another.
        duration: The mean number of time steps in a whole episode. In a search, it differs from
            `delay` only with flagging or an onset. With `onset="never"`, it is the mean time to a
            false alarm.
        duration_se: The standard error of `duration`.
        switches: The mean number of probes, in an episode, of a cell that the previous time step
            did not probe. It is None for a task that does not count switches.
        switches_se: The standard error of `switches`.
        error_rate: The fraction of episodes that did not end with the right answer.
        error_rate_se: The standard error of `error_rate`.
        posterior_error: The mean posterior probability that the answer is wrong. It has the same
            expected value as `error_rate`, but stays precise when errors are too rare to count. It
            is None with a replay, a forced onset or fixed `means`, because the episodes then do not
            follow the model that the posterior assumes.
        posterior_error_se: The standard error of `posterior_error`.
        risk: The Bayes risk, which is the mean total cost of an episode. For a `Problem` it is
            `posterior_error + cost * delay + switch_cost * switches`. If `posterior_error` is None,
            `error_rate` takes its place. For a `HypothesisTest`, each experiment adds `cost` times
            its price.
        risk_se: The standard error of `risk`.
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
        """The fraction of episodes in which the agent declared before the anomaly began.

        It is None unless the problem has an onset.
        """
        return None

    def error_interval(self) -> tuple[float, float]:
        """Return the exact (Clopper-Pearson) 95% confidence interval of the error rate.

        The interval is valid even if no episode had an error.

        Returns:
            The lower and the upper end of the interval.

        Raises:
            ValueError: If `error_rate` is None, because the environment never gave `is_success`.
        """
        from scipy.special import betaincinv

        if self.error_rate is None:
            raise InputError(
                "this report has no error rate, because the environment's info has no is_success"
            )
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
    """One agent's results from `compare`, and how they differ from the baseline's.

    The agent and the baseline play the same episodes, and the differences are taken episode by
    episode. A difference plus or minus 1.96 times its standard error is a 95% confidence interval.
    The baseline's own differences are 0.

    If a label has a list of agents, the report and the differences are means over those agents.
    Each standard error then includes the spread between the agents, by Student's t distribution,
    as well as the luck of the episodes. The factor for a 95% interval is still 1.96.

    Attributes:
        report: The agent's `Report`, as `evaluate` would return it.
        risk_difference: The agent's risk minus the baseline's risk. A negative value means that the
            agent is better.
        risk_difference_se: The standard error of `risk_difference`.
        delay_difference: The agent's mean delay minus the baseline's. It is None if the agent's
            delay is not known.
        delay_difference_se: The standard error of `delay_difference`.
        runs: The separate report of each agent, if the label has a list of several agents.
            Otherwise it is empty.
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
