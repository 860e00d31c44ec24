"""A hypothesis test as pairs. A large one keeps each hypothesis's closest rivals."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from anomaly_agents.bounds.pairs.effort import Effort
from anomaly_agents.bounds.pairs.ledger import STOPS, Ledger, Measurement, Pairs
from anomaly_gym import HypothesisTest
from anomaly_gym.hypotheses.problem import distances_of
from anomaly_gym.support.arrays import Ints


def pairs_of_test(test: HypothesisTest, effort: Effort) -> Pairs:
    table, answers = test.laws, test._answer_of.tolist()
    listed, has_third = _affordable(test, effort), max(answers) > 1
    rivals = Counter(hypothesis for pair in listed for hypothesis in pair)
    measured = np.full((len(listed), max(map(len, listed.values()))), -1)
    ledger = Ledger(len(listed), 1, measured.shape[1])
    numbers: dict[Measurement, int] = {}
    for pair, (sides, experiments) in enumerate(listed.items()):
        for move, laws in enumerate(table.numbers[experiments][:, sides].tolist()):
            measurement = (((table.laws[laws[0]], table.laws[laws[1]]),),)
            measured[pair, move] = numbers.setdefault(measurement, len(numbers))
        for side, (own, rival) in enumerate([sides, sides[::-1]]):
            for move, experiment in enumerate(experiments.tolist()):
                share = ledger.share((own, experiment), rival)
                ledger.charge((pair, side), [STOPS + move], share, test.prices[experiment])
            names = own, rival, answers[rival]
            ledger.charge_errors((pair, side), names, 1, rivals[own] * has_third, 1 / test.cost)
    return Pairs(
        np.exp(test._log_prior)[np.array(list(listed))],
        list(numbers),
        measured,
        np.zeros(measured.shape[1], np.int64),
        ledger.closed(),
        has_third,
        reach=max(test.threshold + math.log(max(rivals.values()) / min(test.prices)), 1),
    )


def _affordable(test: HypothesisTest, effort: Effort) -> dict[tuple[int, int], Ints]:
    """Pairs, each with the experiments that tell it apart. One left out only lowers the bound."""
    numbers, listed = test.laws.numbers, dict[tuple[int, int], Ints]()
    moves, laws = 0, set[tuple[int, ...]]()
    most_laws = effort.most_measurements(test.laws.laws[:100])
    for one, other in _closest_first(test):
        if (one, other) not in listed:
            telling = np.flatnonzero(numbers[:, one] != numbers[:, other])
            moves = max(moves, len(telling))
            laws |= set(map(tuple, numbers[telling][:, [one, other]].tolist()))
            if listed and (len(listed) >= effort.most_pairs(moves) or len(laws) > most_laws):
                break
            listed[one, other] = telling
    return listed


def _closest_first(test: HypothesisTest) -> Iterator[tuple[int, int]]:
    are_rivals = test._answer_of[:, None] != test._answer_of
    nearest = np.argsort(np.where(are_rivals, distances_of(test.laws), np.inf), kind="stable")
    likeliest = np.argsort(-test._log_prior, kind="stable").tolist()
    for rank in range(test.num_hypotheses - 1):
        for own in likeliest:
            if are_rivals[own, rival := int(nearest[own, rank])]:
                yield min(own, rival), max(own, rival)
