"""HypothesisTest-v0. Its rules are in `hypotheses/episodes.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from anomaly_gym.envs.infos import Info, Infos, masked
from anomaly_gym.envs.settings import test_from
from anomaly_gym.envs.single import SingleFront
from anomaly_gym.envs.vector import VectorFront
from anomaly_gym.hypotheses.episodes import HypothesisEpisodes
from anomaly_gym.support.arrays import Bools, Indices, Ints
from anomaly_gym.support.checks import InputError, shown, whole_number


class HypothesisTestEnv(SingleFront):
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

    def __init__(
        self,
        problem: Any = None,
        *,
        expected_rewards: bool = False,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        settings = _settings(problem, keywords, expected_rewards, fixed_info)
        episodes = HypothesisEpisodes(settings["problem"], 1, expected_rewards, batched=False)
        super().__init__(_Infos(episodes), settings, render_mode)
        self._pays_posterior_error = bool(expected_rewards)


class HypothesisTestVectorEnv(VectorFront):
    """`num_envs` copies of `HypothesisTestEnv`, with the conventions of `SearchVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Any = None,
        expected_rewards: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        settings = _settings(problem, keywords, expected_rewards, fixed_info)
        told = _Infos(HypothesisEpisodes(settings["problem"], num_envs, expected_rewards))
        super().__init__(told, settings, render_mode, autoreset_mode, max_episode_steps)


def _settings(problem: Any, keywords: Info, expected_rewards: object, fixed_info: object) -> Info:
    if not isinstance(expected_rewards, bool | np.bool_):
        raise InputError(f"expected_rewards must be True or False, got {shown(expected_rewards)}")
    test = test_from(problem, keywords)
    return {"problem": test, "expected_rewards": expected_rewards, "fixed_info": fixed_info}


class _Infos(Infos):
    engine: HypothesisEpisodes
    options = ("targets",)

    def forced(self, options: Mapping[str, Any]) -> tuple[Ints | None]:
        if options.get("targets") is None:
            return (None,)
        given, last = np.array(options["targets"], object), self.engine.problem.num_hypotheses - 1
        if given.size != 1 and given.shape != (self.engine.num_lanes, 1):
            raise InputError(f"targets must list one hypothesis, got {shown(given)}")
        truth = [whole_number("the hypothesis in targets", each, 0, last) for each in given.flat]
        return (np.broadcast_to(truth, self.engine.num_lanes),)

    def blank(self, unknown: float) -> Info:
        ending = {"is_success": False, "targets": np.array([-1]), "delay": -1}
        return {"measurements": np.array([unknown]), **ending}

    def lone_measurements(self) -> Info:
        return {"measurements": self.engine.outcomes.copy()} if self.engine.probed[0] else {}

    def lone_ending(self, fixed: bool) -> Info:
        own = self.engine
        return {
            "is_success": not own.wrong[0],
            "targets": own.truth.copy(),
            "delay": own.delay.item(),
        }

    def report(self, ended: Indices) -> tuple[Bools, Bools, Info, Info]:
        own, is_over = self.engine, np.zeros(self.engine.num_lanes, np.bool_)
        is_over[ended] = True
        measured = masked(own.probed, measurements=np.where(own.probed, own.outcomes, 0)[:, None])
        info = masked(
            is_over,
            is_success=is_over & ~own.wrong,
            targets=(is_over * own.truth)[:, None],
            delay=is_over * own.delay,
        )
        return is_over & ~own.timed_out, is_over & own.timed_out, info, measured
