"""The hand-made agents that stop on the posterior.

They all stop once the posterior error is at most c (1 + steps). A fixed level would be far worse,
since the means may be too close to tell apart: this one gives up when the time spent has cost as
much as the error that is left. Nothing is proven of that rule, except what it says. If the means do
come from the priors, each answer is wrong with a probability of at most c (1 + steps), and no
episode lasts beyond 1 / c steps.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from anomaly_agents.agent import BatchAgent, Copyable, ForOneProblem
from anomaly_gym.constants import DECLARE, PROBE
from anomaly_gym.support.arrays import Bools, Floats, Ints, Observations
from anomaly_gym.support.checks import real_number
from anomaly_gym.support.randomness import seed_word
from anomaly_gym.unknown.beliefs import error_of, of_others
from anomaly_gym.unknown.problem import UnknownTask


class UnknownPolicy(ForOneProblem, Copyable, BatchAgent):
    """An agent for one problem. It needs no state, since the counts tell it the time.

    On the last action that `max_steps` allows, it declares its answer in any case.
    """

    problem: UnknownTask

    def __init__(self, problem: UnknownTask, seed: int | None = None) -> None:
        self.problem, self.env_id = problem, problem.env_id
        self.observation_space, self.action_space = problem.spaces()
        self._width = 2 * problem.num_cells
        self._generator = np.random.default_rng(None if seed is None else seed_word(seed))

    @abstractmethod
    def _judge(self, counts: Floats, totals: Floats, steps: Floats) -> tuple[Ints, Bools, Floats]:
        """Each row's answer, whether it is sure enough, and how much it wants each cell probed."""

    def _decide(self, observations: Observations) -> Ints:
        counts, totals = self.problem.counts_and_totals(observations)
        steps = counts.sum(axis=1) / self.problem.num_probes
        answers, is_sure, wanted = self._judge(counts, totals, steps)
        stops = is_sure | (steps >= self.problem.max_steps - 1)
        cells = np.argsort(-wanted, axis=1, kind="stable")[:, : self.problem.num_probes]
        cells[stops] = answers[stops, None]
        return np.column_stack([np.where(stops, DECLARE, PROBE), cells])

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, None]:
        return self._decide(observations), None

    # The rest serves `evaluate`, and is no part of any policy.

    @property
    def _stands_for_predict(self) -> bool:
        """Whether `evaluate` may leave out the rows whose episodes are over."""
        return self._has_our_predict

    def _rewind(self, seed: int, first_episode: int) -> None:
        """Each block of episodes gets random choices of its own."""
        self._generator = np.random.default_rng([seed, first_episode])


class _Bayesian(UnknownPolicy):
    @abstractmethod
    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        """A score for each cell. The K highest are probed, and of equal ones the first."""

    def _judge(self, counts: Floats, totals: Floats, steps: Floats) -> tuple[Ints, Bools, Floats]:
        posterior = self.problem.posterior_from(counts, totals)
        leaders = posterior.argmax(axis=1)
        is_sure = error_of(posterior, leaders) <= self.problem.cost * (1 + steps)
        return leaders, is_sure, self._wanted(counts, totals, posterior)


class RoundRobin(_Bayesian):
    """Probe cells 0, 1, ..., M - 1, 0, ... in turn, K at a time. It is not optimal in any limit."""

    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        return -counts


class Random(_Bayesian):
    """Probe K different cells, drawn uniformly. It is not optimal in any limit."""

    _stands_for_predict = False  # Its draws depend on the rows that it is given.

    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        return self._generator.random(counts.shape)


class Thompson(_Bayesian):
    """Draw K different cells from the posterior.

    It is proven to earn much in a bandit, and not to identify quickly. Here it can stay on two
    cells that differ, and never learn from the others which of the two is normal.
    """

    _stands_for_predict = False

    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        with np.errstate(divide="ignore"):  # The highest sums are draws without replacement.
            return np.log(posterior) + self._generator.gumbel(size=counts.shape)


class ShareToLeader(_Bayesian):
    """Probe the leader while it has less than `share` of all probes, and else the least probed.

    This is the agent `dgf`. The paper's DGF either confirms the leader or clears its rivals. Here
    both are needed, since the rivals also show what normal looks like. Cohen and Zhao's theorems do
    not cover this policy, and none is claimed. The default share did well on the named problems.
    """

    def __init__(self, problem: UnknownTask, share: float = 1 / 3, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._share = real_number("share", share, 0, 1)

    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        leaders = np.arange(len(counts)), posterior.argmax(axis=1)
        wanted = -counts
        wanted[leaders] = np.where(
            counts[leaders] < self._share * counts.sum(axis=1), np.inf, wanted[leaders]
        )
        return wanted


class TopTwo(_Bayesian):
    """Probe the likeliest arm or its best challenger, whichever has more doubt per measurement.

    The doubt about an arm that is the best with probability p is p (1 - p), and the best challenger
    is the rival with the most of it per measurement. Once two arms are left, they take turns.

    Russo (2016) proves the best rate for top-two rules that choose by a well-tuned coin. His proof
    does not cover this one, which had a lower risk on the named problems.
    """

    def _wanted(self, counts: Floats, totals: Floats, posterior: Floats) -> Floats:
        complement = of_others(posterior)  # It is 1 - p, and precise even where p is nearly 1.
        return posterior * complement / (counts + 1)
