"""Backstops, habits and times: what keeps the monitor from going blind, or crying wolf."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from anomaly_gym import Monitor
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.tables.readings import Readings
from sensors import PAST, drive, naming, reason_for, sensors, watched

DAY = 288
ROWS, FAULT = PAST + 1500, 1000
ROW = np.arange(ROWS) - PAST
IS_FAULTY = ROW >= FAULT


def with_sensor(values, rows=ROWS):
    return sensors(rows, 2, 0.5).assign(s1=values)


def noise(rows=ROWS, seed=1):
    return np.random.default_rng(seed).normal(size=rows)


def rows_in_alarm(result, first, last, cell="s1"):
    alarms = naming(result.alarms, cell, first, last)
    return sum(min(each.last_row, last) - max(each.first_row, first) + 1 for each in alarms)


def beginnings(result, first, last):
    return [row for row, cell in result.alarms.onsets if cell == 1 and first <= row <= last]


# The backstops.


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("past", [200, PAST])
@pytest.mark.filterwarnings("ignore:a history of")
def test_a_sawtooth_that_was_taken_for_a_counter_may_not_run_away(sign, past):
    """It is cleared every 40 rows, so 80 rows without that take it to twice its range."""
    cleared = np.minimum(ROW, FAULT) // 40
    heap = pd.Series(10 + noise()).groupby(cleared).cumsum().to_numpy()
    result = watched(with_sensor(sign * heap)[PAST - past :], None, past)
    assert result.monitor.kinds["s1"] == "counter"
    assert rows_in_alarm(result, 0, FAULT + 39) < 30
    assert rows_in_alarm(result, FAULT + 80, 1499) == 420
    why = reason_for(result.alarms.found[-1], "s1")
    assert why["reason"] == ("high" if sign > 0 else "low")
    assert why["value"] == sign * heap[-1]
    assert abs(why["expected"]) == pytest.approx(heap[PAST - past : PAST].max())


@pytest.mark.parametrize("restart", [None, 1000, 3000])
def test_a_total_that_grows_without_bound_may(restart):
    total = np.cumsum(10 + noise(4 * PAST))
    if restart:
        total[restart:] -= total[restart]
    assert rows_in_alarm(watched(with_sensor(total, 4 * PAST), None), 0, 3 * PAST) < PAST / 10


@pytest.mark.parametrize("kind", ["level", "states", "skewed", "counter", "angle"])
@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.filterwarnings("ignore:a history of")
def test_after_two_days_a_doubled_load_alarms_whatever_it_is_taken_for(kind, unit):
    is_busy = ROW % DAY < 100
    load = np.where(is_busy, 80 * (1 + IS_FAULTY), 20) + 2 * noise()
    result = watched(with_sensor(unit * load)[PAST - 2 * DAY :], None, 2 * DAY, kinds={"s1": kind})
    assert rows_in_alarm(result, 4 * DAY, 4 * DAY + 49) == 50


def test_a_flow_that_never_stops_any_more():
    rng = np.random.default_rng(1)
    flow = (rng.random(ROWS) < 0.2) * rng.integers(1, 40, ROWS) + IS_FAULTY
    [alarm] = naming(watched(with_sensor(flow), None).alarms, "s1", FAULT, FAULT + 60)
    assert [reason_for(alarm, "s1")[key] for key in ("reason", "expected")] == ["high", 0]


@pytest.mark.parametrize("sensor", ["a bursty disk", "a heap"])
def test_a_sensor_that_stays_near_the_top_of_its_range(sensor):
    rng = np.random.default_rng(1)
    if sensor == "a heap":
        healthy = ROW % 50 * 2 + noise() / 4
    else:
        healthy = np.exp(noise() / 2) + (rng.random(ROWS) < 0.04) * rng.uniform(20, 100, ROWS)
    result = watched(with_sensor(np.where(IS_FAULTY, 85 + noise(), healthy)), None)
    assert rows_in_alarm(result, FAULT + 100, 1499) == 400


def test_a_hard_limit_always_alarms_and_is_never_learned():
    frame = sensors(PAST + 600, 2)
    frame["s1"] = np.where((np.arange(PAST + 600) - PAST) // 500 == 0, 8.0, 7.0)
    monitor = Monitor.fit(frame[:PAST], limits={"s1": (None, 7.5)})
    assert all(1 in alarm for _, alarm, _ in drive(monitor, frame[PAST : PAST + 500]))
    with pytest.warns(UserWarning, match="'s1' is beyond its hard limit"):
        monitor.accept("s1")
    [why] = [each for each in monitor.reasons if each["cell"] == "s1"]
    assert (why["reason"], why["value"], why["expected"]) == ("limit", 8, 7.5)
    assert not any(1 in alarm for _, alarm, _ in drive(monitor, frame[PAST + 500 :])[30:])


def test_a_hard_limit_within_the_usual_range_holds_for_every_reading():
    frame = sensors(PAST + 2000, 2)
    with pytest.warns(UserWarning, match=f"{(frame['s1'][:PAST] < -2.5).sum()} of s1"):
        monitor = Monitor.fit(frame[:PAST], limits={1: (-2.5, None)})
    is_alarming = np.array([1 in alarm for _, alarm, _ in drive(monitor, frame[PAST:])])
    assert is_alarming[frame["s1"][PAST:] < -2.5].all()
    assert 0 < is_alarming.mean() < 0.2


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([(0, 1)], "must be a dict"),
        ({"s1": 5}, r"must be \(low, high\)"),
        ({"s1": (np.nan, 1)}, r"must be \(low, high\)"),
        ({"s1": "ab"}, r"must be \(low, high\)"),
        ({"s1": (2, 1)}, "is above its high one"),
        ({"s1": (100, 200)}, "fewer than 10 readings of 's1' within"),
        ({"s7": (0, 1)}, "s7"),
    ],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        Monitor.fit(sensors(300, 2), None, 100, limits=limits)


@pytest.mark.parametrize("text", [">5000", "> 5000", ">9999", "≥5001"])
def test_a_bound_is_a_reading(text):
    co2 = np.where(IS_FAULTY, text, (800 + 50 * noise()).astype(int).astype(str))
    with pytest.warns(UserWarning, match="as readings at their bound"):
        result = watched(with_sensor(co2), None, limits={"s1": (None, 5000)})
    why = reason_for(result.alarms.found[-1], "s1")
    assert (why["reason"], round(why["value"])) == ("limit", int(text[1:]))
    monitor = Monitor.fit(with_sensor(co2)[:PAST], limits={"s1": (None, 5000)})
    monitor.observe([0, text])
    assert [each | {"score": 0} for each in monitor.reasons] == [why | {"score": 0}]


@pytest.mark.parametrize("words", [["normal"], ["idle", "Running", "standby"], ["on", "off"]])
def test_a_status_word_that_the_history_never_had_is_a_change(words, tmp_path):
    status = np.random.default_rng(1).choice(np.array(words, object), ROWS // 15).repeat(15)
    status[IS_FAULTY], status[ROW >= FAULT + 200] = "Tripped", "fire"
    result = watched(with_sensor(status), None)
    changes = [
        (alarm.first_row, why["value"])
        for alarm in result.alarms.found
        for why in alarm.reasons
        if why["reason"] == "changed"
    ]
    assert changes == [(FAULT, "tripped"), (FAULT + 200, "fire")]
    assert rows_in_alarm(result, FAULT, 1499) == 500

    result.monitor.save(tmp_path / "m")
    monitor = Monitor.load(tmp_path / "m")
    monitor.accept("s1")
    for word in ("fire", words[0].upper(), None):
        monitor.observe([0, word])
        assert 1 not in monitor.alarm
    monitor.observe([0, "tripped"])
    assert monitor.reasons[0]["value"] == "tripped"


def test_names_and_free_text_are_no_statuses_and_numbers_keep_their_places():
    frame = sensors(300, 2)
    frame.insert(0, "supply", "normal")
    frame = frame.assign(host="alpha", batch="B17", text=[f"a{'x' * row}" for row in range(300)])
    with pytest.warns(UserWarning, match="left out column"):
        assert Monitor.fit(frame, None, 100).cells == ["s0", "s1", "supply"]


# The worst reading, and new faults.


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "reason"), [(20, "high"), (-20, "low")])
def test_a_spike_is_explained_by_its_worst_reading(size, reason, seed):
    frame = sensors(PAST + 200, 2, 0.8, seed)
    frame.iloc[PAST + 50 : PAST + 55 + 3 * seed, 1] += size
    result = watched(frame, None)
    why = reason_for(naming(result.alarms, "s1", 50, 55)[0], "s1")
    assert (why["reason"], why["value"]) == (reason, max(frame["s1"], key=abs))


SECOND_FAULTS = {
    "a step below an earlier spike": lambda y: y + 25,
    "a step to the other side": lambda y: y - 20,
    "one spike": lambda y: y + 30 * (np.arange(len(y)) == 0),
    "noise": lambda y: 8 + 12 * (y - 8),
    "a freeze": lambda y: 0 * y + 8,
    "a slow rise": lambda y: y + np.arange(len(y)) / 2,
}


@pytest.mark.parametrize("fault", SECOND_FAULTS)
def test_an_open_alarm_does_not_hide_a_new_fault(fault):
    values = noise() + 8 * (ROW >= 200) + 150 * (ROW == 200)
    values[IS_FAULTY] = SECOND_FAULTS[fault](values[IS_FAULTY])
    result = watched(with_sensor(values), None)
    assert rows_in_alarm(result, 200, FAULT - 1) == FAULT - 200
    assert len(beginnings(result, 200, FAULT - 1)) == 1
    assert beginnings(result, FAULT, FAULT + (100 if "slow" in fault else 10))


def test_a_change_that_has_been_tolerated_does_not_hide_a_larger_one():
    """The history has lone spikes, which are larger than either change."""
    values = noise() + 80 * ((ROW < 0) & (ROW % 900 == 0)) + 7 * (ROW >= 200) + 30 * IS_FAULTY
    result = watched(with_sensor(values), None)
    assert rows_in_alarm(result, 700, FAULT - 1) == 0
    assert beginnings(result, FAULT, FAULT + 10)


# Time, and not rows.


@pytest.mark.parametrize("probes", [1, 2])
def test_a_counters_rate_is_per_unit_of_time(probes):
    """Rows come half a step to three steps apart, and the rate is half as much again at the end."""
    rng = np.random.default_rng(1)
    waits = rng.choice([150, 300, 300, 300, 600, 900], ROWS)
    frame = with_sensor(np.cumsum(rng.poisson(waits * np.where(IS_FAULTY, 15, 10))))
    frame.index = (frame.index[0] + pd.to_timedelta(np.cumsum(waits), "s")).rename("time")
    result = watched(frame, probes)
    assert rows_in_alarm(result, 0, FAULT - 1) < 40
    assert beginnings(result, FAULT, FAULT + 4)


@pytest.mark.parametrize("kind", ["counter", "trend"])
@pytest.mark.parametrize("mishap", ["a month ahead", "a month back", "summer time", "reads 0"])
def test_a_wrong_time_or_a_glitch_leaves_no_lasting_alarm(kind, mishap):
    values = 1e4 + (np.cumsum(10 + noise()) if kind == "counter" else ROW / 10 + noise())
    frame = with_sensor(values)[: PAST + 300]
    times = frame.index.to_series()
    if mishap == "reads 0":
        frame.iloc[PAST + 100, 1] = 0
    elif mishap == "summer time":
        times.iloc[PAST + 100 :] += pd.Timedelta(hours=1)
    else:
        times.iloc[PAST + 100] += pd.Timedelta(days=30 if "ahead" in mishap else -30)
    monitor = Monitor.fit(frame[:PAST], None, 2000)
    alarming = [1 in alarm for _, alarm, _ in drive(monitor, frame.set_axis(times)[PAST:])]
    assert monitor.kinds["s1"] == kind
    assert not any(alarming[100 if kind == "counter" else 150 :])


@pytest.mark.parametrize("days", [1, 7])
def test_a_routine_burst_is_normal_only_at_its_time_and_size(days):
    """It lasts half an hour, and begins up to half an hour late."""
    rows, past, rng = 9 * 7 * DAY, 4 * 7 * DAY, np.random.default_rng(1)
    values = noise(rows)
    for first in range(30, rows, days * DAY):
        values[first + rng.integers(7) :][:6] += rng.uniform(30, 45)
    untimely, oversized = 4 * 7 * DAY + 150, 30 + 4 * 7 * DAY
    values[past + untimely :][:6] += 35
    values[past + oversized :][:12] += 100
    result = watched(with_sensor(values, rows), None, past, every=2500)
    assert len(beginnings(result, 0, oversized - 1)) <= 6  # By chance, 1.6 are expected.
    assert not any(30 <= row % (days * DAY) < 43 for row in beginnings(result, 0, oversized - 1))
    assert beginnings(result, oversized, oversized + 6)
    assert beginnings(result, untimely, untimely)


@pytest.mark.parametrize("seed", range(3))
def test_a_weekly_burst_that_the_seasonal_profile_holds_may_vary_but_not_stay_away(seed):
    rows, past = 8 * 7 * DAY, 3 * 7 * DAY
    is_due = np.arange(rows) % (7 * DAY) // 24 == 10
    is_due[7 * 7 * DAY :] = False
    values = noise(rows, seed) + is_due * (200 + 8 * noise(rows, seed + 3))
    result = watched(with_sensor(values, rows), None, past, every=2000)
    during = [row for row in beginnings(result, 0, rows) if row % (7 * DAY) // 24 == 10]
    assert [row // (7 * DAY) for row in during] == [4]


def test_readings_that_begin_inside_the_history_find_a_trend_where_it_then_was():
    frame = with_sensor(ROW / 10 + noise())
    monitor = Monitor.fit(frame[:PAST], None, 2000)
    assert sum(1 in alarm for _, alarm, _ in drive(monitor, frame[100:600])) < 30


def test_a_routine_gap_is_no_silence_but_another_is():
    frame = with_sensor(noise())
    frame.loc[(frame.index.hour < 6) | (frame.index.hour >= 18), "s1"] = np.nan
    noon = 3 * DAY + 144 - PAST % DAY
    frame.iloc[PAST + noon :, 1] = np.nan
    [silence] = watched(frame, None).silences.found
    assert (noon <= silence.first_row <= noon + 25, silence.last_row) == (True, 1499)


def test_a_feed_that_rests_at_night_and_at_weekends_may_not_stop_by_day():
    frame = sensors(5 * 7 * DAY, 2)
    frame = frame[(frame.index.hour >= 8) & (frame.index.hour < 17) & (frame.index.day_of_week < 5)]
    past, lost = 3 * 5 * 108, 7 * 108 + 40
    frame = frame.drop(frame.index[past + lost :][:24])
    result = watched(frame, None, past, every=500)
    assert [each.first_row for each in result.silences.found] == [lost]

    events = []
    watcher = Watcher(result.monitor, on_event=events.append)
    watcher.take(watcher.rows_of(Readings(frame[-1:] + 1, as_written=True)))  # Friday at 16:55.
    events.clear()
    for hours, expected in ((63, []), (65, ["silent"])):
        watcher.note_wait(3600 * hours)
        assert [each["event"] for each in events] == expected


# Bursty sensors.


@pytest.mark.filterwarnings("ignore:a history of")
def test_bursts_like_those_of_a_short_history_are_normal_and_longer_or_larger_ones_are_not():
    values = np.zeros(3000)
    for number, first in enumerate(range(70, 2400, 190)):
        values[first : first + 4] = (50 + 10 * (number % 4)) * np.array([1, 0.6, 0.9, 0.3])
    values[2500:2560], values[2800] = 30 + noise(60), 1000
    with pytest.warns(UserWarning, match="took the bursts of s1"):
        result = watched(with_sensor(values, 3000), None, 600)
    long, large = beginnings(result, 0, 2400)
    assert (1900 < long < 1930, large) == (True, 2200)


def test_long_bursts_do_not_drag_the_baseline_until_idling_alarms():
    rng = np.random.default_rng(1)
    values = 3 + 0.3 * noise()
    for first in range(100, PAST, 250):
        values[first : first + 30] += rng.uniform(20, 100)
    values[PAST + 100 : PAST + 400] += 25
    with warnings.catch_warnings(action="ignore"):
        assert rows_in_alarm(watched(with_sensor(values), None), 450, 1499) < 30


def test_two_copies_of_a_signal_agree_though_their_baselines_have_drifted_apart():
    frame = sensors(ROWS, 2, 0.8)
    frame["s1"] = frame["s0"] + 0.01 * noise()
    monitor = Monitor.fit(frame[:PAST], None, 2000)
    monitor._detector.states["drift"][1] = 1.0
    assert not any(alarm for _, alarm, _ in drive(monitor, frame[PAST : PAST + 100]))


def test_the_environment_has_the_safeguards_only_when_asked():
    def bounds(**keywords):
        problem = gym.make("AnomalyMonitoring-v0", history=sensors(400, 2), **keywords)
        return problem.unwrapped.problem.baseline.sensors["bounds"]

    assert np.isinf(bounds()).all()
    assert np.isfinite(bounds(safeguards=True)).all()
    with pytest.raises(ValueError, match="True or False"):
        bounds(safeguards="no")
