"""The sheet of an Excel workbook, as comma-separated text. A formula gives its stored result."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

from anomaly_gym.support.checks import InputError, listed, shown, unknown_name
from anomaly_gym.tables.columns import written
from anomaly_gym.tables.decoding import check_size
from anomaly_gym.tables.names import name_key

_CELL_BYTES = 32  # What a cell takes unpacked, even if it is empty.
_TITLE_ROWS = 100
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,7})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]*(\d{5,12})["']""")
_SHARED = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)<""")


def check_workbook(archive: zipfile.ZipFile, where: str) -> None:
    """A small file can unpack to a huge one, by one distant cell or by one long, repeated text."""
    names = archive.namelist()
    lists = [archive.read(name) for name in names if name.lower().endswith("sharedstrings.xml")]
    lengths = [len(entry) for entry in re.split(rb"<(?:\w+:)?si[ >/]", b"".join(lists))[1:]]
    total = 0
    for name in names:
        xml = archive.read(name)  # This also proves the size that the archive states.
        if b"sheetData" not in xml:
            continue
        last = max(set(_COLUMN.findall(xml)), key=lambda x: (len(x), x.upper()), default=b"A")
        width = sum((letter - 64) * 26**k for k, letter in enumerate(last.upper()[::-1]))
        rows = max(map(int, set(_ROW.findall(xml))), default=min(xml.count(b"row "), 10_000))
        total += _CELL_BYTES * width * rows
        if max(lengths, default=0) > 4 * _CELL_BYTES:
            total += sum(lengths[k] for k in map(int, _SHARED.findall(xml)) if k < len(lengths))
        check_size(total, where)


def sheet_as_text(data: bytes, where: str, sheet: str | None, columns: Sequence[str]) -> bytes:
    """The named sheet; or else the one with these columns, or with by far the most values."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if sheet is None else [_named(sheet, book.sheet_names, where)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except CalamineError as error:
        raise InputError(f"{where} is a damaged or protected Excel workbook: {error}") from None
    sheets = {name: each for name, each in sheets.items() if each.height}
    if not sheets:
        raise InputError(f"{where} is empty")
    chosen = next(iter(sheets)) if len(sheets) == 1 else _choice(sheets, columns, where)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in sheets[chosen].iter_rows():
        writer.writerow(map(written, row))
        check_size(text.tell(), where)
    return text.getvalue().encode()


def _named(sheet: str, names: list[str], where: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {name_key(name): name for name in names}
    if name_key(sheet) not in known:
        raise InputError(f"{where}: {unknown_name('sheet', sheet, names)}")
    return known[name_key(sheet)]


def _choice(sheets: dict[str, Any], columns: Sequence[str], where: str) -> str:
    wanted = set(map(name_key, columns))
    fitting = [
        name
        for name, sheet in sheets.items()
        if any(wanted <= set(map(name_key, row)) for row in sheet.to_python(nrows=_TITLE_ROWS))
    ]
    sizes = {name: sheets[name].height * sheets[name].width for name in fitting or sheets}
    first, *others = sorted(sizes, key=lambda name: -sizes[name])
    if others and 3 * sizes[others[0]] > sizes[first]:
        raise InputError(
            f"{where} has several sheets: {listed(list(map(shown, sizes)), 10)}. "
            "Choose one with --sheet"
        )
    warnings.warn(
        f"read sheet {shown(first)} of the {len(sheets)} in {where}. --sheet chooses another",
        stacklevel=2,
    )
    return first
