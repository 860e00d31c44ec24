"""The environments' infos.

In a vector environment each is an array with a row per environment, beside a mask `_key` of the
rows that have it. The other rows are zeros, and a key that no environment has is left out.

A fixed info has every key at every step, with blanks for what is not known.
"""

import math
from typing import Any

import numpy as np

from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.sensors import VALUE
from anomaly_gym.engine.state import NEVER
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Records
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel

Info = dict[str, Any]


def report(engine: Engine, ended: Indices) -> tuple[Bools, Bools, Info, Info]:
    """Which lanes terminated and which were truncated, how they came out, and the measurements."""
    lanes, count = engine.num_lanes, engine.num_probing
    masks, delay = np.zeros((6, lanes), np.bool_), np.zeros(lanes, np.int64)
    targets = np.zeros(engine.targets.shape, np.int64)
    values = np.zeros((lanes, engine.problem.num_probes))
    given = ended, engine.episodes, engine.targets, engine.probing, count, engine.readings
    _fill.again(masks, delay, targets, values, *given)
    terminated, truncated = masks[0], masks[1]
    measured = {"measurements": values, "_measurements": engine.probed.copy()} if count else {}
    if not len(ended):
        return terminated, truncated, {}, measured
    if targets.shape[1] > 1:
        targets[ended] = np.sort(targets[ended])
    info = {
        "is_success": masks[2],
        "_is_success": masks[3],
        "targets": targets,
        "_targets": masks[4],
        "delay": delay,
        "_delay": masks[5],
    }
    for key, times in _times(engine, ended).items():
        info[key], info[f"_{key}"] = np.zeros(lanes, np.int64), terminated | truncated
        info[key][ended] = times
    if not isinstance(engine.problem.num_targets, int):
        info["targets"] = np.full(engine.num_lanes, None, object)
        for lane in ended:
            info["targets"][lane] = engine.target_list(lane)
    return terminated, truncated, info, measured


def only(measured: Info, lanes: Bools) -> Info:
    """The measurements of some of the lanes that probed."""
    if not lanes.any():
        return {}
    values = np.where(lanes[:, None], measured["measurements"], 0.0)
    return {"measurements": values, "_measurements": lanes}


def lone_ending(engine: Engine, fixed: bool) -> Info:
    """The same for the single environment, whose episode has just ended."""
    episode, targets = engine.episodes[0], engine.target_list(0)
    is_array = fixed or isinstance(engine.problem.num_targets, int)
    info = {
        "is_success": not episode["wrong"],
        "targets": _padded(targets, engine) if is_array else targets,
        "delay": int(episode["delay"]),
    }
    for key, times in _times(engine).items():
        info[key] = times.item()
    return info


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
def _fill(
    masks: Bools, delay: Ints, targets: Ints, values: Floats, ended: Indices, episodes: Records,
    hidden_targets: Ints, probing: Indices, num_probing: int, readings: Floats,
) -> None:  # fmt: skip
    """`masks` has rows for terminated, truncated and success, then three for either ending."""
    for index in range(len(ended)):
        lane = ended[index]
        episode = episodes[lane]
        masks[0, lane], masks[1, lane] = not episode.timed_out, episode.timed_out
        masks[2, lane], delay[lane] = not episode.wrong, episode.delay
        masks[3, lane] = masks[4, lane] = masks[5, lane] = True
    for slot in range(targets.shape[1]):
        for index in range(len(ended)):
            targets[ended[index], slot] = hidden_targets[ended[index], slot]
    for slot in range(values.shape[1]):
        for index in range(num_probing):
            values[probing[index], slot] = readings[VALUE, np.uint64(slot * num_probing + index)]
