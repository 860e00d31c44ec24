"""What the network is shown where distributions are unknown, and the rule that it starts from.

Agent files hold weights for these very numbers, so a change to them needs a new family.
"""

import math

import numpy as np

from anomaly_agents.learned.evidence import BARRED, Evidence, evidence
from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.support.arrays import Floats, Observations
from anomaly_gym.unknown.beliefs import of_others
from anomaly_gym.unknown.problem import BestArm, UnknownSearch, UnknownTask

_TINY = 1e-30
_FARTHEST = 8.0  # Of a log that the network sees, in nats.
_HOLD = 0.5  # The weight of the hand-made rules in the scores. With more, less is explored.
_TIE_BREAK = 2e-5  # For each rank. It outweighs the networks' rounding errors.


class UnknownEvidence:
    """The cells are ranked by their posterior. A network that says 0 plays a hand-made rule.

    That rule stops as the hand-made agents do. It probes arms as `top-two` does, and gives the
    leader of a search about a third of the probes, as `dgf` does.
    """

    def __init__(self, problem: UnknownTask) -> None:
        self._problem = problem
        # Means that are too close to tell apart make the risk go as the root of c.
        self.typical_cost = min(
            2 * math.sqrt(problem.cost * problem.num_cells / problem.num_probes), 1.0
        )

    def __call__(self, observations: Observations) -> Evidence:
        return self.with_head_starts(observations)[0]

    def with_head_starts(self, observations: Observations) -> tuple[Evidence, Observations]:
        """The evidence, and what is added to each cell's score."""
        problem, num_cells = self._problem, self._problem.num_cells
        counts, totals = problem.counts_and_totals(observations)
        chances = problem.posterior_from(counts, totals)
        ranking = np.argsort(-chances, axis=1, kind="stable")
        places = ranking + num_cells * np.arange(len(ranking))[:, None]
        counts, totals, chances = counts.take(places), totals.take(places), chances.take(places)

        is_leader = np.broadcast_to(np.arange(num_cells) == 0, chances.shape)
        error = chances[:, 1:].sum(axis=1) + _TINY
        of_error = np.where(is_leader, 0, chances / error[:, None])
        doubts = np.log(chances * np.where(is_leader, error[:, None], 1 - chances) + _TINY)
        doubts = np.maximum(doubts - doubts[:, :1], -2 * _FARTHEST)
        probes = counts.sum(axis=1)
        shares = np.log((counts + 1) / (probes[:, None] / num_cells + 1))  # 0 for an even share.
        if isinstance(problem, BestArm):
            wanted = doubts
            gaps, of_level = self._of_arms(problem, counts, totals)
        else:
            assert isinstance(problem, UnknownSearch)
            wanted = is_leader * max(math.log((num_cells - 1) / 2), 0)
            gaps, of_level = self._of_search(problem, counts, totals)
        z_scores = np.tanh(gaps * np.sqrt(counts) / 3)
        of_cells = [is_leader, 2 * chances, of_error, doubts / 4 + 1, np.abs(z_scores)]
        of_cells.append(z_scores * np.sign(gaps[:, :1]))  # Whether it differs as the leader does.

        steps = probes / problem.num_probes
        spent = problem.cost * (1 + steps)
        margin = np.log(spent / error).clip(-_FARTHEST, _FARTHEST)
        typical_steps = self.typical_cost / problem.cost
        of_whole = [
            error,  # The critic relies on its being first.
            np.maximum(np.log(error / self.typical_cost), -_FARTHEST) / 2,
            margin / 2,
            np.tanh(margin),
            np.log(spent / self.typical_cost) / 2,
            np.minimum(spent / self.typical_cost, 5) / 2,
            np.log(gaps[:, 0] ** 2 * typical_steps / num_cells + 0.1) / 3,  # Nats to be had.
            np.tanh(gaps[:, 0]),
            2 * of_error[:, 1] - 1,
            shares[:, 0],
            shares[:, 1],
            shares.min(axis=1),
            *of_level,
        ]

        head_starts = np.zeros((len(ranking), 2), np.float32)
        head_starts[:, DECLARE] = _HOLD * margin
        # A probe cannot pay if it costs more than the error. Nor may an episode go on for ever.
        is_over = (error <= problem.cost) | (spent > 1) | (steps >= problem.max_steps - 1)
        head_starts[is_over, PROBE] = BARRED
        of_probes = _HOLD * (wanted - shares) - _TIE_BREAK * np.arange(num_cells)
        return evidence(ranking, of_cells, of_whole, head_starts), of_probes.astype(np.float32)

    def _of_search(
        self, problem: UnknownSearch, counts: Floats, totals: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Each cell's gap from the rest, and where the leader's rest lies in either prior."""
        f, g = problem.priors
        of_rest = f.estimate(of_others(counts), of_others(totals))
        expected = [prior.estimate(np.zeros(1), np.zeros(1)) for prior in (f, g)]
        of_level = [np.tanh(self._gaps(of_rest[:, 0], mean) / 3) for mean in expected]
        return self._gaps(g.estimate(counts, totals), of_rest), of_level

    def _of_arms(
        self, problem: BestArm, counts: Floats, totals: Floats
    ) -> tuple[Floats, list[Floats]]:
        """Each arm's gap from the likeliest other arm, and where the leader lies in the prior."""
        prior = problem.prior
        means = prior.estimate(counts, totals)
        others = np.where(np.arange(problem.num_arms) == 0, means[:, 1:2], means[:, :1])
        level = self._gaps(means[:, 0], np.array([prior.total / prior.count]))
        return self._gaps(means, others), [np.tanh(level * math.sqrt(prior.count) / 2)]

    def _gaps(self, means: Floats, others: Floats) -> Floats:
        """In standard deviations of one measurement."""
        variances = self._problem.family.variance((means + others) / 2)
        return np.asarray((means - others) / np.sqrt(variances + _TINY))
