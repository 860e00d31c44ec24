"""The monitor, on made-up sensors whose truth is known."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anomaly_gym.monitoring.watching import watch_table
from scipy.signal import lfilter

from anomaly_gym import Monitor
from anomaly_gym.monitoring.alarms import Alarms
from anomaly_gym.tables.readings import Readings

FILES = Path(__file__).parents[1] / "files"
PAST = 6000


def sensors(rows, cells=8, memory=0.0, seed=0, step="5min"):
    """Standard normal, with this lag-one correlation."""
    shocks = np.random.default_rng(seed).normal(size=(rows + 100, cells)) * np.sqrt(1 - memory**2)
    times = pd.date_range("2025-01-06", periods=rows, freq=step, name="time")
    values = lfilter([1], [1, -memory], shocks, axis=0)[100:]
    return pd.DataFrame(values, times, [f"s{cell}" for cell in range(cells)])


def watched(frame, probes=2, past=PAST, every=1000):
    monitor = Monitor.fit(frame[:past], probes, every)
    return watch_table(monitor, Readings(frame[past:], as_written=True), keep=True)


def drive(monitor, frame, timed=True):
    seen = []
    for time, row in zip(frame.index, frame.to_numpy(), strict=True):
        cells = monitor.next_cells()
        monitor.observe(row[cells], time=time if timed else None)
        seen.append((cells, monitor.alarm, monitor.silent))
    return seen


def naming(alarms, cell, first, last):
    return [
        a for a in alarms.found if cell in a.cells and a.first_row <= last and a.last_row >= first
    ]


@pytest.mark.parametrize(("probes", "every"), [(2, 1000), (10, 200)])
def test_the_promise_holds_on_skewed_sensors_with_memory(probes, every):
    counts = [
        len(watched(np.exp(sensors(26_000, 10, 0.9, seed)), probes, every=every).alarms.found)
        for seed in range(6)
    ]
    assert 0.1 < np.mean(counts) / (20_000 / every) < 1.5


@pytest.mark.parametrize(
    "change", [lambda y: y + 6, lambda y: y - 6, lambda y: 6 * y], ids=["rise", "fall", "swings"]
)
@pytest.mark.parametrize("memory", [0, 0.8])
def test_an_incident_is_one_alarm_with_a_start_and_an_end(change, memory):
    frame = sensors(PAST + 1000, memory=memory)
    frame.iloc[PAST + 300 : PAST + 500, 3] = change(frame.iloc[PAST + 300 : PAST + 500, 3])
    [alarm] = naming(watched(frame).alarms, "s3", 300, 500)
    assert 300 <= alarm.first_row < 330
    assert 490 < alarm.last_row < 570
    assert alarm.time == str(frame.index[PAST + alarm.first_row])


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e-3, 1e6), (1e9, -5e9)])
def test_units_and_offsets_change_nothing(factor, offset):
    frame = sensors(PAST + 300)
    frame.iloc[PAST + 100 : PAST + 200, 3] += 6
    assert watched(frame * factor + offset).alarms.found == watched(frame).alarms.found != []


def test_it_goes_on_watching_during_an_alarm_with_one_probe():
    frame = sensors(PAST + 1000)
    frame.iloc[PAST + 100 :, 0] += 30
    frame.iloc[PAST + 600 : PAST + 700, 5] -= 10
    alarms = watched(frame, 1).alarms
    [lasting], [second] = naming(alarms, "s0", 200, 999), naming(alarms, "s5", 600, 700)
    assert (lasting.last_row, 600 <= second.first_row < 625) == (999, True)


@pytest.mark.parametrize(("step", "period"), [("5min", "day"), ("15min", "week")])
def test_a_value_that_is_normal_at_another_time_is_seen(step, period):
    frame = sensors(PAST + 700, step=step)
    is_busy = (frame.index.hour >= 8) & (frame.index.hour < 18)
    is_idle = ~is_busy if period == "day" else is_busy & (frame.index.day_of_week > 4)
    frame["s1"] += 20 * (is_busy & ~is_idle)
    assert len(watched(frame).alarms.found) <= 3
    odd = PAST + 100 + np.flatnonzero(is_idle[PAST + 100 :])[5:25]
    frame.iloc[odd, 1] += 20
    assert naming(watched(frame).alarms, "s1", odd[0] - PAST, odd[-1] - PAST)
    first, second = (Monitor.fit(frame[:PAST], 2) for _ in range(2))
    assert drive(first, frame[PAST:]) == drive(second, frame[PAST:], timed=False)


def test_constant_on_off_and_patchy_sensors():
    frame = sensors(PAST + 3000, memory=0.95)
    frame["s0"], frame["s1"], frame["s2"] = 7.0, frame["s1"] > 0, frame["s2"] > 2.3
    frame["s3"] = frame["s3"].mask(np.random.default_rng(1).random(len(frame)) < 0.4)
    frame.iloc[PAST + 2000 : PAST + 2050, 0] = 7.5
    result = watched(frame)
    assert naming(result.alarms, "s0", 2000, 2010)
    assert len(result.alarms.found) < 10  # 3 by chance, and 4 standard deviations above.
    assert not any(each.found for each in result.silent)


def test_incidents_in_the_history_do_not_blind_it():
    frame = sensors(3500)
    for first in (400, 1300, 2200, 3200):
        frame.iloc[first : first + 80, 2] += 10
    with pytest.warns(UserWarning, match="as incidents: those of s2"):
        assert naming(watched(frame, past=3000).alarms, "s2", 200, 215)


@pytest.mark.parametrize("gap", [None, np.nan, "unavailable", -9999])
def test_a_silent_sensor_is_reported_and_asked_less(gap):
    frame = sensors(PAST + 400)
    monitor, now = Monitor.fit(frame[:PAST], 1), frame[PAST:].astype(object)
    now.iloc[:300, 4] = gap
    seen = drive(monitor, now)
    assert (seen[299][2], seen[-1][2]) == ([4], [])
    assert sum(cells == [4] for cells, _, _ in seen[:300]) < 300 / 8
    assert not any(4 in alarm for _, alarm, _ in seen)


def test_a_table_gives_what_the_loop_does_so_nothing_unasked_or_later_is_used():
    frame = sensors(PAST + 500)
    frame.iloc[PAST + 200 : PAST + 260, :3] += 8
    result, seen = watched(frame), drive(Monitor.fit(frame[:PAST], 2), frame[PAST:])
    assert [np.flatnonzero(row).tolist() for row in result.read] == [step[0] for step in seen]
    rows = {row for a in result.alarms.found for row in range(a.first_row, a.last_row + 1)}
    assert rows == {row for row, step in enumerate(seen) if step[1]} >= set(range(215, 260))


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


def test_a_short_history_says_what_it_can_vouch_for():
    with pytest.warns(UserWarning, match="too short to vouch .* one every 200"):
        assert Monitor.fit(sensors(600)).vouched_for == 200


def test_bad_input_changes_nothing():
    frame = sensors(300)
    for call, message in [
        (lambda: Monitor.fit(frame[:20]), "at least 50 rows"),
        (lambda: Monitor.fit(frame, 9), "num_probes .* 1 to 8"),
        (lambda: Monitor.fit(frame, 1, 0), "false_alarm_every"),
        (lambda: Monitor.fit(frame, prbes=2), "unknown keyword"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    monitor = Monitor.fit(frame, 2, 100)
    for values, time, message in [
        ([1], None, "a value for each"),
        ([1, "1..2"], None, "no reading of 's1'"),
        ([1, 2], "soon", "time must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.observe(values, time)
    assert (monitor.rows, monitor.next_cells()) == (0, [0, 1])


def test_alarms_are_grouped_by_when_they_begin():
    alarms = Alarms(turn=1)
    for row in [*range(300), 400, 410]:
        alarms.add(row, ["a"] + ["b"] * (10 <= row < 20) + ["c"] * (200 <= row < 210), str)
    found = [(each.first_row, each.last_row, each.cells) for each in alarms.found]
    assert found == [(0, 299, ["a", "b"]), (200, 209, ["c"]), (400, 410, ["a"])]
