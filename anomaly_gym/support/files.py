"""Writing files so that a failure or an interrupt never leaves half of one."""

import contextlib
import csv
import functools
import io
import itertools
import os
import platform
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from anomaly_gym.support.checks import InputError

# Spreadsheets in some countries also begin a new field after a semicolon, whatever the quotes say.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before long work is spent on its contents."""
    folder = path.resolve().parent
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        with _open_draft(folder) as draft:
            pass
        os.remove(draft.name)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def check_distinct(*paths: Path | None) -> None:
    """Refuse to write over an input, or over another output."""
    named = [path for path in paths if path is not None]
    for first, second in itertools.combinations(named, 2):
        if first.resolve() == second.resolve():
            raise InputError(f"writing {second} would replace {first}. Choose another name")


@contextmanager
def write_atomically(path: Path, is_durable: bool = False) -> Iterator[BinaryIO]:
    """A file that replaces `path` once the block has ended without an error.

    A durable one is on the disk before it does, so that a power cut leaves the old or the new.
    """
    target = path.resolve()
    draft = None
    _remove_abandoned_drafts(target.parent)
    try:
        with (draft := _open_draft(target.parent)):
            yield draft
            if is_durable:
                draft.flush()
                os.fsync(draft.fileno())
        _replace(Path(draft.name), target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if draft is not None:
            Path(draft.name).unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """Create a folder for output, with its parents, unless it exists."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with write_atomically(path) as file:
        file.write(csv_text(rows).encode())


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    text = io.StringIO()
    heads = dict.fromkeys(key for row in rows for key in row)
    writer = csv.DictWriter(text, list(heads), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return _FORMULA.sub("'", value.replace("\r", " ")) if isinstance(value, str) else value


def _open_draft(folder: Path) -> BinaryIO:
    return open(folder / f".{_HOST}-{os.getpid()}-{secrets.token_hex(6)}.part", "xb")


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses to replace a file that another program has open."""
    try:
        os.replace(draft, target)
    except PermissionError as error:
        names = (target.with_stem(f"{target.stem}-{number}") for number in itertools.count(1))
        other = next(name for name in names if not name.exists())
        shutil.copyfile(draft, other)
        raise InputError(
            f"cannot write {target}: {error.strerror or error}. Is it open in another program? "
            f"The result is kept as {other}"
        ) from None


@functools.lru_cache(1024)
def _remove_abandoned_drafts(folder: Path) -> None:
    """Those of this machine's processes that were killed. Windows itself keeps any that is open."""
    for draft in folder.glob(f".{_HOST}-*-*.part"):
        with contextlib.suppress(OSError, ValueError, OverflowError):
            try:
                if os.name == "posix":
                    os.kill(int(draft.name.split("-")[1]), 0)
                    continue
            except ProcessLookupError:
                pass
            draft.unlink()
