"""A table in pieces gives what the whole file gives."""

import contextlib
import copy
import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from anomaly_gym import Monitor
from anomaly_gym.monitoring.watching import Watcher
from anomaly_gym.tables import streams
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings
from anomaly_gym.tables.streams import Rounds
from sensors import sensors

FRAME = (sensors(700, 3, step="min") + 20).round(3).rename(columns={"s1": "Wärme"})
FRAME.iloc[630:650, 1] += 15


@functools.cache
def fitted():
    return Monitor.fit(FRAME[:600], 2, 100)


def outcome(data, size=None):
    """The events and the alarms; from a stream, if its pieces have a size."""
    events, monitor = [], copy.deepcopy(fitted())
    watcher, settled = Watcher(monitor, on_event=events.append), monitor._state.settled
    if size is None:
        watcher.take(watcher.rows_of(Readings(data, as_written=True, settled=settled)))
    else:
        stream, rounds = streams.Stream(Hints(), settled, {}), Rounds(settled, "it")
        for start in [*range(0, len(data), size), len(data)]:
            for piece in stream.feed(data[start : start + size]):
                for rows in rounds.take(watcher.rows_of(piece), piece.is_long, True):
                    watcher.take(rows)
        for rows in rounds.flush():
            watcher.take(rows)
    watcher.finish()
    return watcher.watched, watcher.alarms.found, watcher.silences.found, events


@st.composite
def texts(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    frame = FRAME[600:].mask(rng.random((100, 3)) < draw(st.sampled_from([0, 0.1])))
    frame = frame[draw(st.permutations(list(frame)))].drop(
        frame.index[70 : draw(st.sampled_from([70, 90]))]
    )
    frame = frame.iloc[
        np.sort([*range(len(frame)), *draw(st.lists(st.integers(0, 60), max_size=2))])
    ]
    form = draw(st.sampled_from(["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%S+00:00"]))
    table = frame.reset_index()
    if draw(st.booleans()):
        table = table.melt("time", var_name="sensor").sort_values("time", kind="stable")
    table["time"] = table["time"].dt.strftime(form)
    if (separator := draw(st.sampled_from([",", ";", "\t", "JSON"]))) == "JSON":
        return table.to_json(orient="records", lines=True).encode()
    text = table.to_csv(
        index=False,
        sep=separator,
        decimal="." if separator == "," else draw(st.sampled_from(".,")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([0, 1])),
    )
    title = draw(st.sampled_from(["", "Logger 7\n\n"]))
    return (title + text).encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"])))


@settings(max_examples=20, phases=[Phase.generate])
@given(texts(), st.sampled_from([37, 333, 2000, 10**6]))
def test_pieces_of_any_size_give_the_alarms_of_the_file(tmp_path_factory, data, size):
    (path := tmp_path_factory.getbasetemp() / "now.txt").write_bytes(data)
    with warnings.catch_warnings(action="ignore"):
        whole = outcome(path)
        assert outcome(data, size) == whole
    assert any("Wärme" in alarm.cells and 30 <= alarm.first_row < 40 for alarm in whole[1])


def csv(frame):
    return frame.to_csv().encode()


@pytest.mark.parametrize("size", [50, 10**6])
def test_a_later_header_is_matched_by_name_and_a_lost_sensor_is_silent(size):
    with warnings.catch_warnings(action="ignore"):
        rows, alarms, silences, _ = outcome(
            csv(FRAME[600:620]) + csv(FRAME[620:][["s2", "Wärme"]]), size
        )
    assert (rows, [each.cells for each in silences]) == (100, [["s0"]])
    assert [alarm.cells for alarm in alarms if alarm.first_row >= 20] == [["Wärme"]]


def test_a_hole_is_reported_once_for_all_sensors():
    *_, [silence], events = outcome(csv(FRAME[600:].drop(FRAME.index[610:625])), 100)
    assert (silence.first_row, silence.time, silence.cells) == (
        10,
        str(FRAME.index[609]),
        list(FRAME),
    )
    assert [each["event"] for each in events if each["row"] == 10] == ["silent", "back"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"Total,2000,2000,2000\n", "begins 'Total'|skipped"),
        (b"x" * 5000 + b"\n", "past the limit"),
        (b"1,2,3,4,5,6\n", "skipped a line: line 12 "),
    ],
    ids=["totals", "endless", "too wide"],
)
def test_a_bad_line_is_said_and_skipped(line, message, monkeypatch):
    monkeypatch.setattr(streams, "MAX_LINE", 2000)
    lines = csv(FRAME[600:]).splitlines(True)
    with pytest.warns(UserWarning, match=message):
        found = outcome(b"".join([*lines[:11], line, *lines[11:]]), 300)
    assert found == outcome(b"".join(lines), 300)


@pytest.mark.parametrize("size", [None, 20])
def test_a_row_dated_1970_keeps_its_place(size, tmp_path):
    frame = FRAME[600:].rename({FRAME.index[610]: pd.Timestamp(0)})
    (path := tmp_path / "now.csv").write_bytes(csv(frame))
    with pytest.warns(UserWarning, match="years from all others"):
        assert outcome(csv(frame) if size else path, size) == outcome(csv(FRAME[600:]), 500)


def test_rows_without_a_header_are_the_historys_sensors_in_order():
    with warnings.catch_warnings(action="ignore"):
        assert outcome(csv(FRAME[600:]).partition(b"\n")[2], 70) == outcome(csv(FRAME[600:]), 70)


@pytest.mark.parametrize("size", [None, 20, 10**6])
@pytest.mark.parametrize("top", [b"// exported today\n", b'ime":20.1,"s2":19.5}\r\n'])
def test_json_lines_may_begin_with_a_banner_or_a_cut_line(top, size, tmp_path):
    table = FRAME[600:].reset_index().astype({"time": str})
    (path := tmp_path / "now").write_text(table.to_json(orient="records", lines=True))
    path.write_bytes(data := top + path.read_bytes())
    with pytest.warns(UserWarning, match="hold no JSON object"):
        assert outcome(data if size else path, size) == outcome(csv(FRAME[600:]), 500)
    path.write_text(table.to_json(orient="records"))
    with pytest.raises(ValueError, match="is a JSON array"):
        outcome(path.read_bytes() if size else path, size)


def as_r_writes(frame, separator, quoting):
    """R's `write.table` begins each row with its name, for which the header has no field."""
    table = frame.reset_index().astype({"time": str}).rename(index=lambda row: str(row + 1))
    return table.to_csv(sep=separator, index_label=False, quoting=quoting).encode()


@pytest.mark.parametrize("size", [None, 40, 10**6])
@pytest.mark.parametrize(("separator", "quoting"), [(",", 2), ("\t", 2), ("\t", 0), (" ", 2)])
def test_row_names_change_nothing(separator, quoting, size, tmp_path):
    (path := tmp_path / "now").write_bytes(data := as_r_writes(FRAME[600:], separator, quoting))
    assert outcome(data if size else path, size) == outcome(csv(FRAME[600:]), 500)


def test_a_decimal_comma_is_not_taken_for_row_names(tmp_path):
    lines = [f"{time},{row},{row % 7}\n" for row, time in enumerate(FRAME.index[:60])]
    (path := tmp_path / "now").write_text("time,level\n" + "".join(lines))
    with pytest.raises(ValueError, match="has 3 fields, but the header has 2"):
        Readings(path, Hints(header=1), as_written=True)


def test_columns_of_several_levels_are_named_by_all(tmp_path):
    names = [("shop", "latency", "mean"), ("shop", "hits", "sum"), ("search", "latency", "mean")]
    FRAME.set_axis(pd.MultiIndex.from_tuples(names), axis=1).to_csv(path := tmp_path / "now")
    readings = Readings(path)
    assert readings.names == [" ".join(name) for name in names]
    assert np.allclose(readings.values, FRAME)


@pytest.mark.parametrize("size", [None, 300])
def test_lines_that_are_glued_together_are_skipped(size, tmp_path):
    lines = csv(FRAME[600:]).splitlines(True)
    (path := tmp_path / "now").write_bytes(b"".join([*lines[:11], lines[11][:25], *lines[12:]]))
    with pytest.warns(UserWarning, match="skipped .*line 12 "):
        found = outcome(path.read_bytes() if size else path, size)
    assert found == outcome(b"".join(lines[:11] + lines[13:]), 300)


@pytest.mark.parametrize("size", [None, 300])
@pytest.mark.parametrize(
    ("last", "is_cut"),
    [("20.5,19.5,2", True), ("20.5,19.5,", True), ("20.5,1", True), ("20.5,19.5,20", False)],
)
def test_a_last_line_without_its_end_is_left_out_if_it_looks_cut(last, is_cut, size, tmp_path):
    whole = csv(FRAME[600:699])
    (path := tmp_path / "now").write_bytes(data := whole + f"{FRAME.index[699]},{last}".encode())
    with pytest.warns(match="half written") if is_cut else contextlib.nullcontext():
        found = outcome(data if size else path, size)
    assert found == outcome(whole if is_cut else data + b"\n", 300)


def test_a_row_dated_a_month_ahead_keeps_its_place_in_a_file(tmp_path):
    frame = FRAME[600:].rename({FRAME.index[610]: FRAME.index[610] + pd.Timedelta(days=30)})
    (path := tmp_path / "now.csv").write_bytes(csv(frame))
    with pytest.warns(UserWarning, match="days from their neighbours"):
        assert outcome(path) == outcome(csv(FRAME[600:]), 500)


@pytest.mark.parametrize("size", [None, 300, 10**6])
@pytest.mark.parametrize("kept", [7, 25, -3])
def test_a_half_line_before_the_header_of_a_rotated_log_is_skipped(kept, size, tmp_path):
    half = csv(FRAME[620:621]).splitlines()[1][:kept]
    (path := tmp_path / "now").write_bytes(data := csv(FRAME[600:620]) + half + csv(FRAME[621:]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = outcome(data if size else path, size)
    assert any("skipped a half-written line" in str(each.message) for each in caught)
    assert found == outcome(csv(FRAME[600:].drop(FRAME.index[620])), 300)


@pytest.mark.parametrize("others", [{}, {"host": "alpha"}])
def test_rows_without_a_header_may_hold_statuses(others, tmp_path):
    frame = FRAME.copy()
    frame.insert(1, "supply", ["normal"] * 690 + ["failed"] * 10)
    frame = frame.assign(**others)
    frame[600:].to_csv(tmp_path / "now", header=False)
    with warnings.catch_warnings(action="ignore"):
        monitor = Monitor.fit(frame[:600], None, 200)
        watcher = Watcher(monitor)
        table = Readings(tmp_path / "now", as_written=True, settled=monitor._state.settled)
        watcher.take(watcher.rows_of(table))
    named = {cell for each in watcher.alarms.found for cell in each.cells}
    assert "Wärme" in named
    assert ("supply" in named, monitor.silent) == ((False, [3]) if others else (True, []))


def test_a_seasonal_monitor_says_when_its_rows_are_only_numbered():
    frame = sensors(1250, 2)
    frame["s0"] += 10 * np.sin(2 * np.pi * np.arange(1250) / 288)
    monitor = Monitor.fit(frame[:1200], None, 300)
    numbered = frame[1200:].reset_index(drop=True).rename_axis("step")
    with pytest.warns(UserWarning, match="has no dates"):
        Watcher(monitor).rows_of(Readings(numbered, as_written=True))
