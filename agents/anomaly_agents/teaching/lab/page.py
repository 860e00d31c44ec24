"""The lab's files and its problems, joined into one page."""

import importlib.resources
import json
from collections.abc import Mapping
from pathlib import Path
from string import Template

from anomaly_agents.teaching.lab.data import AGENTS, check_playable, dealt
from anomaly_gym import Problem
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

_ROOM_FOR_ROUNDS = 1_600_000  # Bytes. With the curves and the code, a page stays under 2 MB.
_SCRIPTS = ("rules", "charts", "play", "compare", "understand", "main")


def write_lab(problems: Mapping[str, Problem], path: Path, progress: bool | None = None) -> None:
    check_writable(path)
    for problem in problems.values():
        check_playable(problem)
    done, room = list[None](), _ROOM_FOR_ROUNDS // len(problems)
    with show_progress("agents", len(problems) * len(AGENTS), done.__len__, progress):
        data = [
            dealt(name, each, room, lambda: done.append(None)) for name, each in problems.items()
        ]
    page = Template(_text("lab.html")).substitute(
        style=_text("lab.css"),
        script="\n".join(_text(f"{name}.js") for name in _SCRIPTS),
        # With no < in it, no name can end the element that holds the data.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )
    with write_atomically(path) as file:
        file.write(page.encode())


def _text(name: str) -> str:
    return importlib.resources.files(__package__).joinpath("web", name).read_text("utf-8")
