"""A softmax over sets: K of n cells, with odds in proportion to exp(the sum of their scores).

The total over all sets is an elementary symmetric polynomial, so no set is ever listed.
"""

import math
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, check_shape, shown
from anomaly_gym.support.compiled import kernel, rule
from anomaly_gym.support.extras import needs_extra

with needs_extra("rl"):
    import torch

_REACH = 20.0  # Scores count as no further than this from the K-th best.
_NUDGE = 1e-5
_PULL = 0.4


def sample(scores: torch.Tensor, listed: Ints, probes: Ints) -> torch.Tensor:
    """1 for each cell of a random set, and 0 for the others."""
    levels = torch.rand(scores.shape, dtype=torch.float64)
    values = scores.detach().cpu().double().numpy()
    _sample(values, listed, probes, _scratch(scores, listed, probes), levels.numpy())
    return levels.float().to(scores.device)


def assess(scores: torch.Tensor, chosen: torch.Tensor, listed: Ints, probes: Ints) -> Any:
    """The log of the probability of each row's chosen set, and the entropy over sets.

    The entropy's slope also has a pull towards even odds. Its true slope vanishes for a choice that
    has become rare, which would then never be tried again.
    """
    results = _Assess.apply(scores.cpu(), chosen.cpu(), listed, probes)  # type: ignore[no-untyped-call]
    return tuple(each.to(scores.device) for each in results)


class _Assess(torch.autograd.Function):
    @staticmethod
    def forward(saved: Any, scores: Any, chosen: Any, listed: Ints, probes: Ints) -> Any:
        results = np.zeros((2, len(scores)))
        slopes = np.zeros((2, *scores.shape), np.float32)
        check_shape("the chosen cells", chosen.numpy(), *scores.shape)
        inputs = scores.detach().double().numpy(), chosen.double().numpy(), listed, probes
        _assess(*inputs, _scratch(scores, listed, probes), results, slopes)
        saved.slopes = torch.from_numpy(slopes)
        return tuple(torch.tensor(each, dtype=torch.float32) for each in results)

    @staticmethod
    def backward(saved: Any, *by: Any) -> Any:
        return by[0][:, None] * saved.slopes[0] + by[1][:, None] * saved.slopes[1], None, None, None


def _scratch(scores: torch.Tensor, listed: Ints, probes: Ints) -> tuple[Floats, Floats, Floats]:
    check_shape("the counts of listed cells", listed, len(scores))
    if not ((probes >= 1) & (probes <= listed) & (listed <= scores.shape[1])).all():
        raise InputError(
            "each observation must probe at least one cell, and list at least as many cells as "
            f"it probes but no more than {scores.shape[1]}. Got {shown(probes)} probes and "
            f"{shown(listed)} listed cells"
        )
    width, depth = scores.shape[1], int(probes.max()) + 1
    return np.empty((4, width)), np.empty((width + 1, depth)), np.empty(depth)


@rule
def _centre(scores: Floats, listed: int, probes: int, best: Floats, out: Floats) -> None:
    for place in range(probes):
        best[place] = -math.inf
    for cell in range(listed):
        score = scores[cell]
        for place in range(probes):
            best[place], score = max(best[place], score), min(best[place], score)
    for cell in range(listed):
        out[cell] = min(max(scores[cell] - best[probes - 1], -_REACH), _REACH)


@rule
def _fill_totals(odds: Floats, listed: int, probes: int, totals: Floats) -> None:
    """`totals[i, k]` adds up the odds of all sets of k cells from i on."""
    for count in range(probes + 1):
        totals[listed, count] = count == 0
    for cell in range(listed - 1, -1, -1):
        totals[cell, 0] = 1.0
        for count in range(1, probes + 1):
            totals[cell, count] = totals[cell + 1, count] + odds[cell] * totals[cell + 1, count - 1]


@rule
def _fill_chances(
    odds: Floats, listed: int, probes: int, totals: Floats, before: Floats, out: Floats
) -> None:
    """Each cell's probability of being in the set."""
    _fill_totals(odds, listed, probes, totals)
    for count in range(probes):
        before[count] = count == 0
    for cell in range(listed):
        others = 0.0
        for count in range(probes):
            others += before[count] * totals[cell + 1, probes - 1 - count]
        out[cell] = odds[cell] * others / totals[0, probes]
        for count in range(probes - 1, 0, -1):
            before[count] += odds[cell] * before[count - 1]


@kernel
def _sample(scores: Floats, listed: Ints, probes: Ints, scratch: Any, levels: Floats) -> None:
    odds, totals, best = scratch[0][0], scratch[1], scratch[2]
    for row in range(len(scores)):
        _centre(scores[row], listed[row], probes[row], best, odds)
        for cell in range(listed[row]):
            odds[cell] = math.exp(odds[cell])
        _fill_totals(odds, listed[row], probes[row], totals)
        left = probes[row]
        for cell in range(scores.shape[1]):
            is_in = left > 0 and levels[row, cell] * totals[cell, left] >= totals[cell + 1, left]
            levels[row, cell] = is_in
            left -= is_in


@kernel
def _assess(
    scores: Floats,
    chosen: Floats,
    listed: Ints,
    probes: Ints,
    scratch: Any,
    results: Floats,
    slopes: Any,
) -> None:
    """The entropy's slope is minus that of the chances as all scores grow in proportion."""
    rows, totals, spare = scratch
    centred, odds, chances, nudged = rows[0], rows[1], rows[2], rows[3]
    for row in range(len(scores)):
        cells, count = listed[row], probes[row]
        _centre(scores[row], cells, count, spare, centred)
        for cell in range(cells):
            odds[cell] = math.exp(centred[cell])
        _fill_chances(odds, cells, count, totals, spare, chances)
        log_total = math.log(totals[0, count])
        for cell in range(cells):
            odds[cell] *= 1 + _NUDGE * centred[cell]
        _fill_chances(odds, cells, count, totals, spare, nudged)
        results[0, row], results[1, row] = -log_total, log_total
        for cell in range(cells):
            results[0, row] += chosen[row, cell] * centred[cell]
            results[1, row] -= chances[cell] * centred[cell]
            slopes[0, row, cell] = chosen[row, cell] - chances[cell]
            slopes[1, row, cell] = (chances[cell] - nudged[cell]) / _NUDGE
            slopes[1, row, cell] += _PULL * (count / cells - chances[cell])
