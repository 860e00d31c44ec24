"""Reading a monitor of format 1, which had six charts, one threshold, and seasons by UTC."""

from typing import Any

import numpy as np

from anomaly_gym.monitoring.detector import NO_NETWORK
from anomaly_gym.monitoring.state import HIGH, JUMP, LOW

_WEIGHTS = np.array([1.0, 1.0, 0.7, 0.55, 0.55, 0.45])  # Of each chart in a sensor's distance.
_OWN_SHARE = 0.85  # About this much of a distance counted in its score.
_EXTREME_IN_DEVIATIONS = 3.5
_SAME = ("drift", "residual", "read_at", "waited", "misses", "alarming", "began", "renewed")

Arrays = dict[str, Any]


def from_version_1(about: Arrays, old: Arrays, blank: Arrays) -> tuple[Arrays, Arrays]:
    """Every sensor is a level, with the limits that it had. The other charts need a new fit."""
    scales, threshold, charts = old["sensors.scales"], float(about["threshold"]), len(_WEIGHTS)
    if not 0 < threshold < np.inf or not np.isfinite(scales).all():
        raise ValueError("it holds numbers that cannot be")
    new = blank | old | {f"states.{name}": old[f"trails.{name}"] for name in _SAME}
    new["sensors.limits"][:, :charts] = scales * threshold / _WEIGHTS / _OWN_SHARE
    new["states.statistics"][:, :charts] = old["trails.signs"]

    extreme, residual = scales[:, [HIGH, LOW]].max(axis=1), old["trails.residual"]
    expected, score = old["sensors.level"] + old["trails.drift"], old["trails.score"] / threshold
    new |= {
        "sensors.autocorrelation": old["sensors.memory"],
        "sensors.deviation": extreme / _EXTREME_IN_DEVIATIONS,
        "sensors.extreme": extreme / 2,
        "sensors.extreme_jump": scales[:, JUMP],
        "sensors.drift_limit": extreme,
        "states.raised": old["trails.wariness"],
        "states.score": score,
        "states.largest": abs(residual),
        "states.recent_level": residual * old["trails.alarming"],
        "states.why": np.column_stack(
            [np.where(residual > 0, HIGH, LOW), expected + residual, expected, score]
        ),
        "network": NO_NETWORK,
    }
    step = about["step"] if about["is_dated"] else None
    settled = {"names": about["cells"], "step": step}
    added: Arrays = {"zone": "UTC", "ignored": None, "agent": "monitor", "pause": 0, "progress": {}}
    return about | added | {"settled": settled}, new
