"""The two loops that apply a policy's rule: to a batch of observations, and to whole episodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym import PROBE
from anomaly_gym.beliefs.ranking import BY_SCORE, Ranking, read_off
from anomaly_gym.engine.loops import Batch, answer_in, draw_for, probe_in
from anomaly_gym.engine.randomness import AGENT, stream_key
from anomaly_gym.support.arrays import Indices, Ints, Observations
from anomaly_gym.support.compiled import helper, kernel, stage

EPISODE, STEP = 0, 1
"""The columns of a clock."""


class Seen(NamedTuple):
    """All that a rule knows of an episode."""

    observation: Observations
    ranked: Indices  # The leading cells, best first.
    step: int  # The actions so far, and the key of its random numbers, for a `ClockedPolicy`.
    key: np.uint64


class Player(NamedTuple):
    settings: Any
    priorities: Any  # The settings of its ranking.
    ranking: Ranking
    seed: np.uint64


class Rule(NamedTuple):
    decide_each: Callable[..., None]
    play: Callable[..., None]


def rule(decide: Callable[[Any, Seen, Ints], None], ranker: tuple[Any, Any] = BY_SCORE) -> Rule:
    """Compile a `decide(settings, seen, action)`, which fills in one episode's action."""
    decide, (rank, rerank) = helper(decide), ranker

    @kernel
    def decide_each(player: Player, observations: Observations, clock: Ints, actions: Ints) -> None:
        """Each observation is ranked afresh."""
        ranking, tree, ranked = player.ranking, player.ranking.trees[0], player.ranking.ranked[0]
        for row in range(len(actions)):
            rank(player.priorities, observations[row], ranking, tree)
            read_off(ranking, tree, ranked)
            key = stream_key(player.seed, clock[row, EPISODE], AGENT)
            seen = Seen(observations[row], ranked, clock[row, STEP], key)
            decide(player.settings, seen, actions[row])

    @stage
    def play(player: Player, offset: int, batch: Batch) -> None:
        """Take each lane's measurements, and act until it needs more or ends.

        Only the cells of the last action are ranked again. The agent numbers an episode `offset`
        higher than the engine numbers the next.
        """
        ranking, ranked, ended = player.ranking, player.ranking.ranked[0], batch.step.ended
        probes, taken, drawn, endings = batch.rules.num_probes, 0, 0, 0
        for lane in range(len(batch.episodes)):
            tree, observation = ranking.trees[lane], batch.observations[lane]
            if batch.step.probed[lane]:
                probe_in(batch, lane, taken)
                taken += probes
                for slot in range(probes):
                    cell = batch.step.actions[lane, 1 + slot]
                    rerank(player.priorities, observation, ranking, tree, cell)
            elif batch.episodes[lane].running:
                rank(player.priorities, observation, ranking, tree)

        for lane in range(len(batch.episodes)):
            episode, observation = batch.episodes[lane], batch.observations[lane]
            tree, action = ranking.trees[lane], batch.step.actions[lane]
            was_under_way = episode.running | batch.step.probed[lane]
            key = stream_key(player.seed, episode.next_number + offset, AGENT)
            while episode.running:
                read_off(ranking, tree, ranked)
                decide(player.settings, Seen(observation, ranked, episode.actions, key), action)
                if action[0] == PROBE:
                    break
                answer_in(batch, lane)
                if episode.running:
                    rerank(player.priorities, observation, ranking, tree, action[1])
            batch.step.probed[lane] = episode.running
            if episode.running:
                draw_for(batch, lane, drawn)
                drawn += probes
            elif was_under_way:
                ended.numbers[endings] = lane
                endings += 1
        batch.probes.length[0], ended.length[0] = drawn, endings

    return Rule(decide_each, play)
