"""A hypothesis test as a world to score in."""

from typing import Any

import numpy as np

from anomaly_gym.agent import Agent, check_spaces
from anomaly_gym.constants import TEST_ID
from anomaly_gym.evaluation.outcomes import Outcomes, blank_outcomes
from anomaly_gym.evaluation.world import Lanes, World
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.support.arrays import Ints

_HYPOTHESES_IN_LANES, _FEWEST_LANES, _MOST_LANES = 2**14, 16, 1024


class HypothesisWorld(World):
    episodes_per_lane, usual_episodes, most_episodes = 16, 10_000, 10**9
    is_thread_safe = True

    def __init__(self, test: HypothesisTest) -> None:
        self.problem = test
        fitting = _HYPOTHESES_IN_LANES // test.num_hypotheses
        self.most_lanes = min(max(fitting, _FEWEST_LANES), _MOST_LANES)

    def check(self, agent: Agent) -> None:
        check_spaces(agent, *HypothesisEpisodes(self.problem, 1).spaces(), f"this test's {TEST_ID}")
        self.problem.check_made_for(agent)

    def lanes(self, count: int, seed: int) -> Lanes:
        return _HypothesisLanes(HypothesisEpisodes(self.problem, count), seed)


class _HypothesisLanes(Lanes):
    def __init__(self, episodes: HypothesisEpisodes, seed: int) -> None:
        self._episodes, self._seed = episodes, np.uint64(seed)
        # Until it starts, a lane shows certainty, on which an agent wastes no thought.
        episodes.log_posteriors[0], episodes.log_posteriors[1:] = 0, -np.inf

    def start(self, lanes: Ints, episodes: Ints) -> None:
        self._episodes.seed(lanes, self._seed, episodes)
        self._episodes.start(lanes)

    def observe(self) -> Any:
        return self._episodes.observe()

    def checked_actions(self, given: Any) -> Ints:
        return self._episodes.checked_actions(given)

    def step(self, actions: Ints, lanes: Ints) -> tuple[Ints, Outcomes]:
        own = self._episodes
        ended = own.step(actions)
        outcomes = blank_outcomes(len(ended))
        outcomes["risk"] = own.error[ended] + own.problem.cost * own.spent[ended]
        outcomes["posterior_error"], outcomes["wrong"] = own.error[ended], own.wrong[ended]
        outcomes["delay"] = outcomes["duration"] = own.delay[ended]
        outcomes["truncated"], outcomes["lacks_switches"] = own.timed_out[ended], True
        return ended, outcomes
