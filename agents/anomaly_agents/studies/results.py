"""A sweep's results: a tidy row for each point and agent, and their plots."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Sequence
from typing import Any

from anomaly_agents.any_problem import AnyProblem
from anomaly_agents.studies.folder import FORMAT_VERSION, NO_BOUND, Folder, Standing
from anomaly_agents.studies.study import Point, Study
from anomaly_agents.tasks import lineup_of
from anomaly_gym import Problem, Report
from anomaly_gym.evaluation.environments import Environment
from anomaly_gym.evaluation.report import OnsetReport, figures
from anomaly_gym.hypotheses.problem import KEYWORDS as TEST_KEYWORDS
from anomaly_gym.search.cells import in_brief
from anomaly_gym.search.problem import WIDER_KEYWORDS
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import make_folder

Row = dict[str, Any]

_PROBLEM = [field.name for field in dataclasses.fields(Problem)]
_REPORT = [field.name for field in dataclasses.fields(OnsetReport) if field.name != "episodes"]
_OF_ONSETS = OnsetReport.__dataclass_fields__.keys() - Report.__dataclass_fields__.keys()
_COLUMNS = (
    *("point", "agent", "problem", "model", *_PROBLEM, "seed", "episodes", *_REPORT),
    *("risk_vs_dgf", "risk_vs_dgf_se", "lower_bound", "excess", "status", "failure"),
    "format_version",
)


def columns_of(study: Study) -> list[str]:
    """Those of a wider keyword appear only in a study that uses it."""
    if study.has_env:
        keywords = [
            key for key in study.fixed | study.grid if key not in ("env", "seed", "episodes")
        ]
        results = [key for key in _COLUMNS[_COLUMNS.index("seed") :] if key not in _OF_ONSETS]
        columns = ["point", "agent", "baseline", "env", *keywords, *results]
        if taken := [key for key in keywords if columns.count(key) > 1]:
            raise InputError(f"{taken[0]} is a column of the results, so it cannot be a keyword")
        return columns
    named = [study.named(name) for name in study.values("problem")]
    searches = [each for each in named if isinstance(each, Problem)]
    used = {*study.fixed, *study.grid, *(key for each in searches for key in each.to_dict())}
    unused = {*WIDER_KEYWORDS} - used | (set() if "onset_rate" in used else _OF_ONSETS)
    columns = [column for column in _COLUMNS if column not in unused]
    if len(searches) == len(named) and "laws" not in used:
        return columns
    of_tests = ["baseline", "num_hypotheses", "num_experiments"]
    of_tests += [key for key in TEST_KEYWORDS if key in used and key not in columns]
    of_searches = set() if searches else {"model", *_PROBLEM} - {*TEST_KEYWORDS} - used
    return [*columns[:3], *of_tests, *(key for key in columns[3:] if key not in of_searches)]


def rows_of(study: Study, point: Point, standings: dict[str, Standing]) -> Iterator[Row]:
    """A row for each agent that has finished or failed."""
    ended = {
        name: standing
        for name, standing in standings.items()
        if standing.error is not None or standing.tally.episodes == point.episodes
    }
    if not ended:
        return
    common = dict.fromkeys(columns_of(study)) | _described(study, point)
    bound = max((each.lower_bound or 0 for each in standings.values()), default=0) or None
    for name, standing in ended.items():
        row: Row = common | {"agent": name, "status": "failed", "failure": standing.error}
        if standing.error is None:
            has_onset = row.get("onset_rate") is not None and not study.has_env
            compared = standing.tally.comparison(has_onset)
            own = None if standing.lower_bound == NO_BOUND else bound
            row |= figures(compared) | {"status": "ok", "lower_bound": own}
            row["excess"] = own and row["risk"] / own - 1
        yield row


def unit_of(row: Row) -> float:
    """Risks are shown in units of c, but an environment's in its own."""
    return 1.0 if "env" in row else float(row["cost"])


def _described(study: Study, point: Point) -> Row:
    settings = dict(point.settings)
    if study.has_env:
        settings["baseline"] = next(iter(study.agents))
    else:
        with contextlib.suppress(InputError):
            problem = study.problem(point)
            assert not isinstance(problem, Environment)
            settings |= _keywords_of(problem, columns_of(study), "model" in settings)
    flat = {key: _flat(value) for key, value in settings.items()}
    return flat | {"point": point.number, "format_version": FORMAT_VERSION}


def _keywords_of(problem: AnyProblem, columns: list[str], is_fitted: bool) -> Row:
    """In full, fitted laws or a table of laws can overflow a spreadsheet's field."""
    known: Row = {"baseline": lineup_of(problem).baseline_name}
    if isinstance(problem, Problem):
        known |= problem.to_dict() | {"switch_cost": problem.switch_cost}
        known |= {"f": in_brief(problem.f), "g": in_brief(problem.g)} if is_fitted else {}
    else:
        known |= problem.outline()
    return {key: value for key, value in known.items() if key in columns}


def _flat(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def write_plots(folder: Folder, points: Sequence[Point], rows: Sequence[Row]) -> None:
    """The risk against each key of the grid that varies, other than the seed."""
    from anomaly_agents.studies.figures import Mark, over_grid_figure
    from anomaly_gym.pictures.figure_files import save_figure

    grid = folder.study.grid
    keys = [key for key in grid if key != "seed" and len(grid[key]) > 1]
    marks = [
        Mark(
            {key: _flat(points[row["point"]].settings[key]) for key in keys},
            row["agent"],
            row["risk"] / unit_of(row),
            (row["risk_se"] or 0) / unit_of(row),
        )
        for row in rows
        if row["status"] == "ok"
    ]
    measure = "risk" if folder.study.has_env else "risk / c"
    if marks:
        make_folder(folder.plots)
        for key in keys if keys else [None]:
            name = "risk.png" if key is None else f"risk-by-{key}.png"
            save_figure(over_grid_figure(marks, key, measure), folder.plots / name)
