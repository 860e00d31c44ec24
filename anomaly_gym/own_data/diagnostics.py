"""Signs that a search's assumptions do not hold for its measurements."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from anomaly_gym.distributions.base import Distribution
from anomaly_gym.search.problem import Problem, kinds_of
from anomaly_gym.support.arrays import Floats

ADVICE = (
    "Do not trust the posterior. If your sensors may all be healthy, differ from each other or "
    "change slowly, use `anomaly-gym monitor` or anomaly_gym.Monitor instead"
)
CORRELATED = (
    "the readings are strongly correlated in time, but the search assumes that they are independent"
)

_NORMAL_ODDS = 20
_RARE = 1e-3
_ABSURD_NATS = 20
_CHANCE = 1e-4  # Of a false warning about misfits, or about correlation.
_STRONG = 0.4  # A correlation.


def doubts_about(
    problem: Problem, named: Sequence[int], llr_sums: Floats, measurements: Floats
) -> list[str]:
    """The signs, in words. `measurements` has a row of time step, cell and value for each."""
    from scipy import special

    found = []
    weakest = min((llr_sums[cell] for cell in named), default=0.0)
    if weakest < -math.log(_NORMAL_ODDS) and not problem.onset_rate:
        found.append(
            "the evidence for the declared cell looks like that of a normal cell (its "
            f"log-likelihood ratio is {weakest:.1f}). The cell was declared only because the "
            "search assumes that there is an anomaly"
        )
    if not len(measurements):
        return found

    margins, changes = _margins_and_changes(problem, measurements)
    misfits = int((margins < 0).sum())
    is_absurd = (margins < -_ABSURD_NATS).any()
    if is_absurd or (misfits and special.bdtrc(misfits - 1, len(margins), _RARE) < _CHANCE):
        found.append(f"{misfits:,} of the {len(margins):,} readings fit neither f nor g")

    if len(changes) > 4:
        # Half the mean square of the changes is 1 minus the correlation, and about chi-squared.
        ratio = float(np.sum(np.square(changes))) / (2 * len(changes))
        freedom = len(changes) * 2 / 3
        if ratio < 1 - _STRONG and special.chdtr(freedom, ratio * freedom) < _CHANCE:
            found.append(CORRELATED)
    return found


def is_correlated(table: Floats) -> bool:
    """Whether the columns' ranks follow those of the row before, on the whole."""
    import pandas as pd

    ranks = pd.DataFrame(table[:2000, :200]).rank()
    centred = (ranks - ranks.mean()).to_numpy()
    centred = centred / np.sqrt(np.maximum(np.nansum(centred**2, axis=0), 1e-9))
    products = centred[1:] * centred[:-1]
    correlation = np.nansum(products) / table[:, :200].shape[1]
    pairs = np.isfinite(products).sum()
    return bool(correlation > max(0.75 * _STRONG, 4 / math.sqrt(pairs + 1)))


def _margins_and_changes(problem: Problem, measurements: Floats) -> tuple[Floats, list[float]]:
    """How well each measurement fits, and how a cell's normal scores change from step to step.

    A margin is in nats, and is negative if the value is rare under all of its cell's distributions.
    """
    kinds = kinds_of(problem)
    all_margins = []
    changes: list[float] = []
    ordered = measurements[np.argsort(measurements[:, 1], kind="stable")]
    for rows in np.split(ordered, np.flatnonzero(np.diff(ordered[:, 1])) + 1):
        steps, cells, values = rows.T
        distributions = kinds.distributions[kinds.of_cell[int(cells[0])]]
        logs = np.array([each.log_density(values) for each in distributions])
        margins = (logs - np.array([[_rare_below(each)] for each in distributions])).max(axis=0)
        all_margins.append(margins)
        if kinds.num_modes == 1 and not problem.onset_rate:
            likeliest = int(np.nan_to_num(logs, neginf=-1e9).sum(axis=1).argmax())
            scores = np.where(margins < 0, np.nan, _scores(distributions[likeliest], values))
            differences = np.diff(scores)[np.diff(steps) == 1]
            changes += differences[np.isfinite(differences)].tolist()
    return np.concatenate(all_margins), changes


@functools.lru_cache(256)
def _rare_below(distribution: Distribution) -> float:
    """The log density below which lies at most a thousandth of the probability."""
    values, weights = distribution.nodes()
    logs = distribution.log_density(values)
    order = np.argsort(logs)
    return float(logs[order][np.searchsorted(np.cumsum(weights[order]), _RARE)]) - 1e-9


def _scores(distribution: Distribution, values: Floats) -> Floats:
    """The values on a standard normal scale, or NaN if the distribution is too coarse for that."""
    from scipy.special import ndtri

    nodes, weights = distribution.nodes()
    order = np.argsort(nodes)
    levels = np.cumsum(weights[order]) - weights[order] / 2
    if weights.max() > 0.15:
        return np.full(len(values), np.nan)
    return np.asarray(ndtri(np.interp(values, nodes[order], levels).clip(1e-4, 1 - 1e-4)))
