"""A sweep's folder: which study it belongs to, and how far each point has come.

It holds the study's identity in sweep.json, each point's running sums in points/N.json, and the
agent that was trained at a point in agents/N.npz.
"""

import dataclasses
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anomaly_agents.bounds.base import BOUND_VERSION
from anomaly_agents.learned.agent_file import read_agent
from anomaly_agents.studies.study import Point, Study
from anomaly_gym.evaluation.tally import Moments, Tally
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.files import check_writable, make_folder, write_atomically
from anomaly_gym.support.formats import reading_json, write_json

FORMAT = "anomaly-gym sweep"
POINT_FORMAT = "anomaly-gym sweep point"
FORMAT_VERSION = 1
NO_BOUND = 0.0
"""The `lower_bound` of an agent for which that of its problem does not hold."""
_MAX_BYTES = 100_000_000
_AGENTS_REVISION = 1
"""In points that lack it, learned agents and Chernoff ran out of steps where they no longer do."""


@dataclass
class Standing:
    """One agent at one point. The tally holds its first episodes. An error is never stored.

    `code` is a digest of the user's own code and files that the tally came from, and
    `bound_version` is the version of the proofs behind `lower_bound`.
    """

    tally: Tally = field(default_factory=Tally)
    lower_bound: float | None = None
    code: str | None = None
    error: str | None = None
    bound_version: int | None = BOUND_VERSION

    @property
    def has_outdated_bound(self) -> bool:
        return self.lower_bound not in (None, NO_BOUND) and self.bound_version != BOUND_VERSION


class Folder:
    """The files of one study. Opening a folder that holds anything of another's is refused."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path = path
        self.study = study
        self.results = path / "results.csv"
        self.plots = path / "plots"
        self._points = path / "points"
        self._agents = path / "agents"
        manifest = path / "sweep.json"
        if manifest.exists():
            with reading_json(manifest, FORMAT, FORMAT_VERSION, _MAX_BYTES) as stored:
                theirs = {**stored["study"], "grid": {**stored["study"]["grid"]}}
            self._check_same(theirs, study.identity())
            # The points keep their numbers, even if the grid's keys were put in another order.
            self.study = dataclasses.replace(study, grid=theirs["grid"])
        else:
            for part in (self.results, self.plots, self._points, self._agents):
                if part.exists():
                    raise InputError(
                        f"{part} is not from a sweep, and this sweep could overwrite it. Choose "
                        "another folder for the results"
                    )
            make_folder(path)
            write_json(manifest, FORMAT, FORMAT_VERSION, {"study": study.identity()})
        make_folder(self._points)
        check_writable(self.results)

    def read(self, point: Point) -> dict[str, Standing]:
        """Each agent's standing. A point that is missing, damaged or outdated starts afresh."""
        standings = {name: Standing() for name in self.study.agents}
        if not (path := self._point_path(point)).exists():
            return standings
        try:
            with reading_json(path, POINT_FORMAT, FORMAT_VERSION, _MAX_BYTES) as stored:
                if stored["settings"] != point.settings:
                    raise InputError("it holds the results of another point of the grid")
                found = {name: _standing(stored["agents"][name]) for name in standings}
                is_current = stored.get("agents_revision") == _AGENTS_REVISION
        except InputError as error:
            warnings.warn(f"{error}. That point of the grid runs again", stacklevel=2)
            return standings
        if not is_current and any(each.tally.truncated for each in found.values()):
            return standings
        return found

    def write(self, point: Point, standings: dict[str, Standing]) -> None:
        agents = {
            name: {
                "lower_bound": each.lower_bound,
                "bound_version": each.bound_version,
                "code": each.code,
                "tally": dataclasses.asdict(each.tally),
            }
            for name, each in standings.items()
        }
        contents = {
            "settings": point.settings,
            "agents": agents,
            "agents_revision": _AGENTS_REVISION,
        }
        write_json(self._point_path(point), POINT_FORMAT, FORMAT_VERSION, contents)

    def read_trained(self, point: Point) -> bytes | None:
        if not (path := self._trained_path(point)).exists():
            return None
        try:
            read_agent(path)
        except InputError as error:
            warnings.warn(f"{error}. That agent is trained again", stacklevel=2)
            return None
        return path.read_bytes()

    def write_trained(self, point: Point, contents: bytes) -> None:
        make_folder(self._agents)
        with write_atomically(self._trained_path(point)) as file:
            file.write(contents)

    def _point_path(self, point: Point) -> Path:
        return self._points / f"{point.number}.json"

    def _trained_path(self, point: Point) -> Path:
        return self._agents / f"{point.number}.npz"

    def _check_same(self, theirs: dict[str, Any], ours: dict[str, Any]) -> None:
        if theirs == ours:
            return
        before, now = (
            {key: each[key] for key in each if key != "grid"} | each["grid"]
            for each in (theirs, ours)
        )
        differing = [key for key in before | now if before.get(key) != now.get(key)]
        key = next((key for key in differing if key != "files"), None)
        if key is not None:
            change = f"{key} was {shown(before.get(key))}, and is now {shown(now.get(key))}"
        elif differing:
            change = "a model or an agent file has changed"
        else:
            change = "the grid has changed"
        raise InputError(
            f"{self.path} holds a different study: {change}. Choose another folder for the results"
        )


def _standing(stored: dict[str, Any]) -> Standing:
    """A standing from its JSON. The sums that earlier releases did not store stay empty."""
    figures = stored["tally"]
    tally = Tally()
    for name, empty in vars(Tally()).items():
        if not isinstance(empty, Moments):
            setattr(tally, name, type(empty)(figures.get(name, empty)))
        elif name in figures or name != "delay_difference":
            each = figures[name]
            moments = Moments(int(each["count"]), float(each["total"]), float(each["squares"]))
            setattr(tally, name, moments)
            if moments.count != tally.episodes and name != "delay_difference":
                raise ValueError("its counts of episodes disagree with each other")
    bound = None if stored["lower_bound"] is None else float(stored["lower_bound"])
    return Standing(tally, bound, stored.get("code"), bound_version=stored.get("bound_version"))
