"""What the searches tell, and the options of their resets."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from anomaly_gym.envs.infos import Info, Infos, padded
from anomaly_gym.search.engine import Engine
from anomaly_gym.search.problem import Problem, count_range
from anomaly_gym.search.sensors import VALUE
from anomaly_gym.search.state import NEVER
from anomaly_gym.search.targets import checked_onset
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints, Records
from anomaly_gym.support.checks import InputError, shown
from anomaly_gym.support.compiled import kernel


class SearchInfos(Infos):
    engine: Engine
    options = ("targets", "onset")

    def forced(self, options: Mapping[str, Any]) -> tuple[Ints | None, ...]:
        return _placed_targets(self.engine, options), _forced_onsets(self.engine, options)

    def blank(self, unknown: float) -> Info:
        info = {
            "measurements": np.full(self.engine.problem.num_probes, unknown),
            "is_success": False,
            "targets": padded([], self.engine.targets.shape[1]),
            "delay": -1,
        }
        return info | dict.fromkeys(_times(self.engine), -1)

    def lone_measurements(self) -> Info:
        engine = self.engine
        return {"measurements": engine.readings[VALUE].copy()} if engine.num_probing else {}

    def lone_ending(self, fixed: bool) -> Info:
        engine = self.engine
        episode, targets = engine.episodes[0], engine.target_list(0)
        is_array = fixed or isinstance(engine.problem.num_targets, int)
        info = {
            "is_success": not episode["wrong"],
            "targets": padded(targets, engine.targets.shape[1]) if is_array else targets,
            "delay": int(episode["delay"]),
        }
        for key, times in _times(engine).items():
            info[key] = times.item()
        return info

    def report(self, ended: Indices) -> tuple[Bools, Bools, Info, Info]:
        engine = self.engine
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


def _times(engine: Engine, lanes: Indices | slice = slice(1)) -> dict[str, Ints]:
    """What an ending tells beside the delay, where the two can differ."""
    times = {}
    if engine.flagging or engine.problem.onset_rate:
        times["duration"] = engine.episodes["steps"][lanes].astype(np.int64)
    if engine.problem.onset_rate:
        onsets = engine.episodes["onset"][lanes].astype(np.int64)
        times["onset"] = np.where(onsets == NEVER, -1, onsets)
    return times


def _placed_targets(engine: Engine, options: Mapping[str, Any]) -> Ints | None:
    """`options["targets"]` as `engine.targets` would hold them, or None if it is not given."""
    given = options.get("targets")
    if given is None:
        return None
    listed = list(given) if np.iterable(given) else [given]
    for_each = len(listed) == engine.num_lanes and all(map(np.iterable, listed))
    rows = [_target_row(engine.problem, row) for row in (listed if for_each else [listed])]
    return np.broadcast_to(np.array(rows, np.int64), engine.targets.shape)


def _forced_onsets(engine: Engine, options: Mapping[str, Any]) -> Ints | None:
    """`options["onset"]` for each lane, or None if it is not given."""
    given = options.get("onset")
    if given is None:
        return None
    for_each = (
        np.iterable(given) and not isinstance(given, str) and len([*given]) == engine.num_lanes
    )
    onsets = [checked_onset(engine.problem, each) for each in (given if for_each else [given])]
    return np.broadcast_to(np.array(onsets, np.int64), engine.num_lanes)


def _target_row(problem: Problem, given: Iterable[Any]) -> list[int]:
    (fewest, most), cells = count_range(problem), list(given)
    if (
        all(isinstance(cell, numbers.Integral) and not isinstance(cell, bool) for cell in cells)
        and all(0 <= cell < problem.num_cells for cell in cells)
        and fewest <= len(set(cells)) == len(cells) <= most
    ):
        return cells + [-1] * (most - len(cells))
    count = f"{fewest} to {most}" if fewest < most else f"{most}"
    raise InputError(
        f"targets must list {count} different cell{'s' if most > 1 else ''} "
        f"from 0 to {problem.num_cells - 1}, got {shown(cells)}"
    )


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
