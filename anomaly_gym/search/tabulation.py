"""A continuous distribution's measurements and their ratios, as polynomials in a uniform number.

Pieces are halved until they are accurate, so kinks, jumps and infinite ratios need no formula.
SciPy's own tables (`stats.sampling`) hold no ratio, and cannot be read from compiled code.
"""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from anomaly_gym.distributions import Distribution
from anomaly_gym.support.arrays import Bools, Floats
from anomaly_gym.support.checks import InputError

RELATIVE_ERROR = 1e-10
"""Of a value, and of a ratio or 1 if that is larger, beside the effect of `UNIFORM_ERROR`."""
UNIFORM_ERROR = 1e-14
NARROWEST = 2.0**-40
"""A piece this narrow takes the exact measurement at its middle, unchecked."""
MAX_UNCHECKED = 1e-9
"""The most probability that such pieces may hold in all."""

_TERMS, _MAX_OPEN_PIECES = 8, 600
# Chebyshev's extrema, with both ends. The even ones fix a polynomial, and the odd ones check it.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS - 1))) / 2
_POWERS = np.vander(_POINTS, _TERMS)

Measure = Callable[[Floats], Floats]


class Pieces(NamedTuple):
    """Row i is for the uniforms above `starts[i]`, as polynomials in how far above it they are.

    `terms[i, :, 0]` gives the value and the other columns its ratios, highest power first.
    """

    starts: Floats
    terms: Floats


def tabulate(
    measure: Measure, distribution: Distribution, others: Sequence[Distribution]
) -> Pieces | None:
    """The table of an exact way to measure it, or None if that is too rough or too noisy."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        edges = _first_edges(distribution, others)
        starts, widths, done, unchecked = edges[:-1], np.diff(edges), [], 0.0
        while len(starts):
            narrow = widths <= NARROWEST
            unchecked += widths[narrow].sum()
            if len(starts) > _MAX_OPEN_PIECES * (len(others) - 1) or unchecked > MAX_UNCHECKED:
                return None
            levels = starts[:, None] + widths[:, None] * np.where(narrow[:, None], 0.5, _POINTS)
            try:
                exact = measure(levels.ravel()).reshape(*levels.shape, -1)
            except (ValueError, ArithmeticError, RuntimeError):  # Root finding, far out in a tail.
                return None
            if np.isnan(exact).any():
                return None
            terms, good = _fit(exact, widths)
            done.append((starts[good], terms[good]))
            starts, widths = starts[~good], widths[~good] / 2
            starts, widths = np.append(starts, starts + widths), np.append(widths, widths)
    starts, terms = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts)
    return Pieces(starts[order], terms[order])


def _first_edges(distribution: Distribution, others: Sequence[Distribution]) -> Floats:
    """They halve towards both tails, and follow the others, so that no peak is missed."""
    tail = np.append(0, NARROWEST * 2.0 ** np.arange(35))
    edges = np.concatenate([tail, 1 - tail, np.linspace(0, 1, 33)])
    for other in set(others) - {distribution}:
        with contextlib.suppress(InputError):
            levels = distribution._tails(other.nodes()[0][32::64])[0]
            edges = np.append(edges, levels[(levels > NARROWEST) & (levels < 1 - NARROWEST)])
    return np.unique(edges)


def _fit(exact: Floats, widths: Floats) -> tuple[Floats, Bools]:
    """Each piece's terms, and whether they are accurate. An infinite ratio must be constant."""
    first = exact[:, :1]
    rises = np.where(exact == first, 0.0, exact - first)
    terms = np.linalg.inv(_POWERS[::2]) @ rises[:, ::2]
    sizes = np.maximum(np.abs(exact), np.arange(exact.shape[-1]) > 0)
    slopes = np.median(np.abs(np.diff(rises, axis=1)) / np.diff(_POINTS)[:, None], 1, keepdims=True)
    allowed = RELATIVE_ERROR * sizes + UNIFORM_ERROR * slopes / widths[:, None, None]
    good = (np.abs(_POWERS @ terms - rises) <= allowed / 2).all(axis=(1, 2))
    terms /= widths[:, None, None] ** np.arange(_TERMS - 1, -1, -1)[:, None]
    terms[:, -1] = first[:, 0]
    return terms, good & np.isfinite(terms[:, :-1]).all(axis=(1, 2))
