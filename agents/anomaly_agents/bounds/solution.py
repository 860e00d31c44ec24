"""A solved problem, and the copies of solutions and bounds in the user's cache folder."""

import contextlib
import dataclasses
import hashlib
import json
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import platformdirs

from anomaly_agents.bounds.lattice import Lattice
from anomaly_agents.bounds.table_policy import Table
from anomaly_gym import Problem
from anomaly_gym.catalogue import AnyProblem
from anomaly_gym.distributions import Exponential, Normal
from anomaly_gym.support.checks import InputError
from anomaly_gym.support.files import make_folder
from anomaly_gym.support.formats import read_archive, write_archive

FORMAT, FORMAT_VERSION = "anomaly-gym solution", 1
_BOUND_FORMAT, BOUND_VERSION = "anomaly-gym bound", 3  # Raise it whenever a proof changes.
_WIDEST_RATIO = 100
_MAX_BYTES = 500_000_000


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A bracket on the least Bayes risk, in the units of a report.

    Attributes:
        lower_bound: No policy has a smaller risk.
        risk: That of the `agent`, by simulation.
        risk_se: Its standard error.
        states: The size of the finest lattice used, or 0 for a problem beyond the solver.
        stopped_by: What ended the refining: "tolerance", or the budget of "time" or "memory".
            Beyond the solver, it is "size" unless the tolerance was met.
        seconds: The time that solving took.
        agent: The name of the best policy found.
    """

    lower_bound: float
    risk: float
    risk_se: float
    states: int
    stopped_by: str
    seconds: float
    agent: str = "optimal"
    _table: Table | None = field(default=None, repr=False, compare=False)

    @property
    def width(self) -> float:
        """From the lower bound to two standard errors above the risk, relative to the bound."""
        upper = self.risk + 2 * self.risk_se
        return max(upper / self.lower_bound - 1, 0.0) if self.lower_bound else float(upper > 0)


_IMPLIED = "agent", "_table"
_FIGURES = [each.name for each in dataclasses.fields(Solution) if each.name not in _IMPLIED]


def cache_path(problem: AnyProblem, kind: str = "solutions") -> Path:
    folder = os.environ.get("ANOMALY_GYM_CACHE") or platformdirs.user_cache_dir(
        "anomaly-gym", False
    )
    name = hashlib.sha256(json.dumps(problem.to_dict()).encode()).hexdigest()[:32]
    return Path(folder) / kind / f"{name}.npz"


def store(problem: Problem, solution: Solution) -> None:
    table, path = solution._table, cache_path(problem)
    assert table is not None
    about = {
        "problem": problem.to_dict(),
        "lattice": dataclasses.asdict(table.lattice),
        "figures": {name: getattr(solution, name) for name in _FIGURES},
        "holds_for_narrow_laws": True,
    }
    try:
        make_folder(path.parent)
        arrays = {"going_on": table.going_on, "probes": table.probes}
        write_archive(path, FORMAT, FORMAT_VERSION, about, arrays)
    except (InputError, OSError) as error:
        warnings.warn(f"the solution is not cached: {error}", stacklevel=2)


def fetch(problem: Problem) -> Solution | None:
    """The cached solution, or None if there is none that is whole."""
    try:
        about, arrays = read_archive(cache_path(problem), FORMAT, FORMAT_VERSION, _MAX_BYTES)
        table = Table(Lattice(**about["lattice"]), arrays["going_on"], arrays["probes"])
        solution = Solution(**about["figures"], _table=table)
        whole = (
            about["problem"] == problem.to_dict()
            and table.lattice.num_cells == problem.num_cells
            and table.lattice.step > 0
            and table.lattice.depth > 0
            and table.going_on.shape == table.probes.shape == (table.lattice.states,)
            and table.going_on.dtype == np.float32
            and table.probes.dtype == np.uint32
            and (np.bitwise_count(table.probes) == problem.num_probes).all()
            and solution.width >= 0
            and (about.get("holds_for_narrow_laws") or not _has_a_narrow_law(problem))
        )
    except Exception:  # Damage makes zip, zlib, NumPy and JSON raise many kinds.
        return None
    return solution if whole else None


def _has_a_narrow_law(problem: Problem) -> bool:
    """For such a problem, a stored lower bound may be false unless its file says otherwise."""
    spreads = [
        law._moments()[1] for law in (problem.f, problem.g) if isinstance(law, Exponential | Normal)
    ]
    return len(spreads) == 2 and max(spreads) > _WIDEST_RATIO * min(spreads)


def store_bound(problem: AnyProblem, kind: str, bound: float) -> None:
    path = cache_path(problem, f"{kind}-bounds")
    with contextlib.suppress(InputError, OSError):  # It can be found again.
        make_folder(path.parent)
        about = {"problem": problem.to_dict(), "bound": bound}
        write_archive(path, _BOUND_FORMAT, BOUND_VERSION, about, {})


def fetch_bound(problem: AnyProblem, kind: str) -> float | None:
    """The cached bound, or None if there is none that is whole and from today's proofs."""
    path = cache_path(problem, f"{kind}-bounds")
    try:
        about, _ = read_archive(path, _BOUND_FORMAT, BOUND_VERSION, _MAX_BYTES)
        is_current = about["format_version"] == BOUND_VERSION
        is_whole = about["problem"] == problem.to_dict() and 0 <= about["bound"] <= 1
        return float(about["bound"]) if is_current and is_whole else None
    except Exception:
        return None
