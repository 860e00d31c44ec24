"""What keeps Chernoff's test from starving a rival of measurements.

Chernoff's game shares out the measurements in inverse proportion to their divergences, as if a
fraction of one could be taken. So a measurement with a huge divergence is almost never drawn, and
the test waits for it. Likewise it may wait for a very rare outcome that makes a divergence large.

The squared Hellinger distance has neither fault. It is the share by which a measurement shrinks
the mean root of a rival's odds, so it is at most 1, and `max_steps` is derived from it. Each form
of the test keeps Chernoff's own shares unless they starve a rival by that measure. Otherwise it
plays the same game with the `dependable` divergences.
"""

import numpy as np

from anomaly_gym.support.arrays import Floats

MOST_SLOWDOWN = 4
"""A rival is starved if it is refuted this many times more slowly than random choices would
refute the closest one."""

_DIVERGENCE_PER_DISTANCE = 4  # Their ratio for a faint signal, which is therefore not cut.
_LEAST_DISTANCE = 1e-30


def dependable(divergences: Floats, distances: Floats) -> Floats:
    """The divergences, cut down to what their squared Hellinger distances bear out."""
    most = _DIVERGENCE_PER_DISTANCE * np.maximum(distances, _LEAST_DISTANCE)
    return np.asarray(np.minimum(divergences, most))
