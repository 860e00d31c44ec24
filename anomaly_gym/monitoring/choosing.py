"""What an agent sees of each sensor, and the monitor's own rule for which to read next."""

import numpy as np

from anomaly_gym.monitoring.constants import MOST_SUSPECT, OVERDUE, SUSPECT
from anomaly_gym.monitoring.state import CHARTS, Sensor, State
from anomaly_gym.support.arrays import Observations, Records
from anomaly_gym.support.compiled import rule

FEATURES = (
    *("high", "low", "jump", "ewma high", "ewma low", "volatile", "inconsistent", "switching"),
    *("frozen", "pooled", "score", "turns unread", "alarming", "silent", "priority"),
    "autocorrelation",
)
SCORE, UNREAD, ALARMING, SILENT, PRIORITY, AUTOCORRELATION = range(CHARTS, len(FEATURES))
LARGEST_FEATURE = 20.0


@rule
def urgency(score: float, unread: float, alarming: float, silent: float, priority: float) -> float:
    """Suspicion counts only so much that every sensor is read within a few turns."""
    if silent:
        return OVERDUE * unread / 2
    suspicion = MOST_SUSPECT if alarming else min(max(score, SUSPECT), MOST_SUSPECT)
    return suspicion - SUSPECT + OVERDUE * unread * priority


@rule
def shown(value: float) -> float:
    """As an observation holds it, so that the rule gives the same from there."""
    return float(np.float32(min(max(value, 0.0), LARGEST_FEATURE)))


@rule
def urgency_of(sensor: Sensor, state: State, turn: float) -> float:
    score, unread = shown(state.score * (state.misses == 0)), shown(state.waited / turn)
    is_silent = state.misses >= sensor.patience
    return urgency(score, unread, state.alarming, is_silent, shown(sensor.priority))


@rule
def describe(sensors: Records, states: Records, turn: float, rows: Observations) -> None:
    """A row of `FEATURES` for each sensor. A chart's is its statistic as a share of its limit."""
    for cell in range(len(states)):
        sensor, state, row = sensors[cell], states[cell], rows[cell]
        for chart in range(CHARTS):
            row[chart] = shown(state.statistics[chart] / sensor.limits[chart])
        row[SCORE], row[UNREAD] = shown(state.score * (state.misses == 0)), shown(state.waited / turn)
        row[ALARMING], row[SILENT] = state.alarming, state.misses >= sensor.patience
        row[PRIORITY], row[AUTOCORRELATION] = shown(sensor.priority), sensor.autocorrelation
