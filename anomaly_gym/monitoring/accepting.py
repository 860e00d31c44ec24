"""Taking a sensor's present behaviour as its new normal."""

import numpy as np

from anomaly_gym.monitoring.constants import STILL_ON
from anomaly_gym.monitoring.state import (
    CONSTANT,
    EXPECTED,
    FROZEN,
    INCONSISTENT,
    LONG_AGO,
    STATES,
    SWITCHING,
    VALUE,
)
from anomaly_gym.support.arrays import Records

_MEAN_DEVIATION = 0.8  # Of a normal distribution, in standard deviations.
_NOISIER = 1.5  # A smaller rise of the spread may be chance.
_SCALES = ("deviation", "local_deviation", "usual_jump", "extreme", "extreme_jump", "drift_limit")
_FORGOTTEN = (
    *("residual", "earlier", "earliest", "local_level", "recent_level", "surprise", "statistics"),
    *("score", "alarming", "tolerated", "time_in_alarm"),
)


def accept(sensors: Records, states: Records, cell: int) -> None:
    sensor, state = sensors[cell], states[cell]
    is_out = state["statistics"] > STILL_ON * sensor["limits"]
    if sensor["kind"] == CONSTANT and state["read_at"] != LONG_AGO:
        state["anchor"] = state["value"]
    elif sensor["kind"] == STATES:
        sensor["usual_switching"] += state["statistics"][SWITCHING] * is_out[SWITCHING]
        if state["alarming"] and not is_out[SWITCHING]:
            value, expected = state["why"][[VALUE, EXPECTED]]
            distances = np.where(sensor["spreads"] > 0, abs(sensor["centres"] - expected), np.inf)
            sensor["centres"][distances.argmin()] += value - expected
    elif sensor["kind"] != CONSTANT:
        sensor["level"] += state["recent_level"]
        if (factor := state["recent_spread"] / _MEAN_DEVIATION / sensor["deviation"]) > _NOISIER:
            sensor["limits"][:INCONSISTENT] *= factor
            for name in _SCALES:
                sensor[name] *= factor
            is_out[INCONSISTENT] = True
    if is_out[FROZEN]:
        sensor["limits"][FROZEN] = np.inf
    if is_out[INCONSISTENT]:
        is_related = ((sensors["partners"] == cell) & (sensors["coefficients"] != 0)).any(axis=1)
        is_related[cell] = True
        sensors["coefficients"][is_related] = states["statistics"][is_related, INCONSISTENT] = 0
    for name in _FORGOTTEN:
        state[name] = 0
    state["renewed"] = LONG_AGO
