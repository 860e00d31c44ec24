"""The leaderboard: agents on the named problems, each pair a small sweep of its own."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from anomaly_agents.loading import own_builder
from anomaly_agents.studies.folder import Folder
from anomaly_agents.studies.results import Row, rows_of
from anomaly_agents.studies.study import read_study
from anomaly_agents.studies.tasks import is_own
from anomaly_agents.studies.work import Work
from anomaly_gym.problem.suite import NAMED
from anomaly_gym.support.progress import show_progress

HAND_MADE = ("greedy", "dgf-posterior", "dgf", "cusum")
LEARNED = ("ppo", "general")
PLACEHOLDER = "{problem}"
"""In the name of an agent file, it stands for each problem's name."""


@dataclass(frozen=True)
class Standings:
    """One problem's rows by agent, of those that played it."""

    problem: str
    rows: dict[str, Row]

    @property
    def best_hand_made(self) -> Row:
        return min((self.rows[n] for n in HAND_MADE if n in self.rows), key=lambda row: row["risk"])

    @property
    def lower_bound(self) -> float | None:
        return max(row["lower_bound"] or 0 for row in self.rows.values()) or None

    @property
    def gap(self) -> float | None:
        """How far the best of all is above the bound, as a share of the bound."""
        least, bound = min(row["risk"] for row in self.rows.values()), self.lower_bound
        return None if bound is None else float(least / bound - 1)


def rivals(problem: str) -> list[str]:
    """The built-in agents that every table shows."""
    late = NAMED[problem].onset_rate
    return ["greedy", *(["cusum"] if late else ["dgf-posterior", "dgf"]), *LEARNED]


def score(
    entries: Mapping[str, Sequence[str]],
    episodes: int,
    out: Path,
    executor: Executor,
    progress: bool | None = None,
) -> list[Row]:
    """A row for each agent of each problem, on seed 0. What `out` holds is not run again."""
    pairs = [(agent, name) for name, agents in entries.items() for agent in dict.fromkeys(agents)]
    folders = []
    for agent, name in pairs:  # Any fault in an entry shows before the work begins.
        spec = agent.replace(PLACEHOLDER, name)
        study = read_study({"problem": name, "agents": [spec], "episodes": episodes})
        if is_own(spec, study.agent_files.get(spec)):
            own_builder(spec)
        # A file's folder goes by its contents, so a retrained agent is scored afresh.
        digest = hashlib.sha256(spec.encode() + study.agent_files.get(spec, b"")).hexdigest()[:8]
        slug = re.sub(r"[^\w-]+", "_", spec)[-40:]
        folders.append((out / f"{name}-{episodes}" / f"{slug}-{digest}", study))

    rows: list[Row] = []

    def status() -> str:
        return "{} on {}".format(*pairs[min(len(rows), len(pairs) - 1)])

    with show_progress("entries", len(pairs), lambda: len(rows), progress, status):
        for (agent, _), (path, study) in zip(pairs, folders, strict=True):
            work = Work(Folder(path, study))
            work.run(executor, progress=False)
            [row] = rows_of(study, work.points[0], work.standings[0])
            rows.append(row | {"agent": agent})
    return rows


def standings(rows: Iterable[Row]) -> list[Standings]:
    by_problem: dict[str, dict[str, Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            by_problem.setdefault(row["problem"], {})[row["agent"]] = row
    return [Standings(*each) for each in by_problem.items()]
