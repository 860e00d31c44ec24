"""Standard errors that allow for errors too rare to be seen. docs/evaluation.md has the method.

The sample variance knows only of the errors that were drawn. With few of them it is too small just
when the mean is too low, and with none it leaves them out altogether.
"""

import math

import numpy as np

from anomaly_gym.support.arrays import Floats

_Z95 = 1.96

ENOUGH_ERRORS = 100
"""From this many on, the sample variance needs no allowance."""
USUAL_ERROR_COST = 1.0


def allowing_for_rare(
    se: float, errors: int, episodes: int, error_cost: float = USUAL_ERROR_COST
) -> float:
    """The standard error of a mean to which each of the counted `errors` adds `error_cost`.

    The variance gains that of about z^2 further errors, so that with none seen, z standard errors
    reach the end of Wilson's interval. Where nearly every episode errs, successes are the rare
    outcome.
    """
    rare = min(errors, episodes - errors)
    if rare >= ENOUGH_ERRORS:
        return se
    allowance = error_cost * _Z95 / (episodes + _Z95**2)
    return math.hypot(se, allowance * math.sqrt(1 - rare / ENOUGH_ERRORS))


def assumed_error_cost(risks: Floats, unwrapped_risks: Floats) -> float:
    """What an error may cost in an environment whose episodes were all right, or all wrong.

    It is the largest of our own cost; that cost as wrappers have scaled the rewards; and the cost
    of an error that reverses the sign of the return.
    """
    scale = 0.0
    deviations = unwrapped_risks - unwrapped_risks.mean()
    if not np.allclose(unwrapped_risks, unwrapped_risks[0], atol=0):
        scale = np.sum(deviations * (risks - risks.mean())) / np.sum(deviations**2)
    elif unwrapped_risks[0]:
        scale = risks.mean() / unwrapped_risks[0]
    return float(max(USUAL_ERROR_COST, abs(scale) * USUAL_ERROR_COST, 2 * abs(risks.mean())))
