"""From a file of any kind, or from data in memory, to its table."""

import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.tables import layouts, workbooks
from anomaly_gym.tables.decoding import as_utf8, check_size, read_bytes
from anomaly_gym.tables.delimited import SAMPLE_BYTES, TextTable, top_rows
from anomaly_gym.tables.frames import FrameTable, is_json_lines, read_json_lines, read_parquet
from anomaly_gym.tables.headers import Head, Row, find_head
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.table import Table

_DELIMITERS = "\t;|,"  # The rarer one is in running text, the earlier it is believed.
_SAMPLE_LINES = 300
_JSON_ARRAY = re.compile(rb'\s*\[\s*\{\s*"')


def open_table(
    source: Any, hints: Hints, columns: Sequence[str] = (), labels: Sequence[str] = ()
) -> Table:
    """The table that has these `columns`. `labels` are other texts that it holds."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return FrameTable(source)
    path = Path(source).expanduser()
    return table_in(read_bytes(path), str(path), hints, columns, labels)


def table_in(
    data: bytes, where: str, hints: Hints, columns: Sequence[str], labels: Sequence[str] = ()
) -> Table:
    is_workbook = data.startswith(b"\xd0\xcf\x11\xe0")
    if data.startswith(b"PK\x03\x04"):
        data, is_workbook = _unzipped(data, where)
    if is_workbook:
        return workbooks.read_sheet(data, where, hints, columns)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        return read_parquet(data, where)
    text = as_utf8(data, Path(where), hints.encoding, [*columns, *labels])
    if is_json_lines(text):
        return read_json_lines(text, where)
    return text_table(text, where, hints, columns, hints.delimiter)


def text_table(
    data: bytes, where: str, hints: Hints, columns: Sequence[str], delimiter: str | None
) -> TextTable:
    """Without a `delimiter`, it takes the one that makes the best table of the first lines."""
    if not data or data.isspace():
        raise InputError(f"{where} is empty")
    if _JSON_ARRAY.match(data):
        raise InputError(f"{where} is a JSON array. Save it as JSON Lines, an object on each line")
    if b"\r" in data and data.count(b"\r") > data.count(b"\r\n"):  # Older pandas can hang on it.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data[:1000].lstrip().startswith((b"#group,", b"#datatype,", b"#default,")):
        data, delimiter = layouts.without_annotations(data), ","
    elif delimiter in (None, "|") and layouts.is_barred(data):
        data, delimiter = layouts.from_bars(data, where), "\t"

    def attempt(text: bytes, delimiter: str) -> tuple[Head | None, list[Row]]:
        rows = top_rows(text, delimiter, hints.header or 0)
        return find_head(rows, columns, hints.header), rows

    tried = {each: attempt(data, each) for each in delimiter or _DELIMITERS if each != " "}
    merits = {each: head.merit if head else -1 for each, (head, _) in tried.items()}
    best = max(merits, key=merits.__getitem__, default=" ")
    found = tried[best][0] if tried else None
    if delimiter == " " or (delimiter is None and not (found and found.header)):
        first = b"".join(data[:SAMPLE_BYTES].splitlines(True)[:_SAMPLE_LINES])
        try:
            spaced, _ = attempt(layouts.from_spaces(first, where), "\t")
        except InputError:
            if merits.get(best, -1) < 0:
                raise
            spaced = None
        if spaced and spaced.merit > max(merits.get(best, -1), 1 if spaced.header else 0):
            data, best = layouts.from_spaces(data, where), "\t"
            tried[best] = attempt(data, best)
    head, rows = tried.get(best, (None, []))
    if head is None:
        raise InputError(
            f"{where} holds no table with columns separated by commas, semicolons, tabs or spaces. "
            f"It begins {shown(data.lstrip()[:200].decode(errors='replace'))}. See --delimiter"
        )
    if head.header and (joined := layouts.under_one_header(data, best, head.header)):
        data, (head, rows) = joined, attempt(joined, best)
        assert head is not None
    return TextTable(where, data, best, head, rows)


def _unzipped(data: bytes, where: str) -> tuple[bytes, bool]:
    """The workbook itself, or the one file of another archive; and whether it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), where)
            names = [n for n in archive.namelist() if n[-1] != "/" and "__MACOSX" not in n]
            if "xl/workbook.xml" in map(str.lower, names):
                workbooks.check_workbook(archive, where)
                return data, True
            if len(names) == 1:
                return archive.read(names[0]), False
    except InputError:
        raise
    except Exception as error:  # Damage makes zip and zlib raise many kinds.
        raise InputError(f"{where} is a damaged zip archive or Excel workbook: {error}") from None
    raise InputError(
        f"{where} is an archive of {len(names)} files ({listed(names, 3)}). Unpack the table, or "
        "save a spreadsheet as .xlsx"
    )
