"""Track-and-Stop, of Garivier and Kaufmann (2016), for the best arm at a given error rate."""

import numpy as np

from anomaly_agents.unknown.policies import UnknownPolicy
from anomaly_gym.support.arrays import Bools, Floats, Ints
from anomaly_gym.support.checks import real_number
from anomaly_gym.task import MIN_COST
from anomaly_gym.unknown.problem import BestArm
from anomaly_gym.unknown.theory import LEAST_GAP, best_ratios, evidence_against

_TOLERANCE = 1e-2  # Of the last correction to the shares' logs. The error is far smaller.
_EDGE = 1e-5  # In finding the shares, an estimate stays so far from a mean without any variance.


class TrackAndStop(UnknownPolicy):
    """Follow the best shares of probes for the estimated means, until the evidence is enough.

    After t measurements it probes any arm with fewer than sqrt(t) - M / 2 of them, and otherwise
    the arm that is furthest behind its share (D-tracking). It stops once the log of the generalised
    likelihood ratio against every rival passes ln((ln t + 1) / error). It ignores the prior and c.
    `error` is 0.1 by default.

    With K = 1 and a larger threshold, the paper proves that it errs at most at the rate `error`,
    and that its mean delay over ln(1 / error) tends to T*, the least possible. This threshold is
    the one of the paper's experiments, and has no proof. Nor does K above 1, for which it takes the
    K arms that are furthest behind, or an answer that `max_steps` forces.
    """

    problem: BestArm

    def __init__(self, problem: BestArm, error: float = 0.1, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._error = real_number("error", error, MIN_COST, 0.999)

    def _judge(self, counts: Floats, totals: Floats, steps: Floats) -> tuple[Ints, Bools, Floats]:
        family, num_arms = self.problem.family, self.problem.num_arms
        is_unread = counts == 0
        counts_from_one = np.maximum(counts, 1)
        means, time = totals / counts_from_one, counts_from_one.sum(axis=1, keepdims=True)

        # The leader has the highest mean, and comes first in these arrays.
        ranking = np.arange(len(means))[:, None], np.argsort(-means, axis=1, kind="stable")
        count, of_rivals = np.hsplit(counts_from_one[ranking], [1])
        best, rivals = np.hsplit(means[ranking], [1])
        evidence = evidence_against(family, count, best, of_rivals, rivals)
        is_beaten = evidence > np.log((np.log(time) + 1) / self._error)
        is_sure = is_beaten.all(axis=1) & ~is_unread.any(axis=1)

        shares = np.empty_like(means)
        shares[ranking] = self._best_shares(best, rivals)
        behind = time * shares - counts
        is_starved = is_unread | (counts < np.sqrt(time) - num_arms / 2)
        return ranking[1][:, 0], is_sure, np.where(is_starved, 2 * time - counts, behind)

    def _best_shares(self, best: Floats, rivals: Floats) -> Floats:
        """The shares are not defined at a tie, so a tied rival is moved just below the leader."""
        family = self.problem.family
        if family.is_discrete:
            best = best.clip(_EDGE, family.highest - _EDGE)
        best = np.where(best == family.lowest, _EDGE, best)  # No arm has been read yet.
        least_gap = LEAST_GAP * np.sqrt(family.variance(best))
        ratios = best_ratios(family, best, np.minimum(rivals, best - least_gap), _TOLERANCE)
        weights = np.hstack([np.ones_like(best), ratios])
        shares: Floats = weights / weights.sum(axis=1, keepdims=True)
        return shares
