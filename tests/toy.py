"""A whole task in one file: which way does this coin lean? `test_tasks.py` puts it to work."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from anomaly_agents import tasks
from anomaly_gym import catalogue
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.episodes import ArrayEpisodes
from anomaly_gym.support.randomness import place_in, uniform_at
from anomaly_gym.task import Task

TOSS, SAY_HEADS, SAY_TAILS = range(3)
LEAN, TOSSES = range(2)  # Each use of chance has its own part of an episode's random numbers.


@dataclass(frozen=True)
class Coin(Task):
    noun, env_id = "coin", "Coin-v0"

    bias: float = 0.75
    cost: float = 0.01
    max_steps: int = 200

    def episodes(self, size):
        return CoinEpisodes(self, size)


class CoinEpisodes(ArrayEpisodes):
    task_class = Coin

    def __init__(self, coin, size):
        super().__init__(coin, size)
        self.leans_to_heads, self.wrong = np.zeros((2, size), bool)
        self.lead, self.tosses = np.zeros((2, size), int)

    def spaces(self):
        most = self.problem.max_steps
        return spaces.Box(-most, most, (1,)), spaces.Discrete(3)

    def begin(self, rows):
        self.leans_to_heads[rows] = uniform_at(place_in(self.keys[rows], LEAN, 0)) < 0.5
        self.lead[rows] = self.tosses[rows] = 0

    def advance(self, actions):
        self.probed = self.running & (actions == TOSS)
        follows_lean = uniform_at(place_in(self.keys, TOSSES, self.tosses)) < self.problem.bias
        sides = np.where(follows_lean == self.leans_to_heads, 1, -1) * self.probed
        self.measurements[:, 0] = sides
        self.lead += sides
        self.tosses += self.probed
        self.timed_out |= self.probed & (self.tosses == self.problem.max_steps)
        ends = self.running & (self.timed_out | ~self.probed)
        self.wrong[ends] = (self.timed_out | ((actions == SAY_HEADS) != self.leans_to_heads))[ends]
        self.rewards = 0.0 - self.problem.cost * self.probed - (ends & self.wrong)
        return np.flatnonzero(ends)

    def observe(self):
        return self.lead[:, None].astype(np.float32)

    def facts(self, rows):
        return {"is_success": ~self.wrong[rows], "delay": self.tosses[rows]}


class CoinEnv(SingleEnv):
    episodes_class = CoinEpisodes


class CoinVectorEnv(NativeVectorEnv):
    episodes_class = CoinEpisodes


class Lead:
    """Toss until one side leads by the margin."""

    def __init__(self, coin, margin=3):
        self.margin = margin

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        lead = np.asarray(observation)[..., 0]
        answer = np.where(lead > 0, SAY_HEADS, SAY_TAILS)
        return np.where(abs(lead) >= self.margin, answer, TOSS), None


class CoinLineup(tasks.Lineup):
    agents = {"lead": "toy:Lead"}  # noqa: RUF012


def register():
    environments = {Coin.env_id: "toy:Coin"}  # This stands for CoinEnv and CoinVectorEnv.
    catalogue.register(Coin.noun, "toy:Coin", environments)
    tasks.register(Coin.noun, "toy:CoinLineup")
