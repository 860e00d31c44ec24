"""HypothesisTest-v0. Its rules are in `episodes.py`."""

from typing import Any

import numpy as np

from anomaly_gym.envs.settings import StandIn, recorded
from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.hypotheses.problem import HypothesisTest
from anomaly_gym.hypotheses.table import LawTable


class HypothesisTestEnv(SingleEnv):
    """Find which of H hypotheses is true, running one of U experiments at a time.

    Keywords:
        `problem=` a `HypothesisTest`, or its name or file, by default "three-way"; and those of
        that class, which override it. `fixed_info` is as for `SearchEnv`.

    Observation:
        `Box(-10000, 0, (H,), float32)`: the log of each hypothesis's posterior probability.

    Action:
        `Discrete(U + 1)`: run that experiment; or last, stop and declare the likeliest answer.

    Reward:
        Minus c times its price for an experiment, and -1 for a wrong answer or for reaching
        `max_steps`. With `expected_rewards=True` they are in units of c, and a stop pays its
        posterior error: the same mean with far less noise, for training.

    Info:
        After an experiment, its outcome as `measurements`. At the end, `is_success`, the true
        hypothesis as `targets`, and `delay`, the number of experiments. `options={"targets": [h]}`
        chooses that hypothesis for one episode.
    """

    episodes_class = HypothesisEpisodes


class HypothesisTestVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `HypothesisTestEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = HypothesisEpisodes


@recorded.register
def _recorded_test(test: HypothesisTest) -> Any:
    return test.to_dict() | {"laws": recorded(test.laws)}


@recorded.register
def _recorded_table(table: LawTable) -> Any:
    return np.array([*map(StandIn.of, table.laws)], object)[table.numbers.T].tolist()
