"""The agents that choose which sensors to read: built in, trained, or a user's own.

A `Chooser` plays AnomalyMonitoring-v0 through `predict`, and steers a monitor's detector through
`watch`. A `UserChooser` lets any agent of that environment steer the detector.
"""

import os
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from anomaly_gym.agent import answer_of, check_predicts, check_spaces
from anomaly_gym.constants import DECLARE, MONITORING_ID, PROBE
from anomaly_gym.monitoring.detector import Detector, Log, watch_rows
from anomaly_gym.monitoring.features import (
    FEATURES,
    LARGEST_FEATURE,
    MONITOR,
    NETWORK,
    NEW_ALARM,
    NO_NETWORK,
    RANDOM,
    ROUND_ROBIN,
    SCORE,
    USER,
    urgency_from,
)
from anomaly_gym.support.arrays import Floats, Indices, Ints, Observations
from anomaly_gym.support.checks import InputError, shown, unknown_name
from anomaly_gym.support.compiled import kernel
from anomaly_gym.support.formats import blaming, read_archive, write_archive
from anomaly_gym.support.randomness import uniform
from anomaly_gym.support.tournament import new_trees, rank_values

STRATEGIES = {"monitor": MONITOR, "round-robin": ROUND_ROBIN, "random": RANDOM}
TRAINED = "trained"

FORMAT, FORMAT_VERSION = "anomaly-gym monitoring agent", 1
MAX_BYTES = 1_000_000


class Chooser:
    """It reads the K most urgent sensors, and declares one as soon as its alarm begins.

    Attributes:
        name: "monitor", "round-robin", "random", or "trained" for a `network`, which adds its
            correction to the monitor's own urgency.
    """

    env_id = MONITORING_ID

    def __init__(
        self, name: str, num_probes: int = 1, network: Floats = NO_NETWORK, seed: Any = None
    ) -> None:
        self.name = name
        self.num_probes = num_probes
        self.network = np.array(network, np.float64, order="C")
        if self.network.shape[1:] != NO_NETWORK.shape[1:] or not np.isfinite(self.network).all():
            raise InputError(
                f"the agent's network must have finite weights for the monitor's {len(FEATURES)} "
                "statistics. Train the agent again"
            )
        self._strategy = NETWORK if name == TRAINED else STRATEGIES[name]
        self._generator = np.random.default_rng(seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Ints, Any]:
        features = np.require(observation, np.float32, ["C", "W"])
        is_single = features.ndim == 2
        batch = features[None] if is_single else features
        if batch.ndim != 3 or batch.shape[2] != len(FEATURES) or batch.shape[1] < self.num_probes:
            raise InputError(
                f"this agent needs an observation of {MONITORING_ID}, with {len(FEATURES)} "
                f"statistics for each of {self.num_probes} or more sensors, got shape "
                f"{features.shape}"
            )
        cells, probes = batch.shape[1], self.num_probes
        actions = np.empty((len(batch), 1 + probes), np.int64)
        key = self._generator.integers(2**64, dtype=np.uint64)
        scratch = (
            np.empty(cells, np.float32),
            new_trees(cells),
            np.empty(probes),
            np.empty(probes, np.uint32),
        )
        _act.again(self._strategy, self.network, key, batch, actions, *scratch)
        return actions[0] if is_single else actions, state

    def for_episodes(self, seed: int, first_episode: int) -> Self:
        """A copy whose random choices depend only on these two numbers."""
        return type(self)(self.name, self.num_probes, self.network, [seed, first_episode])

    def watch(self, detector: Detector, rows: Floats, times: Floats, log: Log) -> None:
        """Run the detector over these rows, with this agent choosing what it reads."""
        steered = detector._replace(strategy=self._strategy, network=self.network)
        watch_rows(steered, rows, times, log)

    def save(self, path: str | os.PathLike[str]) -> None:
        file = Path(path).expanduser()
        about = {"name": self.name, "features": FEATURES, "num_probes": self.num_probes}
        write_archive(file, FORMAT, FORMAT_VERSION, about, {"network": self.network})

    @classmethod
    def load(cls, path: str | os.PathLike[str], num_probes: int | None = None) -> Self:
        file = Path(path).expanduser()
        with blaming(file, "monitoring agent", "a"):
            about, arrays = read_archive(file, FORMAT, FORMAT_VERSION, MAX_BYTES)
            check_features(about["features"])
            return cls(about["name"], num_probes or int(about["num_probes"]), arrays["network"])


class UserChooser:
    """A user's agent in a monitor. The cells that it lists are read, even when it declares."""

    name = "own"  # As a monitor's file has it.
    network = NO_NETWORK

    def __init__(self, agent: Any) -> None:
        self.agent = agent
        self._agent_state: Any = None
        self._followed: Any = None  # The states of the detector that it steered last.

    def watch(self, detector: Detector, rows: Floats, times: Floats, log: Log) -> None:
        """Run the detector over these rows, and ask the agent after each."""
        detector = detector._replace(strategy=USER)
        if len(detector.chosen) == len(detector.states):  # There is nothing to choose.
            watch_rows(detector, rows, times, log)
            return
        for row in range(len(rows)):
            watch_rows(detector, rows[row : row + 1], times[row : row + 1], log, row)
            self._choose(detector)

    def _choose(self, detector: Detector) -> None:
        """A cell that is listed twice gives its second place to the one that has waited longest."""
        is_new = detector.states is not self._followed
        if is_new:
            self._followed = detector.states
            self._agent_state = None
        answer, self._agent_state = answer_of(
            self.agent, detector.observation()[None], self._agent_state, np.array([is_new]), True
        )
        action = np.ravel(answer)
        cells, probes = len(detector.states), len(detector.chosen)
        if (
            action.dtype.kind not in "iu"
            or len(action) != 1 + probes
            or not 0 <= action.min() <= action.max() < cells
        ):
            raise InputError(
                f"{type(self.agent).__name__}.predict must return PROBE or DECLARE, and then "
                f"{probes:,} of the cells from 0 to {cells - 1:,}, got {shown(answer)}"
            )
        overdue = np.argsort(-detector.states["waited"], kind="stable")[:probes]
        detector.chosen[:] = list(dict.fromkeys([*action[1:].tolist(), *overdue.tolist()]))[:probes]


AnyChooser = Chooser | UserChooser


def as_chooser(agent: Any, cells: int, probes: int) -> AnyChooser:
    """The chooser for a name, a trained agent's file, or anything with `predict`."""
    if isinstance(agent, Chooser):
        return Chooser(agent.name, probes, agent.network)
    if agent is None:
        return Chooser("monitor", probes)
    if isinstance(agent, str | os.PathLike):
        text = os.fspath(agent)
        name = text.strip().lower().replace("_", "-")
        if name in STRATEGIES:
            return Chooser(name, probes)
        if not (os.path.isfile(text) or os.path.dirname(text) or os.path.splitext(text)[1]):
            raise unknown_name("agent for the monitor", text, STRATEGIES)
        return Chooser.load(text, probes)
    check_predicts(agent)
    check_spaces(agent, *spaces_for(cells, probes), "the monitor")
    return UserChooser(agent)


def spaces_for(cells: int, probes: int) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """The spaces of an agent's observations and actions."""
    observations = spaces.Box(0, LARGEST_FEATURE, (cells, len(FEATURES)), np.float32)
    return observations, spaces.MultiDiscrete([2] + [cells] * probes)


def check_features(features: Any) -> None:
    """Refuse a stored network that takes other features than `FEATURES`."""
    if tuple(features) != FEATURES:
        raise InputError(
            "the agent was trained for other statistics than the monitor computes, namely "
            f"{shown(features)}. Train the agent again"
        )


@kernel
def _act(
    strategy: int, network: Floats, key: np.uint64, batch: Observations, actions: Ints,
    urgencies: Observations, tree: Floats, winners: Floats, ranked: Indices,
) -> None:  # fmt: skip
    """In each row, declare the new alarm with the highest score, or probe the most urgent cells."""
    for row in range(len(batch)):
        suspect, highest = -1, -1.0
        for cell in range(len(urgencies)):
            features = batch[row, cell]
            urgency = urgency_from(strategy, network, features, uniform(key, row, cell))
            urgencies[cell] = min(1e30, max(-1e30, urgency))
            if features[NEW_ALARM] and features[SCORE] > highest:
                suspect, highest = cell, features[SCORE]
        rank_values(urgencies, tree, winners, ranked)
        for slot in range(len(ranked)):
            actions[row, 1 + slot] = ranked[slot]
        if suspect >= 0:
            actions[row, 0] = DECLARE
            actions[row, 1] = suspect
        else:
            actions[row, 0] = PROBE
