"""Signs that a search's assumptions do not hold for its measurements."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.support.arrays import Floats

ADVICE = (
    "Do not trust the posterior. For sensors that may all be healthy, that differ or that change "
    "slowly, use `anomaly-gym monitor` or anomaly_gym.Monitor"
)
CORRELATED = (
    "the readings are strongly correlated in time, and the search takes them as independent"
)

_NORMAL_ODDS = 20
_RARE, _ABSURD_NATS = 1e-3, 20
_CHANCE = 1e-4  # That a doubt of either other kind is raised in vain.
_STRONG = 0.4


def doubts_about(
    problem: Problem, named: Sequence[int], llr_sums: Floats, taken: Floats
) -> list[str]:
    """`taken` has a row of time step, cell and value for each measurement."""
    from scipy import special

    found, kinds = [], kinds_of(problem)
    weakest = min((llr_sums[cell] for cell in named), default=0.0)
    if weakest < -math.log(_NORMAL_ODDS) and not problem.onset_rate:
        found.append(
            "the evidence for the named cell is itself that of a normal cell (a log-likelihood "
            f"ratio of {weakest:.1f}). It was named only because the search assumes an anomaly"
        )
    misfits, is_absurd, changes = 0, False, []
    taken = taken[np.argsort(taken[:, 1], kind="stable")]
    for own in np.split(taken, np.flatnonzero(np.diff(taken[:, 1])) + 1) if len(taken) else ():
        laws, values = kinds.laws[kinds.of_cell[int(own[0, 1])]], own[:, 2]
        logs = np.array([law.log_density(values) for law in laws])
        margins = (logs - np.array([[_rare_below(law)] for law in laws])).max(axis=0)
        misfits, is_absurd = (
            misfits + (margins < 0).sum(),
            is_absurd or margins.min() < -_ABSURD_NATS,
        )
        if kinds.num_modes == 1 and not problem.onset_rate:
            scores = _scores(
                laws[int(np.nan_to_num(logs, neginf=-1e9).sum(axis=1).argmax())], values
            )
            steps = np.diff(np.where(margins < 0, np.nan, scores))[np.diff(own[:, 0]) == 1]
            changes += steps[np.isfinite(steps)].tolist()
    if is_absurd or (misfits and special.bdtrc(misfits - 1, len(taken), _RARE) < _CHANCE):
        found.append(f"{misfits:,} of the {len(taken):,} readings fit neither f nor g")
    # Half the mean square of these changes is 1 minus the correlation, and about chi-squared.
    ratio, freedom = (
        float(np.sum(np.square(changes))) / max(2 * len(changes), 1),
        len(changes) * 2 / 3,
    )
    if (
        len(changes) > 4
        and ratio < 1 - _STRONG
        and special.chdtr(freedom, ratio * freedom) < _CHANCE
    ):
        found.append(CORRELATED)
    return found


def is_correlated(table: Floats) -> bool:
    """Whether the columns' ranks follow those of the row before, on the whole."""
    import pandas as pd

    ranks = pd.DataFrame(table[:2000, :200]).rank()
    centred = (ranks - ranks.mean()).to_numpy()
    centred = centred / np.sqrt(np.maximum(np.nansum(centred**2, axis=0), 1e-9))
    products = centred[1:] * centred[:-1]
    correlation, pairs = np.nansum(products) / table[:, :200].shape[1], np.isfinite(products).sum()
    return bool(correlation > max(0.75 * _STRONG, 4 / math.sqrt(pairs + 1)))


@functools.lru_cache(256)
def _rare_below(law: Distribution) -> float:
    """The log density below which the law has at most a thousandth of its probability."""
    values, weights = law.nodes()
    logs = law.log_density(values)
    order = np.argsort(logs)
    return float(logs[order][np.searchsorted(np.cumsum(weights[order]), _RARE)]) - 1e-9


def _scores(law: Distribution, values: Floats) -> Floats:
    """The values on a standard normal scale; or NaN, if the law has too few for that."""
    from scipy.special import ndtri

    nodes, weights = law.nodes()
    order = np.argsort(nodes)
    levels = np.cumsum(weights[order]) - weights[order] / 2
    if weights.max() > 0.15:
        return np.full(len(values), np.nan)
    return np.asarray(ndtri(np.interp(values, nodes[order], levels).clip(1e-4, 1 - 1e-4)))
