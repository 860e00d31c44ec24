"""The monitor, on made-up sensors whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from anomaly_gym import Monitor
from anomaly_gym.monitoring.events import Alarms
from anomaly_gym.monitoring.state import WHY
from sensors import PAST, drive, naming, reason_for, sensors, watched


@pytest.mark.parametrize(("probes", "every"), [(2, 1000), (10, 200)])
def test_the_promise_holds_on_skewed_sensors_with_memory(probes, every):
    counts = [
        len(watched(np.exp(sensors(26_000, 10, 0.9, seed)), probes, every=every).alarms.found)
        for seed in range(6)
    ]
    assert 0.1 < np.mean(counts) / (20_000 / every) < 1.5


@pytest.mark.parametrize(
    ("change", "reason"),
    [(lambda y: y + 6, "high"), (lambda y: y - 6, "low"), (lambda y: 6 * y, "volatile")],
)
@pytest.mark.parametrize("memory", [0, 0.8])
def test_an_incident_is_one_alarm_with_a_start_and_an_end(change, reason, memory):
    frame = sensors(PAST + 1000, memory=memory)
    frame.iloc[PAST + 300 : PAST + 500, 3] = change(frame.iloc[PAST + 300 : PAST + 500, 3])
    [alarm] = naming(watched(frame).alarms, "s3", 300, 500)
    assert 300 <= alarm.first_row < 330
    assert 490 < alarm.last_row < 570
    assert alarm.time == str(frame.index[PAST + alarm.first_row])
    why = reason_for(alarm, "s3")
    assert (why["reason"], why["score"] > 1, abs(why["expected"]) < 1.5) == (reason, True, True)
    assert why["value"] in frame["s3"].tolist()


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e-3, 1e6), (1e9, -5e9)])
def test_units_and_offsets_change_nothing(factor, offset):
    frame = sensors(PAST + 300)
    frame.iloc[PAST + 100 : PAST + 200, 3] += 6
    scaled, plain = (
        [(a.first_row, a.last_row, a.cells) for a in watched(each).alarms.found]
        for each in (frame * factor + offset, frame)
    )
    assert scaled == plain != []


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
    assert not result.silences.found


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
    read = np.isfinite(result.logs[0][2].band[..., 1])
    assert [np.flatnonzero(row).tolist() for row in read] == [step[0] for step in seen]
    rows = {row for a in result.alarms.found for row in range(a.first_row, a.last_row + 1)}
    assert rows == {row for row, step in enumerate(seen) if step[1]} >= set(range(215, 260))


def test_a_short_history_says_what_it_can_vouch_for():
    with pytest.warns(UserWarning, match="too short to confirm .* one every 200"):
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
        ([1, "1..2"], None, "not a valid reading of 's1'"),
        ([1, 2], "soon", "time must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.observe(values, time)
    assert (monitor.rows, monitor.next_cells()) == (0, [0, 1])


@pytest.mark.parametrize("size", [1, 7, 500])
def test_alarms_are_grouped_by_when_they_begin(size):
    began, events = np.full((500, 3), -1), []
    began[:300, 0], began[10:20, 1], began[200:210, 2], began[[400, 410], 0] = 0, 10, 200, 400
    alarms = Alarms([*"abc"], 1, events.append)
    for first in range(0, 500, size):
        own = began[first : first + size]
        alarms.add(first, own, np.ones((*own.shape, len(WHY))), str)
    found = [(each.first_row, each.last_row, each.cells) for each in alarms.found]
    assert found == [(0, 299, ["a", "b"]), (200, 209, ["c"]), (400, 410, ["a"])]
    assert [(each["event"], each["row"], each["time"]) for each in events] == [
        (kind, row, str(row))
        for kind, row in zip(
            ["begin", "update", "begin", "end", "end", "begin", "end"],
            [0, 10, 200, 210, 300, 400, 411],
            strict=True,
        )
    ]


def test_a_second_and_larger_shift_is_announced():
    frame = sensors(PAST + 600)
    frame.iloc[PAST + 100 :, 3] += 8
    frame.iloc[PAST + 400 :, 3] += 20
    first, second = naming(watched(frame).alarms, "s3", 100, 599)
    assert (first.first_row // 20, second.first_row // 20, second.last_row) == (5, 20, 599)


def test_the_end_of_an_alarm_names_the_sensors_that_go_on_in_another():
    began, events = np.full((300, 2), -1), []
    began[:100], began[100:200, 0] = 0, 100
    Alarms([*"ab"], 1, events.append).add(0, began, np.ones((300, 2, len(WHY))), str)
    ends = [(each["cells"], each["ongoing"]) for each in events if each["event"] == "end"]
    assert ends == [(["a", "b"], ["a"]), (["a"], [])]


def test_labelled_values_are_matched_by_name():
    frame = sensors(301, 3) + [0, 100, 200]  # noqa: RUF005
    monitor, row = Monitor.fit(frame[:300], None, 100), frame[300:][["s2", "s0", "s1"]]
    for values in (row, row.iloc[0], row.iloc[0].to_dict()):
        monitor.observe(values)
        assert monitor.alarm == []
    with pytest.raises(ValueError, match="a value for each"):
        monitor.observe(row.rename(columns={"s0": "other"}))


def test_columns_of_labels_are_left_out():
    frame = sensors(300, 2).assign(anomaly=0)
    with pytest.warns(UserWarning, match="'anomaly' .* holds labels"):
        assert Monitor.fit(frame, None, 100).cells == ["s0", "s1"]
    assert Monitor.fit(frame, None, 100, cells=["anomaly"]).cells == ["anomaly"]


@pytest.mark.parametrize("change", [lambda y: y + 12, lambda y: 6 * y, lambda y: 0 * y + 0.5])
def test_an_accepted_change_is_normal_and_the_next_one_is_not(change):
    frame = sensors(PAST + 700, 3)
    frame.iloc[PAST:, 1] = change(frame.iloc[PAST:, 1])
    frame.iloc[PAST + 650 :, 1] += 60
    monitor = Monitor.fit(frame[:PAST])
    assert 1 in drive(monitor, frame[PAST : PAST + 60])[-1][1]
    monitor.accept("s1")
    alarming = [1 in alarm for _, alarm, _ in drive(monitor, frame[PAST + 60 :])]
    assert sum(alarming[:590]) < 30
    assert alarming[-1]


def test_sensors_are_added_and_dropped_without_changing_the_rest():
    frame = sensors(PAST + 100, 4)
    frame.iloc[PAST + 50 :, [1, 3]] += 15
    monitor = Monitor.fit(frame[:PAST][["s0", "s1", "s2"]], 2)
    before = monitor._detector.baseline.sensors["limits"][1:].copy()
    monitor.add(frame[1000:PAST])
    monitor.drop(["s0"])
    assert (monitor._detector.baseline.sensors["limits"][:2] == before).all()
    assert (monitor.cells, sorted(drive(monitor, frame[PAST:])[-1][1])) == (
        ["s1", "s2", "s3"],
        [0, 2],
    )


def test_nothing_alarms_or_is_learned_in_ignored_spans():
    frame, spans = sensors(PAST + 500), [(1000, 3000), (PAST + 100, PAST + 200)]
    for first, last in [*spans, (PAST + 400, PAST + 450)]:
        frame.iloc[first : last + 1, 2] += 10
    table = pd.DataFrame([frame.index[list(each)] for each in spans], columns=["start", "end"])
    alarms = watched(frame, ignore=table).alarms
    assert not naming(alarms, "s2", 100, 230)
    assert naming(alarms, "s2", 400, 410)
