"""`learning_curves`: the risk against the steps of training, over one seed or several."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from anomaly_agents.learned.validation import Validation
from anomaly_agents.tasks import lineup_of
from anomaly_gym.evaluation.environments import Source
from anomaly_gym.evaluation.run import as_task
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.figure_files import check_plot_path, save_figure
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.randomness import validation_seed
from anomaly_gym.task import Task

_COLOURS = [each for each in palette.SERIES if each != palette.VERMILION]  # That is the baseline's.
_STEPS_OF_BASELINE = 500_000

Curve = Sequence[Mapping[str, float]]


class _Line(NamedTuple):
    """A label's runs, at the steps that all of them span."""

    steps: Floats
    risks: Floats  # A row for each run.


def learning_curves(
    runs: Mapping[str, Any], problem: Task | Source, path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw the risk against the number of training steps, for one or more training runs.

    Each label gets one line. If a label has several runs, such as one for each seed, the line is
    their mean, and a band reaches from the best run to the worst. The baseline's risk is a dashed
    line. The chart is scaled to show the best risks, so points that are far worse are marked on its
    top edge.

    Args:
        runs: A dict that maps each label to a run, or to a list of runs. A run is a `RiskCallback`
            that has been used in training, a `Learned` agent, or a curve of your own. Your own
            curve is a list of dicts with the keys `steps` and `risk`, where the risk is in the
            units of `Report.risk`.
        problem: The problem or environment that the runs were scored on, in any form that
            `evaluate` accepts.
        path: A `.png`, `.pdf`, `.svg` or `.jpg` file in which to save the chart. With None, the
            chart is not saved.

    Returns:
        The Matplotlib figure.

    Raises:
        ValueError: If a run has no learning curve, or if the runs under one label have no range of
            steps in common.
    """
    task = as_task(problem)
    if path is not None:
        check_plot_path(Path(path))
    if not isinstance(runs, Mapping) or not runs:
        raise InputError(f"runs must map at least one label to its runs, got {shown(runs)}")
    curves = {str(label): _curves_in(label, given) for label, given in runs.items()}
    lines = {label: _line(label, each, task.risk_unit) for label, each in curves.items()}
    baseline = _baseline_risk([curve for each in curves.values() for curve in each], task)
    figure = _figure(task, lines, baseline / task.risk_unit)
    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _curves_in(label: str, given: Any) -> list[Curve]:
    is_list_of_runs = isinstance(given, list | tuple) and not _is_curve(given)
    curves = [getattr(run, "curve", run) for run in (given if is_list_of_runs else [given])]
    if not curves or not all(map(_is_curve, curves)):
        raise InputError(
            f"{shown(label)} has no learning curve. Each run must be a RiskCallback that was "
            "passed to model.learn, an agent from train, or a list of dicts with the keys steps "
            f"and risk, got {shown(given)}"
        )
    return curves


def _is_curve(points: Any) -> bool:
    if not isinstance(points, list | tuple) or not points:
        return False
    return all(isinstance(each, Mapping) and {"steps", "risk"} <= each.keys() for each in points)


def _line(label: str, curves: Sequence[Curve], unit: float) -> _Line:
    ordered = [sorted((point["steps"], point["risk"]) for point in curve) for curve in curves]
    pairs = [np.array(points, np.float64).T for points in ordered]
    first, last = max(steps[0] for steps, _ in pairs), min(steps[-1] for steps, _ in pairs)
    if first > last:
        raise InputError(f"the curves of {shown(label)} have no range of steps in common")
    shared = np.unique(np.clip(np.concatenate([steps for steps, _ in pairs]), first, last))
    return _Line(shared, np.array([np.interp(shared, *pair) for pair in pairs]) / unit)


def _baseline_risk(curves: Sequence[Curve], task: Task) -> float:
    """On the episodes of the curves themselves, where they tell it."""
    if told := [curve[-1]["dgf_risk"] for curve in curves if "dgf_risk" in curve[-1]]:
        return float(np.mean(told))
    return Validation(task, validation_seed(0), _STEPS_OF_BASELINE).baseline_risk


def _figure(task: Task, lines: Mapping[str, _Line], baseline: float) -> Figure:
    bests = [line.risks.mean(axis=0).min() for line in lines.values()]
    low, high = min(*bests, baseline), max(*bests, baseline)
    reach = max(high - low, 0.05 * abs(high)) or 1.0
    bottom, top = low - 0.25 * reach, high + 1.5 * reach

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for place, (label, line) in enumerate(lines.items()):
        _draw(axes, label, line, _COLOURS[place % len(_COLOURS)], top)
    title = f"{lineup_of(task).baseline_title}: {baseline:#.4g} in validation"
    axes.axhline(baseline, color=palette.VERMILION, linestyle="--", label=title)
    if any((line.risks.mean(axis=0) > top).any() for line in lines.values()):
        axes.plot([], [], "^", color=palette.GREY, label="above the chart")
    axes.set_ylim(max(bottom, 0) if low >= 0 else bottom, top)
    axes.set(xlabel="training steps", ylabel=f"{task.risk_name}, in validation")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_title(task.describe(), fontsize=10, pad=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    handles = [each for each in axes.lines if not str(each.get_label()).startswith("_child")]
    labels = [f" {each.get_label()}" for each in handles]  # A label may begin with an underscore.
    legend = figure.legend(handles, labels, loc="outside lower center", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw(axes: Axes, label: str, line: _Line, colour: str, top: float) -> None:
    mean, name = line.risks.mean(axis=0), label
    if len(line.risks) > 1:
        name = f"{label}, mean and range of {len(line.risks)} seeds"
        ends = line.risks.min(axis=0), line.risks.max(axis=0)
        axes.fill_between(line.steps, *ends, color=colour, alpha=0.2, linewidth=0)
    name = f"{name}: {mean.min():#.4g} at best"
    axes.plot(line.steps, mean, "o-", color=colour, markersize=3, label=name)
    above = line.steps[mean > top]
    axes.plot(above, np.full(len(above), top), "^", color=colour, clip_on=False, in_layout=False)
