"""Tables of incidents and maintenance."""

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
