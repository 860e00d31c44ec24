"""A restart neither loses nor repeats a row, whatever the times say."""

import copy
import functools
import warnings

import numpy as np
import pandas as pd
import pytest

from anomaly_gym import Monitor
from anomaly_gym.monitoring import progress
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import Rounds, Stream
from sensors import sensors

HISTORY, ROWS = 300, 48
MISHAPS = ["stray", "stray", "blank", "put back", "put forward", "coarse", "reset", "undated"]


@functools.cache
def fitted():
    return Monitor.fit(sensors(HISTORY, 2), 1, 100)


def troubled_lines(seed, rows=ROWS, mishaps=MISHAPS):
    """A header and rows, with a fault in the readings and three mishaps in the times."""
    rng = np.random.default_rng(seed)
    frame = sensors(HISTORY + rows, 2, seed=seed)[HISTORY:].reset_index()
    frame.loc[10:16, "s1"] += 15
    times = frame.pop("time")
    frame = frame.round(3)
    for mishap in rng.choice(mishaps, 3):
        row = rng.choice([0, *range(rows), rows - 1])
        if mishap == "stray":
            times[row] += pd.Timedelta(days=rng.choice([-4000, -30, -1, 1, 30, 4000]))
        elif mishap == "blank":
            times[row : row + rng.integers(1, 4)] = pd.NaT
        elif mishap.startswith("put"):
            times[row:] += pd.Timedelta(hours=-1 if mishap == "put back" else 1)
        elif mishap == "coarse":
            times = times.dt.floor("15min").copy()
        elif mishap == "reset":
            times[row:] -= pd.Timedelta(minutes=5 * row)
        elif rng.random() < 0.5:
            return frame.to_csv(index=False).splitlines(True)
    frame.insert(0, "time", times)
    return frame.to_csv(index=False).splitlines(True)


def follow(monitor, lines, lines_a_piece=1000):
    """Watch the lines as a stream and stop. It gives the readings watched, and the alarm events."""
    events, settled = [], monitor._state.settled
    watcher = Watcher(monitor, on_event=events.append, keep=True)
    stream, rounds = Stream(Hints(), settled, {}), Rounds(settled, "it")
    with warnings.catch_warnings(action="ignore"):
        for first in range(0, len(lines), lines_a_piece):
            for piece in stream.feed("".join(lines[first : first + lines_a_piece]).encode()):
                for rows in rounds.take(watcher.rows_of(piece), False, True):
                    watcher.take(rows)
    watcher.note_progress()
    alarms = [(each["event"], each["reasons"]) for each in events if each["reasons"]]
    return [row for _, rows, _ in watcher.logs for row in rows.values.tolist()], alarms


def readings_in(lines):
    return [[float(field) for field in line.split(",")[-2:]] for line in lines[1:]]


@pytest.mark.parametrize("seed", range(12))
def test_wherever_it_stops_it_goes_on_as_an_unbroken_run_would(seed, tmp_path):
    """The second input is the whole log again, its last part, or a new file after a rotation."""
    header, *rows = lines = troubled_lines(seed)
    expected = follow(copy.deepcopy(fitted()), lines)
    assert expected[0] == readings_in(lines)
    assert expected[1]
    for stop in range(1, ROWS):
        monitor = copy.deepcopy(fitted())
        before = follow(monitor, [header, *rows[:stop]])
        if stop % 8 == seed % 8:
            monitor.save(tmp_path / "m")
            monitor = Monitor.load(tmp_path / "m")
        first = [0, stop // 2, stop][(stop + seed) % 3]
        after = follow(monitor, [header, *rows[first:]], 1000 if stop % 5 else 13)
        assert (before[0] + after[0], before[1] + after[1]) == expected, (stop, first)


@pytest.mark.parametrize("seed", range(8))
def test_a_growing_file_that_is_read_again_and_again_gives_each_row_once(seed, tmp_path):
    """A file is sorted by time, so a row's place may change as the file grows."""
    lines, monitor, seen = troubled_lines(seed), copy.deepcopy(fitted()), []
    for stop in [*range(3 + seed % 5, ROWS, 5), ROWS, ROWS]:
        (tmp_path / "log.csv").write_text("".join(lines[: 1 + stop]))
        watcher = Watcher(monitor, keep=True)
        with warnings.catch_warnings(action="ignore"):
            table = Readings(tmp_path / "log.csv", as_written=True, settled=monitor._state.settled)
            watcher.take(watcher.rows_of(table))
        watcher.note_progress()
        seen += [row for _, rows, _ in watcher.logs for row in rows.values.tolist()]
    assert sorted(seen) == sorted(readings_in(lines))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("first", [0, 15, 150, 200])
def test_rows_older_than_those_it_remembers_are_skipped_too(seed, first, monkeypatch):
    monkeypatch.setattr(progress, "REMEMBERED_ROWS", 60)
    header, *rows = lines = troubled_lines(seed, 240, ["stray", "blank"])
    monitor = Monitor.fit(sensors(HISTORY, 2), 1, 100)
    before, _ = follow(monitor, [header, *rows[:200]], 70)
    after, _ = follow(monitor, [header, *rows[first:]], 50)
    assert len(monitor._state.progress.times) == 60
    assert before + after == readings_in(lines)


def test_another_undated_input_that_opens_with_the_same_row_is_watched_whole():
    monitor = copy.deepcopy(fitted())
    for seed in (1, 2):
        rows = np.random.default_rng(seed).integers(2, size=(50, 2)) * (np.arange(50) > 2)[:, None]
        lines = ["s0,s1\n", *(f"{a},{b}\n" for a, b in rows)]
        assert follow(monitor, lines)[0] == rows.tolist()


def test_after_a_sensor_is_dropped_the_rows_are_known_by_their_times():
    lines, monitor = troubled_lines(0, mishaps=["put back"]), copy.deepcopy(fitted())
    follow(monitor, lines[:31])
    monitor.drop("s0")
    assert follow(monitor, lines)[0] == [row[1:] for row in readings_in(lines)[30:]]
