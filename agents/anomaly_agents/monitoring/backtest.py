"""A backtest: each agent, at each number of probes, on injected faults or on past incidents."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym

from anomaly_agents.loading import build_user_agent, is_path
from anomaly_gym.constants import MONITORING_ID
from anomaly_gym.monitoring import backtests
from anomaly_gym.monitoring.agents import Chooser, as_chooser
from anomaly_gym.monitoring.backtests import Declaring, Figures, played
from anomaly_gym.monitoring.fitting import Fitter
from anomaly_gym.monitoring.monitor import Monitor
from anomaly_gym.monitoring.problem import Split
from anomaly_gym.monitoring.watching import watch_table
from anomaly_gym.support.importing import user_callable
from anomaly_gym.support.progress import show_progress
from anomaly_gym.tables.readings import Readings


def on_faults(
    split: Split,
    budgets: Sequence[int],
    specs: Mapping[str, str],
    episodes: int,
    seed: int,
    settings: Mapping[str, Any],
) -> list[Figures]:
    """A row for each number of probes in `budgets` and each agent, on faults in the test part.

    `specs` gives the agents by label, and the others are compared with the first of them.
    `settings` are further keywords of the monitoring problem.
    """
    first_agents: dict[int, Any] = {}

    def score(probes: int, agent: Any) -> Figures:
        problem = split.problem(probes, "test", agent=agent, **settings)
        chooser = as_chooser(agent, problem.num_cells, probes)
        player = chooser if isinstance(chooser, Chooser) else Declaring(agent)
        outcomes = played(problem, player, episodes, seed)
        return backtests.on_faults(problem, outcomes, first_agents.setdefault(probes, outcomes))

    return _rows(split.fitter, budgets, specs, score)


def on_incidents(
    fitter: Fitter,
    budgets: Sequence[int],
    specs: Mapping[str, str],
    table: Readings,
    first_row: int,
    incidents: Any,
    false_alarm_every: float,
) -> list[Figures]:
    """The same for the incidents in a table, which a monitor watches from `first_row` on."""

    def score(probes: int, agent: Any) -> Figures:
        monitor = Monitor(fitter.calibrate(probes, false_alarm_every, agent))
        return backtests.on_incidents(watch_table(monitor, table, first_row), incidents)

    return _rows(fitter, budgets, specs, score)


def agent_for(spec: str | None, history: Any, probes: Any) -> Any:
    """What a monitor takes as its agent. A name or a file stays as it is.

    A `module:callable` is given the environment of this history, as `compare --env` would give it.
    """
    if spec is None or ":" not in spec or is_path(spec):
        return spec
    build = user_callable("agent", spec)
    return build_user_agent(
        build, gym.make(MONITORING_ID, history=history, num_probes=probes), repr(spec)
    )


def _rows(
    fitter: Fitter,
    budgets: Sequence[int],
    specs: Mapping[str, str],
    score: Callable[[int, Any], Figures],
) -> list[Figures]:
    rows: list[Figures] = []
    with show_progress("rows of the table", len(budgets) * len(specs), rows.__len__, True):
        for probes, (label, spec) in itertools.product(budgets, specs.items()):
            agent = agent_for(spec, fitter.frame(), probes)
            rows.append({"num_probes": probes, "agent": label, **score(probes, agent)})
    return rows
