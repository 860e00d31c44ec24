"""Which sensors forecast each other."""

import numpy as np

from anomaly_gym.monitoring.constants import LEAST_EXPLAINED
from anomaly_gym.monitoring.state import MOST_PARTNERS
from anomaly_gym.support.arrays import Floats, Records

_RIDGE = 0.003  # So that an exact copy is not held to rounding.
_LEAST_GAIN = 0.1  # A further partner must explain this share of what is left.
_FEWEST_INDEPENDENT = 30


def find_partners(sensors: Records, scores: Floats) -> None:
    """Forward selection for each sensor, on standardised residuals with 0 for a gap."""
    memory = sensors["autocorrelation"]
    is_known = len(scores) * (1 - memory**2) / (1 + memory**2) >= _FEWEST_INDEPENDENT
    covariance = scores.T @ scores / len(scores) * np.outer(is_known, is_known)
    covariance += _RIDGE * np.eye(len(sensors))
    for cell, sensor in enumerate(sensors):
        partners: list[int] = []
        shared, left = covariance[cell].copy(), np.diag(covariance).copy()
        directions: list[Floats] = []
        while len(partners) < MOST_PARTNERS:
            gains = shared**2 / np.maximum(left, _RIDGE)
            gains[[cell, *partners]] = 0
            if gains[best := int(gains.argmax())] <= _LEAST_GAIN * left[cell]:
                break
            direction = covariance[best] - sum(each[best] * each for each in directions)
            directions.append(direction := direction / np.sqrt(left[best]))
            shared, left = shared - direction[cell] * direction, left - direction**2
            partners.append(best)
        if partners and left[cell] < (1 - LEAST_EXPLAINED) * covariance[cell, cell]:
            among = covariance[np.ix_(partners, partners)]
            sensor["partners"][: len(partners)], sensor["unexplained"] = partners, left[cell]
            sensor["coefficients"][: len(partners)] = np.linalg.solve(
                among, covariance[cell, partners]
            )
