"""The rules of HypothesisTest-v0, for episodes side by side. Each has a lane of every array."""

from typing import Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.hypotheses.beliefs import likeliest_answer, normalised
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.randomness import WORLD, place_in, stream_key, uniform_at

MAX_BATCH = 10_000_000
"""The most hypotheses, over all its episodes, that one batch holds."""

_TRUTH, _OUTCOMES = 0, 1  # The two parts of an episode's stream of random numbers.


class HypothesisScoring: ...


class HypothesisEpisodes:
    """An action is an experiment's number, or `stop`. A lane that has ended waits for `start`."""

    def __init__(
        self, test: HypothesisTest, lanes: int, expected_rewards: bool = False, batched: bool = True
    ) -> None:
        lanes = whole_number("num_envs", lanes, 1, MAX_BATCH // test.num_hypotheses)
        self.problem, self.num_lanes, self.stop = test, lanes, test.num_experiments
        self._shape = (lanes,) if batched else ()
        self._is_expected, self._prices = expected_rewards, np.append(test.prices, 0.0)
        self.log_posteriors = np.repeat(test._log_prior[:, None], lanes, axis=1)
        self._seeds, self._keys = np.zeros((2, lanes), np.uint64)
        self._numbers, self.truth, self.delay, self.actions, self.taken = np.zeros((5, lanes), int)
        self.running, self.probed, self.timed_out, self.wrong = np.zeros((4, lanes), bool)
        self.outcomes, self.spent, self.error, self._rewards = np.zeros((4, lanes))

    def spaces(self) -> tuple[spaces.Box, spaces.Discrete]:
        shape = (self.problem.num_hypotheses,)
        return spaces.Box(-LLR_LIMIT, 0, shape, np.float32), spaces.Discrete(self.stop + 1)

    def start(self, lanes: Any, truth: Ints | None = None) -> None:
        """Draw a hypothesis from the prior, unless it is given."""
        if not len(lanes):
            return
        self._keys[lanes] = keys = stream_key(self._seeds[lanes], self._numbers[lanes], WORLD)
        self._numbers[lanes] += 1
        if truth is None:
            ends = np.cumsum(np.exp(self.problem._log_prior))[:-1]
            truth = np.searchsorted(ends, uniform_at(place_in(keys, _TRUTH, 0)))
        self.truth[lanes], self.running[lanes] = truth, True
        self.log_posteriors[:, lanes] = self.problem._log_prior[:, None]
        self.taken[lanes] = self.delay[lanes] = self.spent[lanes] = self.timed_out[lanes] = 0

    def step(self, actions: Ints) -> Ints:
        """Carry out `checked_actions`, and return the lanes that ended."""
        test, running = self.problem, self.running
        self.actions = np.where(running, actions, self.stop)
        self.probed = self.actions != self.stop
        prices = self._prices[self.actions]

        # Run the experiment, and apply Bayes' rule. Lanes that ran none ignore the outcome.
        experiments = self.actions * self.probed
        luck = uniform_at(place_in(self._keys, _OUTCOMES, self.delay))
        self.outcomes = test.laws.draw(self.truth, experiments, luck)
        evidence = test.laws.log_likelihoods(experiments, self.outcomes)
        evidence[:, np.flatnonzero(~self.probed)] = 0
        self.log_posteriors = normalised(np.add(evidence, self.log_posteriors, out=evidence))
        self.taken += running
        self.delay += self.probed
        self.spent += prices

        # A stop declares the likeliest answer. Running out of steps is an error.
        self.timed_out |= self.probed & (self.delay >= test.max_steps)
        ended = np.flatnonzero(running & (self.timed_out | ~self.probed))
        answer, error = likeliest_answer(test, self.log_posteriors.take(ended, axis=1).T)
        self.wrong[ended] = self.timed_out[ended] | (answer != test._answer_of[self.truth[ended]])
        self.error[ended] = np.where(self.timed_out[ended], 1.0, error)
        running[ended] = False

        unit = test.cost if self._is_expected else 1.0
        self._rewards = 0.0 - prices * (test.cost / unit)
        self._rewards[ended] -= (self.error if self._is_expected else self.wrong)[ended] / unit
        return ended

    def observe(self) -> Observations:
        with np.errstate(over="ignore"):
            columns = self.log_posteriors.astype(np.float32)
        rows = columns.clip(-LLR_LIMIT, 0, out=columns).T.copy()
        return rows if self._shape else rows[0]

    def payoffs(self) -> Floats:
        return self._rewards

    def seed(self, lanes: Any, seeds: Any, episodes: Any = 0) -> None:
        """Choose the seed and the number of the episode that these lanes start next."""
        self._seeds[lanes], self._numbers[lanes] = seeds, episodes

    def reseed(self, lanes: Any, seeds: Any) -> None:
        """`seed`, and give the episodes under way other outcomes from now on."""
        self.seed(lanes, seeds)
        self._keys[lanes] = seeds

    def checked_actions(self, given: Any) -> Ints:
        try:
            actions = np.asarray(given)
        except ValueError:
            actions = np.empty(0)
        fits = actions.shape == self._shape and actions.dtype.kind in "iu"
        if not fits or (self.running & ((actions < 0) | (actions > self.stop))).any():
            raise InputError(
                f"expected integers of shape {self._shape}, got {shown(given)}. An action is an "
                f"experiment from 0 to {self.stop - 1:,}, or {self.stop:,} to stop"
            )
        return actions.astype(np.int64, copy=False)
