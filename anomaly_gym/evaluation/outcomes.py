"""How each episode of a block came out, and the handing of its lane to the next."""

import functools

import numpy as np

from anomaly_gym.evaluation.blocks import Block
from anomaly_gym.search.beliefs.posterior import Weigh, Weights, weighing
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.state import NEVER
from anomaly_gym.support.arrays import Count, Floats, Indices, Ints, Records, records
from anomaly_gym.support.compiled import Kernel, kernel

Outcomes = Records
"""An `Outcome` for each episode of a block, in the order of their numbers."""

STARTED, FINISHED, CANCELLED = range(3)
"""The entries of a block's progress. Other threads read it, and may cancel."""


OVER = -1


class Outcome:
    risk: float
    posterior_error: float
    switches: int
    delay: Count
    duration: Count
    wrong: bool
    truncated: bool
    false_alarm: bool
    counts_error: bool  # The risk holds the luck of a right or wrong answer, and not its chance.
    # What the episode did not tell. Then it counts as wrong, and as having made no switch.
    lacks_verdict: bool
    lacks_posterior: bool
    lacks_switches: bool


class WorldOutcome(Outcome):
    """An environment may leave more untold than the engine does."""

    unwrapped_risk: float  # Before any wrapper changed the rewards. It is 0 if that is not known.
    unanswered: bool  # It counts as wrong, but the environment did not judge it so.
    # The number of steps stands in for a time that the episode did not tell.
    lacks_delay: bool
    lacks_duration: bool
    # It told a time that is not its number of steps.
    has_own_delay: bool
    has_own_duration: bool


def blank_outcomes(count: int) -> Outcomes:
    """For any world, whose times need not be whole."""
    outcomes: Outcomes = records(WorldOutcome, count, delay=float, duration=float, switches=float)
    return outcomes


def begin(engine: Engine, block: Block, progress: Ints) -> tuple[Outcomes, functools.partial[int]]:
    """Start every lane. The call, which fills in the outcomes, is to follow each step."""
    lanes, outcomes = np.arange(engine.num_lanes), records(Outcome, block.size)
    engine.settings["tracks_probes"] = True  # A report counts switches, even if they are free.
    engine.seed(lanes, np.uint64(block.seed), block.first + lanes)
    engine.start(lanes)
    progress[STARTED] = len(lanes)
    weigh, weights = weighing(engine.problem, len(lanes))
    state = engine.settings, engine.episodes, engine.cells, engine.ended, np.empty(len(lanes))
    tally = block.first, block.has_posterior, outcomes, progress
    return outcomes, _turning_over(weigh).bind(*state, weights, *tally, then=(0,))


@functools.cache
def _turning_over(weigh: Weigh) -> Kernel[..., int]:
    @kernel
    def turn_over(
        settings: Records,
        episodes: Records,
        cells: Records,
        ended: Indices,
        errors: Floats,
        weights: Weights,
        first: int,
        has_posterior: bool,
        outcomes: Outcomes,
        progress: Ints,
        num_ended: int,
    ) -> int:
        """Return how many of the ended lanes take another episode, or OVER once the block is."""
        rules, num_starting = settings[0], min(num_ended, len(outcomes) - progress[STARTED])
        weigh(weights, cells["llr_sum"], cells["flagged"], ended[:num_ended], errors)
        for index in range(num_ended):
            episode = episodes[ended[index]]
            outcome = outcomes[episode.next_number - 1 - first]
            outcome.delay, outcome.duration = episode.delay, episode.steps
            outcome.switches, outcome.wrong = episode.switches, episode.wrong
            outcome.truncated, outcome.lacks_posterior = episode.timed_out, not has_posterior
            outcome.false_alarm = episode.steps < episode.onset and not episode.timed_out
            # If the onset never comes, every answer is wrong, and no luck is involved.
            outcome.counts_error = not has_posterior and episode.onset != NEVER
            error = 1.0 if episode.timed_out else errors[index]
            outcome.posterior_error, loss = error, error if has_posterior else episode.wrong
            outcome.risk = loss + rules.cost * episode.delay + rules.switch_cost * episode.switches
            episode.next_number = first + progress[STARTED] + index
        progress[STARTED] += num_starting
        progress[FINISHED] += num_ended
        return OVER if progress[FINISHED] == len(outcomes) or progress[CANCELLED] else num_starting

    return turn_over
