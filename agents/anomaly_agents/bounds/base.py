"""What the bounds of all tasks share: the interface of their proofs, a solution, and the cache.

Work is counted and not timed, so that a bound is the same on any machine.
"""

import contextlib
import hashlib
import json
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import platformdirs

from anomaly_gym.support.checks import InputError, real_number
from anomaly_gym.support.files import make_folder
from anomaly_gym.support.formats import read_archive, write_archive
from anomaly_gym.task import Task

QUICK, THOROUGH = 1e9, 2e10
"""Amounts of work, in about nanoseconds of a slow machine."""

TOLERANCE, BUDGET = 0.01, 300
"""The defaults of `solve`."""

SIMULATION_SEED = 2**63  # Not one that a person would evaluate the agent on.

_BOUND_FORMAT, BOUND_VERSION = "anomaly-gym bound", 3  # Raise it whenever a proof changes.
MAX_FILE_BYTES = 500_000_000

ProblemType = TypeVar("ProblemType")


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The result of `solve`, which brackets the least Bayes risk that any policy can have.

    The lower end of the bracket is proven. The upper end is the simulated risk of the best policy
    that was found. Risks are in the units of `Report.risk`, so divide them by the problem's `cost`
    to compare them with a table's risk / c.

    Attributes:
        lower_bound: A proven bound. No policy has a smaller risk.
        risk: The simulated risk of the policy that `agent` names.
        risk_se: The standard error of `risk`.
        states: The number of states in the finest grid of beliefs that the exact solver used. It is
            0 if the problem is beyond the exact solver.
        stopped_by: Why the work ended. `"tolerance"` means that the bracket is as narrow as you
            asked. `"time"` and `"memory"` mean that the exact solver reached its limit of time or
            memory first. `"size"` means that the problem is beyond the exact solver, and that the
            bracket is wider than you asked.
        seconds: The time that solving took. For a cached solution, this is the time of the run that
            found it.
        agent: The name, as `make` takes it, of the best policy that was found.
    """

    lower_bound: float
    risk: float
    risk_se: float
    states: int
    stopped_by: str
    seconds: float
    agent: str = "optimal"
    _table: Any = field(default=None, repr=False, compare=False)  # The exact solver's policy.

    @property
    def width(self) -> float:
        """The relative width of the bracket, where 0.01 means 1%.

        The width is `(risk + 2 * risk_se) / lower_bound - 1`, and is never below 0.
        """
        upper = self.risk + 2 * self.risk_se
        return max(upper / self.lower_bound - 1, 0.0) if self.lower_bound else float(upper > 0)


class Proofs(ABC, Generic[ProblemType]):
    """How to bound the least risk of one task's problems. Only `prove` has to be written."""

    @abstractmethod
    def prove(self, problem: ProblemType, work: float, progress: bool | None) -> float:
        """A lower bound on the risk / c of every policy, for a problem that the proofs `cover`."""

    def cover(self, problem: ProblemType) -> bool:
        """Whether any of the proofs applies to this problem."""
        return True

    def gain_from_work(self, problem: ProblemType) -> bool:
        """Whether `THOROUGH` work gives a bound that is worth the wait."""
        return True

    def solve(
        self, problem: ProblemType, tolerance: float, budget: float, progress: bool | None
    ) -> Solution | None:
        """The exact solver's solution, or None if the problem has only a bound.

        Raises:
            ValueError: With the reason, if the problem has neither.
        """
        return None

    def known_solution(self, problem: ProblemType, progress: bool | None) -> Solution | None:
        """The exact solver's solution, if it is cached or takes only seconds to find."""
        return None


def checked_effort(tolerance: object, budget: object) -> tuple[float, float]:
    return real_number("tolerance", tolerance, 1e-4, 1), real_number("budget", budget, 0.1, 1e7)


def cache_path(problem: Task, kind: str = "solutions") -> Path:
    folder = os.environ.get("ANOMALY_GYM_CACHE") or platformdirs.user_cache_dir(
        "anomaly-gym", False
    )
    name = hashlib.sha256(json.dumps(problem.to_dict()).encode()).hexdigest()[:32]
    return Path(folder) / kind / f"{name}.npz"


def store_bound(problem: Task, kind: str, bound: float) -> None:
    path = cache_path(problem, f"{kind}-bounds")
    with contextlib.suppress(InputError, OSError):  # It can be found again.
        make_folder(path.parent)
        about = {"problem": problem.to_dict(), "bound": bound}
        write_archive(path, _BOUND_FORMAT, BOUND_VERSION, about, {})


def fetch_bound(problem: Task, kind: str) -> float | None:
    """The cached bound, or None if there is none that is whole and from the current proofs."""
    path = cache_path(problem, f"{kind}-bounds")
    try:
        about, _ = read_archive(path, _BOUND_FORMAT, BOUND_VERSION, MAX_FILE_BYTES)
        is_current = about["format_version"] == BOUND_VERSION
        is_whole = about["problem"] == problem.to_dict() and 0 <= about["bound"] <= 1
        return float(about["bound"]) if is_current and is_whole else None
    except Exception:  # Damage makes zip, zlib, NumPy and JSON raise many kinds.
        return None
