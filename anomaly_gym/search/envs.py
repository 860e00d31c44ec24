"""The five environments of the search. Build them with `gym.make` and `gym.make_vec`."""

from typing import Any, ClassVar

from anomaly_gym.envs.settings import is_writable, recorded
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.episodes import Episodes
from anomaly_gym.search.engine import Engine, FlaggingEngine
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.views.engines import RankedEngine, RawEngine, ScoredEngine


class SearchEnv(SingleEnv):
    """Find the L targets among M cells, measuring K cells at a time.

    Keywords:
        Those of `Problem`, or `problem=` one, or its name or file, which keywords beside it
        override. They are fixed: assigning one raises. `replay` draws the measurements from a
        `Replay`, in place of f and g.

    Observation:
        `Box(-10000, 10000, (M,), float32)`: each cell's sum of log-likelihood ratios. More blocks
        of M follow where they apply. With an onset, the sums are log odds, and then come each
        cell's CUSUM and the steps since it was probed. With modes, each one's probability given
        that the cell is a target. With a switch cost, 1 for each cell that the last step probed.

    Action:
        `MultiDiscrete([2] + [M] * max(K, L))`. `[PROBE, cells...]` measures the first K cells
        listed, and `[DECLARE, cells...]` stops and declares the first L. A cell listed twice is
        measured once, and a declaration with a repeat is wrong. An action outside the space
        raises ValueError and changes nothing.

    Reward:
        -c for a probe, 0 for a right declaration and -1 for a wrong one; and -s for each switch.
        The mean return is therefore minus the Bayes risk. With an onset, only the probes after it
        cost c, and they are paid for at the end. Declaring before it is wrong.

    Ending:
        A declaration terminates. If action number `max_steps` is still a probe, it truncates the
        episode and also costs the -1.

    Info:
        After a probe, `measurements`: the value of each of the K cells listed. At the end,
        `is_success`, `targets` in rising order, and `delay`, the number of probes. With an onset,
        `delay` counts those after it, `duration` all, and `onset` those before it was due. With
        `fixed_info=True` every reset and step has them all, as NaN, False or -1 while unknown.
        `fixed_info="finite"` puts -1 in place of NaN.

    Reset:
        `reset(seed=s)` and the resets after it play episodes 0, 1, 2, ... of `evaluate` with seed
        s. `options={"targets": [2]}` places the targets for one episode, and
        `{"onset": n}` forces the onset after n probes, or "never". A new `np_random` decides all
        later measurements and episodes; the targets under way keep their cells, modes and onset.
    """

    # `SingleEnv.step` hands each action to `Engine.step`. Go there to read what a step does.
    episodes_class: ClassVar[type[Episodes]] = Engine


class SearchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `SearchEnv`, stepped together in compiled code.

    For the same seeds and actions it returns exactly what `SyncVectorEnv` over them does.

    Args:
        autoreset_mode: An `AutoresetMode`, or its name. Under NEXT_STEP the step after an ending
            ignores its action, pays nothing and returns the new episode's first observation.
        max_episode_steps: The caller's own limit, which truncates as Gymnasium's TimeLimit does,
            at no cost. None and -1 set no limit beyond the problem's `max_steps`.
        fixed_info: As for `SearchEnv`. Under SAME_STEP, `final_info` and `final_obs` are then
            always there too, the latter as one array with zeros for episodes that go on.

    `reset` takes a seed s, which gives the copies s, s + 1, ..., or a list of seeds. Its options
    are `reset_mask`, and `targets` and `onset`, either one for all copies or one for each.
    `human` rendering shows the first copy.
    """

    episodes_class: ClassVar[type[Episodes]] = Engine


class FlaggingEnv(SearchEnv):
    """Declare the targets one at a time while the search goes on. Their count may be unknown.

    Keywords, seeds and reset options are those of `SearchEnv`, and `num_targets` may be a range.

    Observation:
        `Box(shape=(2 * M + 1,), float32)`: each cell's sum of log-likelihood ratios; 1 for each
        flagged cell and 0 for the others; and the time steps since the last flag, or the start.

    Action:
        `MultiDiscrete([3] + [M] * K)`. `[PROBE, cells...]` measures the cells. `[FLAG, cell, ...]`
        declares the first cell listed and takes no time; flagging it again changes nothing.
        `[DECLARE, ...]` stops, with the flagged cells as the answer.

    Reward:
        A new flag pays -c for each time step since the last one, and a probe nothing. Stopping
        gives 0 if exactly the targets are flagged and -1 otherwise, so also if none is. The return
        is therefore -(c * time of the last flag + error).

    Ending:
        Stopping terminates. If action number `max_steps` is a probe or a flag, it truncates the
        episode and also costs the -1.

    Info:
        After a probe, `measurements`. At the end, `is_success`; `targets` in rising order, as a
        list if their count is unknown; `delay`, the time of the last flag or 0 without one; and
        `duration`, the time of the stop.
    """

    episodes_class = FlaggingEngine


class FlaggingVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `FlaggingEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = FlaggingEngine


class RankedSearchEnv(SearchEnv):
    """The search in a form that is easy to learn: cells by rank, and errors by their probability.

    Keywords, info, seeds and reset options are those of `SearchEnv`.

    Observation:
        `Box(shape=(2 * M + 1,), float32)`: the features that `RankedView` lists, with the cells
        sorted from most to least suspicious. Wider problems add blocks of M.

    Action:
        `Discrete(M - K + 2)`. Action r <= M - K probes ranks r to r + K - 1, counted from 0. The
        last action stops and declares the most probable set.

    Reward:
        In units of c: -1 for a probe, and -(posterior probability of error) / c at the stop. The
        mean return is therefore minus the Bayes risk over c. A switch costs s / c more. With an
        onset, a probe costs the posterior probability that it has come.

    Ending:
        Stopping terminates. If action number `max_steps` is still a probe, it truncates the
        episode and also costs what stopping after it would.
    """

    episodes_class = RankedEngine


class RankedSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `RankedSearchEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = RankedEngine


class ScoredSearchEnv(SearchEnv):
    """The search for one target as a shortlist of n cells, of which any K can be probed.

    Keywords, info, seeds and reset options are those of `SearchEnv`. Rewards and endings are those
    of `RankedSearchEnv`.

    Observation:
        `Box(-4, 4, (56 + 16 * n,), float32)`: 32 numbers that describe the problem, 24 that sum up
        the episode, and 16 for each listed cell. They mean the same in every problem.

    Action:
        `Box(-1, 1, (1 + n,), float32)`. If the first number is above 0, it declares the most
        probable cell. Otherwise it probes the K listed cells whose numbers are highest. Only sign
        and order count, so numbers beyond the box are taken too.
    """

    episodes_class = ScoredEngine


class ScoredSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `ScoredSearchEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = ScoredEngine


class RawSearchEnv(SearchEnv):
    """The search with no statistics done for the agent, which must remember what it has seen.

    Keywords, actions, endings, info, seeds and reset options are those of `SearchEnv`.

    Observation:
        `Box(shape=(2 * M,), float32)`. The first M entries hold the last step's measurements, less
        the mean of their cell's f and over its standard deviation, and 0 for the other cells.
        The next M are 1 for the cells that they came from.

    Reward:
        That of `SearchEnv` in units of c, except that a declaration pays the posterior probability
        that it is wrong. The mean return is therefore minus the Bayes risk over c.
    """

    episodes_class = RawEngine


class RawSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `RawSearchEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = RawEngine


@recorded.register
def _recorded_problem(problem: Problem) -> Any:
    if is_writable(problem):
        return problem
    return problem.to_dict() | {"f": recorded(problem.f), "g": recorded(problem.g)}
