"""The five environments of the search. Build them with `gym.make` and `gym.make_vec`.

The docstring of each single environment is also its page in the manual.
"""

from typing import Any, ClassVar

from anomaly_gym.envs.settings import is_writable, recorded
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.episodes import Episodes
from anomaly_gym.search.engine import Engine, FlaggingEngine
from anomaly_gym.search.problem import Problem
from anomaly_gym.search.views.engines import RankedEngine, RawEngine, ScoredEngine


class SearchEnv(SingleEnv):
    """Find the anomalous cells among M cells, by measuring K cells at a time.

    This is the problem of Cohen and Zhao's paper. L of the cells are anomalous, and are called the
    targets. By default there are five cells and one target, and each step measures one cell. A
    measurement of a normal cell is drawn from the distribution f, and a measurement of a target
    from g. The agent probes for as long as it likes, at the cost c for each step, and then declares
    which cells it believes to be the targets.

    Observation:
        The observation has one number for each cell, in a `Box(-10000, 10000, (M,), float32)`. The
        number is the sum of ln(g(y) / f(y)) over the measurements y of that cell so far. It starts
        at 0, and tends to rise at a target and to fall at a normal cell. A measurement that only
        one of f and g can produce moves the sum straight to its limit.

    Action:
        An action is a list of whole numbers, in a `MultiDiscrete([2] + [M] * max(K, L))`. The first
        number says what to do, and the others are cells, counted from 0.

        - `[PROBE, cells...]` measures the first K cells listed. `PROBE` is 0.
        - `[DECLARE, cells...]` stops, and names the first L cells listed as the targets. `DECLARE`
          is 1.

        With the default settings, `[PROBE, 3]` measures cell 3, and `[DECLARE, 3]` names it. Every
        action in the space is legal. A cell that is listed twice is measured once, and a
        declaration that repeats a cell is wrong.

    Reward:
        A probing step gives -c, however many cells it measures. A declaration gives 0 if it names
        exactly the targets, and -1 otherwise. The mean undiscounted return is therefore minus the
        Bayes risk.

    Endings:
        A declaration terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and counts as an error, so its last reward is lower by 1.

    Info:
        After a probe, `measurements` holds the value measured at each of the K cells listed. At the
        end of an episode, the info has these keys.

        - `is_success` says whether the declaration was right.
        - `targets` holds the true targets, in rising order.
        - `delay` is the number of probing steps.

    Keywords:
        Give `gym.make` the settings of a `Problem` as keywords, such as `num_cells=8`. Or pass a
        whole `Problem`, its name or its file as `problem=`. If you do both, the keywords win. With
        `replay=`, the measurements are drawn from the recorded values of a `Replay`. With
        `fixed_info=True`, every info has the same keys.

        `reset(options={"targets": [2]})` places the targets for one episode, and
        `reset(seed=s, options={"episode": i})` goes straight to episode i of a seed.

    Variants:
        Three settings of a wider problem change the environment. Each appends blocks of M numbers
        to the observation, in this order.

        - With an `onset_rate`, the anomaly begins at a random time, and declaring before then is
          wrong. The first block holds the log odds that it has begun in each cell. One more block
          holds each cell's CUSUM, and another the steps since the cell was probed. Only the steps
          after the onset cost c, and they are charged at the end, so that no reward gives the onset
          away. In the last info, `duration` counts all steps, and `delay` counts the steps after
          the onset. `onset` is the step at which the anomaly began, or at which it would have begun
          if the agent had waited. The reset option `{"onset": n}` forces the onset after n steps,
          and `{"onset": "never"}` prevents it, which the info reports as -1.
        - If g is `one_of(...)` or `intermittent(...)`, the target has hidden modes. Each mode has a
          block, with the probability of that mode given that the cell is a target. The block of an
          active mode is placed before that of the quiet one.
        - With a `switch_cost`, one block has a 1 for each cell that the last step probed. After the
          first step, the reward falls by that cost for each probed cell that the step before did
          not probe.
    """

    # `SingleEnv.step` hands each action to `Engine.step`. Go there to read what a step does.
    episodes_class: ClassVar[type[Episodes]] = Engine


class SearchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `SearchEnv`, stepped together in compiled code.

    For the same seeds and actions, it returns exactly what a `SyncVectorEnv` of such copies does.

    `reset(seed=s)` gives the copies the seeds s, s + 1 and so on, and a list of seeds gives each
    copy its own. The options `episode`, `targets` and `onset` take one value for all copies, or
    one for each. The option `reset_mask` chooses the copies to reset.

    Args:
        autoreset_mode: An `AutoresetMode`, or its name. Under NextStep, the step after an ending
            ignores its action, gives no reward and returns the next episode's first observation.
        max_episode_steps: A limit that truncates episodes as Gymnasium's TimeLimit does, at no
            cost. With None or -1, the only limit is the problem's `max_steps`.
        fixed_info: Whether every info has the same keys. Under SameStep, those include
            `final_info` and `final_obs`, which is then one array with zeros for unfinished copies.
    """

    episodes_class: ClassVar[type[Episodes]] = Engine


class FlaggingEnv(SearchEnv):
    """Flag the targets one at a time while the search goes on, even if their number is unknown.

    This is the search of `AnomalySearch-v0`, but the agent reports each target as soon as it is
    sure of it. The delay is the time of the last flag. After that flag, the agent can check for
    further targets at no cost. This is the only environment in which `num_targets`
    may be a range, such as `[1, 3]`.

    Observation:
        The observation is a `Box` of 2 M + 1 numbers. The first M are the cells' sums of
        log-likelihood ratios, as in `AnomalySearch-v0`. The next M are 1 for a flagged cell and 0
        for any other. The last is the number of probing steps since the last flag, or since the
        start. A problem with modes or a switch cost appends the same blocks as in
        `AnomalySearch-v0`.

    Action:
        An action is a list of whole numbers, in a `MultiDiscrete([3] + [M] * K)`. The first number
        says what to do, and the others are cells.

        - `[PROBE, cells...]` measures the K cells. `PROBE` is 0.
        - `[DECLARE, cells...]` stops, with the flagged cells as the answer, and ignores the cells
          listed. `DECLARE` is 1.
        - `[FLAG, cells...]` flags the first cell listed, and takes no time. `FLAG` is 2. Flagging a
          cell again changes nothing, but uses up an action.

    Reward:
        A probe gives 0. A new flag gives -c for each probing step since the previous flag. Stopping
        gives 0 if exactly the targets are flagged, and -1 otherwise. So an episode costs c for each
        step up to its last flag, and 1 more if the answer is wrong.

    Endings:
        Stopping terminates the episode. An episode that has not stopped within `max_steps` actions
        is truncated, and counts as an error, so its last reward is lower by 1.

    Info:
        After a probe, `measurements` holds the value measured at each cell listed. At the end of an
        episode, the info has these keys.

        - `is_success` says whether exactly the targets were flagged.
        - `targets` holds the true targets, in rising order. It is a list if their number is
          unknown.
        - `delay` is the time of the last flag, or 0 if nothing was flagged.
        - `duration` is the time of the stop.

    Keywords:
        The keywords of `gym.make` and the options of `reset` are the same as in `AnomalySearch-v0`,
        except that there can be no `onset_rate`.
    """

    episodes_class = FlaggingEngine


class FlaggingVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `FlaggingEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = FlaggingEngine


class RankedSearchEnv(SearchEnv):
    """The search in a form that an ordinary dense network can learn.

    This is the search of `AnomalySearch-v0`, with two changes that make it easier to learn. The
    cells are sorted from the most suspicious to the least, so the agent chooses ranks and need not
    learn every arrangement of the cells. And an answer is charged its probability of being wrong,
    which has the same mean as a charge of 0 or 1, with far less noise.

    The cells are ranked by their evidence, which is the sum of a cell's log-likelihood ratios. If
    the problem has a prior, the logarithm of the cell's weight is added to that. The first L cells
    are the leaders.

    Observation:
        The observation is a `Box` of 2 M + 1 numbers, with the cells in order of rank.

        - The first M numbers are gaps in evidence. With one target, each cell's gap is its distance
          behind the leader. The leader's own gap is its lead, so the first two numbers are equal.
          With several targets, a leader's gap is its lead over the closest rival, and any other
          cell's gap is its distance behind the last leader. Each gap is capped at 4 - ln c, and
          divided by that cap.
        - The next M numbers are the cells' posterior probabilities of being a target.
        - The last number is ln(p / c) / 4, kept between -1 and 1, where p is the probability that
          declaring the leaders now would be wrong. It turns negative once p is below c.

    Action:
        An action is one whole number, in a `Discrete(M - K + 2)`. The last action stops and
        declares the leaders. Any other action r probes the K cells from rank r onwards, where the
        most suspicious cell has rank 0. With the default settings, action 0 probes the leader,
        action 1 probes its closest rival, and action 5 declares.

    Reward:
        Rewards are in units of c. A probing step gives -1, and stopping gives -p / c. The mean
        undiscounted return is therefore minus the Bayes risk divided by c.

    Endings:
        Stopping terminates the episode. An episode that has not stopped within `max_steps` actions
        is truncated, and its last reward is then charged as if it had stopped. Its info still has
        `is_success` as False, since no answer was given.

    Info:
        The info is the same as in `AnomalySearch-v0`.

    Keywords:
        The keywords of `gym.make` and the options of `reset` are the same as in `AnomalySearch-v0`.

    Variants:
        A switch lowers the reward by `switch_cost` / c. With an `onset_rate`, a probing step costs
        the posterior probability that the anomaly has begun. These blocks of M numbers are appended
        to the observation where they apply, each in the order of the ranks.

        - With an onset, there are three blocks. The first has the log odds that the anomaly has
          begun in each cell, and the second has each cell's CUSUM. Both are capped and divided as
          the gaps are. The third is t / (t + M / K), for the t steps since the cell was probed.
        - If the target has hidden modes, each mode has a block with its probabilities.
        - With a switch cost, one block has a 1 for each cell that the last step probed.
        - If the cells have different distributions, there are two blocks of D / (1 + D). In the
          first, D is the Kullback-Leibler divergence of the cell's g from its f, and in the second
          it is that of f from g.
        - With both an onset and a prior, the last block is each cell's prior weight divided by the
          largest.
    """

    episodes_class = RankedEngine


class RankedSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `RankedSearchEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = RankedEngine


class ScoredSearchEnv(SearchEnv):
    """The search for one target, in which the agent gives a score to each cell of a shortlist.

    This is the search of `AnomalySearch-v0`, described by hand-made features that mean the same in
    every problem, whatever its distributions. The agent may probe any K cells of the shortlist. So
    it can keep one probe in place while it moves another, or skip a poor sensor, which the
    consecutive ranks of `AnomalySearchRanked-v0` do not allow.

    The shortlist has n cells. It begins with the two likeliest cells. If switching has a cost, the
    cells that were just probed come next. The rest are those with the highest product of
    posterior and strength, where a cell's strength is the Bhattacharyya distance between its f and
    g. On the paper's problem, n is K + 4. Unequal cells or hidden modes add 4 to that, and a switch
    cost adds a further K. The shortlist never has more than M cells.

    Observation:
        The observation is a `Box(-4, 4, (56 + 16 * n,), float32)`, in three parts.

        - The first 32 numbers describe the problem. They give its sizes, costs and divergences, and
          how far one probe tends to move the evidence.
        - The next 24 numbers sum up the episode. They give the probability of an error, rough
          estimates of the cost of going on, and the state of the leader and its closest rivals.
        - Each listed cell then has 16 numbers. They give its posterior probability, how much a
          probe there tells, how near one probe would bring it to being declared or ruled out, and
          whether it was just probed.

        The features are meant only as the input of a network. They do not say which cell is in
        which place of the shortlist. To write a policy by hand, use `AnomalySearch-v0`.

    Action:
        An action is a `Box(-1, 1, (1 + n,), float32)`. If the first number is above 0, the agent
        declares the likeliest cell. Otherwise the other n numbers are the scores of the listed
        cells, and the K cells with the highest scores are probed. A tie goes to the cell that is
        listed first. Only the sign and the order matter, so any number except NaN is accepted.

    Reward:
        Rewards are in units of c. A probing step gives -1. Declaring gives -p / c, where p is the
        posterior probability that the answer is wrong. Switches and an onset are charged as in
        `AnomalySearchRanked-v0`. The mean undiscounted return is therefore minus the Bayes risk
        divided by c.

    Endings:
        Declaring terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and its last reward is then charged as if it had declared. Its info
        still has `is_success` as False, since no answer was given.

    Info:
        The info is the same as in `AnomalySearch-v0`.

    Keywords:
        The keywords of `gym.make` and the options of `reset` are the same as in `AnomalySearch-v0`,
        except that `num_targets` must be 1.
    """

    episodes_class = ScoredEngine


class ScoredSearchVectorEnv(SearchVectorEnv):
    """`num_envs` copies of `ScoredSearchEnv`, with the keywords of `SearchVectorEnv`."""

    episodes_class = ScoredEngine


class RawSearchEnv(SearchEnv):
    """The search with no statistics done for the agent, which must remember what it has seen.

    This is the search of `AnomalySearch-v0`, but the agent sees only its latest measurements, and
    has to add up the evidence itself. It is a test of memory in which the best possible score is
    known.

    Observation:
        The observation is a `Box` of 2 M numbers. The first M hold the measurements of the last
        step, each in the place of its cell, with 0 for the cells that were not measured. The next M
        are 1 for the cells that were measured, and 0 for the others.

        Each measurement is standardised, by subtracting the mean of its cell's f and dividing by
        the standard deviation of that f. The result is kept between -1e6 and 1e6.

    Action:
        An action is a list of whole numbers, as in `AnomalySearch-v0`. `[PROBE, cells...]` measures
        the first K cells listed, and `[DECLARE, cells...]` stops and names the first L.

    Reward:
        Rewards are in units of c. A probing step gives -1. A declaration gives -p / c, where p is
        the posterior probability that the declared cells are not the targets. The mean undiscounted
        return is therefore minus the Bayes risk divided by c.

    Endings:
        A declaration terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and counts as an error.

    Info:
        The info is the same as in `AnomalySearch-v0`.

    Keywords:
        The keywords of `gym.make` and the options of `reset` are the same as in `AnomalySearch-v0`.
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
