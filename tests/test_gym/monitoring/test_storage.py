"""A monitor's file, in each of its formats."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from anomaly_gym import Monitor
from anomaly_gym.monitoring import storage
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.tables.readings import Readings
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


def in_service():
    """The rows of the files below: 1,000 of history, and then 50 that they have watched."""
    frame = sensors(1200, 3).round(3)
    frame["s2"] = np.cumsum(100 + frame["s2"]).round(3)
    frame.iloc[1040:1070, 1] += 50
    return frame


@pytest.mark.parametrize("first", [900, 1000, 1030, 1050])
@pytest.mark.filterwarnings("ignore:skipped .* already seen")
def test_a_service_of_format_version_2_goes_on_where_it_stopped(first):
    monitor, events = Monitor.load(FILES / "monitor-v2-in-service.npz"), []
    watcher = Watcher(monitor, on_event=events.append)
    watcher.take(watcher.rows_of(Readings(in_service()[first:], as_written=True)))
    assert (watcher.skipped, watcher.watched) == (1050 - first, 150)
    assert [(each["event"], each["cells"]) for each in events] == [("end", ["s1"])]
    assert events[0]["reasons"][0]["value"] > 50
    assert np.isfinite(monitor._detector.baseline.sensors["bounds"][:2]).all()


def test_a_monitor_of_format_version_3_opens():
    """It has a hard limit, a status, and a sensor that is blank until five each morning."""
    monitor = Monitor.load(FILES / "monitor-v3.npz")
    reasons = {why["cell"]: (why["reason"], why["value"]) for why in monitor.reasons}
    worst = in_service()["s1"][:1050].max()
    assert reasons == {"s1": ("limit", worst), "supply": ("changed", "failed")}
    assert len(monitor._state.progress.times) == 50
    for minutes in range(0, 300, 5):
        time = pd.Timestamp("2025-01-10") + pd.Timedelta(minutes=minutes)
        monitor.observe([None, 0, None, "normal"], time)
    assert monitor.silent == [2]


def edits(value):
    """Each copy of some JSON in which one entry is of another type, or is missing."""
    yield from (other for other in (None, "x", [], 1e30) if type(other) is not type(value))
    if isinstance(value, dict):
        for key, each in value.items():
            yield {name: kept for name, kept in value.items() if name != key}
            yield from (value | {key: edited} for edited in edits(each))
    elif isinstance(value, list) and value:
        yield from ([edited, *value[1:]] for edited in edits(value[0]))


@pytest.mark.parametrize("name", ["monitor-v2-in-service.npz", "monitor-v3.npz"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_edited_file_is_called_damaged_or_else_it_works(name, monkeypatch, tmp_path):
    about, arrays = storage.read_archive(FILES / name, storage.FORMAT, 3, storage.MAX_BYTES)
    in_service()[1040:1100].assign(supply="normal").to_csv(tmp_path / "now.csv")
    refusals = []
    for key in ("progress", "settled"):
        for edited in edits(about[key]):
            stored = json.loads(json.dumps(about | {key: edited})), arrays
            monkeypatch.setattr(storage, "read_archive", lambda *_, stored=stored: stored)
            try:
                monitor = Monitor.load("m")
            except ValueError as error:
                refusals.append(str(error))
                continue
            table = Readings(tmp_path / "now.csv", as_written=True, settled=monitor._state.settled)
            watcher = Watcher(monitor)
            watcher.take(watcher.rows_of(table))
            watcher.note_progress()
    assert len(refusals) > 100
    assert all("is damaged" in each for each in refusals)
