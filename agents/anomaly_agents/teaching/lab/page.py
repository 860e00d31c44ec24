"""The lab's page: the files in `web`, joined with the data about its problems into one file."""

import html
import importlib.resources
import json
from collections.abc import Mapping
from pathlib import Path
from string import Template

from anomaly_agents.search.dgf import DGF
from anomaly_agents.teaching.lab.agents import agents_for, habits_data, rounds_data, scores_data
from anomaly_agents.teaching.lab.problems import Json, problem_data, story_data
from anomaly_gym import Problem
from anomaly_gym.evaluation.run import evaluate_quietly
from anomaly_gym.search.problem import as_problem, refuse_wider
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.support.files import check_writable, write_atomically
from anomaly_gym.support.progress import show_progress

PROBLEMS = {
    "Confirm the leader": Problem(4, cost=0.01, f="normal(0, 1)", g="normal(1.5, 1)"),
    "Clear the rivals (the paper's setting)": Problem(),
    "Two probes at a time": Problem(6, 2, cost=0.01, f="poisson(2)", g="poisson(5)"),
    "Unequal cells, and a price on switching": Problem(
        4,
        cost=0.01,
        f="normal(0, 1)",
        g=["normal(1, 1)", "normal(1.5, 1)", "normal(2, 1)", "normal(3, 1)"],
        prior=[4, 3, 2, 1],
        switch_cost=0.01,
    ),
}
"""Addresses name these by their place, so a new one goes last."""

MAX_CELLS, MAX_MEAN_STEPS = 20, 150

ROOM_FOR_ROUNDS = 1_600_000  # Bytes. With the curves and the code, a page stays under 2 MB.
_PILOT_EPISODES = 50

# The files of `web`. The scripts share one scope, and each uses only those before it.
_CHAPTERS = [
    f"path/{name}" for name in ("listen", "evidence", "stop", "look", "race", "trained", "design")
]
_VIEWS = ["path/start", *_CHAPTERS, "play/play"]
_STYLES = [f"styles/{name}" for name in ("text", "controls", "layout", "board", "charts")]
_SCRIPTS = [
    *("rules", "simulator", "storage", "elements", "words", "charts", "figures", "board"),
    *("path/chapter", *_CHAPTERS, "path/start"),
    *("play/scores", "play/news", "play/distributions"),
    *("play/compare", "play/understand", "play/play"),
    "main",
]


def write_lab(
    problems: Mapping[str, Problem],
    path: Path,
    progress: bool | None = None,
    manual: str | None = None,
) -> None:
    """Write one HTML file, in which these problems can be played under their names.

    `manual` is the address of the manual's front page, if the file is to link to it.
    """
    check_writable(path)
    for problem in problems.values():
        _check_playable(problem)
    data = json.dumps(_lab_data(problems, progress), separators=(",", ":"), allow_nan=False)
    page = Template(_joined(["lab"], "html")).substitute(
        style=_joined(_STYLES, "css"),
        views=_joined(_VIEWS, "html"),
        script=_joined(_SCRIPTS, "js"),
        manual=_about_the_manual(manual),
        data=data.replace("<", "\\u003c"),  # So no name can end the element that holds the data.
    )
    with write_atomically(path) as file:
        file.write(page.encode())


def _about_the_manual(address: str | None) -> str:
    """The manual has no public address, so a lab that stands alone can only say where it is."""
    if address is None:
        return "<p>To go on in Python, see the manual in anomaly-gym's repository.</p>"
    return f'<p>To go on in Python, see <a href="{html.escape(address)}">the manual</a>.</p>'


def _joined(names: list[str], suffix: str) -> str:
    web = importlib.resources.files(__package__) / "web"
    return "\n".join(web.joinpath(f"{name}.{suffix}").read_text("utf-8") for name in names)


def _check_playable(problem: Problem) -> None:
    whole_number("for the lab, num_cells", problem.num_cells, 2, MAX_CELLS)
    if problem.num_targets != 1:
        raise InputError(
            f"the lab needs exactly one target, but num_targets is {problem.num_targets}"
        )
    refuse_wider(problem, "the lab", "modes", "an onset_rate")
    short = as_problem(problem, {"max_steps": 10 * MAX_MEAN_STEPS})
    if evaluate_quietly(DGF(short), short, _PILOT_EPISODES).delay > MAX_MEAN_STEPS:
        raise InputError(
            f"DGF takes more than {MAX_MEAN_STEPS} steps on average on this problem, which is too "
            "many to click through in the lab. Raise the cost, or make f and g easier to tell "
            "apart"
        )


def _lab_data(problems: Mapping[str, Problem], progress: bool | None) -> Json:
    """The path's last chapters feature the paper's setting, or without it the first problem."""
    listed = list(problems.values())
    featured = listed.index(Problem()) if Problem() in listed else 0
    entries: list[Json] = []
    with show_progress("problems", len(problems), lambda: len(entries), progress):
        for place, (name, problem) in enumerate(problems.items()):
            agents = agents_for(problem)
            entry = {"name": name, **problem_data(problem)}
            entry["rounds"] = rounds_data(problem, agents, ROOM_FOR_ROUNDS // len(problems))
            entry |= scores_data(problem, agents)
            if place == featured:
                entry["habits"] = habits_data(problem, agents)
            entries.append(entry)
    return {"problems": entries, "featured": featured, "story": story_data()}
