"""Policies for hypothesis tests. The hand-made ones stop once the posterior error is at most c."""

from abc import abstractmethod
from typing import Any

import numpy as np

from anomaly_agents.agent import BatchAgent, Copyable, ForOneProblem
from anomaly_agents.hypotheses import indices
from anomaly_agents.starving import MOST_SLOWDOWN, dependable
from anomaly_gym import HypothesisTest
from anomaly_gym.constants import TEST_ID
from anomaly_gym.hypotheses.beliefs import (
    against_rivals,
    distances_from_rivals,
    least_pace,
    likeliest_answer,
    max_min,
)
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.support.arrays import Floats, Ints, Observations
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.randomness import seed_word

EXPLORATION = 0.05
_LITTLE_DOUBT = 1e-3


class Experimenter(ForOneProblem, Copyable, BatchAgent):
    """An agent for one hypothesis test. `seed` fixes its random choices in your own loop."""

    env_id = TEST_ID
    problem: HypothesisTest

    def __init__(self, problem: HypothesisTest, seed: int | None = None) -> None:
        self.problem = problem
        self._width = problem.num_hypotheses
        self._prices = np.array(problem.prices)
        self.observation_space, self.action_space = HypothesisEpisodes(problem, 1).spaces()
        self._generator = np.random.default_rng(None if seed is None else seed_word(seed))

    @abstractmethod
    def _choose(self, observations: Observations) -> Ints:
        """An action for each row that goes on."""

    def _stopping_error(self) -> float:
        return float(self.problem.cost)

    def _predict_batch(
        self, observations: Observations, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, None]:
        if not (observations <= 1e-3).all():
            raise InputError(
                f"an observation of {TEST_ID} holds log probabilities, so no value may be NaN or "
                f"above 0, got {shown(observations[~(observations <= 1e-3)][0])}"
            )
        _, errors = likeliest_answer(self.problem, observations.astype(np.float64))
        actions = np.full(len(observations), self.problem.num_experiments)  # The action that stops.
        goes_on = errors > self._stopping_error()
        if goes_on.any():
            actions[goes_on] = self._choose(observations[goes_on])
        return actions, None

    def _rewind(self, seed: int, first_episode: int) -> None:
        self._generator = np.random.default_rng([seed, first_episode])


class RandomExperiments(Experimenter):
    """Every experiment is as likely as any other."""

    def _choose(self, observations: Observations) -> Ints:
        return self._generator.integers(self.problem.num_experiments, size=len(observations))


class MostInformation(Experimenter):
    """The experiment with the most mutual information with the hypothesis, for its price.

    That may tell next to nothing about the answer. It may only tell apart hypotheses that share an
    answer; or, once little doubt is left, it may be rated for an outcome that would overturn the
    leader. If it is too slow to finish within the default `max_steps`, the experiment that refutes
    the other answers fastest, for its price, is run in its place.
    """

    _index = staticmethod(indices.mutual_information)

    def __init__(self, problem: HypothesisTest, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._least_refutation = least_pace(problem) * self._prices
        self._shares_answers = problem._answer_of.max() + 1 < problem.num_hypotheses

    def _choose(self, observations: Observations) -> Ints:
        test = self.problem
        chances = indices.chances_of(test, observations, self._stopping_error())
        experiments = indices.best_of(self._index(test.laws, chances), self._prices)
        if self._shares_answers:
            self._replace_slow(experiments, chances, np.arange(len(chances)))
        elif test.cost < _LITTLE_DOUBT:
            nearly_sure = np.flatnonzero(indices.largest_in_rows(chances) > 1 - _LITTLE_DOUBT)
            self._replace_slow(experiments, chances, nearly_sure)
        return experiments

    def _replace_slow(self, experiments: Ints, chances: Floats, rows: Ints) -> None:
        if not len(rows):
            return
        refuted = indices.refutation(self.problem, chances[rows], experiments[rows])
        slow = rows[refuted < self._least_refutation[experiments[rows]]]
        if len(slow):
            refuted = indices.refutation(self.problem, chances[slow])
            experiments[slow] = indices.best_of(refuted, self._prices)


class MostDivergence(MostInformation):
    """The same by the extrinsic Jensen-Shannon divergence, of Naghshvar and Javidi."""

    _index = staticmethod(indices.extrinsic_divergence)


class ChernoffTest(Experimenter):
    """Draw from the mixture that best tells the likeliest hypothesis from its closest rival."""

    def __init__(self, problem: HypothesisTest, seed: int | None = None) -> None:
        super().__init__(problem, seed)
        self._mixtures: dict[int, Floats] = {}

    def mixture(self, hypothesis: int) -> Floats:
        """The chance of each experiment while this hypothesis leads."""
        if hypothesis not in self._mixtures:
            divergences = against_rivals(self.problem, hypothesis)
            distances = distances_from_rivals(self.problem, hypothesis)
            chances = self._by_divergence(divergences)
            if self._starves_a_rival(chances, distances):
                chances = max_min(dependable(divergences, distances), self._prices).chances
            self._mixtures[hypothesis] = chances
        return self._mixtures[hypothesis]

    def _by_divergence(self, divergences: Floats) -> Floats:
        """Chernoff's own mixture.

        A wrong leader is told from the truth, and so loses its lead. But where a divergence is
        infinite, the game would wait for an outcome that may be very rare. Such a divergence counts
        as the threshold, and a few draws are then uniform.
        """
        is_finite = np.isfinite(divergences)
        cap = divergences.max(where=is_finite, initial=self.problem.threshold)
        chances = max_min(np.minimum(divergences, cap), self._prices).chances
        if not is_finite[:, chances > 0].all():
            chances = (1 - EXPLORATION) * chances + EXPLORATION / len(chances)
        return chances

    def _starves_a_rival(self, chances: Floats, distances: Floats) -> bool:
        """Per unit of price, and against spending as much on each experiment as on any other."""
        slowest = (distances @ chances).min() / (self._prices @ chances)
        slowest_at_random = (distances / self._prices).mean(axis=1).min()
        return bool(MOST_SLOWDOWN * slowest < slowest_at_random)

    def _choose(self, observations: Observations) -> Ints:
        leaders, places = np.unique(observations.argmax(axis=1), return_inverse=True)
        ends = np.cumsum([self.mixture(leader) for leader in leaders.tolist()], axis=1)
        draws = self._generator.random((len(places), 1)) * ends[places, -1:]
        return np.asarray((ends[places] <= draws).sum(axis=1))
