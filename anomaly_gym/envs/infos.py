"""The environments' infos.

In a vector environment each is an array with a row per environment, beside a mask `_key` of the
rows that have it. The other rows are zeros, and a key that no environment has is left out.

A fixed info has every key at every step, with blanks for what is not known.
"""

import math
from typing import Any

import numpy as np

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.state import NEVER
from anomaly_gym.support.arrays import Bools, Indices, Ints, Records
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel

Info = dict[str, Any]


def measurements(engine: Engine, only: Bools | None = None) -> Info:
    """What the last step measured, in all lanes that probed or `only` in some of them."""
    mask = engine.last.probed.copy() if only is None else only
    if not np.count_nonzero(mask):
        return {}
    values = engine.measurements()
    if only is not None:
        values = np.where(only[:, None], values, 0.0)
    return {"measurements": values, "_measurements": mask}


def endings(engine: Engine, ended: Indices) -> tuple[Bools, Bools, Info]:
    """Which lanes terminated, which were truncated, and how their episodes came out."""
    lanes = engine.num_lanes
    terminated, truncated, success = (
        np.zeros(lanes, "?"),
        np.zeros(lanes, "?"),
        np.zeros(lanes, "?"),
    )
    if not len(ended):
        return terminated, truncated, {}
    delay, targets = np.zeros(lanes, np.int64), np.zeros(engine.targets.shape, np.int64)
    _fill_endings(
        ended, engine.episodes, engine.targets, terminated, truncated, success, delay, targets
    )
    if targets.shape[1] > 1:
        targets[ended] = np.sort(targets[ended])
    ends = terminated | truncated
    info = {
        "is_success": success,
        "_is_success": ends,
        "targets": targets,
        "_targets": ends.copy(),
        "delay": delay,
        "_delay": ends.copy(),
    }
    for key, times in _times(engine, ended).items():
        info[key], info[f"_{key}"] = np.zeros(lanes, np.int64), ends.copy()
        info[key][ended] = times
    if not isinstance(engine.problem.num_targets, int):
        info["targets"] = np.full(engine.num_lanes, None, object)
        for lane in ended:
            info["targets"][lane] = engine.target_list(lane)
    return terminated, truncated, info


def lone_ending(engine: Engine, fixed: bool) -> Info:
    """The same for the single environment, whose episode has just ended."""
    targets, is_array = engine.target_list(0), fixed or isinstance(engine.problem.num_targets, int)
    info = {
        "is_success": not engine.episodes["wrong"].item(),
        "targets": _padded(targets, engine) if is_array else targets,
        "delay": engine.episodes["delay"].item(),
    }
    return info | {key: times.item() for key, times in _times(engine).items()}


def _times(engine: Engine, lanes: Indices | slice = slice(1)) -> dict[str, Ints]:
    """What an ending tells beside the delay, where the two can differ."""
    times = {}
    if engine.flagging or engine.problem.onset_rate:
        times["duration"] = engine.episodes["steps"][lanes].astype(np.int64)
    if engine.problem.onset_rate:
        onsets = engine.episodes["onset"][lanes].astype(np.int64)
        times["onset"] = np.where(onsets == NEVER, -1, onsets)
    return times


def final(engine: Engine, ended: Indices, last_info: Info) -> Info:
    """The last observation and info of lanes that are about to restart within the same step."""
    if not len(ended):
        return {}
    observations = np.full(engine.num_lanes, None, object)
    observations[ended] = np.fromiter(engine.observe()[ended], object, len(ended))
    mask = np.zeros(engine.num_lanes, np.bool_)
    mask[ended] = True
    return {
        "final_obs": observations,
        "_final_obs": mask,
        "final_info": last_info,
        "_final_info": mask.copy(),
    }


def unknown_measurement(fixed_info: object) -> float | None:
    """What stands for no measurement, or None if infos are not fixed. Tianshou refuses NaN."""
    if isinstance(fixed_info, bool | np.bool_):
        return math.nan if fixed_info else None
    if isinstance(fixed_info, str) and fixed_info == "finite":
        return -1.0
    raise InputError(f'fixed_info must be True, False or "finite", got {shown(fixed_info)}')


def lone_blank(engine: Engine, unknown: float) -> Info:
    """The fixed info of an episode about which nothing is known."""
    info = {
        "measurements": np.full(engine.problem.num_probes, unknown),
        "is_success": False,
        "targets": _padded([], engine),
        "delay": -1,
    }
    return info | dict.fromkeys(_times(engine), -1)


def fixed(
    engine: Engine, unknown: float, info: Info, lanes: Bools, with_final: bool = False
) -> Info:
    """A vector environment's info with every key, and with masks that show `lanes`."""
    whole: Info = {}
    for key, blank in lone_blank(engine, unknown).items():
        whole[key] = np.full((engine.num_lanes, *np.shape(blank)), blank)
        whole[f"_{key}"] = lanes.copy()
        if key in info:
            has = info[f"_{key}"]
            known = info[key][has]
            is_ragged = known.dtype == object
            whole[key][has] = [_padded(row, engine) for row in known] if is_ragged else known
    if with_final:
        ended = info.get("_final_obs", np.zeros_like(lanes))
        whole["final_obs"] = np.zeros_like(engine.observe())  # TorchRL fails on None and on NaN.
        if ended.any():
            whole["final_obs"][ended] = np.stack(info["final_obs"][ended])
        whole["final_info"] = fixed(engine, unknown, info.get("final_info", {}), ended)
        whole |= {"_final_obs": ended, "_final_info": ended.copy()}
    return whole


def _padded(targets: list[int], engine: Engine) -> Ints:
    return np.array(targets + [-1] * (engine.targets.shape[1] - len(targets)), np.int64)


@kernel
def _fill_endings(
    ended: Indices,
    episodes: Records,
    hidden_targets: Ints,
    terminated: Bools,
    truncated: Bools,
    success: Bools,
    delay: Ints,
    targets: Ints,
) -> None:
    for lane in ended:
        episode = episodes[lane]
        terminated[lane], truncated[lane] = not episode.timed_out, episode.timed_out
        success[lane], delay[lane] = not episode.wrong, episode.delay
        for slot in range(targets.shape[1]):
            targets[lane, slot] = hidden_targets[lane, slot]
