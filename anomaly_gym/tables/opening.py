"""Opening a table: telling a file's format by its contents, and passing it to its reader."""

import io
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from anomaly_gym.support.checks import InputError, listed
from anomaly_gym.tables.decoding import as_utf8, check_size, read_bytes
from anomaly_gym.tables.delimited import text_table
from anomaly_gym.tables.frames import (
    FrameTable,
    check_workbook,
    is_json_lines,
    read_json_lines,
    read_parquet,
    read_sheet,
)
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.table import Table


def open_table(
    source: Any,
    hints: Hints,
    columns: Sequence[str] = (),
    labels: Sequence[str] = (),
    is_log: bool = False,
) -> Table:
    """The table in a file, or in data such as a DataFrame.

    Args:
        columns: Names that the table should have. They help to find its sheet and its header.
        labels: Other texts that it should hold. They help to find its encoding.
        is_log: Whether to leave out a few lines of a text that were broken as they were written.
    """
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return FrameTable(source)
    path = Path(source).expanduser()
    return table_in(read_bytes(path), str(path), hints, columns, labels, is_log)


def table_in(
    data: bytes,
    where: str,
    hints: Hints,
    columns: Sequence[str],
    labels: Sequence[str] = (),
    is_log: bool = False,
) -> Table:
    """Like `open_table`, for a file's contents. `where` is its name in messages."""
    is_workbook = data.startswith(b"\xd0\xcf\x11\xe0")
    if data.startswith(b"PK\x03\x04"):
        data, is_workbook = _unzipped(data, where)
    if is_workbook:
        return read_sheet(data, where, hints, columns)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        return read_parquet(data, where)
    text = as_utf8(data, Path(where), hints.encoding, [*columns, *labels])
    if is_json_lines(text):
        return read_json_lines(text, where)
    return text_table(text, where, hints, columns, hints.delimiter, is_log=is_log)


def _unzipped(data: bytes, where: str) -> tuple[bytes, bool]:
    """The workbook itself, or the one file of another archive; and whether it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), where)
            names = [n for n in archive.namelist() if n[-1] != "/" and "__MACOSX" not in n]
            if "xl/workbook.xml" in map(str.lower, names):
                check_workbook(archive, where)
                return data, True
            if len(names) == 1:
                return archive.read(names[0]), False
    except InputError:
        raise
    except Exception as error:  # Damage makes zip and zlib raise many kinds.
        raise InputError(f"{where} is a damaged zip archive or Excel workbook: {error}") from None
    raise InputError(
        f"{where} is an archive of {len(names)} files ({listed(names, 3)}), but only an archive "
        "of one file can be read. Unpack the table that you need. If this is a spreadsheet, save "
        "it as .xlsx"
    )
