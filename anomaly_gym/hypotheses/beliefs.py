"""What the evidence in a hypothesis test says, and how fast experiments can add to it.

The first part reads the log posteriors. The second is Chernoff's game, which finds the mixture of
experiments that tells most against the closest rival.
"""

from typing import NamedTuple

import numpy as np

from anomaly_gym.hypotheses.problem import HypothesisTest, distances_of
from anomaly_gym.hypotheses.table import grid_of, roots_of
from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.task import AMPLE_MARGIN

_RARE_MARGIN = 9  # In nats, as `AMPLE_MARGIN` is. It fails about once in 8,000 episodes.


def normalised(logs: Floats) -> Floats:
    """Shift each column in place, so that its exponentials add up to 1."""
    logs -= logs.max(axis=0)
    odds = np.exp(logs)
    # NumPy would sum a lone column in another order, and round it otherwise than in a batch.
    logs -= np.log(odds.sum(axis=0) if odds.shape[1] > 1 else odds.cumsum()[-1])
    return logs


def likeliest_answer(test: HypothesisTest, log_posteriors: Floats) -> tuple[Ints, Floats]:
    """For each row, the likeliest answer and the posterior probability that it is wrong."""
    chances = np.exp(log_posteriors, order="C")
    if test.answers is not None:
        order = np.argsort(test._answer_of, kind="stable")
        firsts = np.flatnonzero(np.diff(test._answer_of[order], prepend=-1))
        chances = np.add.reduceat(chances[:, order], firsts, axis=1)
    answers = chances.argmax(axis=1)
    chances[np.arange(len(answers)), answers] = 0  # 1 less the largest would lose a small error.
    return answers, chances.sum(axis=1)


class Mixture(NamedTuple):
    chances: Floats  # Of running each experiment.
    rate: float  # The divergence from the closest rival, per unit of price.


def rate_of(test: HypothesisTest, hypothesis: int) -> float:
    """The evidence per unit of price against the closest rival, if this hypothesis is true.

    A rival that some outcome rules out does not count, since the cost of that does not grow.
    """
    divergences = against_rivals(test, hypothesis)
    divergences = divergences[np.isfinite(divergences).all(axis=1)]
    return max_min(divergences, np.array(test.prices)).rate if len(divergences) else np.inf


def against_rivals(test: HypothesisTest, hypothesis: int) -> Floats:
    """`[rival, u]`: the divergences from the hypotheses that have another answer."""
    are_rivals = test._answer_of != test._answer_of[hypothesis]
    return test.laws.divergences(hypothesis).compress(are_rivals, axis=0)


def distances_from_rivals(test: HypothesisTest, hypothesis: int) -> Floats:
    """`[rival, u]`: the squared Hellinger distances from the same hypotheses."""
    roots = roots_of(test.laws)
    gaps = roots[test._answer_of != test._answer_of[hypothesis]]
    gaps -= roots[hypothesis]
    return grid_of(test.laws).totals(np.square(gaps, out=gaps)) / 2


def least_pace(test: HypothesisTest) -> float:
    """The distance from the rivals, per unit of price, that the default `max_steps` suffices for.

    Experiments that keep up this squared Hellinger distance rarely run out of steps.
    """
    closest = distances_of(test.laws)[test._answer_of[:, None] != test._answer_of].min()
    needed = test.threshold / 2 + np.log(test.num_hypotheses)
    return float(closest / max(test.prices) * (needed + _RARE_MARGIN) / (needed + AMPLE_MARGIN))


def max_min(divergences: Floats, prices: Floats) -> Mixture:
    """The cheapest counts that gather a nat against every rival, by linear programming."""
    from scipy.optimize import linprog

    gains = np.unique(divergences / prices, axis=0)
    best = gains.max(axis=1, keepdims=True)  # Scaled by these, the rows suit the solver.
    scale = max(float(best.min()), 1e-300)
    best = np.maximum(best, scale)
    spent = linprog(np.ones(len(prices)), -gains / best, -scale / best[:, 0]).x
    # The solver takes a tiny need for none, so each rival is given at least its best experiment.
    lacking = np.maximum(scale - gains @ spent, 0) / best[:, 0]
    np.add.at(spent, gains.argmax(axis=1), lacking)
    counts = np.maximum(spent, 0) / prices
    return Mixture(counts / counts.sum(), float((gains @ spent).min() / spent.sum()))
