"""One measurement, replaced by a more informative one that moves in whole steps of the lattice."""

import functools

import numpy as np

from anomaly_gym.distributions import Bernoulli, Distribution, Exponential, Normal
from anomaly_gym.distributions.base import log_likelihood_ratio
from anomaly_gym.support.arrays import Floats

Experiment = tuple[tuple[Distribution, Distribution], ...]
"""Pairs of f and g. A measurement tells at least as much as one of any pair."""

PERFECT: Experiment = ((Bernoulli(0), Bernoulli(1)),)

_HALVINGS = 40
_WIDTHS = np.array([-30.0, -6, -2, 0, 2, 6, 30])  # Cuts that set a narrow distribution apart.


def best_masses(experiment: Experiment, step: float, reach: int) -> Floats:
    """`step_masses` of the least informative measurement that is as good as each pair's."""
    return _as_good_as([step_masses(f, g, step, reach) for f, g in experiment], step)


def exact_moves(experiment: Experiment, step: float, reach: int) -> Floats:
    """The same without the moves below -reach, so that no entry stands for any other move."""
    is_exact = np.arange(2 * reach + 1) > 0
    return _as_good_as([step_masses(f, g, step, reach) * is_exact for f, g in experiment], step)


def _as_good_as(each: list[Floats], step: float) -> Floats:
    """One measurement is as good as another if the mean under f of min(ratio, x) is no larger, at
    every x. That mean is concave in x, and its slope is the probability of a ratio above x.
    """
    if len(each) == 1:
        return each[0]
    masses = np.array(each)
    reach = len(each[0]) // 2
    ratios = np.exp(np.clip(step * np.arange(-reach, reach + 1), -700, 700))
    above = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1] - masses
    least = (np.cumsum(masses * ratios, axis=1) + above * ratios).min(axis=0)
    slopes = np.diff(least, prepend=0) / np.maximum(np.diff(ratios, prepend=0), 1e-300)
    return np.asarray(np.maximum(-np.diff(slopes, append=0), 0))


@functools.lru_cache(1024)
def step_masses(f: Distribution, g: Distribution, step: float, reach: int) -> Floats:
    """The probability under f of each move from -reach to reach steps.

    Each likelihood ratio is shared between its two neighbours on the lattice, so that its mass
    under both f and g stays the same. The first entry also holds all lower moves. Higher ones are
    left out.
    """
    levels = step * np.arange(-reach, reach + 1, dtype=np.float64)
    under_f, llrs = _atoms(f, g) if f.discrete else _intervals(f, g, levels)
    under_f, llrs = under_f[llrs < levels[-1]], np.maximum(llrs[llrs < levels[-1]], levels[0])
    lower = np.searchsorted(levels, llrs, side="right") - 1
    upper_share = np.clip(np.expm1(llrs - levels[lower]) / np.expm1(step), 0, 1)
    masses = np.bincount(lower, under_f * (1 - upper_share), len(levels))
    return np.asarray(masses + np.bincount(lower + 1, under_f * upper_share, len(levels)))


def _atoms(f: Distribution, g: Distribution) -> tuple[Floats, Floats]:
    values = np.union1d(f.nodes()[0], g.nodes()[0])
    return np.exp(f.log_density(values)), log_likelihood_ratio(f, g, values)


def _intervals(f: Distribution, g: Distribution, levels: Floats) -> tuple[Floats, Floats]:
    """The mass under f, and ln(mass under g / that), of intervals that each lie between two levels.

    Sharing out is linear in the ratio, so treating such an interval as one value is exact.
    """
    is_quadratic = all(isinstance(distribution, Exponential | Normal) for distribution in (f, g))
    with np.errstate(all="ignore"):
        find_crossings = _solved_crossings if is_quadratic else _bisected_crossings
        crossings = find_crossings(f, g, levels)
        cuts = np.union1d(crossings[np.isfinite(crossings)], [-np.inf, 0.0, np.inf])
        under_f, under_g = _masses(f, cuts), _masses(g, cuts)
        possible = under_f > 0
        return under_f[possible], np.log(under_g[possible]) - np.log(under_f[possible])


def _solved_crossings(f: Distribution, g: Distribution, levels: Floats) -> Floats:
    """Where a log-likelihood ratio that is a quadratic meets the levels.

    It is solved in the units of each distribution, since in a wide one's the roots near a narrow
    one are lost to rounding. A cut too many does no harm.
    """
    bounded = isinstance(f, Exponential) or isinstance(g, Exponential)
    roots = []
    for distribution in (f, g):
        low, centre, high = distribution.quantile(np.array([0.25, 0.5, 0.75]))
        origin = max(centre, 0.0) if bounded else centre
        unit = (origin + (high - low)) - origin  # A width that floats can hold here.
        at_0, at_1, at_2 = log_likelihood_ratio(f, g, origin + unit * np.arange(3))
        square = (at_2 - 2 * at_1 + at_0) / 2
        slope, constant = at_1 - at_0 - square, at_0 - levels
        half = -(slope + np.copysign(np.sqrt(slope**2 - 4 * square * constant), slope)) / 2
        roots += [origin + unit * half / square, origin + unit * constant / half]
        roots.append(origin + unit * _WIDTHS)
    return np.concatenate(roots)


def _bisected_crossings(f: Distribution, g: Distribution, levels: Floats) -> Floats:
    """The same for any pair: a fine grid over both, halved wherever a level lies within.

    A ratio that crosses a level and returns between two points of the grid goes unnoticed.
    """
    rare = np.geomspace(1e-14, 1e-3, 200)
    parts = [
        part
        for distribution in (f, g)
        for part in (
            distribution.nodes()[0],
            distribution.quantile(rare),
            distribution._upper_quantile(rare),
            distribution._support(),
        )
    ]
    points = np.unique(np.concatenate(parts))
    points = points[np.isfinite(points)]
    bands = np.searchsorted(levels, log_likelihood_ratio(f, g, points))
    for _ in range(_HALVINGS):
        crossed = np.flatnonzero(np.diff(bands))
        middles = points[crossed] / 2 + points[crossed + 1] / 2
        at_middles = np.searchsorted(levels, log_likelihood_ratio(f, g, middles))
        points = np.insert(points, crossed + 1, middles)
        bands = np.insert(bands, crossed + 1, at_middles)
    crossed = np.flatnonzero(np.diff(bands))
    return np.concatenate([points[crossed], points[crossed + 1], points[[0, -1]]])


def _masses(distribution: Distribution, cuts: Floats) -> Floats:
    """The probability between neighbouring cuts, from whichever tail keeps its precision."""
    below, above = distribution._tails(cuts)
    masses: Floats = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    return np.maximum(masses, 0)
