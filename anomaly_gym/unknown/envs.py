"""AnomalySearchUnknown-v0 and BestArm-v0. Their rules are in `episodes.py`."""

from typing import Any

from anomaly_gym.envs.settings import recorded
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.unknown.episodes import BestArmEpisodes, UnknownSearchEpisodes
from anomaly_gym.unknown.problem import UnknownTask


class UnknownSearchEnv(SingleEnv):
    """Find the one cell among M that differs from the others, without knowing how it differs.

    The normal cells share a distribution f, and the target has a distribution g of the same family.
    A parameter of f, of g or of both is drawn afresh for each episode, from a prior. The agent
    knows the prior but never sees the draw, so it must learn what is normal while it searches.

    Observation:
        The observation is a `Box` of 2 M numbers. The first M count the measurements of each cell.
        The next M are the means of those measurements, with 0 for a cell that has none yet.
        `problem.posterior(observation)` turns an observation into each cell's probability of being
        the target.

    Action:
        An action is a list of whole numbers, in a `MultiDiscrete([2] + [M] * K)`. The first number
        says what to do, and the others are cells, counted from 0.

        - `[PROBE, cells...]` measures the K cells listed. `PROBE` is 0. A cell that is listed twice
          is measured once.
        - `[DECLARE, cells...]` stops, and names the first cell listed as the target. `DECLARE` is
          1.

    Reward:
        A probing step gives -c. A declaration gives 0 if it is right, and -1 otherwise.

    Endings:
        A declaration terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and counts as an error, so its last reward is lower by 1.

    Info:
        After a probe, `measurements` holds the value measured at each cell listed. At the end of an
        episode, the info has `is_success`, the target as `targets`, the number of probing steps as
        `delay`, and the true `means` of all M cells.

    Keywords:
        Give `gym.make` the settings of `UnknownSearch` as keywords. Or pass a whole problem, its
        name or its file as `problem=`. If you do both, the keywords win. With `fixed_info=True`,
        every info has the same keys.

        `reset(options={"targets": [2]})` makes cell 2 the target for one episode.
    """

    episodes_class = UnknownSearchEpisodes


class UnknownSearchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `UnknownSearchEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = UnknownSearchEpisodes


class BestArmEnv(SingleEnv):
    """Find which of M arms has the highest mean, with as few measurements as possible.

    This is best-arm identification, the problem of pure exploration in a multi-armed bandit. Each
    arm draws its mean from a prior at the start of an episode. The agent measures K arms in each
    step, and then names the arm that it believes to be the best. The measurements themselves earn
    no reward.

    Observation:
        The observation is a `Box` of 2 M numbers. The first M count the measurements of each arm.
        The next M are the means of those measurements, with 0 for an arm that has none yet.
        `problem.posterior(observation)` turns an observation into each arm's probability of being
        the best arm.

    Action:
        An action is a list of whole numbers, in a `MultiDiscrete([2] + [M] * K)`. The first number
        says what to do, and the others are arms, counted from 0.

        - `[PROBE, arms...]` measures the K arms listed. `PROBE` is 0. An arm that is listed twice
          is measured once.
        - `[DECLARE, arms...]` stops, and names the first arm listed as the best arm. `DECLARE` is
          1.

    Reward:
        A probing step gives -c. A declaration gives 0 if it is right, and -1 otherwise.

    Endings:
        A declaration terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and counts as an error, so its last reward is lower by 1.

    Info:
        After a probe, `measurements` holds the value measured at each arm listed. At the end of an
        episode, the info has `is_success`, the best arm as `targets`, the number of probing steps
        as `delay`, and the true `means` of all M arms.

    Keywords:
        Give `gym.make` the settings of `BestArm` as keywords. Or pass a whole problem, its name or
        its file as `problem=`. If you do both, the keywords win. With `fixed_info=True`, every info
        has the same keys.

        `reset(options={"targets": [2]})` makes arm 2 the best arm for one episode.
    """

    episodes_class = BestArmEpisodes


class BestArmVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BestArmEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = BestArmEpisodes


@recorded.register
def _recorded_task(task: UnknownTask) -> Any:
    return task.to_dict()
