"""The lower bound for a hypothesis test, from its pairs of hypotheses.

A large test keeps only each hypothesis's closest rivals.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from anomaly_agents.bounds.base import Proofs
from anomaly_agents.bounds.pairs import (
    STOPS,
    CostShares,
    Effort,
    Measurement,
    Pairs,
    bound_from_pairs,
)
from anomaly_gym import HypothesisTest
from anomaly_gym.hypotheses.problem import distances_of
from anomaly_gym.support.arrays import Ints


class HypothesisProofs(Proofs[HypothesisTest]):
    """Every test has a bound from pairs, and none has an exact solver."""

    def prove(self, problem: HypothesisTest, work: float, progress: bool | None) -> float:
        return by_pairs(problem, work, progress)


def by_pairs(test: HypothesisTest, work: float, progress: bool | None = False) -> float:
    """A lower bound on the risk / c."""
    return bound_from_pairs(functools.partial(pairs_of_test, test), work, progress)


def pairs_of_test(test: HypothesisTest, effort: Effort) -> Pairs:
    """A pair's moves are the experiments that tell its two hypotheses apart."""
    table = test.laws
    answers = test._answer_of.tolist()
    has_third = max(answers) > 1
    listed = _affordable(test, effort)
    rivals = Counter(hypothesis for pair in listed for hypothesis in pair)
    measured = np.full((len(listed), max(map(len, listed.values()))), -1)
    shares = CostShares(len(listed), 1, measured.shape[1])
    numbers: dict[Measurement, int] = {}
    for pair, (sides, experiments) in enumerate(listed.items()):
        for move, (first, second) in enumerate(table.numbers[experiments][:, sides].tolist()):
            measurement = (((table.laws[first], table.laws[second]),),)
            measured[pair, move] = numbers.setdefault(measurement, len(numbers))
        for side, (truth, rival) in enumerate([sides, sides[::-1]]):
            for move, experiment in enumerate(experiments.tolist()):
                share = shares.share((truth, experiment), rival)
                shares.charge((pair, side), [STOPS + move], share, test.prices[experiment])
            names = truth, rival, answers[rival]
            takers = rivals[truth] if has_third else 0
            shares.charge_errors((pair, side), names, 1, takers, 1 / test.cost)
    return Pairs(
        np.exp(test._log_prior)[np.array(list(listed))],
        list(numbers),
        measured,
        np.zeros(measured.shape[1], np.int64),
        shares.closed(),
        has_third,
        reach=max(test.threshold + math.log(max(rivals.values()) / min(test.prices)), 1),
    )


def _affordable(test: HypothesisTest, effort: Effort) -> dict[tuple[int, int], Ints]:
    """Pairs, each with the experiments that tell it apart. One left out only lowers the bound."""
    numbers = test.laws.numbers
    listed: dict[tuple[int, int], Ints] = {}
    measurements: set[tuple[int, ...]] = set()
    moves = 0
    most = effort.most_measurements(test.laws.laws[:100])
    for one, other in _closest_first(test):
        if (one, other) not in listed:
            telling = np.flatnonzero(numbers[:, one] != numbers[:, other])
            moves = max(moves, len(telling))
            measurements |= set(map(tuple, numbers[telling][:, [one, other]].tolist()))
            if listed and (len(listed) >= effort.most_pairs(moves) or len(measurements) > most):
                break
            listed[one, other] = telling
    return listed


def _closest_first(test: HypothesisTest) -> Iterator[tuple[int, int]]:
    are_rivals = test._answer_of[:, None] != test._answer_of
    nearest = np.argsort(np.where(are_rivals, distances_of(test.laws), np.inf), kind="stable")
    likeliest = np.argsort(-test._log_prior, kind="stable").tolist()
    for rank in range(test.num_hypotheses - 1):
        for hypothesis in likeliest:
            rival = int(nearest[hypothesis, rank])
            if are_rivals[hypothesis, rival]:
                yield min(hypothesis, rival), max(hypothesis, rival)
