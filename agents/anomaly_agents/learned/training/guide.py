"""A loose guide to the order of probes while no cell is likely.

There the order of two probes changes the return too little for rewards to teach it, yet over a long
search or wait a wrong order costs much. So a cell must outscore another if it is ahead by every
sensible index, ln(posterior) + beta ln(strength) + stay. Between those, rewards decide.
"""

import numpy as np

from anomaly_gym.search.views import scored_features as shown
from anomaly_gym.search.views.scored import DESCRIPTION_WIDTH, FIRST_CELL
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.support.checks import check_shape
from anomaly_gym.support.compiled import kernel, rule

_LIKELY = 0.2
# The least and most of beta, and of the factor on the usual bonus for staying.
_SEARCHING, _WAITING = (0.0, 1.5, 0.0, 8.0), (0.3, 0.8, 1.3, 2.5)
_MARGIN, _MOST_NATS = 0.5, 2.0  # In logits for each nat that a cell is ahead.


def disorder(observations: Observations, logits: Observations, draws: Floats) -> Observations:
    """The gradient, by the logits, of the mean shortfall from that order.

    Each cell is compared with one other, which the row's uniform draw chooses.
    """
    rows, listed = logits.shape
    check_shape("the observations", observations, rows, FIRST_CELL + listed * shown.CELL_WIDTH)
    gradient = np.zeros_like(logits)
    _fill(observations, logits, draws, gradient)
    return gradient / np.float32(len(logits))


@kernel
def _fill(
    observations: Observations, logits: Observations, draws: Floats, gradient: Observations
) -> None:
    for row in range(len(logits)):
        cells = observations[row, FIRST_CELL:].reshape(-1, shown.CELL_WIDTH)
        if cells[0, shown.CHANCE] >= _LIKELY:
            continue
        waiting = observations[row, DESCRIPTION_WIDTH + shown.NO_ONSET] > 0.5
        limits = _WAITING if waiting else _SEARCHING
        listed = min(int(cells[:, shown.LISTED].sum()), logits.shape[1])
        for one in range(listed):
            other = (one + 1 + int(draws[row] * (listed - 1))) % listed
            for ahead, behind in ((one, other), (other, one)):
                lead = min(_least_lead(cells[ahead], cells[behind], limits), _MOST_NATS)
                if lead > 0 and logits[row, ahead] - logits[row, behind] < _MARGIN * lead:
                    gradient[row, ahead] -= 1
                    gradient[row, behind] += 1


@rule
def _least_lead(
    one: Observations, other: Observations, limits: tuple[float, float, float, float]
) -> float:
    chance = shown.unsquash(one[shown.DOUBT]) - shown.unsquash(other[shown.DOUBT])
    strength = 2 * (one[shown.QUALITY] - other[shown.QUALITY])
    stay = 4 * (one[shown.STAY] - other[shown.STAY])
    by_strength = min(limits[0] * strength, limits[1] * strength)
    return float(chance + by_strength + min(limits[2] * stay, limits[3] * stay))
