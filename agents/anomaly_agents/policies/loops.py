"""The two loops that apply a policy's rule: to a batch of observations, and to whole episodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anomaly_gym import PROBE
from anomaly_gym.beliefs.ranking import BY_SCORE, Ranking, read_off
from anomaly_gym.engine.loops import (
    Batch,
    answer_in,
    changed,
    changes_all,
    draw_for,
    num_changed,
    probe_in,
)
from anomaly_gym.engine.randomness import AGENT, stream_key
from anomaly_gym.support.arrays import Indices, Ints, Observations
from anomaly_gym.support.compiled import helper, kernel, stage

EPISODE, STEP = 0, 1
"""The columns of a clock."""


class Seen(NamedTuple):
    """All that a rule knows of an episode."""

    observation: Observations
    ranked: Indices  # The leading cells, best first.
    reranked: Indices  # The same by a policy's second priority, if it has one.
    step: int  # The actions so far, and the key of its random numbers, for a `ClockedPolicy`.
    key: np.uint64


class Player(NamedTuple):
    settings: Any
    rankings: tuple[tuple[Any, Ranking], ...]  # One or two, each with its priority's settings.
    whole: int  # Whether it reads more of an observation than the sums and the flags.
    seed: np.uint64


class Rule(NamedTuple):
    decide_each: Callable[..., None]
    play: Callable[..., None]


def rule(decide: Callable[[Any, Seen, Ints], None], ranker: tuple[Any, Any] = BY_SCORE) -> Rule:
    """Compile a `decide(settings, seen, action)`, which fills in one episode's action."""
    decide, (rank, rerank) = helper(decide), ranker

    @helper
    def rank_all(player: Player, observation: Observations, lane: int) -> None:
        for priorities, ranking in player.rankings:
            rank(priorities, observation, ranking, ranking.trees[lane])

    @helper
    def rank_one(player: Player, observation: Observations, lane: int, cell: int) -> None:
        for priorities, ranking in player.rankings:
            rerank(priorities, observation, ranking, ranking.trees[lane], cell)

    @kernel
    def decide_each(player: Player, observations: Observations, clock: Ints, actions: Ints) -> None:
        """Each observation is ranked afresh."""
        for row in range(len(actions)):
            rank_all(player, observations[row], 0)
            key = stream_key(player.seed, clock[row, EPISODE], AGENT)
            seen = _seen(player, observations[row], 0, clock[row, STEP], key)
            decide(player.settings, seen, actions[row])

    @stage
    def play(player: Player, offset: int, batch: Batch) -> None:
        """Take each lane's measurements, and act until it needs more or ends.

        Only the cells that changed are ranked again. The agent numbers an episode `offset`
        higher than the engine numbers the next.
        """
        ended, whole = batch.step.ended, bool(player.whole)
        probes, taken, drawn, endings = batch.rules.num_probes, 0, 0, 0
        for lane in range(len(batch.episodes)):
            observation, probed = batch.observations[lane], batch.step.probed[lane]
            if probed:
                probe_in(batch, lane, taken, whole)
                taken += probes
            if probed and not changes_all(batch.rules, whole):
                for index in range(num_changed(batch.rules, whole)):
                    rank_one(player, observation, lane, changed(batch, lane, index, whole))
            elif batch.episodes[lane].running:
                rank_all(player, observation, lane)

        for lane in range(len(batch.episodes)):
            episode, observation = batch.episodes[lane], batch.observations[lane]
            action = batch.step.actions[lane]
            was_under_way = episode.running | batch.step.probed[lane]
            key = stream_key(player.seed, episode.next_number + offset, AGENT)
            while episode.running:
                seen = _seen(player, observation, lane, episode.actions, key)
                decide(player.settings, seen, action)
                if action[0] == PROBE:
                    break
                answer_in(batch, lane)
                if episode.running:
                    rank_one(player, observation, lane, action[1])
            batch.step.probed[lane] = episode.running
            if episode.running:
                draw_for(batch, lane, drawn)
                drawn += probes
            elif was_under_way:
                ended.numbers[endings] = lane
                endings += 1
        batch.probes.length[0], ended.length[0] = drawn, endings

    return Rule(decide_each, play)


@helper
def _seen(player: Player, observation: Observations, lane: int, step: int, key: np.uint64) -> Seen:
    for _, ranking in player.rankings:
        read_off(ranking, ranking.trees[lane], ranking.ranked[0])
    first, last = player.rankings[0][1], player.rankings[-1][1]
    return Seen(observation, first.ranked[0], last.ranked[0], step, key)
