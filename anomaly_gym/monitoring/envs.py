"""AnomalyMonitoring-v0. Its rules are in `episodes.py`."""

from typing import Any

from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.monitoring.episodes import MonitoringEpisodes


class MonitoringEnv(SingleEnv):
    """Watch a real recording on a budget, and name the sensor into which a fault was injected.

    Keywords:
        `history`, a file or a DataFrame, by default the made-up example. `num_probes`, by default
        a fifth of the sensors. `part`, "train" or "test". `cost`, `max_steps`, `onset_rate` and
        `fixed_info`, as for a search. `false_alarm_every`, `kinds`, `zone`, `ignore` and the
        reader's hints, as for `Monitor.fit`. `safeguards=True` adds the monitor's backstops and
        habits to the control charts.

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

    episodes_class = MonitoringEpisodes

    def __init__(self, history: Any = None, **keywords: Any) -> None:
        super().__init__(history=history, **keywords)


class MonitoringVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `MonitoringEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = MonitoringEpisodes
