"""Backtests: how well a monitor does on labelled incidents, or on injected faults.

`on_incidents` scores what a `Watcher` found in a table. `on_faults` scores the episodes that
`played` gives, which training uses too. Intervals are at 95%.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from anomaly_gym.agent import Agent, answer_of
from anomaly_gym.constants import DECLARE
from anomaly_gym.evaluation.tally import allowing_for_rare
from anomaly_gym.monitoring import faults
from anomaly_gym.monitoring.agents import Chooser
from anomaly_gym.monitoring.episodes import MonitoringEpisodes
from anomaly_gym.monitoring.events import LULL
from anomaly_gym.monitoring.inputs import Conventions, written_times
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.monitoring.state import OFFSET, SECONDS
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.support.arrays import Bools, Floats, Records
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import Spans

Figures = dict[str, Any]

SIZES = np.geomspace(faults.SMALLEST, faults.LARGEST, 4)
"""The edges of the classes of size."""

_TAILS = np.array([0.025, 0.975])
_FEW_OUTCOMES, _MANY_TRIALS = 3, 30
_EPISODES_AT_ONCE, _SENSORS_AT_ONCE = 512, 100_000


class Incident(NamedTuple):
    first_row: int
    last_row: int
    cells: list[int]  # Empty if the table names none.


def incidents_in(
    spans: Spans, readings: Readings, first: int, known: Conventions
) -> list[Incident]:
    """The incidents in the rows from `first` on. The other spans must lie in the rows before."""
    where = readings.table.where
    if not len(spans.ends):
        raise InputError("the table of incidents has no rows below its header")
    if spans.is_dated and readings.seconds is None:
        raise InputError(
            f"the incidents are given as times, but {where} has no dates. Give the incidents as "
            "row numbers"
        )
    times = written_times(readings)
    places = spans.places(times[:, SECONDS], times[:, OFFSET], 0)
    found = []
    for number, ((start, end), named) in enumerate(zip(spans.ends, spans.sensors, strict=True), 1):
        if not (np.any(places >= start) and np.any(places <= end)):
            if spans.is_dated:
                ends = f"{readings.time(0)} to {readings.time(len(places) - 1)}"
            else:
                ends = f"row 0 to {len(places) - 1:,}"
            raise InputError(
                f"incident {number} lies outside the recording: {where} runs from {ends}"
            )
        begins = int(np.argmax(places >= start))
        if begins >= first:
            last = max(int(np.flatnonzero(places <= end)[-1]), begins)
            found.append(Incident(begins, last, _cells_named(named, known)))
    if not found:
        raise InputError(
            f"every incident lies in the first {first:,} rows, which are used as the history. "
            "Make the history shorter with --history-rows"
        )
    return found


def _cells_named(text: str, known: Conventions) -> list[int]:
    """A name may hold a comma or a space, so the text is split as little as possible."""
    keys = set(map(name_key, known.names))
    for separator in (r"$^", "[;|]", "[;|,]", r"[;|,\s]"):
        names = [name for name in re.split(separator, text) if name.strip()]
        if keys.issuperset(map(name_key, names)):
            return known.places(names)
    raise InputError(
        f"an incident names {shown(text)}, which is not among the sensors {shown(known.names)}"
    )


def on_incidents(watcher: Watcher, incidents: list[Incident]) -> Figures:
    """The figures on labelled incidents. A catch is a sensor that begins to alarm during one.

    A false alarm is one that begins in no incident, nor in the `LULL` rows after one.
    """
    is_healthy = np.ones(watcher.row, np.bool_)
    is_healthy[: watcher.row - watcher.watched] = False
    for incident in incidents:
        is_healthy[incident.first_row : incident.last_row + 1 + LULL] = False
    false_alarms = int(sum(is_healthy[alarm.first_row] for alarm in watcher.alarms.found))

    outcomes = [_outcome(watcher, incident) for incident in incidents]
    delays = np.array([each["delay"] for each in outcomes if each["caught"]], np.float64)
    verdicts = [each["right"] for each in outcomes if each["right"] is not None]
    return {
        **_catches(delays, len(outcomes)),
        "right": sum(verdicts) if verdicts else None,
        **_false_alarms(false_alarms, int(is_healthy.sum())),
        "each": outcomes,
    }


def _outcome(watcher: Watcher, incident: Incident) -> Figures:
    """Whether an incident was caught, and how. `right` is None if the table names no sensor."""
    first, last, cells = incident
    delay = name = None
    is_right = False
    for row, cell in watcher.alarms.onsets or ():
        if first <= row <= last:
            delay = row - first
            name = watcher.monitor.cells[cell]
            is_right = cell in cells
            break
    return {
        "first_row": first,
        "last_row": last,
        "caught": delay is not None,
        "delay": delay,
        "cell": name,
        "right": is_right if cells else None,
    }


def played(problem: MonitoringProblem, agent: Agent, count: int, seed: int) -> Records:
    """The `Episode` records of so many episodes. With one seed, all agents meet the same faults."""
    size = min(_EPISODES_AT_ONCE, _SENSORS_AT_ONCE // problem.num_cells)
    found = []
    for first in range(0, count, size):
        rows = np.arange(min(size, count - first))
        batch = problem.episodes(len(rows))
        batch.seed(rows, seed_word(seed), first + rows)
        batch.start(rows)
        if isinstance(agent, Chooser):
            _play_chooser(batch, agent.for_episodes(seed, first))
        else:
            _play_agent(batch, agent)
        found.append(batch.episodes)
    return np.concatenate(found)


def _play_chooser(batch: MonitoringEpisodes, chooser: Chooser) -> None:
    """A chooser keeps no state, so it is not asked about the episodes that have ended."""
    actions = np.zeros((batch.size, 1 + batch.problem.num_probes), np.int64)
    while batch.running.any():
        running = np.flatnonzero(batch.running)
        actions[running] = chooser.predict(batch.observe(running))[0]
        batch.step(batch.checked_actions(actions))


def _play_agent(batch: MonitoringEpisodes, agent: Agent) -> None:
    state = None
    while batch.running.any():
        actions, state = answer_of(agent, batch.observe(), state, batch.num_actions == 0, True)
        batch.step(batch.checked_actions(actions))


class Declaring:
    """An agent that chooses the sensors, while the monitor's alarm decides when to declare."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._monitor = Chooser("monitor")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        answer, state = answer_of(self._agent, observation, state, episode_start, deterministic)
        actions = np.array(answer)
        verdicts = self._monitor.predict(observation)[0]
        if actions.ndim == 2 and len(actions) == len(verdicts) and actions.shape[1] > 1:
            declares = verdicts[:, 0] == DECLARE
            actions[:, 0] = verdicts[:, 0]
            actions[declares, 1] = verdicts[declares, 1]
        return actions, state


def on_faults(problem: MonitoringProblem, episodes: Records, first_agents: Records) -> Figures:
    """The figures on injected faults, with the difference from the first agent's episodes.

    A catch names the faulty sensor after the onset. Any other declaration is a false alarm.
    """
    begun = episodes[episodes["steps"] >= episodes["onset"]]
    is_false = episodes["wrong"] & (episodes["steps"] < problem.max_steps)
    risks = _risks(problem, episodes)
    disagreements = None  # An agent that ends every episode as the first does differs by 0.
    if not all(np.array_equal(episodes[end], first_agents[end]) for end in ("steps", "wrong")):
        disagreements = int(np.sum(episodes["wrong"] != first_agents["wrong"]))
    return {
        **_catches(episodes["delay"][~episodes["wrong"]], len(begun)),
        **_false_alarms(int(is_false.sum()), int(episodes["steps"].sum())),
        **_mean("risk", risks, int(episodes["wrong"].sum())),
        **_mean("risk_difference", risks - _risks(problem, first_agents), disagreements),
        "faults": _by_fault(begun),
    }


def _by_fault(episodes: Records) -> list[Figures]:
    """The catches of each kind of fault, in each class of size. A freeze has no size."""

    def figures(name: str, edges: list[float] | None, is_counted: Bools) -> Figures:
        delays = episodes["delay"][is_counted & ~episodes["wrong"]]
        return {"fault": name, "size": edges, **_catches(delays, int(is_counted.sum()))}

    sizes = np.digitize(abs(episodes["strength"]), SIZES[1:-1])
    found = []
    for fault, name in enumerate(faults.FAULTS):
        is_fault = episodes["fault"] == fault
        if fault == faults.FREEZE:
            found.append(figures(name, None, is_fault))
            continue
        for size in range(len(SIZES) - 1):
            edges = SIZES[size : size + 2].round(3).tolist()
            found.append(figures(name, edges, is_fault & (sizes == size)))
    return found


def _risks(problem: MonitoringProblem, episodes: Records) -> Floats:
    """Minus the return of each episode."""
    return np.asarray(problem.cost * episodes["delay"] + episodes["wrong"])


def _catches(delays: Floats, count: int) -> Figures:
    """The figures of the catches among so many incidents. Their share's interval is Wilson's.

    That is too short if one outcome came only a few times in many (Brown, Cai and DasGupta, 2001),
    and then the exact interval takes its place.
    """
    rarer = min(len(delays), count - len(delays))
    method = "exact" if 0 < rarer <= _FEW_OUTCOMES and count >= _MANY_TRIALS else "wilson"
    interval = stats.binomtest(len(delays), count).proportion_ci(method=method) if count else (0, 1)
    return {
        "incidents": count,
        "caught": len(delays),
        "caught_interval": [float(end) for end in interval],
        **_mean("delay", delays),
        "median_delay": float(np.median(delays)) if len(delays) else None,
    }


def _mean(name: str, values: Floats, errors: int | None = None) -> Figures:
    """A mean with Student's interval, which allows for rare `errors` if they are given."""
    mean = float(values.mean()) if len(values) else None
    interval = None
    if len(values) > 1:
        se = values.std(ddof=1) / math.sqrt(len(values))
        if errors is not None:
            se = allowing_for_rare(se, errors, len(values))
        interval = (mean + stats.t.ppf(_TAILS, len(values) - 1) * se).tolist()
    return {name: mean, f"{name}_interval": interval}


def _false_alarms(count: int, rows: int) -> Figures:
    """The rate of false alarms, with the exact interval of a Poisson count."""
    scale = 1000 / max(rows, 1)
    ends = np.nan_to_num(stats.gamma.ppf(_TAILS, [count, count + 1]))
    return {
        "false_alarms": count,
        "calm_rows": rows,
        "false_per_1000": scale * count,
        "false_per_1000_interval": (scale * ends).tolist(),
    }
