"""AnomalyMonitoring-v0. Its rules are in `episodes.py`."""

from typing import Any

from anomaly_gym.envs.single import SingleEnv
from anomaly_gym.envs.vector import NativeVectorEnv
from anomaly_gym.monitoring.episodes import MonitoringEpisodes


class MonitoringEnv(SingleEnv):
    """Watch a recording of M sensors, reading K in each row, and name the one that goes wrong.

    An episode plays a stretch of a recording. At a random time, the onset, a fault is injected into
    one sensor that is not constant. The control charts of the `Monitor` run on whatever the agent
    reads, and the agent sees their statistics.

    Observation:
        The observation has a row of 17 numbers for each sensor, in a
        `Box(0, 20, (M, 17), float32)`.

        - Columns 0 to 9 are the statistics of the control charts, each divided by its limit, so
          that a value above 1 is suspicious. The charts are high, low, jump, EWMA high, EWMA low,
          volatile, inconsistent, switching, frozen and pooled.
        - Column 10 is the sensor's score, which is 1 at the threshold of an alarm.
        - Column 11 is the time since the sensor was read, in units of M / K rows.
        - Columns 12 and 13 say whether the sensor is alarming, and whether it has stopped
          answering.
        - Columns 14 and 15 are the priority that the monitor gives to the sensor, and its
          autocorrelation.
        - Column 16 says whether its alarm has just begun.

    Action:
        An action is a list of whole numbers, in a `MultiDiscrete([2] + [M] * K)`.
        `[PROBE, sensors...]` reads those K sensors in the next row. `[DECLARE, sensors...]` stops,
        and names the first sensor listed as the faulty one.

    Reward:
        The whole reward comes at the end, so that it cannot give the onset away. It is -c for each
        row since the onset. It is lower by 1 if the agent declares before the onset, or names
        another sensor.

    Endings:
        A declaration terminates the episode. An episode that has not declared within `max_steps`
        actions is truncated, and counts as an error.

    Info:
        After a probe, `measurements` holds the readings. A faulty reading is rounded to the nearest
        value that its sensor has in the recording, so that its digits do not give the fault away.
        Beyond the recorded range, it is rounded to the sensor's usual step and decimals. A gap in
        the recording stays a gap.

        At the end of an episode, the info has `is_success`, and the faulty sensor as `targets`. It
        also counts the rows after the onset as `delay`, all rows as `duration`, and the rows before
        the fault was due as `onset`.

    Keywords:
        `gym.make` takes these keywords.

        - `history` is the recording, as a file or a DataFrame of 200 rows or more. Its first half
          is used to fit the charts. The default is a made-up pump house.
        - `part` is "train", the default, to play the third quarter of the recording, or "test" to
          play the last quarter.
        - `num_probes` is K. The default is a fifth of the sensors.
        - `cost` is c. The default is 0.001.
        - `max_steps` is 200 by default, or half of the part if that is less.
        - `onset_rate` is the probability of the onset in each row. The default is 8 / `max_steps`.
        - `safeguards=True` also applies the monitor's other rules, such as tolerating a nightly
          backup and alarming on a reading far outside the history. The commands `backtest` and
          `train` set this keyword.
        - `false_alarm_every`, `kinds`, `zone`, `ignore` and the hints for reading a table mean what
          they do in `Monitor.fit`.
        - `fixed_info=True` gives every info the same keys.

        `reset(options={"targets": [2], "onset": 30})` chooses the sensor and the onset for one
        episode. The onset may also be "never".
    """

    episodes_class = MonitoringEpisodes

    def __init__(self, history: Any = None, **keywords: Any) -> None:
        super().__init__(history=history, **keywords)


class MonitoringVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `MonitoringEnv`, with the conventions of `SearchVectorEnv`."""

    episodes_class = MonitoringEpisodes
