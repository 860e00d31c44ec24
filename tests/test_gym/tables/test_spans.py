"""Tables of incidents and maintenance."""

import numpy as np
import pytest

from anomaly_gym.tables.hints import Settled
from anomaly_gym.tables.spans import read_spans


@pytest.mark.parametrize(
    ("line", "ends"),
    [("3,5,oil", [3, 5]), ("1970-01-02 00:00,1970-01-02 01:00,oil", [86_400, 90_000])],
)
def test_a_spreadsheets_empty_rows_are_no_spans(tmp_path, line, ends):
    (path := tmp_path / "spans.csv").write_text(f"start,end,sensors\n{line}\n,,\n,,\n")
    spans = read_spans(path, Settled())
    assert (spans.ends.tolist(), spans.sensors) == ([ends], ["oil"])


def test_a_spreadsheets_days_are_times_by_the_readings_clock(tmp_path):
    """Its day 25,569 is the first of 1970."""
    (path := tmp_path / "spans.csv").write_text("start,end\n25570,25570.25\n25575,25576\n")
    spans = read_spans(path, Settled())
    assert (spans.ends / 86_400).tolist() == [[1, 1.25], [6, 7]]
    assert (spans.is_dated, spans.has_zone) == (True, False)
    path.write_text("start,end\n3,4.5\n")
    with pytest.raises(ValueError, match="times, or numbers of rows"):
        read_spans(path, Settled())


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("start date,start time,end date,end time\n1970-01-02,00:30,1970-01-03,01:00", [24.5, 49]),
        ("end time,end date,start time,start date\n01:00,1970-01-03,00:30,1970-01-02", [24.5, 49]),
        ("von,um,bis,bis um\n1970-01-02,00:30,1970-01-03,01:00", [24.5, 49]),
        ("date,start,end\n1970-01-02,00:30,00:45", [24.5, 24.75]),
        ("date,start,end\n1970-01-02,11:00 PM,1:00 AM", [47, 49]),
        ("start,end,duration\n1970-01-02 00:30,1970-01-02 00:45,0:15", [24.5, 24.75]),
        ("start,end\n1970-01-02,1970-01-02", [24, 48]),
        ("start,end\n1970-01-02,1970-01-03", [24, 72]),
        ("start,end\n1970-01-02 00:00,1970-01-03 00:00", [24, 48]),
        ("start,end\n1970-01-02 12:00,1970-01-03", [36, 48]),
    ],
)
def test_dates_and_times_of_day_give_the_span_that_they_mean(tmp_path, text, hours):
    (path := tmp_path / "spans.csv").write_text(text + "\n")
    spans = read_spans(path, Settled())
    assert spans.is_dated
    assert (spans.ends / 3600).tolist() == [pytest.approx(hours, abs=1e-6)]


@pytest.mark.parametrize(
    "text", ["start,end\n00:30,00:45", "date,start,duration\n1970-01-02,00:30,00:45"]
)
def test_times_of_day_that_give_no_span_are_refused(tmp_path, text):
    (path := tmp_path / "spans.csv").write_text(text + "\n")
    with pytest.raises(ValueError, match="needs a date, a start and an end"):
        read_spans(path, Settled())


@pytest.mark.parametrize("text", ["start,end", "start;end;sensors\r\n;;\r\n"])
def test_a_header_alone_is_no_spans(tmp_path, text):
    (path := tmp_path / "spans.csv").write_text(text)
    for source in (path, {"start": [], "end": []}):
        assert not read_spans(source, Settled()).cover(np.arange(5.0)).any()


def test_rows_that_could_be_a_spreadsheets_days_are_taken_with_a_warning():
    with pytest.warns(UserWarning, match="as rows. If they are a spreadsheet's days"):
        assert not read_spans({"start": [25_570], "end": [25_571]}, Settled(last=0.0)).is_dated
