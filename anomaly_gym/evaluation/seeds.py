"""One result for several runs of an agent, which differ in the seed of their training."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import Any

from anomaly_gym.evaluation.report import Z95, Comparison, Report


def margin_across_seeds(values: Sequence[float]) -> float:
    """Half of the 95% interval of their mean, by Student's t. A lone value gives 0."""
    if len(values) == 1:
        return 0.0
    if not all(map(math.isfinite, values)):
        return math.nan
    from scipy.special import stdtrit

    se = statistics.stdev(values) / math.sqrt(len(values))
    return float(stdtrit(len(values) - 1, 0.975)) * se


def combined(runs: Sequence[Comparison], baseline: Sequence[Comparison]) -> Comparison:
    """The mean of the runs, and its difference from the mean of the baseline's runs.

    All of these hold their difference from the baseline's first run.
    """
    if len(runs) == len(baseline) == 1:
        return runs[0]
    differences: dict[str, Any] = {}
    for name in ("risk_difference", "delay_difference"):
        (own, own_se), (base, base_se) = _mean(runs, name), _mean(baseline, name)
        if runs is baseline and own is not None:
            differences |= {name: 0.0, f"{name}_se": 0.0}
        elif own is not None and base is not None:
            differences |= {name: own - base, f"{name}_se": math.hypot(own_se, base_se)}
    if len(runs) == 1:
        return Comparison(report=runs[0].report, **differences)
    reports = tuple(run.report for run in runs)
    return Comparison(report=_mean_report(reports), runs=reports, **differences)


def _mean_report(reports: Sequence[Report]) -> Report:
    fields = dataclasses.asdict(reports[0])
    for name in [name for name in fields if f"{name}_se" in fields]:
        fields[name], fields[f"{name}_se"] = _mean(reports, name)
    fields["truncated"] = math.ceil(statistics.fmean(each.truncated for each in reports))
    fields["delay_std"] = math.sqrt(statistics.fmean(each.delay_std**2 for each in reports))
    if "duration_is_lower_bound" in fields:
        fields["duration_is_lower_bound"] = fields["truncated"] > 0
    return type(reports[0])(**fields)


def _mean(runs: Sequence[Any], name: str) -> tuple[Any, Any]:
    """The mean of a figure and its standard error, or None for both if a run lacks it.

    All runs met the same episodes, so the luck of those does not show in their spread. It is added.
    """
    values = [getattr(run, name) for run in runs]
    if None in values:
        return None, None
    of_episodes = statistics.fmean(getattr(run, f"{name}_se") for run in runs)
    return statistics.fmean(values), math.hypot(margin_across_seeds(values) / Z95, of_episodes)
