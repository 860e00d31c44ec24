"""How well a monitor does: on labelled incidents, or on injected faults. Intervals are at 95%."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from anomaly_gym.evaluation.tally import allowing_for_rare
from anomaly_gym.monitoring import faults
from anomaly_gym.monitoring.events import LULL
from anomaly_gym.monitoring.inputs import Conventions, written_times
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.monitoring.state import OFFSET, SECONDS
from anomaly_gym.monitoring.trials import risks
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.support.arrays import Floats, Records
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.names import name_key
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.spans import Spans

Figures = dict[str, Any]

SIZES = np.geomspace(faults.SMALLEST, faults.LARGEST, 4)
"""The edges of the classes of size."""

_TAILS = np.array([0.025, 0.975])
_FEW_OUTCOMES, _MANY_TRIALS = 3, 30


class Incident(NamedTuple):
    first_row: int
    last_row: int
    cells: list[int]  # Empty if the table names none.


def incidents_in(
    spans: Spans, readings: Readings, first: int, known: Conventions
) -> list[Incident]:
    """The incidents in the rows from `first` on. The other spans must lie in the rows before."""
    where = readings.table.where
    if spans.is_dated and readings.seconds is None:
        raise InputError(f"the incidents are times, but {where} has no dates. Give numbers of rows")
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
        raise InputError(f"every incident lies in the first {first:,} rows, which are the history")
    return found


def _cells_named(text: str, known: Conventions) -> list[int]:
    """A name may hold a comma or a space, so the text is split as little as possible."""
    keys = set(map(name_key, known.names))
    for separator in (r"$^", "[;|]", "[;|,]", r"[;|,\s]"):
        names = [name for name in re.split(separator, text) if name.strip()]
        if keys.issuperset(map(name_key, names)):
            return known.places(names)
    raise InputError(f"an incident names {shown(text)}, but the sensors are {shown(known.names)}")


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


def on_faults(stage: MonitoringProblem, episodes: Records, first_agents: Records) -> Figures:
    """A catch names the faulty sensor after the onset. Any other declaration is a false alarm."""
    is_caught, sizes = ~episodes["wrong"], np.digitize(abs(episodes["strength"]), SIZES[1:-1])
    has_begun = episodes["steps"] >= episodes["onset"]
    is_false = episodes["wrong"] & (episodes["steps"] < stage.max_steps)
    by_fault = []
    for fault, name in enumerate(faults.FAULTS):
        for size in [None] if fault == faults.FREEZE else range(len(SIZES) - 1):
            own = has_begun & (episodes["fault"] == fault) & ((sizes == size) | (size is None))
            edges = None if size is None else SIZES[size : size + 2].round(3).tolist()
            by_fault.append(
                {
                    "fault": name,
                    "size": edges,
                    **_catches(episodes["delay"][own & is_caught], int(own.sum())),
                }
            )
    own_risks, errors = risks(stage, episodes), int(episodes["wrong"].sum())
    disagreements = None  # An agent that ends every episode as the first does differs by 0.
    if not all(np.array_equal(episodes[end], first_agents[end]) for end in ("steps", "wrong")):
        disagreements = int(np.sum(episodes["wrong"] != first_agents["wrong"]))
    return {
        **_catches(episodes["delay"][is_caught], int(has_begun.sum())),
        **_false_alarms(int(is_false.sum()), int(episodes["steps"].sum())),
        **_mean("risk", own_risks, errors),
        **_mean("risk_difference", own_risks - risks(stage, first_agents), disagreements),
        "faults": by_fault,
    }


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
