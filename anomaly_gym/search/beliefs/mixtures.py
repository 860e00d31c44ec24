"""How far a cell's f and g are from a mixture of the two, as tables over its log odds."""

import functools
from typing import NamedTuple

import numpy as np

from anomaly_gym.distributions.base import Distribution, log_likelihood_ratio, quadrature
from anomaly_gym.search.cells import ByKind
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.compiled import rule

_FARTHEST = 700.0  # For log odds and log-likelihood ratios, whose exponentials must be floats.
_KNOTS_EACH_SIDE, _SCALE = 256, 8.0
_NODES_IN_ALL, _FEWEST_NODES, _MOST_NODES = 8192, 64, 1024


class Mixtures(NamedTuple):
    """A row for each kind of cell. w is the weight whose log odds are the knot."""

    knots: Floats
    from_f: Floats  # D(f || w g + (1 - w) f) / w
    from_g: Floats  # D(g || w f + (1 - w) g) / w


@functools.lru_cache(8)
def mixtures_of(pairs: ByKind) -> Mixtures:
    """The tables for each kind of cell's f and g."""
    places = np.arange(1 - _KNOTS_EACH_SIDE, _KNOTS_EACH_SIDE) / _KNOTS_EACH_SIDE
    knots = _SCALE * places / (1 - np.abs(places))
    knots = np.concatenate([[-_FARTHEST], knots[np.abs(knots) < _FARTHEST], [_FARTHEST]])
    nodes = min(max(_NODES_IN_ALL // len(pairs), _FEWEST_NODES), _MOST_NODES)
    tables = np.array([_both_ways(f, g, knots, nodes) for f, g in pairs])
    return Mixtures(knots, tables[:, 0].copy(), tables[:, 1].copy())


@rule
def look_up(knots: Floats, table: Floats, log_odds: float) -> float:
    """Read a table on a straight line between its knots, which lie evenly in x / (|x| + scale)."""
    x = min(max(log_odds, -_FARTHEST), _FARTHEST)
    place = len(knots) // 2 + _KNOTS_EACH_SIDE * x / (abs(x) + _SCALE)
    left = min(max(int(place), 0), len(knots) - 2)
    share = (x - knots[left]) / (knots[left + 1] - knots[left])
    return float(table[left] + share * (table[left + 1] - table[left]))


def _both_ways(f: Distribution, g: Distribution, knots: Floats, nodes: int) -> list[Floats]:
    """The means are over (f + g) / 2, which visits the tails of both."""
    values, weights = np.hstack([quadrature(f, nodes), quadrature(g, nodes)])
    ratios = np.clip(log_likelihood_ratio(f, g, values), -_FARTHEST, _FARTHEST)
    return [_divergences(each, weights, knots) for each in (ratios, -ratios)]


def _divergences(log_ratios: Floats, weights: Floats, knots: Floats) -> Floats:
    """The integral of p ln(p / mixture) - p + mixture, whose terms cannot cancel.

    p is the first distribution's density, and `log_ratios` are of the second's over it.
    """
    first, second = weights / (1 + np.exp(log_ratios)), weights / (1 + np.exp(-log_ratios))
    log_w, log_rest = -np.logaddexp(0, -knots[:, None]), -np.logaddexp(0, knots[:, None])
    log_mixture = np.logaddexp(log_rest, log_w + log_ratios)
    divergences = (second - first).sum() - log_mixture @ first / np.exp(log_w[:, 0])
    return np.asarray(np.maximum(divergences, 0))
