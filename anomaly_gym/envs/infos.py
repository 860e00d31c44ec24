"""The environments' infos.

In a vector environment each is an array with a row per environment, beside a mask `_key` of the
rows that have it. The other rows are zeros, and a key that no environment has is left out.
"""

from typing import Any

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints, Tallies
from anomaly_gym.compiled import kernel
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.flagging import FlaggingEngine

Info = dict[str, Any]

_TERMINATED, _TRUNCATED, _SUCCESS, _MASKS = range(4)


def measurements(engine: Engine, only: Bools | None = None) -> Info:
    """What the last step measured, in all lanes that probed or `only` in some of them."""
    mask = engine.probed.copy() if only is None else only
    if not np.count_nonzero(mask):
        return {}
    values = engine.measurements()
    if only is not None:
        values[engine.probed & ~only] = 0.0
    return {"measurements": values, "_measurements": mask}


def endings(engine: Engine, ended: Ints) -> tuple[Bools, Bools, Info]:
    """Which lanes terminated, which were truncated, and how their episodes came out."""
    flags = np.zeros((6, engine.num_lanes), np.bool_)  # One allocation is quicker than six.
    if not len(ended):
        return flags[_TERMINATED], flags[_TRUNCATED], {}
    delay, targets = np.zeros(engine.num_lanes, np.int64), np.zeros(engine.targets.shape, np.int64)
    _fill_endings(
        ended,
        engine.delays(),
        engine.rewards,
        engine.timed_out(),
        engine.targets,
        flags,
        delay,
        targets,
    )
    if targets.shape[1] > 1:
        targets[ended] = np.sort(targets[ended])
    info = {
        "is_success": flags[_SUCCESS],
        "_is_success": flags[_MASKS],
        "targets": targets,
        "_targets": flags[_MASKS + 1],
        "delay": delay,
        "_delay": flags[_MASKS + 2],
    }
    if isinstance(engine, FlaggingEngine):
        info["duration"] = np.where(flags[_MASKS], engine.steps, 0).astype(np.int64)
        info["_duration"] = flags[_MASKS].copy()
    if not isinstance(engine.problem.num_targets, int):
        info["targets"] = np.full(engine.num_lanes, None, object)
        for lane in ended:
            info["targets"][lane] = engine.target_list(lane)
    return flags[_TERMINATED], flags[_TRUNCATED], info


def lone_ending(engine: Engine) -> Info:
    """The same for the single environment, whose episode has just ended."""
    targets = engine.target_list(0)
    info = {
        "is_success": engine.rewards.item() == 0,
        "targets": np.array(targets) if isinstance(engine.problem.num_targets, int) else targets,
        "delay": engine.delays().item(),
    }
    if isinstance(engine, FlaggingEngine):
        info["duration"] = engine.steps.item()
    return info


def final(engine: Engine, ended: Ints, last_info: Info) -> Info:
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


@kernel
def _fill_endings(
    ended: Ints,
    delays: Tallies,
    rewards: Floats,
    timed_out: Bools,
    hidden_targets: Ints,
    flags: Bools,
    delay: Ints,
    targets: Ints,
) -> None:
    for index in range(len(ended)):
        row = np.uint64(ended[index])
        flags[_TERMINATED, row], flags[_TRUNCATED, row] = not timed_out[row], timed_out[row]
        flags[_SUCCESS, row] = rewards[row] == 0
        flags[_MASKS, row] = flags[_MASKS + 1, row] = flags[_MASKS + 2, row] = True
        delay[row] = delays[row]
    for slot in range(targets.shape[1]):
        for index in range(len(ended)):
            row = np.uint64(ended[index])
            targets[row, slot] = hidden_targets[row, slot]
