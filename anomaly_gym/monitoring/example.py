"""A made-up pump house, for a first try of the monitor."""

import numpy as np
import pandas as pd

HISTORY_ROWS = 4032
STORY = (
    "A made-up pump house: two healthy weeks, then four days in which the bearing runs hot (rows "
    "4,300 to 4,379), the flow swings (4,800 to 4,899) and the level gauge falls silent (from "
    "5,000)."
)


def noise(names: list[str]) -> pd.DataFrame:
    """A stand-in for a history that is gone."""
    return pd.DataFrame(np.random.default_rng(0).normal(size=(400, len(names))), columns=names)


def pump_house() -> pd.DataFrame:
    """The recording that `STORY` tells of. Its first `HISTORY_ROWS` are healthy."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    times = pd.date_range("2025-03-03", periods=5184, freq="5min")
    day = np.sin(2 * np.pi * np.arange(len(times)) / 288)

    def wander(memory: float) -> np.ndarray:
        shocks = rng.normal(size=len(times)) * np.sqrt(1 - memory**2)
        return np.asarray(lfilter([1], [1, -memory], shocks))

    bearing = 55 + 4 * day + wander(0.8)
    flow = wander(0.3)
    level = 2.4 + 0.05 * wander(0.95)
    bearing[4300:4380] += 8
    flow[4800:4900] *= 5
    level[5000:] = np.nan
    columns = {
        "bearing": bearing,
        "flow": 120 + 30 * day + 3 * flow,
        "pressure": 4 - 0.3 * day + 0.04 * wander(0.6),
        "level": level,
        "vibration": np.exp(0.3 * wander(0.5)),
        "heater": wander(0.9) > 0.5,
    }
    return pd.DataFrame(columns, times.rename("time")).round(3)
