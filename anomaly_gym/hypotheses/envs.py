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
    """Find which of H hypotheses is true, by running one of U experiments at a time.

    This is Chernoff's sequential design of experiments, of which the search is a special case. The
    outcome of each experiment has a known distribution under each hypothesis. The agent runs
    experiments for as long as it likes, pays for each one, and then stops and answers.

    Observation:
        The observation has the logarithm of each hypothesis's posterior probability, in a
        `Box(-10000, 0, (H,), float32)`.

    Action:
        An action is one whole number, in a `Discrete(U + 1)`. An action below U runs the experiment
        with that number. Action U stops, and gives the likeliest answer.

    Reward:
        An experiment gives minus c times its price. Stopping gives 0 if the answer is right, and -1
        otherwise.

        With `expected_rewards=True`, stopping is charged the probability that the answer is wrong,
        and all rewards are divided by c. That has far less noise, and suits training.

    Endings:
        Stopping terminates the episode. An episode that has not stopped within `max_steps` actions
        is truncated, and counts as an error.

    Info:
        After an experiment, `measurements` holds its outcome. At the end of an episode, the info
        has these keys.

        - `is_success` says whether the answer was right.
        - `targets` holds the number of the true hypothesis.
        - `delay` is the number of experiments that were run.

    Keywords:
        Give `gym.make` a `HypothesisTest`, its name or its file as `problem=`. The default is the
        test "three-way". You can also pass the settings of a `HypothesisTest` as keywords, and they
        override those of the problem. With `fixed_info=True`, every info has the same keys.

        `reset(options={"targets": [h]})` makes hypothesis h the true one for one episode.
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
