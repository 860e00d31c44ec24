"""How fast evidence can be gathered when the true means are fixed: 1 / T*.

To be sure of its answer, an agent must rule out each rival cell. The hardest way for a rival to be
the answer is for some means to have met in between their true values. Probes in given shares gather
evidence against that at some pace. The best shares make the slowest of those paces fastest, and
its inverse is the characteristic time T* of Garivier and Kaufmann (2016).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Floats
from anomaly_gym.unknown.families import Family
from anomaly_gym.unknown.priors import Known, Prior

LEAST_GAP = 1e-3
"""In standard deviations. Means that are closer take millions of steps to tell apart."""

_MOST_ROUNDS = 100
_LARGEST_MOVE = 2.0  # Of the log of a share, in one round.
_HALVINGS = 40
_GRID = 100_001


def evidence_against(family: Family, weight: Any, mean: Any, weights: Any, means: Any) -> Any:
    """Against the claim that an arm and its rivals have equal means, for each of the rivals.

    With counts for weights, it is the log of the generalised likelihood ratio.
    """
    between = (weight * mean + weights * means) / (weight + weights)
    return weight * family.divergence(mean, between) + weights * family.divergence(means, between)


def best_ratios(family: Family, best: Floats, rivals: Floats, tolerance: float) -> Floats:
    """In the best shares, each rival's probes for each probe of the best arm.

    `best` is a column of means, and `rivals` has a row of lower means for each. Theorem 5 of
    Garivier and Kaufmann gives two conditions, which Newton's method solves in the ratios' logs:
    the evidence against every rival is the same, and the `balances` below add up to 1.
    """
    gaps = best - rivals
    ratios: Floats = (gaps.min(axis=1, keepdims=True) / gaps) ** 2 / 2
    for _ in range(_MOST_ROUNDS):
        between = (best + ratios * rivals) / (1 + ratios)
        of_best, of_rivals = family.divergence(best, between), family.divergence(rivals, between)
        evidence = of_best + ratios * of_rivals
        balances = np.maximum(of_best, 0) / of_rivals  # They go about as the ratios' squares.
        balance = balances.sum(axis=1, keepdims=True)

        slopes, logs = ratios * of_rivals / evidence, np.log(evidence)
        pulls = balances / balance / slopes
        wanted = (pulls * logs).sum(axis=1, keepdims=True) - np.log(balance) / 2
        moves = (wanted / pulls.sum(axis=1, keepdims=True) - logs) / slopes
        ratios = ratios * np.exp(moves.clip(-_LARGEST_MOVE, _LARGEST_MOVE))
        if np.abs(moves).max() <= tolerance:
            break
    return ratios


def best_arm_rate(family: Family, means: Sequence[float], num_probes: int) -> float:
    best, *others = sorted(means, reverse=True)
    rivals = np.array(others)
    ratios = best_ratios(family, np.array([[best]]), rivals[None], 1e-9)[0]
    probes = num_probes * np.append(1, ratios) / (1 + ratios.sum())
    if probes.max() <= 1:
        return float(evidence_against(family, probes[0], best, probes[1:], rivals).min())

    # Those shares would probe some arm more than once in a step, which no action can.
    from scipy.optimize import brentq, minimize_scalar

    def pace(of_best: float) -> float:
        def probes_left(wanted: float) -> float:
            needed = np.zeros_like(rivals)
            for part in 0.5 ** np.arange(1, _HALVINGS):
                needed += part * (
                    evidence_against(family, of_best, best, needed + part, rivals) < wanted
                )
            return float(num_probes - of_best - needed.sum())

        most = float(evidence_against(family, of_best, best, 1.0, rivals).min())
        return most if probes_left(most) >= 0 else brentq(probes_left, 0, most, xtol=1e-9 * most)

    return max(-float(minimize_scalar(lambda each: -pace(each), bounds=(0, 1)).fun), pace(1.0))


def odd_cell_rate(
    f: Prior | Known, g: Prior | Known, means: Sequence[float], num_cells: int, num_probes: int
) -> float:
    """The rivals are alike, so only the odd cell's probes in a step are left to choose.

    With f and g unknown and K = 1, it is the rate of Vaidhiyan and Sundaresan (2018).
    """
    family, (usual, odd) = f.family, means
    of_odd = np.linspace(max(num_probes - num_cells + 1, 0), 1, _GRID)
    of_rival = (num_probes - of_odd) / (num_cells - 1)
    with np.errstate(invalid="ignore"):  # Without probes, a divergence may be 0 / 0 or 0 * inf.
        # If a rival is to be the answer, the odd cell must pass for one of the M - 2 others.
        if isinstance(f, Known):
            paces = of_odd * family.divergence(odd, usual)
        else:
            paces = evidence_against(family, of_odd, odd, (num_cells - 2) * of_rival, usual)
        paces[np.isnan(paces)] = 0
        # And the rival must pass for odd, which takes nothing if g may have any mean.
        if isinstance(g, Known):
            paces += of_rival * family.divergence(usual, odd)
    return float(np.nanmax(paces))
