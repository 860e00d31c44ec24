"""A sweep's results: a tidy row for each point and agent, and plots of the risks over the grid.

Matplotlib and SciPy are imported only when a plot is drawn.
"""

import dataclasses
import json
import math
import statistics
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from anomaly_agents.studies.folder import FORMAT_VERSION, NO_BOUND, Folder, Standing
from anomaly_agents.studies.study import Point, Study
from anomaly_gym.evaluation.report import OnsetReport, Report, figures
from anomaly_gym.evaluation.seeds import margin_across_seeds
from anomaly_gym.pictures import palette
from anomaly_gym.pictures.figure_files import save_figure
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import make_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = dict[str, Any]

_LAST_COLUMNS = (
    "risk_vs_dgf",
    "risk_vs_dgf_se",
    "lower_bound",
    "excess",
    "status",
    "failure",
    "format_version",
)
_MOST_PANELS, _MOST_TICKS = 12, 12


def columns_of(study: Study) -> list[str]:
    """The columns of results.csv, in order."""
    report = dataclasses.fields(OnsetReport if study.has_onset else Report)
    reported = [field.name for field in report if field.name != "episodes"]
    described = study.task_columns()
    columns = ["point", "agent", *described, "seed", "episodes", *reported, *_LAST_COLUMNS]
    for name in described:
        if columns.count(name) > 1:
            raise InputError(
                f"{name} is a column of the results, so a study cannot also use it as a keyword "
                "of the environment. Rename that keyword"
            )
    return columns


def rows_of(
    study: Study, columns: Sequence[str], point: Point, standings: dict[str, Standing]
) -> Iterator[Row]:
    """A row for each agent that has finished or failed at this point."""
    ended = {
        label: standing
        for label, standing in standings.items()
        if standing.error is not None or standing.tally.episodes == point.episodes
    }
    if not ended:
        return
    description = study.description(point)
    common = {name: _flat(description.fields.get(name)) for name in columns}
    common |= {"point": point.number, "format_version": FORMAT_VERSION}
    best_bound = max(each.lower_bound or 0 for each in standings.values())
    for label, standing in ended.items():
        row: Row = common | {"agent": label}
        if standing.error is not None:
            row |= {"status": "failed", "failure": standing.error}
        else:
            row |= figures(standing.tally.comparison(description.has_onset)) | {"status": "ok"}
            if best_bound and standing.lower_bound != NO_BOUND:
                row |= {"lower_bound": best_bound, "excess": row["risk"] / best_bound - 1}
        yield row


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def write_plots(folder: Folder, points: Sequence[Point], rows: Sequence[Row]) -> None:
    """Plot the risk against each key of the grid that varies, other than the seed."""
    study = folder.study
    keys = [key for key, values in study.grid.items() if key != "seed" and len(values) > 1]
    marks = []
    for row in rows:
        if row["status"] == "ok":
            place = {key: _flat(points[row["point"]].settings[key]) for key in keys}
            unit = study.risk_unit(row["point"])
            marks.append(
                _Mark(place, row["agent"], row["risk"] / unit, (row["risk_se"] or 0) / unit)
            )
    if not marks:
        return
    make_folder(folder.plots)
    for key in keys:
        save_figure(_figure(marks, key, study.risk_name), folder.plots / f"risk-by-{key}.png")
    if not keys:
        save_figure(_figure(marks, None, study.risk_name), folder.plots / "risk.png")


class _Mark(NamedTuple):
    """One agent's risk for one seed, in its task's unit, at these values of the grid's keys."""

    place: Mapping[str, Any]
    agent: str
    risk: float
    se: float


def _figure(marks: Sequence[_Mark], key: str | None, risk_name: str) -> "Figure":
    """The risks against one key, with a panel for each combination of the other keys' values.

    Without a key, the agents stand side by side.
    """
    import matplotlib
    from matplotlib.figure import Figure

    panels: dict[str, list[_Mark]] = defaultdict(list)
    for mark in marks:
        others = (f"{name} = {value}" for name, value in mark.place.items() if name != key)
        panels[", ".join(others)].append(mark)
    titles = list(panels)[:_MOST_PANELS]
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    agents = list(dict.fromkeys(mark.agent for mark in marks))

    with matplotlib.rc_context({"text.parse_math": False}):  # Users' text may hold a $.
        size = max(3.6 * columns, 7), 3.2 * rows + 1
        figure = Figure(figsize=size, layout="constrained")
        handles: dict[str, Any] = {}
        for index, title in enumerate(titles):
            axes = figure.add_subplot(rows, columns, index + 1)
            axes.set_title(textwrap.fill(_cut(title, 110), 42), fontsize=9)
            handles |= _panel(axes, panels[title], key, agents)
            axes.set(xlabel=key or "", ylabel=risk_name)
        labels = [_cut(agent, 30) for agent in agents if agent in handles]
        lines = [handles[agent] for agent in agents if agent in handles]
        figure.legend(lines, labels, loc="outside lower center", ncols=4, frameon=False)
        heading = f"Mean {risk_name}, with 95% intervals"
        if len({(str(mark.place), mark.agent) for mark in marks}) < len(marks):
            heading += " over the seeds"
        if len(panels) > len(titles):
            heading += f": the first {len(titles)} of {len(panels):,} panels"
        figure.suptitle(heading, fontsize=11)
    return figure


def _panel(axes: "Axes", marks: list[_Mark], key: str | None, agents: list[str]) -> dict[str, Any]:
    """Draw the marks, and return each agent's line for the legend."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    found: dict[str, dict[Any, list[_Mark]]] = defaultdict(lambda: defaultdict(list))
    for mark in marks:
        found[mark.agent][mark.agent if key is None else mark.place[key]].append(mark)
    places: list[Any] = [mark.agent if key is None else mark.place[key] for mark in marks]
    values = list(dict.fromkeys(places))
    numeric = all(isinstance(value, int | float) for value in values)
    order = {value: value if numeric else place for place, value in enumerate(values)}

    handles = {}
    for agent, by_value in found.items():
        index = agents.index(agent)
        present = sorted(by_value, key=order.__getitem__)
        shift = 0 if numeric or key is None else 0.5 * ((index + 0.5) / len(agents) - 0.5)
        means, margins = zip(*(_interval(by_value[value]) for value in present), strict=True)
        handles[agent] = axes.errorbar(
            [order[value] + shift for value in present],
            means,
            margins,
            color=palette.SERIES[index % len(palette.SERIES)],
            marker=palette.MARKERS[index % len(palette.MARKERS)],
            markersize=7,
            markerfacecolor="none",  # Agents with the same risk must not hide each other.
            linewidth=1.2,
            linestyle="-" if numeric else "",
        )

    ticks = values[:: math.ceil(len(values) / _MOST_TICKS)]
    if not numeric:
        labels = [_cut(str(value), 24) for value in ticks]
        axes.set_xticks([order[value] for value in ticks], labels, rotation=30, ha="right")
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) >= 30 * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    risks = [mark.risk for mark in marks]
    if min(risks) > 0 and max(risks) >= 30 * min(risks):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    elif min(risks) >= 0:
        axes.set_ylim(0, None)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(color=palette.GRID, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    return handles


def _interval(marks: list[_Mark]) -> tuple[float, float]:
    """The mean and its 95% margin. The spread of several seeds includes that of training."""
    if len(marks) == 1:
        return marks[0].risk, 1.96 * marks[0].se
    risks = [mark.risk for mark in marks]
    return statistics.fmean(risks), margin_across_seeds(risks)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."
