"""How quickly evidence gathers: by confirming the leaders, or by clearing the other cells."""

from typing import NamedTuple

import numpy as np

from anomaly_gym.distributions.modes import chain_of
from anomaly_gym.search.problem import Problem, kinds_of, known_count, made_finite
from anomaly_gym.support.arrays import Bools, Floats


class Divergences(NamedTuple):
    """What one probe of each cell tells on average. With modes, these are rough guides."""

    confirming: Floats  # D(g||f), at a target. With modes, their mean.
    clearing: Floats  # D(f||g), at a normal cell.
    by_mode: Floats  # [cell, mode]

    @classmethod
    def of(cls, problem: Problem) -> "Divergences":
        kinds = kinds_of(problem)
        confirming, clearing = np.zeros((2, len(kinds.pairs)))
        by_mode = np.zeros((len(kinds.pairs), kinds.num_modes))
        for kind, (f, g) in enumerate(kinds.pairs):
            modes, start, moves = chain_of(g)
            by_mode[kind, : len(modes)] = [mode.divergence(f) if mode else 0.0 for mode in modes]
            back = np.array([f.divergence(mode) if mode else 0.0 for mode in modes])
            met = np.flatnonzero(start)
            confirming[kind] = start[met] @ by_mode[kind, met]
            with np.errstate(divide="ignore"):  # A target may stay in the mode that is most like f.
                staying = back - np.log(moves.diagonal())
            clearing[kind] = min(start[met] @ back[met], staying[met].min())
        return cls(confirming[kinds.of_cell], clearing[kinds.of_cell], by_mode[kinds.of_cell])

    def finite(self, problem: Problem) -> "Divergences":
        """With infinite ones cut down, and tiny ones raised, for weighing them against others."""
        table = np.column_stack(self)
        table = np.maximum(made_finite(problem, table), 1e-30)
        return Divergences(table[:, 0].copy(), table[:, 1].copy(), table[:, 2:].copy())

    def typical(self) -> tuple[float, float]:
        """D(g||f) and D(f||g) if the cells are alike. Otherwise, their harmonic means."""
        confirming, clearing = (_harmonic_mean(each) for each in self[:2])
        return confirming, clearing

    def of_rivals(self) -> tuple[Floats, Floats]:
        """For each cell, the sum of 1 / D(f||g) over the others, and their least D(f||g)."""
        with np.errstate(divide="ignore"):
            probes = 1 / self.clearing
        before = np.cumsum(np.append(0, probes[:-1]))
        after = np.cumsum(np.append(0, probes[:0:-1]))
        least, second = np.partition(self.clearing, 1)[:2]
        return before + after[::-1], np.where(self.clearing == least, second, least)

    def clearing_rates(self, probes: Floats | float) -> Floats:
        """F(k): for each leader, the most that k probes a step tell against all its rivals."""
        total, least = self.of_rivals()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.greater(probes, 0), np.minimum(probes / total, least), 0.0)

    def best_splits(self, probes: int) -> tuple[Floats, Floats]:
        """For each target, the u from 0 to 1 with the largest u D(g||f) + F(K - u), and that rate.

        F rises in a straight line until the hardest rival has a whole probe, and is then flat.
        """
        total, least = self.of_rivals()
        with np.errstate(invalid="ignore"):
            bend = np.clip(np.nan_to_num(probes - total * least, nan=1.0), 0, 1)
            shares = np.where(self.confirming * total < 1, bend, 1.0)
            from_target = np.where(shares > 0, shares * self.confirming, 0.0)
        return shares, from_target + self.clearing_rates(probes - shares)


def favoured(problem: Problem) -> bool:
    """Whether D(g||f) / L >= D(f||g) / (M - L), for typical cells."""
    targets = known_count(problem, "the choice of regime")
    confirming, clearing = Divergences.of(problem).typical()
    return bool(at_least(confirming / targets, clearing / (problem.num_cells - targets)))


def confirmed_leaders(problem: Problem) -> Bools:
    """For each cell, whether it is worth a probe while it leads.

    With one target, that is D(g||f) + F(K - 1) >= F(K). With equal cells it is `favoured`.
    """
    if problem.num_targets != 1 or len(kinds_of(problem).pairs) == 1:
        return np.full(problem.num_cells, favoured(problem))
    each = Divergences.of(problem)
    probes = problem.num_probes
    with_leader = each.confirming + each.clearing_rates(probes - 1)
    return at_least(with_leader, each.clearing_rates(probes))


def probes_on_leaders(problem: Problem, confirms: bool) -> int:
    """How many of a step's K probes go to the L leading cells.

    The favoured group, leaders or the rest, gets as many as it has cells for.
    """
    targets = known_count(problem, "the split of probes")
    if confirms:
        return min(problem.num_probes, targets)
    return max(0, problem.num_probes - (problem.num_cells - targets))


def typical_rate(problem: Problem) -> float:
    """The paper's I*(M, K, L), for typical cells. Before an onset, clearing tells nothing."""
    targets = known_count(problem, "the rate")
    confirming, clearing = Divergences.of(problem).typical()
    if problem.onset_rate:
        return confirming
    on_targets = probes_on_leaders(problem, favoured(problem))
    on_normal = problem.num_probes - on_targets
    total = 0.0
    if on_targets:  # Tested, since 0 times an infinite divergence is NaN.
        total += on_targets / targets * confirming
    if on_normal:
        total += on_normal / (problem.num_cells - targets) * clearing
    return total


def _harmonic_mean(values: Floats) -> float:
    with np.errstate(divide="ignore"):
        return float(values[0] if (values == values[0]).all() else 1 / np.mean(1 / values))


def at_least(first: Floats | float, second: Floats | float) -> Bools:
    """Whether first >= second, where sides that differ only by rounding count as equal."""
    return np.asarray(np.greater_equal(first, np.multiply(second, 1 - 1e-9)))
