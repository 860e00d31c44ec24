"""A monitor's file, in each of its formats."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from anomaly_gym import Monitor
from sensors import PAST, drive, sensors

FILES = Path(__file__).parents[1] / "files"


def test_saving_and_loading_changes_nothing_and_memory_does_not_grow(tmp_path):
    frame = sensors(PAST + 300, memory=0.5)
    frame["s0"] += 5 * np.sin(np.arange(len(frame)) * 2 * np.pi / 288)
    frame.iloc[PAST + 90 : PAST + 150, 2] += 9
    whole, parted = (Monitor.fit(frame[:PAST], 3) for _ in range(2))
    size, seen = len(pickle.dumps(whole)), drive(parted, frame[PAST : PAST + 100])
    parted.save(tmp_path / "kept")
    seen += drive(Monitor.load(tmp_path / "kept"), frame[PAST + 100 :])
    assert seen == drive(whole, frame[PAST:])
    assert seen[100][1] == [2]
    assert (len(pickle.dumps(whole)), whole.rows) == (size, 300)
    (tmp_path / "kept").write_bytes((tmp_path / "kept").read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged"):
        Monitor.load(tmp_path / "kept")


def test_a_monitor_of_format_version_1_opens():
    """It was fitted on standard normal sensors, and saved while `s1` read 50."""
    monitor = Monitor.load(FILES / "monitor-v1.npz")
    assert (monitor.cells, monitor.alarm, monitor.rows) == (["s0", "s1", "s2"], [1], 5)
    assert drive(monitor, sensors(100, 3) / 10, timed=False)[-1][1] == []


def test_a_monitor_of_format_version_2_opens():
    """It was fitted on standard normal sensors and a counter, and saved while `s1` read 50."""
    monitor = Monitor.load(FILES / "monitor-v2.npz")
    assert (monitor.kinds["s2"], monitor.alarm, monitor.rows) == ("counter", [1], 5)
    assert [(why["reason"], why["value"]) for why in monitor.reasons] == [("high", 50)]


@pytest.mark.parametrize(
    ("version", "field", "value"),
    [(1, "sensors.scales", 0), (2, "sensors.limits", np.nan), (2, "sensors.partners", 7)],
)
def test_a_file_that_could_never_alarm_or_points_nowhere_is_refused(
    tmp_path, version, field, value
):
    with np.load(FILES / f"monitor-v{version}.npz") as file:
        np.savez(tmp_path / "m.npz", **{**file, field: np.full_like(file[field], value)})
    with pytest.raises(ValueError, match="numbers that cannot be"):
        Monitor.load(tmp_path / "m.npz")
