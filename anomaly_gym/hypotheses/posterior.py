"""What the log posteriors say."""

import numpy as np

from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.support.arrays import Floats, Ints


def normalised(logs: Floats) -> Floats:
    """Shift each column in place, so that its exponentials add up to 1."""
    logs -= logs.max(axis=0)
    odds = np.exp(logs)
    # NumPy would sum a lone column in another order, and round it otherwise than in a batch.
    logs -= np.log(odds.sum(axis=0) if odds.shape[1] > 1 else odds.cumsum()[-1])
    return logs


def likeliest_answer(test: HypothesisTest, log_posteriors: Floats) -> tuple[Ints, Floats]:
    """For each row, that answer's number and the posterior probability that it is wrong."""
    chances = np.exp(log_posteriors, order="C")
    if test.answers is not None:
        order = np.argsort(test._answer_of, kind="stable")
        firsts = np.flatnonzero(np.diff(test._answer_of[order], prepend=-1))
        chances = np.add.reduceat(chances[:, order], firsts, axis=1)
    answers = chances.argmax(axis=1)
    chances[np.arange(len(answers)), answers] = 0  # 1 less the largest would lose a small error.
    return answers, chances.sum(axis=1)
