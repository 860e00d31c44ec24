"""The rules of HypothesisTest-v0, for a batch of episodes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from anomaly_gym.constants import LLR_LIMIT
from anomaly_gym.episodes import ArrayEpisodes, Rows
from anomaly_gym.hypotheses.beliefs import likeliest_answer, normalised
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.support.arrays import Ints, Observations
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.support.randomness import place_in, uniform_at

if TYPE_CHECKING:
    from anomaly_gym.hypotheses.pictures import Posteriors

MAX_BATCH = 10_000_000
"""The most hypotheses, over all its episodes, that one batch holds."""

_TRUTH, _OUTCOMES = 0, 1  # The two parts of an episode's stream of random numbers.


class HypothesisEpisodes(ArrayEpisodes):
    """An action is an experiment's number, or `stop`."""

    task_class = HypothesisTest
    options = {"expected_rewards": False}  # noqa: RUF012
    reset_options = ("targets",)

    problem: HypothesisTest

    def __init__(self, test: HypothesisTest, size: int, expected_rewards: bool = False) -> None:
        if not isinstance(expected_rewards, bool | np.bool_):
            raise InputError(
                f"expected_rewards must be True or False, got {shown(expected_rewards)}"
            )
        size = whole_number("num_envs", size, 1, MAX_BATCH // test.num_hypotheses)
        super().__init__(test, size)
        self.pays_posterior_error = bool(expected_rewards)
        self.stop = test.num_experiments
        self._prices = np.append(test.prices, 0.0)  # Stopping is free.

        self.log_posteriors = np.repeat(test._log_prior[:, None], size, axis=1)  # A column each.
        self.truth = np.zeros(size, np.int64)
        self.actions = np.zeros(size, np.int64)
        self.delay = np.zeros(size, np.int64)  # The number of experiments.
        self.spent = np.zeros(size)  # The sum of their prices.
        self.wrong = np.zeros(size, np.bool_)
        self.error = np.zeros(size)  # The posterior probability that the answer is wrong.

    def spaces(self) -> tuple[spaces.Box, spaces.Discrete]:
        shape = (self.problem.num_hypotheses,)
        return spaces.Box(-LLR_LIMIT, 0, shape, np.float32), spaces.Discrete(self.stop + 1)

    def begin(self, rows: Rows, **forced: Ints) -> None:
        """Draw a hypothesis from the prior, unless one is forced."""
        if "targets" in forced:
            self.truth[rows] = forced["targets"]
        else:
            ends = np.cumsum(np.exp(self.problem._log_prior))[:-1]
            luck = uniform_at(place_in(self.keys[rows], _TRUTH, 0))
            self.truth[rows] = np.searchsorted(ends, luck)
        self.log_posteriors[:, rows] = self.problem._log_prior[:, None]
        self.delay[rows] = self.spent[rows] = 0

    def advance(self, actions: Ints) -> Ints:
        test = self.problem
        self.actions = np.where(self.running, actions, self.stop)
        self.probed = self.actions != self.stop
        prices = self._prices[self.actions]

        # Run the experiment, and apply Bayes' rule. Rows that ran none ignore the outcome.
        experiments = np.where(self.probed, self.actions, 0)
        luck = uniform_at(place_in(self.keys, _OUTCOMES, self.delay))
        outcomes = test.laws.draw(self.truth, experiments, luck)
        evidence = test.laws.log_likelihoods(experiments, outcomes)
        evidence[:, np.flatnonzero(~self.probed)] = 0
        self.log_posteriors = normalised(np.add(evidence, self.log_posteriors, out=evidence))
        self.measurements = np.where(self.probed, outcomes, 0.0)[:, None]
        self.delay += self.probed
        self.spent += prices

        # A stop declares the likeliest answer. Running out of steps is an error.
        self.timed_out |= self.probed & (self.delay >= test.max_steps)
        ended = np.flatnonzero(self.running & (self.timed_out | ~self.probed))
        answer, error = likeliest_answer(test, self.log_posteriors.take(ended, axis=1).T)
        self.wrong[ended] = self.timed_out[ended] | (answer != test._answer_of[self.truth[ended]])
        self.error[ended] = np.where(self.timed_out[ended], 1.0, error)

        if self.pays_posterior_error:  # Then the rewards are in units of c.
            self.rewards = 0.0 - prices
            self.rewards[ended] -= self.error[ended] / test.cost
        else:
            self.rewards = 0.0 - prices * test.cost
            self.rewards[ended] -= self.wrong[ended]
        return ended

    def observe(self) -> Observations:
        with np.errstate(over="ignore"):
            columns = self.log_posteriors.astype(np.float32)
        return columns.clip(-LLR_LIMIT, 0, out=columns).T.copy()

    def facts(self, rows: Rows) -> dict[str, Any]:
        return {
            "is_success": ~self.wrong[rows],
            "targets": self.truth[rows][:, None],
            "delay": self.delay[rows],
        }

    def scene(self, row: int) -> "Posteriors":
        from anomaly_gym.hypotheses.pictures import Posteriors

        return Posteriors.of(self, row)

    def describe_actions(self) -> str:
        return f"an experiment from 0 to {self.stop - 1:,}, or {self.stop:,} to stop"

    def checked_option(self, name: str, value: Any) -> Ints:
        return self.one_target(value, "hypothesis", self.problem.num_hypotheses)
