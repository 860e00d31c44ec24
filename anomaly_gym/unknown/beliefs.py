"""Each cell's probability of being the answer, from the cells' counts and totals.

Every array has a row for each episode, and a column for each cell. The last digits are rounded
off, so that cells with the same measurements tie exactly, on any processor and in any batch.
"""

import functools

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.unknown.families import Family
from anomaly_gym.unknown.priors import Known, Prior

# The integrals for the best arm are taken again with more nodes, unless they add up to 1.
_NODES, _MORE_NODES, _TOLERANCE = 48, 256, 1e-5
_NUMBERS_IN_CACHE = 2**15
_NEGLIGIBLE = 1e-30
_DECIMALS = 9  # Of the log odds.


def odd_cell_posterior(
    f: Prior | Known, g: Prior | Known, counts: Floats, totals: Floats
) -> Floats:
    """If a cell is the odd one, its measurements come from g, and all the others' from one f."""
    logs = g.log_evidence(counts, totals) + f.log_evidence(of_others(counts), of_others(totals))
    return _normalised(np.exp(np.round(logs - logs.max(axis=1, keepdims=True), _DECIMALS)))


def of_others(values: Floats) -> Floats:
    """For each cell, the sum over all other cells. Subtracting could lose a small sum."""
    sums = np.zeros_like(values)
    sums[:, 1:] = np.cumsum(values[:, :-1], axis=1)
    sums[:, :-1] += np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
    return sums


def error_of(posterior: Floats, answers: Ints) -> Floats:
    """The probability that each row's answer is wrong."""
    is_other = np.arange(posterior.shape[1]) != answers[:, None]
    errors: Floats = (posterior * is_other).sum(axis=1)
    return errors


def best_arm_posterior(prior: Prior, counts: Floats, totals: Floats) -> Floats:
    """The integral over x of the density of an arm's mean at x, times P(the others are below x)."""
    counts, totals = prior.count + counts, prior.total + totals
    chances = _integrate_in_parts(prior.family, counts, totals, _NODES)
    is_rough = np.abs(chances.sum(axis=1) - 1) > _TOLERANCE
    if is_rough.any():
        chances[is_rough] = _integrate_in_parts(
            prior.family, counts[is_rough], totals[is_rough], _MORE_NODES
        )
    return _normalised(chances.astype(np.float32).astype(np.float64))


def _normalised(odds: Floats) -> Floats:
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def _integrate_in_parts(family: Family, counts: Floats, totals: Floats, num_nodes: int) -> Floats:
    chances = np.empty_like(counts)
    size = max(_NUMBERS_IN_CACHE // (counts.shape[1] * num_nodes), 1)
    for first in range(0, len(counts), size):
        rows = slice(first, first + size)
        chances[rows] = _integrate(family, counts[rows], totals[rows], num_nodes)
    return chances


def _integrate(family: Family, counts: Floats, totals: Floats, num_nodes: int) -> Floats:
    """The arrays here have a third axis, for the nodes of the integral."""
    peaks = family.position(totals / counts)
    below, above = family.span(counts, totals)

    # The highest mean is surely above the highest of the arms' lower ends. The nodes are dense
    # around that arm, and spread out from there to reach the arms of which less is known.
    anchor = np.arange(len(counts)), (peaks - below).argmax(axis=1)
    centre, width = peaks[anchor], np.minimum(np.minimum(below, above)[anchor] / 2, 3)
    highest = (peaks + above).max(axis=1)
    first, last = np.arcsinh([-below[anchor] / width, (highest - centre) / width])
    even = np.linspace(first, last, num_nodes, axis=1)
    nodes = centre[:, None] + width[:, None] * np.sinh(even)
    spacing = (width * (last - first) / (num_nodes - 1))[:, None] * np.cosh(even)

    masses = family.log_likelihood(counts[:, :, None], totals[:, :, None], nodes[:, None])
    masses -= family.log_integral(counts, totals)[:, :, None]
    masses = np.exp(masses.clip(min=np.log(_NEGLIGIBLE), out=masses), out=masses)
    masses *= spacing[:, None]

    # Each arm's probability of lying below each node, which includes all below the first node.
    cdfs = (masses.reshape(-1, num_nodes) @ _running_integral(num_nodes)).reshape(masses.shape)
    below_first = 1 - cdfs[:, :, -1:]
    below_first[anchor] = 0
    cdfs = np.maximum(cdfs + below_first, _NEGLIGIBLE, out=cdfs)

    chances: Floats = np.einsum("ran,rn->ra", masses / cdfs, cdfs.prod(axis=1))
    return chances


@functools.cache
def _running_integral(num_nodes: int) -> Floats:
    """The matrix from values at even nodes to their spline's integral up to each node."""
    from scipy.interpolate import make_interp_spline

    nodes = np.arange(num_nodes)
    integral = make_interp_spline(nodes, np.eye(num_nodes), k=5).antiderivative()
    return np.ascontiguousarray((integral(nodes) - integral(0)).T)
