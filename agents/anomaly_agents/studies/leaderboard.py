"""The leaderboard: agents on the named problems, each pair a small sweep of its own."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from anomaly_agents.bounds.lower_bound import thorough_bound
from anomaly_agents.studies.folder import Folder
from anomaly_agents.studies.jobs import Entry
from anomaly_agents.studies.results import Row, columns_of, rows_of
from anomaly_agents.studies.scheduler import Scheduler, tell_of_reuse
from anomaly_agents.studies.study import read_study
from anomaly_agents.tasks import lineup_of
from anomaly_gym.catalogue import named_tasks
from anomaly_gym.support.importing import user_callable
from anomaly_gym.support.progress import show_progress

HAND_MADE = (
    "greedy",
    "dgf-posterior",
    "dgf",
    "cusum",
    "thompson",
    "information",
    "ejs",
    "chernoff",
)
"""Of two with the same risk, the earlier is called the best. Any others come after these."""
LEARNED = ("ppo", "general")
SOLVED = 0.03
"""A problem is solved if its best agent is this near the bound."""
PLACEHOLDER = "{problem}"
"""In the name of an agent file, it stands for each problem's name."""


@dataclass(frozen=True)
class Standings:
    """One problem's rows by agent, of those that played it."""

    problem: str
    rows: dict[str, Row]

    @property
    def best_hand_made(self) -> Row:
        candidates = (*HAND_MADE, *rivals(self.problem))
        names = [name for name in candidates if name in self.rows and name not in LEARNED]
        return min((self.rows[name] for name in names), key=lambda row: row["risk"])

    @property
    def lower_bound(self) -> float | None:
        return max(row["lower_bound"] or 0 for row in self.rows.values()) or None

    @property
    def gap(self) -> float | None:
        """How far the best of all is above the bound, as a share of the bound."""
        risks = [row["risk"] for row in self.rows.values() if row["lower_bound"]]
        bound = self.lower_bound
        return None if bound is None else float(min(risks) / bound - 1)

    @property
    def is_solved(self) -> bool:
        return self.gap is not None and self.gap <= SOLVED


def rivals(problem: str) -> list[str]:
    """The built-in agents that every table shows."""
    return lineup_of(named_tasks()[problem]).leaderboard_agents()


def score(
    entries: Mapping[str, Mapping[str, str]],
    episodes: int,
    out: Path,
    executor: Executor,
    progress: bool | None = None,
) -> list[Row]:
    """A row for each problem's agents, given by label, on seed 0. What `out` holds is reused."""
    pairs = [(label, name) for name, agents in entries.items() for label in agents]
    folders = []
    for label, name in pairs:  # Any fault in an entry shows before the work begins.
        spec = entries[name][label].replace(PLACEHOLDER, name)
        study = read_study({"problem": name, "agents": [spec], "episodes": episodes})
        if Entry(spec, study.agent_files.get(spec)).is_user_code:
            user_callable("agent", spec)
        # A file's folder goes by its contents, so a retrained agent is scored afresh.
        digest = hashlib.sha256(spec.encode() + study.agent_files.get(spec, b"")).hexdigest()[:8]
        slug = re.sub(r"[^\w-]+", "_", spec)[-40:]
        folders.append((out / f"{name}-{episodes}" / f"{slug}-{digest}", study))

    rows: list[Row] = []
    reused = 0
    changed = set()

    def status() -> str:
        return "{} on {}".format(*pairs[min(len(rows), len(pairs) - 1)])

    with show_progress("entries", len(pairs), lambda: len(rows), progress, status):
        for (agent, _), (path, study) in zip(pairs, folders, strict=True):
            scheduler = Scheduler(Folder(path, study))
            reused += scheduler.reused
            if scheduler.changed:
                changed.add(agent)
            scheduler.run(executor, progress=False)
            [row] = rows_of(study, columns_of(study), scheduler.points[0], scheduler.standings[0])
            rows.append(_with_best_bound(row) | {"agent": agent})
    if progress is not False:
        tell_of_reuse(reused, changed, out)
    return rows


def _with_best_bound(row: Row) -> Row:
    """A sweep takes the quick bound, and the leaderboard waits for the thorough one."""
    if row["lower_bound"] is None:
        return row
    bound = max(row["lower_bound"], thorough_bound(named_tasks()[row["problem"]]) or 0)
    return row | {"lower_bound": bound, "excess": row["risk"] / bound - 1}


def standings(rows: Iterable[Row]) -> list[Standings]:
    """The rows that did not fail, gathered by problem."""
    by_problem: dict[str, dict[str, Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            by_problem.setdefault(row["problem"], {})[row["agent"]] = row
    return [Standings(*each) for each in by_problem.items()]
