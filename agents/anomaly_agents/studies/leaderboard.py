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
from anomaly_agents.studies.results import Row, rows_of
from anomaly_agents.studies.scheduler import Scheduler, tell_of_reuse
from anomaly_agents.studies.study import read_study
from anomaly_gym import HypothesisTest
from anomaly_gym.catalogue import named_tasks
from anomaly_gym.search.problem import wider_parts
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
        return min((self.rows[n] for n in HAND_MADE if n in self.rows), key=lambda row: row["risk"])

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
    named = named_tasks()[problem]
    if isinstance(named, HypothesisTest):
        return ["chernoff", "information", "ejs", "random", "ppo"]
    if named.onset_rate:
        return ["greedy", "cusum", *LEARNED]
    by_posterior = (
        ["thompson"] if "modes" in wider_parts(named) else ["thompson", "information", "ejs"]
    )
    return ["greedy", "dgf-posterior", "dgf", *by_posterior * (named.num_targets == 1), *LEARNED]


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
        if Entry(spec, study.agent_files.get(spec)).is_own:
            user_callable("agent", spec)
        # A file's folder goes by its contents, so a retrained agent is scored afresh.
        digest = hashlib.sha256(spec.encode() + study.agent_files.get(spec, b"")).hexdigest()[:8]
        slug = re.sub(r"[^\w-]+", "_", spec)[-40:]
        folders.append((out / f"{name}-{episodes}" / f"{slug}-{digest}", study))

    rows: list[Row] = []
    reused, changed = 0, set()

    def status() -> str:
        return "{} on {}".format(*pairs[min(len(rows), len(pairs) - 1)])

    with show_progress("entries", len(pairs), lambda: len(rows), progress, status):
        for (agent, _), (path, study) in zip(pairs, folders, strict=True):
            scheduler = Scheduler(Folder(path, study))
            reused += scheduler.reused
            changed |= {agent} if scheduler.changed else set()
            scheduler.run(executor, progress=False)
            [row] = rows_of(study, scheduler.points[0], scheduler.standings[0])
            rows.append(_with_best_bound(row) | {"agent": agent})
    if progress is not False:
        tell_of_reuse(reused, changed, out)
    return rows


def _with_best_bound(row: Row) -> Row:
    if row["lower_bound"] is None:
        return row
    bound = max(row["lower_bound"], thorough_bound(named_tasks()[row["problem"]]) or 0)
    return row | {"lower_bound": bound, "excess": row["risk"] / bound - 1}


def standings(rows: Iterable[Row]) -> list[Standings]:
    by_problem: dict[str, dict[str, Row]] = {}
    for row in rows:
        if row["status"] == "ok":
            by_problem.setdefault(row["problem"], {})[row["agent"]] = row
    return [Standings(*each) for each in by_problem.items()]
