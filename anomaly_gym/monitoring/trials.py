"""Episodes with injected faults, played to their ends, for a backtest and for training."""

from typing import Any

import numpy as np

from anomaly_gym.agent import Agent, answer_of
from anomaly_gym.constants import DECLARE
from anomaly_gym.monitoring.agents import Chooser
from anomaly_gym.monitoring.episodes import MonitoringEpisodes
from anomaly_gym.monitoring.problem import MonitoringProblem
from anomaly_gym.support.arrays import Floats, Records
from anomaly_gym.support.randomness import seed_word

_LANES, _SENSORS_AT_ONCE = 512, 100_000


class Declaring:
    """An agent's choice of sensors, under the monitor's own alarm."""

    def __init__(self, agent: Agent) -> None:
        self._agent, self._monitor = agent, Chooser("monitor")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        answer, state = answer_of(self._agent, observation, state, episode_start, deterministic)
        actions, verdicts = np.array(answer), self._monitor.predict(observation)[0]
        if actions.ndim == 2 and len(actions) == len(verdicts) and actions.shape[1] > 1:
            declares = verdicts[:, 0] == DECLARE
            actions[:, 0], actions[declares, 1] = verdicts[:, 0], verdicts[declares, 1]
        return actions, state


def played(stage: MonitoringProblem, agent: Agent, count: int, seed: int) -> Records:
    """A record of each episode. With one seed, every agent meets the same faults."""
    size, found = min(_LANES, _SENSORS_AT_ONCE // stage.num_cells), []
    for first in range(0, count, size):
        lanes = np.arange(min(size, count - first))
        episodes = MonitoringEpisodes(stage, len(lanes))
        episodes.seed(lanes, seed_word(seed), first + lanes)
        episodes.start(lanes)
        own = agent.for_episodes(seed, first) if isinstance(agent, Chooser) else agent
        actions, state = np.zeros((len(lanes), 1 + stage.num_probes), np.int64), None
        while episodes.running.any():
            if isinstance(own, Chooser):  # It keeps no state, so it can skip those that have ended.
                running = np.flatnonzero(episodes.running)
                actions[running] = own.predict(episodes.observe(running))[0]
            else:
                actions, state = answer_of(
                    own, episodes.observe(), state, episodes.num_actions == 0, True
                )
            episodes.step(episodes.checked_actions(actions))
        found.append(episodes.episodes)
    return np.concatenate(found)


def risks(stage: MonitoringProblem, episodes: Records) -> Floats:
    """Minus the return of each."""
    return np.asarray(stage.cost * episodes["delay"] + episodes["wrong"])
