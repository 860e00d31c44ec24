"""AnomalyMonitoring-v0. Its rules are in `monitoring/episodes.py`."""

import functools
import hashlib
import os
import pickle
import warnings
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from anomaly_gym.envs.infos import Info, Infos, masked, unknown_measurement
from anomaly_gym.envs.settings import OF_RECORDINGS, check_known, restored
from anomaly_gym.envs.single import SingleFront
from anomaly_gym.envs.vector import VectorFront
from anomaly_gym.monitoring import example
from anomaly_gym.monitoring.episodes import MonitoringEpisodes
from anomaly_gym.monitoring.problem import Split, Stage
from anomaly_gym.search.state import NEVER
from anomaly_gym.search.targets import is_never
from anomaly_gym.support.arrays import Bools, Floats, Indices, Ints
from anomaly_gym.support.checks import InputError, shown, whole_number
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings

_FITTING = ("kinds", "zone", "ignore")
_HINTS = tuple(Hints.__dataclass_fields__)


class MonitoringEnv(SingleFront):
    """Watch a real recording on a budget, and name the sensor into which a fault was injected.

    Keywords:
        `history`, a file or a DataFrame, by default the made-up example. `num_probes`, by default
        a fifth of the sensors. `part`, "train" or "test". `cost`, `max_steps`, `onset_rate` and
        `fixed_info`, as for a search. `false_alarm_every`, `kinds`, `zone`, `ignore` and the
        reader's hints, as for `Monitor.fit`.

    Observation:
        `Box(0, 20, (M, 17), float32)`: for each sensor, the detector's statistics as shares of
        their limits, its time unread, and more. `monitoring.features.FEATURES` names them.

    Action:
        `MultiDiscrete([2, M, ..., M])`: PROBE and K cells; or DECLARE, which names the first.

    Reward:
        At the end, minus c times the probes since the onset, and -1 for declaring before the
        onset, for another cell, or for reaching `max_steps`.

    Info:
        After a probe, its `measurements`. A faulty one is rounded as its sensor's recording is,
        so that its digits do not give the fault away. At the end, `is_success`, `targets`,
        `delay`, `duration` and `onset`.

    Reset:
        `options={"targets": [cell], "onset": n}` chooses the sensor and the onset for one episode.
        The onset may be "never".
    """

    def __init__(
        self,
        history: Any = None,
        *,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        settings = _settings(history, keywords, fixed_info)
        episodes = MonitoringEpisodes(settings["problem"], 1, batched=False)
        super().__init__(_Infos(episodes, fixed_info), settings, render_mode)


class MonitoringVectorEnv(VectorFront):
    """`num_envs` copies of `MonitoringEnv`, with the conventions of `SearchVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        history: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        fixed_info: bool | str = False,
        **keywords: Any,
    ) -> None:
        settings = _settings(history, keywords, fixed_info)
        told = _Infos(MonitoringEpisodes(settings["problem"], num_envs), fixed_info)
        super().__init__(told, settings, render_mode, autoreset_mode, max_episode_steps)


def _settings(history: Any, keywords: Info, fixed_info: object) -> Info:
    check_known(keywords, (*OF_RECORDINGS, *_HINTS))
    given: Info = restored(keywords | {"history": history})
    request = _Request(tuple((name, _fingerprint(given[name])) for name in sorted(given)), given)
    return given | {"problem": _stage(request), "fixed_info": fixed_info}


@dataclass(frozen=True)
class _Request:
    fingerprint: tuple[Any, ...]
    keywords: Info = field(compare=False)


def _fingerprint(value: Any) -> Hashable:
    """Two values have the same one only if they hold the same. A `repr` leaves too much out."""
    if isinstance(value, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(value)):
        about = os.stat(path)
        # A copy may restore the time of modification, but not that of change.
        times = about.st_mtime_ns, about.st_ctime_ns
        return os.path.abspath(path), about.st_ino, about.st_size, times
    if isinstance(value, Iterator):  # It can be read only once. The cache keeps it, and so its id.
        return id(value)
    digest = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # Then it does not matter which equal parts are one object.
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return object()  # It equals no other, so the fit is not shared.
    return digest.digest()


@functools.lru_cache(4)
def _stage(request: _Request) -> Stage:
    """Copies of an environment share one fit, which is far slower than an episode."""
    given = dict(request.keywords)
    history, hints = (
        given.pop("history"),
        Hints.of({name: given.pop(name, None) for name in _HINTS}),
    )
    history = example.pump_house()[: example.HISTORY_ROWS] if history is None else history
    fitting = {name: given.pop(name) for name in _FITTING if name in given}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "left .* as incidents")
        return Split(Readings(history, hints, as_written=True), **fitting).stage(**given)


class _Infos(Infos):
    engine: MonitoringEpisodes
    options = ("targets", "onset")

    def __init__(self, engine: MonitoringEpisodes, fixed_info: object) -> None:
        super().__init__(engine)
        self._gap = np.nan if (unknown := unknown_measurement(fixed_info)) is None else unknown

    def forced(self, options: Mapping[str, Any]) -> tuple[Ints | None, ...]:
        last = {"targets": self.engine.problem.num_cells - 1, "onset": NEVER}
        return tuple(
            self._for_each_lane(name, options.get(name), last[name]) for name in self.options
        )

    def blank(self, unknown: float) -> Info:
        ending = {"is_success": False, "targets": np.array([-1])} | dict.fromkeys(
            ("delay", "duration", "onset"), -1
        )
        return {"measurements": np.full(self.engine.problem.num_probes, unknown), **ending}

    def lone_measurements(self) -> Info:
        return {"measurements": self._measurements()[0]} if self.engine.probed[0] else {}

    def lone_ending(self, fixed: bool) -> Info:
        return {
            key: each[0] if key == "targets" else each.item()
            for key, each in self._endings().items()
        }

    def report(self, ended: Indices) -> tuple[Bools, Bools, Info, Info]:
        own, is_over = self.engine, np.zeros(self.engine.num_lanes, np.bool_)
        is_over[ended] = True
        measured = masked(
            own.probed, measurements=np.where(own.probed[:, None], self._measurements(), 0)
        )
        endings = (
            {key: (each.T * is_over).T for key, each in self._endings().items()}
            if len(ended)
            else {}
        )
        return (
            is_over & ~own.timed_out,
            is_over & own.timed_out,
            masked(is_over, **endings),
            measured,
        )

    def _measurements(self) -> Floats:
        return np.where(np.isnan(self.engine.measurements), self._gap, self.engine.measurements)

    def _endings(self) -> Info:
        episodes = self.engine.episodes
        return {
            "is_success": ~episodes["wrong"],
            "targets": episodes["target"][:, None].copy(),
            "delay": episodes["delay"],
            "duration": episodes["steps"],
            "onset": np.where(episodes["onset"] == NEVER, -1, episodes["onset"]),
        }

    def _for_each_lane(self, name: str, given: Any, last: int) -> Ints | None:
        if given is None:
            return None
        listed, lanes = np.array(given, object), self.engine.num_lanes
        if listed.size != 1 and listed.shape != ((lanes, 1) if name == "targets" else (lanes,)):
            raise InputError(
                f"{name} must be one number, or one for each environment, got {shown(given)}"
            )
        numbers = [
            NEVER if name == "onset" and is_never(each) else whole_number(name, each, 0, last)
            for each in listed.flat
        ]
        return np.broadcast_to(numbers, lanes)
