"""What an agent sees of each sensor, and the built-in ways to say which is most urgent to read."""

import numpy as np

from anomaly_gym.monitoring.constants import (
    LONGEST_UNREAD,
    MOST_SUSPECT,
    OVERDUE,
    SUSPECT,
    SUSPECT_FROZEN,
)
from anomaly_gym.monitoring.state import CHARTS, FROZEN, Sensor, State
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.compiled import rule

FEATURES = (
    *("high", "low", "jump", "ewma high", "ewma low", "volatile", "inconsistent", "switching"),
    *("frozen", "pooled", "score", "turns unread", "alarming", "silent", "priority"),
    *("autocorrelation", "new alarm"),
)
SCORE, UNREAD, ALARMING, SILENT, PRIORITY, AUTOCORRELATION, NEW_ALARM = range(CHARTS, len(FEATURES))
LARGEST_FEATURE = 20.0

MONITOR, ROUND_ROBIN, RANDOM, NETWORK, USER = range(5)
BIAS, OUTPUT = len(FEATURES), len(FEATURES) + 1
"""A network has a row for each hidden unit: a weight for each feature, and then these two."""
_LARGEST_INPUT = 3.0


@rule
def urgency(
    score: float, frozen: float, unread: float, alarming: float, silent: float, priority: float
) -> float:
    """Suspicion counts only so much that every sensor is read within a few turns."""
    if silent:
        return OVERDUE * unread / 2
    suspicion = min(max(score, SUSPECT), MOST_SUSPECT)
    if alarming or frozen > SUSPECT_FROZEN:
        suspicion = MOST_SUSPECT
    return suspicion - SUSPECT + OVERDUE * unread * priority


@rule
def shown(value: float) -> float:
    """As an observation holds it, so that the rule gives the same from there."""
    return float(np.float32(min(max(value, 0.0), LARGEST_FEATURE)))


@rule
def urgency_of(sensor: Sensor, state: State, turn: float) -> float:
    score, unread = shown(state.score * (state.misses == 0)), shown(state.waited / turn)
    is_silent = state.misses >= sensor.patience
    frozen = shown(state.statistics[FROZEN] / sensor.limits[FROZEN])
    return urgency(score, frozen, unread, state.alarming, is_silent, shown(sensor.priority))


@rule
def correction(network: Floats, features: Observations) -> float:
    """One hidden layer of rectified units, the same for every sensor."""
    total = 0.0
    for unit in range(len(network)):
        activation = network[unit, BIAS]
        for feature in range(BIAS):
            activation += network[unit, feature] * min(features[feature], _LARGEST_INPUT)
        total += network[unit, OUTPUT] * max(activation, 0.0)
    return total


@rule
def urgency_from(way: int, network: Floats, features: Observations, luck: float) -> float:
    if way == ROUND_ROBIN:
        return float(features[UNREAD])
    if way == RANDOM:
        return luck
    score, frozen = np.float64(features[SCORE]), np.float64(features[FROZEN])
    unread, priority = np.float64(features[UNREAD]), np.float64(features[PRIORITY])
    own = urgency(score, frozen, unread, features[ALARMING], features[SILENT], priority)
    if way == NETWORK and unread < LONGEST_UNREAD:
        return own + min(correction(network, features), OVERDUE * LONGEST_UNREAD)
    return own if way == MONITOR else own + OVERDUE * LONGEST_UNREAD


@rule
def describe(sensor: Sensor, state: State, turn: float, row: int, features: Observations) -> None:
    """Its `FEATURES` before that row. A chart's is its statistic as a share of its limit."""
    for chart in range(CHARTS):
        features[chart] = shown(state.statistics[chart] / sensor.limits[chart])
    features[SCORE] = shown(state.score * (state.misses == 0))
    features[UNREAD] = shown(state.waited / turn)
    features[ALARMING], features[SILENT] = state.alarming, state.misses >= sensor.patience
    features[PRIORITY], features[AUTOCORRELATION] = shown(sensor.priority), sensor.autocorrelation
    features[NEW_ALARM] = state.alarming and state.began == row - 1
