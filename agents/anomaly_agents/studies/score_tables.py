"""The columns of a comparison's table, whose rows are the agents' labels."""

import math
from collections.abc import Mapping

from anomaly_agents.studies.comparison import Scores
from anomaly_agents.studies.fixed_error import error_of
from anomaly_agents.studies.text_tables import Column, Name, as_share, render, with_margin
from anomaly_gym import Comparison
from anomaly_gym.evaluation.environments import Source
from anomaly_gym.evaluation.report import Z95
from anomaly_gym.evaluation.run import as_task
from anomaly_gym.evaluation.seeds import margin_across_seeds
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.task import Task

FORMS = ("text", "markdown", "latex")


def table(results: Mapping[str, Comparison], problem: Task | Source, form: str = "text") -> str:
    """Lay out the results of `compare` as the table that `anomaly-gym compare` prints.

    The table has a row for each label. Its columns give the risk, the paired difference in risk
    from the baseline, the mean delay and the error rate, with 95% intervals. On a problem the risk
    is divided by the cost of a step, c, and lower is better. If a label stands for several training
    seeds, a further column counts the seeds.

    Args:
        results: The dict that `compare` returned.
        problem: The problem or environment that you gave to `compare`.
        form: `"text"`, `"markdown"` or `"latex"`. Labels are escaped to suit the form.

    Returns:
        The table as a string, ready to print or to write to a file.

    Raises:
        ValueError: If `form` is unknown, or if `results` did not come from `compare`.

    Example:
        >>> from anomaly_agents import DGF, Chernoff, table
        >>> from anomaly_gym import Problem, compare
        >>> problem = Problem()
        >>> agents = {"DGF": DGF(problem), "Chernoff": Chernoff(problem)}
        >>> results = compare(agents, problem, episodes=10_000, seed=0)
        >>> print(table(results, problem))
        agent     risk / c      vs DGF        delay         error rate
        DGF       7.26 ± 0.04                 7.07 ± 0.04   2.4e-5 to 7.2e-4
        Chernoff  15.06 ± 0.14  +7.80 ± 0.13  14.98 ± 0.14  2.5e-6 to 5.6e-4
    """
    if form not in FORMS:
        raise unknown_name("form of a table", form, FORMS)
    if not isinstance(results, Mapping) or {type(each) for each in results.values()} != {
        Comparison
    }:
        raise InputError(
            "results must be what compare returns, which is a dict with a Comparison for each "
            f"label, got {shown(results)}"
        )
    results = {str(label): result for label, result in results.items()}
    at_zero = (label for label in results if results[label].risk_difference == 0)
    baseline = next(at_zero, "the baseline")
    scores = Scores(task=as_task(problem), results=results, seed=0, baseline=baseline)
    columns = score_columns(scores, f"vs {baseline}")
    return render(list(results), columns, "plain" if form == "text" else form)


def score_columns(scores: Scores, versus: str | None = None) -> list[Column]:
    """Agents differ in their risk or, once they are tuned to one error rate, in their delay."""
    reports = scores.reports
    unit = scores.task.risk_unit

    def risk(label: str) -> str:
        return with_margin(reports[label].risk / unit, reports[label].risk_se / unit)

    def delay(label: str) -> str:
        return with_margin(reports[label].delay, reports[label].delay_se)

    def costs(label: str) -> str:
        return " or ".join(f"{cost:g}" for cost in scores.tuned_costs[label])

    difference = Column(versus or versus_heading(scores), lambda label: _difference(scores, label))

    def seeds(label: str) -> str:
        return str(len(scores.results[label].runs) or "")

    if scores.error is None:
        return [
            Column("agent", Name),
            Column("seeds", seeds, is_optional=True),
            Column(scores.task.risk_name, risk, is_optional=True),
            difference,
            Column("delay", delay, is_optional=True),
            Column(
                "error rate", lambda label: _error_range(scores.results[label]), is_optional=True
            ),
        ]
    return [
        Column("agent", Name),
        Column("delay", delay, is_optional=True),
        difference,
        Column(
            "error rate", lambda label: _error_estimate(scores.results[label]), is_optional=True
        ),
        Column("cost told", costs),
    ]


def time_columns(scores: Scores) -> list[Column]:
    reports = scores.reports
    has_onset = scores.task.has_onset

    def false_alarms(label: str) -> str:
        report = reports[label]
        return with_margin(report.false_alarm_rate or 0, getattr(report, "false_alarm_rate_se", 0))

    def delay(label: str) -> str:
        return with_margin(reports[label].delay, reports[label].delay_se)

    def duration(label: str) -> str:
        text = with_margin(reports[label].duration, reports[label].duration_se)
        return f"at least {text}" if has_onset and reports[label].truncated else text

    def switches(label: str) -> str:
        return with_margin(reports[label].switches, reports[label].switches_se)

    first = Column("last declaration", delay)
    if has_onset:
        first = Column("false alarm rate", false_alarms)
    return [
        Column("agent", Name),
        first,
        Column("time to a false alarm" if isinstance(scores.onset, str) else "stop", duration),
        Column("switches", switches),
    ]


def versus_heading(scores: Scores) -> str:
    return f"vs {scores.lineup.baseline_heading(scores.baseline)}"


def _difference(scores: Scores, label: str) -> str:
    if label == scores.baseline:
        return ""
    result = scores.results[label]
    value, se = result.delay_difference, result.delay_difference_se
    if scores.error is None:
        unit = scores.task.risk_unit
        value, se = result.risk_difference / unit, result.risk_difference_se / unit
    sign = "+" if value is not None and value > 0 else ""
    return sign + with_margin(value, se)


def _error_range(result: Comparison) -> str:
    """The 95% interval of the errors that were counted, widened by any spread between seeds."""
    report = result.report
    if report.error_rate is None:
        return ""
    low, high = report.error_interval()
    if result.runs:
        margin = margin_across_seeds([run.error_rate or 0.0 for run in result.runs])
        low = max(report.error_rate - math.hypot(report.error_rate - low, margin), 0)
        high = min(report.error_rate + math.hypot(high - report.error_rate, margin), 1)
    return f"{as_share(low)} to {as_share(high)}" if low else f"below {as_share(high)}"


def _error_estimate(result: Comparison) -> str:
    """The narrower interval that the posterior gives, where it is clear of 0."""
    error, se = error_of(result.report)
    if result.report.posterior_error is None or not error > Z95 * se:
        return _error_range(result)
    return f"{error - Z95 * se:#.3g} to {error + Z95 * se:#.3g}"
