"""The environments' infos.

In a vector environment each is an array with a row per environment, beside a mask `_key` of the
rows that have it. The other rows are zeros, and a key that no environment has is left out.
"""

from typing import Any

import numpy as np

from anomaly_gym.arrays import Bools, Floats, Ints, Tallies
from anomaly_gym.compiled import choose, kernel
from anomaly_gym.engine.batch import Engine
from anomaly_gym.engine.flagging import FlaggingEngine

Info = dict[str, Any]


def measurements(engine: Engine, only: Bools | None = None) -> Info:
    """What the last step measured, in all lanes that probed or `only` in some of them."""
    mask = engine.probed.copy() if only is None else only
    if not np.count_nonzero(mask):
        return {}
    values = engine.measurements()
    if only is not None:
        values = np.where(only[:, None], values, 0.0)
    return {"measurements": values, "_measurements": mask}


def endings(engine: Engine, ended: Ints) -> tuple[Bools, Bools, Info]:
    """Which lanes terminated, which were truncated, and how their episodes came out."""
    ends, lanes = engine.ends, engine.num_lanes
    if not len(ended):
        return ends.copy(), ends.copy(), {}
    terminated, truncated, success = np.empty_like(ends), np.empty_like(ends), np.empty_like(ends)
    delay, targets = np.empty(lanes, np.int64), np.empty(engine.targets.shape, np.int64)
    _fill_endings(
        ends,
        engine.delays(),
        engine.rewards,
        engine.timed_out(),
        engine.targets,
        terminated,
        truncated,
        success,
        delay,
        targets,
    )
    if targets.shape[1] > 1:
        targets[ended] = np.sort(targets[ended])
    info = {
        "is_success": success,
        "_is_success": ends.copy(),
        "targets": targets,
        "_targets": ends.copy(),
        "delay": delay,
        "_delay": ends.copy(),
    }
    if isinstance(engine, FlaggingEngine):
        info["duration"] = np.where(ends, engine.steps, 0).astype(np.int64)
        info["_duration"] = ends.copy()
    if not isinstance(engine.problem.num_targets, int):
        info["targets"] = np.full(engine.num_lanes, None, object)
        for lane in ended:
            info["targets"][lane] = engine.target_list(lane)
    return terminated, truncated, info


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
    ends: Bools,
    delays: Tallies,
    rewards: Floats,
    timed_out: Bools,
    hidden_targets: Ints,
    terminated: Bools,
    truncated: Bools,
    success: Bools,
    delay: Ints,
    targets: Ints,
) -> None:
    """Every row is written, in passes that vectorise."""
    for lane in range(len(ends)):
        terminated[lane] = ends[lane] & (not timed_out[lane])
        truncated[lane] = ends[lane] & timed_out[lane]
    for lane in range(len(ends)):
        success[lane] = ends[lane] & (rewards[lane] == 0)
    for lane in range(len(ends)):
        delay[lane] = choose(ends[lane], delays[lane], 0)
    for slot in range(targets.shape[1]):
        for lane in range(len(ends)):
            targets[lane, slot] = choose(ends[lane], hidden_targets[lane, slot], 0)
