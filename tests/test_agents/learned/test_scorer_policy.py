import numpy as np
import pytest

from anomaly_agents.learned.scorer_policy import disorder
from anomaly_gym import Problem
from anomaly_gym.search.views.scored import ScoredView


def pushes(problem, sums, logits):
    """Which way the guide moves each listed cell's score, over every choice of pairs."""
    ranked = ScoredView(problem).rank(np.float32([sums] * 8))
    draws = (np.arange(8) + 0.5) / 8
    gradient = disorder(ranked.features, np.float32([logits] * 8), draws)
    return np.sign(-gradient.sum(axis=0)).tolist()


@pytest.mark.parametrize(
    ("lead", "score", "expected"),
    [
        (1, -0.1, [1, -1, -1, -1, -1]),  # Parked behind cells that nothing is known of.
        (1, 0.4, [1, -1, -1, -1, -1]),  # Ahead, by less than half its lead.
        (1, 0.6, [0] * 5),
        (0, -0.1, [0] * 5),  # Equal cells have no order.
        (4, -0.1, [0] * 5),  # e^4 / (e^4 + 99) is 0.36, so rewards decide.
    ],
)
def test_an_unlikely_leader_must_outscore_lesser_cells(lead, score, expected):
    assert pushes(Problem(100), [lead] + [0] * 99, [score, 0, 0, 0, 0]) == expected


def test_it_leaves_to_rewards_whether_a_switch_is_worth_it():
    problem = Problem(100, switch_cost=0.01)
    sums = [1] + [0] * 99 + [0, 1] + [0] * 98  # Cell 1 was just probed.
    assert pushes(problem, sums, [1, 5, 0, 0, 0, 0]) == [0] * 6
    assert pushes(problem, sums, [5, 1, 0, 0, 0, 0]) == [0] * 6
