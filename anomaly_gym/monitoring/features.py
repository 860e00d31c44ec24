"""What an agent sees of each sensor, and how the built-in strategies rank the sensors from that.

A strategy gives each sensor an urgency, and the K most urgent are read. A turn is M / K rows, which
is how long it takes to read every sensor once.
"""

import numpy as np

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
"""The strategies. With the last, a user's agent chooses, and the detector ranks nothing."""

SUSPECT, MOST_SUSPECT = 0.5, 0.9
"""The scores between which suspicion makes a sensor more urgent."""
SUSPECT_FROZEN = 0.1
"""A run of equal readings past this share of its limit is rare, and more readings settle it."""
OVERDUE = 0.25
"""The urgency that a sensor gains in a turn unread."""
LONGEST_UNREAD = 8.0
"""After so many turns unread, a sensor is urgent whatever a trained network says."""

BIAS, OUTPUT = len(FEATURES), len(FEATURES) + 1
"""A network has a row for each hidden unit: a weight for each feature, and then these two."""
NO_NETWORK = np.zeros((0, OUTPUT + 1))
_LARGEST_INPUT = 3.0


@rule
def describe(sensor: Sensor, state: State, turn: float, row: int, features: Observations) -> None:
    """Write a sensor's `FEATURES` before that row. A chart's is its statistic over its limit."""
    for chart in range(CHARTS):
        features[chart] = _as_feature(state.statistics[chart] / sensor.limits[chart])
    features[SCORE] = _as_feature(0.0 if state.misses else state.score)
    features[UNREAD] = _as_feature(state.waited / turn)
    features[ALARMING] = state.alarming
    features[SILENT] = state.misses >= sensor.patience
    features[PRIORITY] = _as_feature(sensor.priority)
    features[AUTOCORRELATION] = sensor.autocorrelation
    features[NEW_ALARM] = state.alarming and state.announced == row - 1


@rule
def urgency_from(strategy: int, network: Floats, features: Observations, luck: float) -> float:
    """A sensor's urgency under any built-in strategy. `luck` is a uniform random number."""
    if strategy == ROUND_ROBIN:
        return float(features[UNREAD])
    if strategy == RANDOM:
        return luck
    score, frozen = np.float64(features[SCORE]), np.float64(features[FROZEN])
    unread, priority = np.float64(features[UNREAD]), np.float64(features[PRIORITY])
    urgency = _urgency(score, frozen, unread, features[ALARMING], features[SILENT], priority)
    if strategy == MONITOR:
        return urgency
    if unread < LONGEST_UNREAD:
        return urgency + min(_correction(network, features), OVERDUE * LONGEST_UNREAD)
    return urgency + OVERDUE * LONGEST_UNREAD


@rule
def urgency_of(sensor: Sensor, state: State, turn: float) -> float:
    """`urgency_from` for the monitor's strategy, with only the few features that it needs."""
    score = _as_feature(0.0 if state.misses else state.score)
    frozen = _as_feature(state.statistics[FROZEN] / sensor.limits[FROZEN])
    unread = _as_feature(state.waited / turn)
    is_silent = state.misses >= sensor.patience
    return _urgency(score, frozen, unread, state.alarming, is_silent, _as_feature(sensor.priority))


@rule
def _urgency(
    score: float, frozen: float, unread: float, alarming: float, silent: float, priority: float
) -> float:
    """The monitor's rule. Suspicion is capped, so that every sensor is read within a few turns."""
    if silent:
        return OVERDUE * unread / 2
    suspicion = min(max(score, SUSPECT), MOST_SUSPECT)
    if alarming or frozen > SUSPECT_FROZEN:
        suspicion = MOST_SUSPECT
    return suspicion - SUSPECT + OVERDUE * unread * priority


@rule
def _correction(network: Floats, features: Observations) -> float:
    """The output of one hidden layer of rectified units, which is the same for every sensor."""
    total = 0.0
    for unit in range(len(network)):
        activation = network[unit, BIAS]
        for feature in range(BIAS):
            activation += network[unit, feature] * min(features[feature], _LARGEST_INPUT)
        total += network[unit, OUTPUT] * max(activation, 0.0)
    return total


@rule
def _as_feature(value: float) -> float:
    """The value as an observation holds it, so that a strategy gives the same from there."""
    return float(np.float32(min(max(value, 0.0), LARGEST_FEATURE)))
