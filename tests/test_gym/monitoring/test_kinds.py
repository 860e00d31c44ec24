"""Ordinary sensors that are no level with noise."""

import numpy as np
import pandas as pd
import pytest

from anomaly_gym import Monitor
from sensors import PAST, drive, naming, reason_for, sensors, watched

ROWS, FAULT = PAST + 1500, 1000
ROW = np.arange(ROWS)
IS_FAULTY = ROW >= PAST + FAULT


def running(rng, shortest, longest):
    return np.repeat(ROW % 2, rng.integers(shortest, longest, ROWS))[:ROWS]


CASES = {  # From noise and a generator: the kind, the reason, and the readings.
    "a counter that wraps": lambda y, rng: (
        "counter",
        "high",
        np.cumsum(rng.poisson(200 + 300 * IS_FAULTY)) % 2**16,
    ),
    "a counter that stalls": lambda y, rng: (
        "counter",
        "low",
        np.cumsum(rng.poisson(200 - 190 * IS_FAULTY)),
    ),
    "a counter that wraps every few rows": lambda y, rng: (
        "counter",
        "high",
        np.cumsum(rng.poisson(3000 + 3000 * IS_FAULTY)) % 2**16,
    ),
    "a stock that counts down": lambda y, rng: (
        "counter",
        "low",
        1e7 - np.cumsum(rng.poisson(200 + 300 * IS_FAULTY)),
    ),
    "a disk that fills ever faster": lambda y, rng: (
        "trend",
        "high",
        300 * np.exp(ROW / 9000) + y + 40 * IS_FAULTY,
    ),
    "a pump that never starts again": lambda y, rng: (
        "states",
        "frozen",
        running(rng, 5, 12) * (500 + 5 * y) * ~IS_FAULTY,
    ),
    "frequent glitches": lambda y, rng: (
        "level",
        "high",
        np.where((rng.random(ROWS) < 0.015) & ~IS_FAULTY, 200, y + 15 * IS_FAULTY),
    ),
    "a filling disk": lambda y, rng: ("trend", "high", ROW / 20 + y + 20 * IS_FAULTY),
    "a weak pump": lambda y, rng: (
        "states",
        "low",
        running(rng, 5, 12) * (500 + 5 * y - 120 * IS_FAULTY),
    ),
    "short cycles": lambda y, rng: (
        "states",
        "switching",
        np.where(IS_FAULTY, running(rng, 1, 4), running(rng, 20, 60)) * (50 + y),
    ),
    "a wind vane": lambda y, rng: ("angle", "high", (355 + 10 * y + 120 * IS_FAULTY) % 360),
    "a setting": lambda y, rng: ("constant", "low", 4096.0 - IS_FAULTY),
    "traffic that stops": lambda y, rng: ("skewed", "low", np.exp(5 + y) * ~IS_FAULTY),
    "a frozen probe": lambda y, rng: ("level", "frozen", np.where(IS_FAULTY, 0.25, y)),
    "habitual glitches": lambda y, rng: (
        "level",
        "high",
        np.where(rng.random(ROWS) < 0.004, 200, y + 15 * IS_FAULTY),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_recognised_stays_quiet_and_alarms_for_the_right_reason(case):
    frame = sensors(ROWS, 3, 0.7)
    kind, reason, frame["s1"] = CASES[case](frame["s1"].to_numpy(), np.random.default_rng(1))
    result = watched(frame, None)
    assert result.monitor.kinds == {"s0": "level", "s1": kind, "s2": "level"}
    assert sum(a.last_row - a.first_row for a in naming(result.alarms, "s1", 0, FAULT - 1)) < 60
    assert reason_for(naming(result.alarms, "s1", FAULT, FAULT + 60)[-1], "s1")["reason"] == reason


def test_a_kind_can_be_overruled():
    frame = sensors(300, 2).assign(s1=lambda frame: frame["s1"].abs().cumsum())
    assert Monitor.fit(frame, None, 100, kinds={"S1": "Trend"}).kinds["s1"] == "trend"
    for kinds, message in [({"s1": "countr"}, "Did you mean 'counter'"), ({"s9": "level"}, "s9")]:
        with pytest.raises(ValueError, match=message):
            Monitor.fit(frame, None, 100, kinds=kinds)


def test_sensors_that_stay_in_range_but_disagree():
    frame = sensors(ROWS, 3, 0.8)
    frame["s1"] = np.where(IS_FAULTY, frame["s1"], frame["s0"] + 0.05 * frame["s1"])
    [alarm, *_] = naming(watched(frame, None).alarms, "s1", FAULT, FAULT + 30)
    assert reason_for(alarm, "s1")["reason"] == "inconsistent"


def test_the_baseline_does_not_follow_a_slow_failure():
    frame = sensors(ROWS + 1000, 2, 0.9)
    frame.iloc[PAST + 200 : PAST + 1500, 0] -= np.linspace(0, 12, 1300)
    alarms = watched(frame, None).alarms
    assert naming(alarms, "s0", 1400, 1499)
    assert sum(a.last_row - max(a.first_row, 1600) for a in naming(alarms, "s0", 1600, 2500)) < 60


def test_an_outage_gets_no_all_clear_when_the_night_comes_down_to_meet_it():
    frame = sensors(ROWS, 2)
    days = (np.arange(ROWS) - PAST - 100) / 288
    load = 100 * np.maximum(np.cos(2 * np.pi * days), 0)
    load[PAST + 100 : PAST + 270] = 0  # From noon until after midnight.
    frame["s0"] += load
    [alarm] = naming(watched(frame, None).alarms, "s0", 100, 269)
    assert alarm.last_row >= 269


@pytest.mark.parametrize("written", ["local", "UTC"])
def test_seasons_follow_the_local_clock_into_summer_time(written):
    frame = sensors(ROWS, 2)
    frame.index = pd.date_range("2025-03-08", periods=ROWS, freq="5min", tz="Europe/Berlin")
    frame["s0"] += 50 * ((frame.index.hour >= 9) & (frame.index.hour < 17))
    if written == "UTC":
        frame.index = frame.index.tz_convert(None)
        assert len(naming(watched(frame, None).alarms, "s0", 0, 1500)) >= 6
    result = watched(frame, None, zone="Europe/Berlin" if written == "UTC" else None)
    assert sum(a.last_row - a.first_row for a in result.alarms.found) < 60


@pytest.mark.parametrize("every", [1, 2])
def test_an_added_trend_goes_on_from_its_own_history(every):
    frame = sensors(ROWS, 2)
    frame["s1"] += ROW / 20 + 20 * IS_FAULTY
    monitor = Monitor.fit(frame[:PAST][["s0"]])
    monitor.add(frame[2000 : PAST - 100 : every])
    alarming = [1 in alarm for _, alarm, _ in drive(monitor, frame[PAST:])]
    assert monitor.kinds["s1"] == "trend"
    assert sum(alarming[:FAULT]) < 60
    assert all(alarming[FAULT + 10 : FAULT + 100])


def test_bursts_in_the_history_do_not_hide_their_like():
    """A burst comes once in 750 rows, which is more often than the false alarms allowed."""
    frame, rng = sensors(2 * PAST), np.random.default_rng(1)
    rows = np.arange(375, 2 * PAST, 750) + rng.integers(100, size=16)
    frame.iloc[rows, :3] += rng.uniform(20, 40, size=(16, 1))
    found = [alarm.first_row + PAST for alarm in watched(frame, None).alarms.found]
    assert set(rows[8:]) <= set(found)


def test_on_a_budget_a_repeated_reading_is_followed_up():
    """Read once in a turn of ten rows, it would need seventy for seven repeats."""
    frame = sensors(ROWS, 10)
    frame.loc[IS_FAULTY, "s4"] = 0.25
    assert naming(watched(frame, 1).alarms, "s4", FAULT, FAULT + 45)
