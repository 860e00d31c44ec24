"""Files as people save them give the numbers that were written into them."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anomaly_gym import Replay
from anomaly_gym.tables import decoding
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.labelled import read_labelled
from anomaly_gym.tables.quantities import decimal_mark, parse_number
from anomaly_gym.tables.readings import Readings

NORMAL, TARGET = [1.5, 2.25, 3], [1200.5, -7]
CLEAN = "host,Größe,état\na,1.5,réglé\nb,1200.5,bad\nc,2.25,réglé\nd,-7,worse\ne,3,réglé\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two parts": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "everything": gzip.compress(("Report, May;;\r\n;;\r\n" + EUROPEAN).encode("utf-16")),
    **{
        name: text.encode()
        for name, text in {
            "crlf": CLEAN.replace("\n", "\r\n"),
            "cr": CLEAN.replace("\n", "\r"),
            "semicolons": CLEAN.replace(",", ";"),
            "tabs": CLEAN.replace(",", "\t"),
            "decimal commas": EUROPEAN,
            "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
            "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
            "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
            "european thousands": EUROPEAN.replace("1200", "1.200"),
            "spaced thousands": EUROPEAN.replace("1200", "1\u00a0200").replace("-", "\u2212"),
            "title": 'Export, May, 2024\n"two\nlines"\n\n' + CLEAN,
            "sep": "sep=;\n" + EUROPEAN,
            "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
            "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
            "case": CLEAN.upper(),
            "decomposed": CLEAN.replace("é", "e\u0301"),
            "trailing delimiters": CLEAN.replace("\n", ",,,\n").replace("état,,,", "état"),
            "two files joined": CLEAN.replace("c,", CLEAN.partition("\n")[0] + "\nc,"),
            "no last newline": CLEAN.strip(),
        }.items()
    },
}


@pytest.fixture
def read(tmp_path):
    def run(contents, value="Größe", label="état", normal="réglé", **options):
        path = tmp_path / "rows.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        rows = Replay.read(path, value=value, label=label, normal=normal, **options)
        return rows.normal.tolist(), rows.target.tolist()

    return run


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form, read):
    assert read(FORMS[form]) == (NORMAL, TARGET)


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Wartość"), ("cp1251", "Значение")])
def test_the_column_names_tell_the_code_page(page, name, read):
    assert read(f"{name},y\n1,ok\n2,bad\n".encode(page), name, "y", "ok") == ([1], [2])


def test_a_guessed_code_page_is_said_aloud_and_can_be_set(read):
    contents = "x,y\nŁódź,ok\nKraków,bad\n".encode("cp1250")
    with pytest.warns(UserWarning, match="read as cp1252"):
        read(contents, "x", "y", "ok")
    assert read(contents, "x", "y", "ok", encoding="cp1250") == (["łódź"], ["kraków"])


def test_empty_values_are_skipped_and_counted(read):
    with pytest.warns(UserWarning, match="skipped") as said:
        assert read(CLEAN + "f,,bad\ng,NaN,bad\nh, n/a ,réglé\ni,4,\n") == (NORMAL, TARGET)
    assert [str(each.message).split(" of ")[0] for each in said] == [
        "skipped 3 rows",
        "skipped 1 row",
    ]


@pytest.mark.parametrize(("normal", "written"), [(0, "0.0"), ("None", "none"), (False, "FALSE")])
def test_labels_of_every_kind(normal, written, read):
    assert read(f"x,y\n1,{written}\n2,1\n", "x", "y", normal) == ([1], [2])


def test_a_late_surprise_changes_no_earlier_value(read):
    rows = "x;y\n" + "1;ok\n" * 1000 + "1.234;bad\n2,5;bad\n"
    assert read(rows, "x", "y", "ok")[1] == [1234, 2.5]


def test_an_ambiguous_number_needs_the_decimal_mark(read):
    rows = "x\ty\n512\tok\n1,234\tbad\n"
    with pytest.raises(ValueError, match=r"ambiguous: '1,234' may be 1\.234 or 1234"):
        read(rows, "x", "y", "ok")
    assert read(rows, "x", "y", "ok", decimal="comma")[1] == [1.234]
    assert read(rows, "x", "y", "ok", decimal="point")[1] == [1234]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        ("just some words\n", "holds no table"),
        (CLEAN.partition("\n")[0], "no rows below"),
        (CLEAN.replace("Größe", "Grösen"), "unknown column 'Größe'.*host, Grösen, état"),
        (CLEAN.replace("host", "Größe"), "2 columns named"),
        (CLEAN.replace("réglé", "fine"), r"label 'réglé'. Its labels are: 'fine' \(3\), 'bad'"),
        (CLEAN.replace("bad", "réglé").replace("worse", "réglé"), "no anomalous rows"),
        (CLEAN.replace("2.25", "12..5"), "'12..5' in line 4"),
        (CLEAN.replace("2.25", "2o"), "'2o' in line 4"),
        (CLEAN.replace("2.25", "2,25"), "line 4 .* has 4 fields"),
        (CLEAN + "a,1.5,bad\n" * 400 + "c,2,25,réglé\n", "line 407 .* has 4 fields"),
        (CLEAN.replace("c,", '"c,'), "quote"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
        (b"PK\x03\x04....", "Excel workbook"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda each: None if len(each) < 25 else "file",
)
def test_refusals_name_the_cause(contents, message, read):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_the_size_limit_holds_packed_or_not(read, tmp_path, monkeypatch):
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(decoding.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 1 GB"):
        Readings(tmp_path / "sparse.csv")
    monkeypatch.setattr(decoding, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="limit"):  # Its last part notes a harmless size.
        read(gzip.compress(CLEAN.encode() * 1000) + gzip.compress(b"\n"))


@given(st.decimals(-(10**9), 10**9, places=2), st.sampled_from([".", ".,", ",", ",.", ", "]))
def test_any_spelling_of_a_number(value, marks):
    text = f"{value:,}".translate({ord("."): marks[0], ord(","): marks[1:]})
    mark = decimal_mark([text], "\t", "here")
    assert parse_number(text, mark) == float(value)


@given(contents=st.text('xy01.,;"\n\r\t ok', max_size=40))
def test_any_text_is_read_or_refused_in_words(contents, tmp_path_factory):
    from anomaly_gym.support.checks import InputError

    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_text("x,y\n1,ok\n2,bad\n" + contents, newline="")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            rows = Replay.read(path, value="x", label="y", normal="ok")
        except InputError:
            return
    assert str(rows.normal[0]) in ("1", "1.0")


ROWS = np.round(np.random.default_rng(0).random((8, 2)), 2)


@pytest.mark.parametrize(
    ("heading", "stamp", "times"),
    [
        ("Time (s),", "{i}.5,", [0]),
        ("when,", "2024-01-0{i} 10:00,", [0]),
        ("date,time,", "0{i}.01.2024,10:0{i},", [0, 1]),
        ("n,", "{i}0,", [0]),
        (",", "{i},", [0]),
        ("", "", []),
    ],
)
def test_time_columns_are_recognised(heading, stamp, times, tmp_path):
    lines = [f"{stamp.format(i=i + 1)}{a},{b}" for i, (a, b) in enumerate(ROWS)]
    (tmp_path / "wide.csv").write_text("\n".join(["Sensors, May", f"{heading}S,T", *lines]))
    readings = Readings(tmp_path / "wide.csv")
    assert (readings.names, readings.times, readings.num_rows) == (["S", "T"], times, 8)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("a,a,b\n1,2,3\n", "2 cells .* named 'a'"),
        ("time,a\n1,hello\n", "no column of measurements"),
        ("a,b\n1,2\n1,5,2,5\n1,2\n1,2\n", "line 3 .* has 4 fields"),
    ],
)
def test_tables_that_cannot_be_searched(contents, message, tmp_path):
    (tmp_path / "wide.csv").write_text(contents)
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        Readings(tmp_path / "wide.csv")


def test_a_stray_byte_does_not_change_the_encoding(read):
    with pytest.warns(UserWarning, match="not UTF-8, first in line 3"):
        assert read(CLEAN.encode().replace(b"\nb,", b"\nb\xff,")) == (NORMAL, TARGET)


def test_wide_digits_and_undecoded_arguments(read):
    undecoded = "Größe".encode().decode("ascii", "surrogateescape")
    assert read(CLEAN.replace("2.25", "\uff12\uff0e\uff12\uff15"), undecoded) == (NORMAL, TARGET)


def test_a_total_is_no_time_step(tmp_path):
    (tmp_path / "wide.csv").write_text("time,a,b\n1,2,3\n2,4,5\nTotal,6,8\n")
    with pytest.warns(UserWarning, match="skipped line 4 .* 'Total'"):
        readings = Readings(tmp_path / "wide.csv")
    assert readings.values.tolist() == [[2, 3], [4, 5]]
    (tmp_path / "wide.csv").write_text("a,b\nlow,high\naverage,low\n")
    assert Readings(tmp_path / "wide.csv", categories=["low", "high", "average"]).num_rows == 2


def test_labels_that_nearly_say_normal():
    rows = {"y": [1, 2, 3, 4], "state": ["ok", "\uff4f\uff4b", "ok.", "not ok"]}
    with pytest.warns(UserWarning, match=r"'ok\.' \(1\) .* counts as anomalous"):
        found = read_labelled(rows, "y", "state", "ok", Hints(), numeric=True)
    assert (found.normal.tolist(), found.target.tolist()) == ([1, 2], [3, 4])
