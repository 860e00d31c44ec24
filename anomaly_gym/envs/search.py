"""AnomalySearch-v0."""

from typing import Any

from gymnasium.vector import AutoresetMode

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.replay import Replay
from anomaly_gym.envs.search_infos import SearchInfos
from anomaly_gym.envs.settings import problem_and_sensor
from anomaly_gym.envs.single import SingleFront
from anomaly_gym.envs.vector import VectorFront
from anomaly_gym.problem.sources import Given


class SearchEnv(SingleFront):
    """Find the L targets among M cells, measuring K cells at a time.

    Keywords:
        Those of `Problem`, or `problem=` one, or its name or file, which keywords beside it
        override. They are fixed: assigning one raises.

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

    _engine_class = Engine

    def __init__(
        self,
        problem: Given = None,
        *,
        render_mode: str | None = None,
        replay: Replay | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        problem, sensor = problem_and_sensor(problem, replay, keywords)
        told = SearchInfos(self._engine_class(problem, 1, batched=False, sensor=sensor))
        settings = {"problem": problem, "replay": replay, "fixed_info": fixed_info}
        super().__init__(told, settings, render_mode)


class SearchVectorEnv(VectorFront):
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

    _engine_class = Engine

    def __init__(
        self,
        num_envs: int = 1,
        *,
        problem: Given = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        replay: Replay | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        problem, sensor = problem_and_sensor(problem, replay, keywords)
        told = SearchInfos(self._engine_class(problem, num_envs, sensor=sensor))
        settings = {"problem": problem, "replay": replay, "fixed_info": fixed_info}
        super().__init__(told, settings, render_mode, autoreset_mode, max_episode_steps)
