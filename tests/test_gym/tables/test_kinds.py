"""One table in every kind of disguise gives the same readings, and the reader says what it did."""

import datetime
import io
import json
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from anomaly_gym import Model, Replay, fit
from anomaly_gym.distributions.fitted import Categories
from anomaly_gym.tables import decoding, delimited
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings

NAMES = ["boiler", "cold room", "drain"]
VALUES = np.random.default_rng(0).normal(900, 80, (40, 3)).round(1)
TIMES = pd.date_range("2025-02-01 23:40", periods=40, freq="min")
FRAME = pd.DataFrame(VALUES, columns=NAMES).assign(time=TIMES)[["time", *NAMES]]
CSV = FRAME.to_csv(index=False)
HEAD, *LINES = CSV.splitlines()
LONG = FRAME.melt("time", var_name="where", value_name="level")
EPOCH = (TIMES - pd.Timestamp(0)).total_seconds().to_numpy().astype(int)
JITTER = np.random.default_rng(1).integers(0, 9, 120)


def text(*lines):
    return "\n".join(lines) + "\n"


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def each_value(form):
    return csv(FRAME.assign(**{name: FRAME[name].map(form) for name in NAMES}))


def with_field(field):
    """The table, with this in place of the third reading of `drain`."""
    return text(HEAD, *LINES[:2], f"{LINES[2].rpartition(',')[0]},{field}", *LINES[3:])


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return file.getvalue()


def influx(tags):
    blocks = (
        f"#group,false,false,false,false,true\n#datatype,string,long,dateTime,double,string\n"
        f",result,table,_time,_value{',site' * has_tag},host\n"
        + "".join(
            f",,{k},{t.isoformat()}Z,{y}{',north' * has_tag},{NAMES[k]}\n"
            for t, y in zip(TIMES, VALUES[:, k], strict=True)
        )
        for k, has_tag in enumerate(tags)
    )
    return "\n".join(blocks)


ROWS = [list(FRAME), *FRAME.astype(object).to_numpy().tolist()]
BARS = [f"| {line.replace(',', ' | ')} |" for line in (HEAD, *LINES)]
# Each with what must be said about it, if anything.
SAME = {
    "excel": (workbook(data=[["Plant 4"], [], *ROWS]), None),
    "excel with notes": (workbook(about=[["by", "QA"]], data=ROWS), "sheet 'data'"),
    "parquet": (FRAME.set_index("time").to_parquet(), None),
    "zip": (zipped(rows=CSV), None),
    "frame": (FRAME, None),
    "frame with a zone": (FRAME.set_index("time").tz_localize("UTC").rename_axis(None), None),
    "markdown": (text("# May", "", BARS[0], "|:--|--:|-:|---|", *BARS[1:], "", "Bye, all."), None),
    "shell": (text("+--+--+", BARS[0], "+--+--+", *BARS[1:], "+--+--+"), None),
    "spaces": (csv(FRAME, sep=" "), None),
    "spaces and commas": (csv(FRAME, sep=" ", decimal=","), None),
    "fixed width": ("Report for May\n\n" + FRAME.to_string(index=False, col_space=12), None),
    "printed frame": (FRAME.to_string(), None),
    "units": (text(HEAD, "UTC,°C,hPa,m3/h", *LINES), "units"),
    "units in words": (text(HEAD, "yyyy-mm-dd,Celsius,degrees F,percent", *LINES), "units"),
    "bracketed units": (text(HEAD, "[-],[foo],[bar],[baz]", *LINES), "units"),
    "settings above": (text("Serial,1042,,", "Interval,60,,", HEAD, *LINES), None),
    "logger": (
        text(
            "TOA5,Hut,CR300,77,Std.9,CPU:x,1,Min",
            HEAD.replace(",", ",RECORD,", 1),
            "TS,RN,mV,kPa,%",
            ",,Avg,Smp,Max",
            *(line.replace(",", f",{k + 500},", 1) for k, line in enumerate(LINES)),
        ),
        "'RECORD'",
    ),
    "influx": (influx([0, 0, 0]), "long table"),
    "influx with other tags": (influx([0, 1, 0]), "long table"),
    "long by sensor": (csv(LONG), "120 rows of 3 sensors in 'where'"),
    "long and shuffled": (csv(LONG.sample(frac=1, random_state=0)), "long table"),
    "long and twice": (csv(pd.concat([LONG, LONG[100:]])), "dropped 20"),
    "long with own times": (
        csv(LONG.assign(time=LONG.time + pd.to_timedelta(JITTER, "s"))),
        "long",
    ),
    "long with a status": (
        csv(LONG.assign(a=np.where(JITTER > 3, "good", "fair")).sort_index(axis=1)),
        "3 sensors",
    ),
    "long frame": (LONG.assign(unit="kPa", quality="good"), "long table"),
    **{
        f"unix {unit}": (csv(FRAME[NAMES].assign(seen=(EPOCH + JITTER[:40]) * 10**k)), "'seen'")
        for unit, k in (("s", 0), ("ms", 3), ("us", 6), ("ns", 9))
    },
    "newest first": (text(HEAD, *LINES[::-1]), "reversed the 40 rows"),
    "day first": (csv(FRAME[::-1], date_format="%d/%m/%Y %H:%M"), "reversed"),
    "month first": (csv(FRAME[::-1], date_format="%m/%d/%Y %I:%M %p"), "reversed"),
    "month names": (csv(FRAME[::-1], date_format="%b %d, %Y @ %H:%M:%S.000"), "reversed"),
    "past midnight": (csv(FRAME, date_format="%H:%M:%S"), None),
    "shuffled": (csv(FRAME.sample(frac=1, random_state=0)), "sorted the 40 rows"),
    "overlap": (text(HEAD, *LINES[:25], HEAD, *LINES[18:]), "dropped 7 rows"),
    "footer": (CSV + "Exported by the plant's logger\n", None),
    "percent": (each_value("{}%".format), "read 40 of the values in %"),
    "unit and comma": (each_value(lambda y: f"{y} m³/h".replace(".", ",")), "in m³/h"),
    "ms and s": (each_value(lambda y: f"{y} ms" if y < 1000 else f"{y / 1e3:.4f} s"), "s to ms"),
    "KiB and MiB": (each_value(lambda y: f"{y} KiB" if y < 990 else f"{y / 1024}MiB"), "to KiB"),
    "thousands as K": (each_value(lambda y: f"{y}" if y < 990 else f"{y / 1e3:.4f} K"), "plain"),
    "apostrophes": (each_value("'{}".format), None),
    "dead column": (csv(FRAME.assign(loft=np.nan)), "'loft' .* nothing"),
    "unplugged column": (csv(FRAME.assign(loft="unavailable")), "'loft' .* nothing"),
    "column of codes": (csv(FRAME.assign(loft=-9999)), "'loft' .* nothing"),
    "a few remarks": (csv(FRAME.assign(note=["12", "new filter", "ok", *[""] * 37])), "text"),
    "free text": (
        csv(FRAME.assign(note=[f"{k} valves shut; ok, then" for k in range(40)])),
        "text",
    ),
}


@pytest.fixture
def stored(tmp_path):
    def store(contents):
        if isinstance(contents, pd.DataFrame):
            return contents
        (tmp_path / "t").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / "t"

    return store


@pytest.fixture
def read(stored):
    def run(contents, **hints):
        with warnings.catch_warnings(record=True, action="always") as said:
            readings = Readings(stored(contents), Hints.of(hints))
        messages = [str(each.message) for each in said]
        assert len(set(messages)) == len(messages)
        assert all(each.category is UserWarning for each in said), messages
        return readings, "\n".join(messages)

    return run


@pytest.mark.parametrize("kind", SAME)
def test_every_kind_gives_the_same_readings(kind, read):
    readings, said = read(SAME[kind][0])
    assert readings.names == NAMES
    np.testing.assert_allclose(readings.values, VALUES, rtol=1e-12)
    assert pd.Series([said]).str.contains(SAME[kind][1]).all() if SAME[kind][1] else not said
    if kind != "past midnight":
        assert abs(readings.seconds - EPOCH).max() < 10


@pytest.mark.parametrize("lines", [LINES, [line.partition(",")[2] for line in LINES]])
def test_without_a_header_the_columns_go_by_number(lines, read):
    readings, said = read(text(*lines))
    assert (readings.values.tolist(), "no header" in said) == (VALUES.tolist(), True)


@pytest.mark.parametrize("header", ["time,101,102,105", "t,1,2,3", ",0,1,2", "time,5V,12V,24V"])
def test_names_may_be_numbers(header, read):
    readings, _ = read(text(header, *(f"{k},{a},{b},{c}" for k, (a, b, c) in enumerate(VALUES))))
    assert (readings.names, readings.values.tolist()) == (header.split(",")[1:], VALUES.tolist())


@pytest.mark.parametrize(
    "field",
    ["unavailable", "I/O Timeout", "#DIV/0!", "inf", "-Infinity", "-999", "32767", "9999.9"],
)
def test_gaps_are_said_with_their_column(field, read):
    readings, said = read(with_field(field))
    assert np.argwhere(np.isnan(readings.values)).tolist() == [[2, 2]]
    assert "took 1 of the values in column 'drain'" in said
    assert field in said


@pytest.mark.parametrize(
    ("field", "hints"), [(999, {}), (8765, {}), (1e9, {}), (-9999, {"missing": "none"})]
)
def test_a_spike_or_a_plausible_code_stays_a_reading(field, hints, read):
    readings, said = read(with_field(field), **hints)
    assert (readings.values[2, 2], said) == (field, "")


def test_a_blank_in_fixed_width_shifts_nothing(read):
    frame = FRAME.assign(boiler=FRAME.boiler.mask(FRAME.index == 7))
    readings, _ = read(frame.to_string(index=False, na_rep="", col_space=12))
    np.testing.assert_array_equal(readings.values, frame[NAMES])


def test_rows_that_only_look_repeated_or_out_of_order_are_kept(read):
    flags = pd.DataFrame(VALUES > 900, columns=NAMES).assign(day=TIMES.date)
    assert read(csv(flags))[0].values.tolist() == (VALUES > 900).tolist()
    clock = pd.date_range("2025-10-25 22:00", periods=40, freq="15min", tz="UTC")
    put_back = FRAME.assign(time=clock.tz_convert("Europe/Paris").tz_localize(None))
    assert read(csv(put_back))[0].values.tolist() == VALUES.tolist()


def test_a_large_reading_is_no_unix_time(read):
    assert "memory" in read(csv(FRAME.assign(memory=1.7e9 + 1e4 * VALUES[:, 0])))[0].names


def test_every_guess_can_be_overruled(read):
    assert read(SAME["newest first"][0], order="file")[0].values.tolist() == VALUES[::-1].tolist()
    assert read(SAME["ms and s"][0], unit="s")[0].values == pytest.approx(VALUES / 1000)
    assert read(SAME["unix s"][0], time="none")[0].names == [*NAMES, "seen"]
    assert read(SAME["dead column"][0], cells=["loft", "drain"])[0].names == ["loft", "drain"]
    assert read(csv(LONG), cells=["drain", "boiler"])[0].values.tolist() == VALUES[:, ::-2].tolist()
    assert read(workbook(a=ROWS[:9], b=ROWS[:5]), sheet="b")[0].num_rows == 4
    assert read("7,3\n1,2\n", header=1)[0].names == ["7", "3"]
    assert read("1,2\n5,3\n", header="none")[0].num_rows == 2
    assert read(CSV.replace(",", "!"), delimiter="!")[0].names == NAMES
    assert np.isnan(read(with_field(0), missing=[0])[0].values[2, 2])
    numbered = LONG.assign(where=LONG["where"].map(NAMES.index), extra=1.5)
    assert read(numbered, sensor="where", value="level")[0].values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (workbook(a=ROWS, b=ROWS), "several sheets.*--sheet"),
        (each_value(lambda y: f"{y} kW" if y < 900 else f"{y} V"), "mixes the units.*--unit"),
        (each_value(lambda y: f"{y}" if y < 990 else f"{y / 1e3} s"), "ambiguous.*--unit"),
        (csv(pd.concat([LONG, LONG.assign(level=0)])), "ambiguous.*--sensor"),
        ("d,a,b\n01/02/2025,1,2\n02/01/2025,3,4\n", "ambiguous.*--dates"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n9 1 2\n", "line 3 .* 2 of 3 fields"),
        (workbook(a=ROWS)[:-40], "damaged"),
        (FRAME.to_parquet()[:-40], "damaged Parquet"),
        (zipped(a=CSV, b=CSV), "archive of 2 files"),
    ],
    ids=lambda each: each if len(each) < 30 and isinstance(each, str) else "file",
)
def test_what_is_ambiguous_or_damaged_is_refused(contents, message, read):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_a_formula_is_never_evaluated(read):
    rows = [row.copy() for row in ROWS]
    rows[3][3] = "=1+1"
    assert np.isnan(read(workbook(a=rows))[0].values[2, 2])


def test_the_limit_holds_unpacked_for_every_container(read, monkeypatch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = 1, datetime.date(2025, 1, 1)
    book.save(file)
    with pytest.raises(ValueError, match="limit of 1 GB"):
        read(file.getvalue())
    monkeypatch.setattr(decoding, "MAX_BYTES", 200_000)
    zeros = pd.DataFrame(np.zeros((30_000, 2)), columns=["a", "b"])
    for packed in (zeros.to_parquet(), zipped(a=csv(zeros)), workbook(a=[["x" * 30_000] * 9])):
        assert len(packed) < 20_000
        with pytest.raises(ValueError, match="limit"):
            read(packed)


def test_without_pyarrow_it_says_what_to_install(read, monkeypatch):
    packed = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"pip install .*parquet"):
        read(packed)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("contents", "normal"),
    [
        ("y,s\n1,False\n2,0\n3,0.0\n4,TRUE\n5,1\n", "false"),
        ("y,s\n1,\n2, \n3,\n4,bad\n5,bad\n6,NA\n", ""),
        ("y,s\n1,ok\n2,ok\n3,ok\n4,bad\n5,bad\n6,NA\n7,null\n8,\n", "ok"),
        ("y,s\nkW,-\n1000 W,ok\n2 kW,ok\n3 kW,ok\n4 kW,bad\n5 kW,bad\n", "ok"),
        ("y,s\n1,ok\n2,ok\n3,ok\n9999,ok\ninf,ok\n4,bad\n5,bad\noffline,bad\n", "ok"),
        ("time,y,s\n1,1,ok\n2,2,ok\n3,3,ok\n2,2,ok\n3,3,ok\n4,4,bad\n5,5,bad\n", "ok"),
        ("y s\n1 ok\n2 ok\n3 ok\n4 bad\n5 bad\n", "ok"),
        (workbook(a=ROWS, b=[["y", "s"], *([y, y > 3] for y in range(1, 6))]), 0),
    ],
    ids=["truth", "blank", "NA", "units", "gaps", "overlap", "spaces", "excel"],
)
def test_labelled_rows_of_every_kind(contents, normal, stored):
    rows = Replay.read(stored(contents), value="y", label="s", normal=normal)
    assert (rows.normal.tolist(), rows.target.tolist()) == ([1, 2, 3], [4, 5])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_keeps_its_unit_for_later_files(stored, tmp_path):
    rows = {"y": [f"{k} ms" for k in range(100, 140)], "s": ["ok"] * 20 + ["bad"] * 20}
    fit(rows, "y", "s", "ok").save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["unit"] == "ms"
    later = Replay.read(stored("y,s\n0.1 s,ok\n2 s,bad\n"), Model.load(tmp_path / "model.json"))
    assert (later.normal.tolist(), later.target.tolist()) == ([100], [2000])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_models_of_categories_keep_their_meaning(stored):
    truth = Categories(["false", "true"], [0.5, 0.4, 0.1])
    assert [truth._encode(each) for each in ("0", "1.0", "TRUE", "maybe")] == [0, 1, 1, 2]
    both = Categories(["1", "true"], [0.5, 0.4, 0.1])
    assert [both._encode(each) for each in ("1", "True")] == [0, 1]
    readings = Readings(stored("a,b\n5%,NA\nnull,5%\n"), categories=["5%", "na"])
    assert readings.categories == ["5%", "na"]
    np.testing.assert_array_equal(readings.values, [[0, 1], [np.nan, 0]])


@pytest.mark.parametrize("note", ["", '"two\nlines, and ""more"""', '5" pipe'])
def test_a_file_read_in_pieces_gives_the_same(note, read, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE", 50)
    monkeypatch.setattr(delimited, "_PIECE_A_COLUMN", 1)
    rows = (f"{line},{note if k % 3 == 0 else ''}\n\n" for k, line in enumerate(LINES))
    assert read(text(f"{HEAD},note", *rows))[0].values.tolist() == VALUES.tolist()
    assert np.isnan(read(text(HEAD, *LINES, "2025-02-02 00:20:00,1,2,ERR"))[0].values[40, 2])
