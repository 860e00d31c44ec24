"""AnomalySearchUnknown-v0 and BestArm-v0. Their rules are in `episodes.py`."""

from typing import Any

from anomaly_gym.envs.settings import recorded
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.unknown.episodes import BestArmEpisodes, UnknownSearchEpisodes
from anomaly_gym.unknown.problem import UnknownTask


class UnknownSearchEnv(SingleEnv):
    """Find the one cell among M that differs from the others, without knowing how it differs.

    Keywords:
        Those of `UnknownSearch`, or `problem=` one, or its name or file, which keywords beside it
        override. `fixed_info` is as for `SearchEnv`.

    Observation:
        A `Box` of 2 M numbers: each cell's number of measurements, and then each cell's mean of
        them, which is 0 at first. `problem.posterior(observation)` turns it into probabilities.

    Action:
        `MultiDiscrete([2] + [M] * K)`. `[PROBE, cells...]` measures the K cells listed, and
        `[DECLARE, cells...]` stops and names the first. A cell listed twice is measured once.

    Reward:
        -c for a probe, and -1 for a wrong answer or for reaching `max_steps`.

    Info:
        After a probe, `measurements`. At the end, `is_success`, `targets`, `delay`, and the true
        `means` of all M cells. `options={"targets": [2]}` places the target for one episode.
    """

    episodes_class = UnknownSearchEpisodes


class UnknownSearchVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `UnknownSearchEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = UnknownSearchEpisodes


class BestArmEnv(SingleEnv):
    """Find the arm with the highest mean.

    It takes the keywords of `BestArm`. All else is as in `UnknownSearchEnv`, with arms for cells,
    and the best arm for the target.
    """

    episodes_class = BestArmEpisodes


class BestArmVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BestArmEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = BestArmEpisodes


@recorded.register
def _recorded_task(task: UnknownTask) -> Any:
    return task.to_dict()
