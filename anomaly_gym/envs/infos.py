"""The environments' infos.

In a vector environment each is an array with a row per environment, beside a mask `_key` of the
rows that have it. The other rows are zeros, and a key that no environment has is left out.

A fixed info has every key at every step, with blanks for what is not known.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from anomaly_gym.support.arrays import Bools, Indices, Ints
from anomaly_gym.support.checks import InputError, shown

Info = dict[str, Any]


class Infos(ABC):
    """What one kind of engine tells of its last step, and the `options` of its resets."""

    options: tuple[str, ...]

    def __init__(self, engine: Any) -> None:
        self.engine = engine

    @abstractmethod
    def forced(self, options: Mapping[str, Any]) -> tuple[Any, ...]:
        """The further arguments of the engine's `start`: each None, or an entry for every lane."""

    @abstractmethod
    def blank(self, unknown: float) -> Info:
        """The fixed info of an episode about which nothing is known."""

    @abstractmethod
    def lone_measurements(self) -> Info:
        """For the single environment, after a step."""

    @abstractmethod
    def lone_ending(self, fixed: bool) -> Info:
        """For the single environment, whose episode has just ended."""

    @abstractmethod
    def report(self, ended: Indices) -> tuple[Bools, Bools, Info, Info]:
        """Which lanes terminated, which were truncated, how they came out, and the measurements."""


def masked(lanes: Bools, **values: Any) -> Info:
    return values | {f"_{key}": lanes.copy() for key in values} if lanes.any() else {}


def only(measured: Info, lanes: Bools) -> Info:
    """The measurements of some of the lanes that probed."""
    if not lanes.any():
        return {}
    values = np.where(lanes[:, None], measured["measurements"], 0.0)
    return {"measurements": values, "_measurements": lanes}


def final(engine: Any, ended: Indices, last_info: Info) -> Info:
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


def fixed(told: Infos, unknown: float, info: Info, lanes: Bools, with_final: bool = False) -> Info:
    """A vector environment's info with every key, and with masks that show `lanes`."""
    whole: Info = {}
    engine = told.engine
    for key, blank in told.blank(unknown).items():
        whole[key] = np.full((engine.num_lanes, *np.shape(blank)), blank)
        whole[f"_{key}"] = lanes.copy()
        if key in info:
            has = info[f"_{key}"]
            known = info[key][has]
            is_ragged = known.dtype == object
            whole[key][has] = [padded(row, len(blank)) for row in known] if is_ragged else known
    if with_final:
        ended = info.get("_final_obs", np.zeros_like(lanes))
        whole["final_obs"] = np.zeros_like(engine.observe())  # TorchRL fails on None and on NaN.
        if ended.any():
            whole["final_obs"][ended] = np.stack(info["final_obs"][ended])
        whole["final_info"] = fixed(told, unknown, info.get("final_info", {}), ended)
        whole |= {"_final_obs": ended, "_final_info": ended.copy()}
    return whole


def padded(targets: list[int], width: int) -> Ints:
    return np.array(targets + [-1] * (width - len(targets)), np.int64)
