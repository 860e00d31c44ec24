"""A monitor that follows lines as they come."""

import csv
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from anomaly_gym.live.monitoring.monitor import Monitor
from anomaly_gym.live.monitoring.recordings import Watched, sensor_places
from anomaly_gym.support.checks import InputError
from anomaly_gym.tables import numerals
from anomaly_gym.tables.headers import is_dated
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.names import name_key, tidy
from anomaly_gym.tables.table import find_column
from anomaly_gym.tables.times import epoch_unit

_WHERE = "the input"
_TITLE_LINES = 20

Lines = Iterator[tuple[int, str]]


class Form(NamedTuple):
    delimiter: str
    header: list[str]
    cells: list[int]  # Their places in a row, and those where its time may be.
    times: list[int]


def watch_lines(monitor: Monitor, lines: Iterable[str], hints: Hints, watched: Watched) -> None:
    """A header, and then a line for each row. What cannot be read is said once, and is a gap."""
    names, said, silent = monitor.cells, set[str](), list[int]()

    def say(number: int, about: str, error: InputError) -> None:
        if about not in said:
            warnings.warn(f"line {number:,}: {error}. It and its like are gaps", stacklevel=3)
        said.add(about)

    form, rest = _form(((k, x) for k, x in enumerate(lines, 1) if x.strip()), names, hints)
    for number, fields in _rows(rest, form):
        values, others = [], [fields[place] for place in form.times]
        for cell in monitor.next_cells():
            text = fields[form.cells[cell]]
            likely = "," if form.delimiter == ";" else "."
            mark = hints.decimal or numerals.proven_mark((numerals.quantity(text) or [""])[:1])
            try:
                values.append(monitor._conventions.number(cell, text, mark or likely))
            except InputError as error:
                values.append(math.nan)
                say(number, names[cell], error)
        stamp = " ".join(filter(is_dated, others)) or next(filter(_is_unix, others), None)
        try:
            seconds = monitor._seconds(stamp, hints.dates)
        except InputError as error:
            seconds = math.nan
            say(number, "", error)
        moment = None if math.isnan(seconds) else np.datetime64(round(seconds * 1e6), "us")
        monitor.observe(values, moment)

        time, row = partial(lambda text: text, stamp), watched.rows
        watched.alarms.add(row, [names[cell] for cell in monitor.alarm], time)
        were, silent = silent, monitor.silent
        for cell in {*were, *silent}:
            watched.silent[cell].add(row, [names[cell]] * (cell in silent), time)
        watched.rows += 1


def _form(lines: Lines, names: list[str], hints: Hints) -> tuple[Form, Lines]:
    """Without a header, a row must be the history's sensors in order, after at most a time."""
    wanted, nearest = set(map(name_key, names)), list[str]()
    for number, line in lines:
        counts = {each: min(line.count(each), max(len(names) - 1, 1)) for each in "\t;|,"}
        best = max(counts, key=counts.__getitem__)
        delimiter = hints.delimiter or (best if counts[best] else " ")
        fields = _split(line, delimiter)
        if wanted <= set(map(name_key, fields)):
            cells = sensor_places(names, fields, _WHERE, say_others=False)
            times = sorted(set(range(len(fields))) - set(cells))
            if hints.time is not None:
                times = [] if is_none(hints.time) else [find_column(hints.time, fields, _WHERE)]
            return Form(delimiter, fields, cells, times), lines
        if (
            2 * sum(bool(numerals.quantity(x)) for x in fields) >= len(names)
            or number > _TITLE_LINES
        ):
            if nearest or (spare := len(fields) - len(names)) not in (0, 1):
                nearest = nearest or [f"{len(fields)} unnamed columns"]
                break
            form = Form(delimiter, [""] * len(fields), [*range(spare, len(fields))], [0] * spare)
            return form, itertools.chain([(number, line)], lines)
        nearest = max(nearest, fields, key=len)
    sensor_places(names, nearest, _WHERE, say_others=False)
    raise InputError(f"{_WHERE} has no header")


def _rows(lines: Lines, form: Form) -> Iterator[tuple[int, list[str]]]:
    width = len(form.header)
    for number, line in lines:
        fields = _split(line, form.delimiter)
        if "".join(fields[width:]):
            warnings.warn(f"skipped line {number:,}, which has too many fields", stacklevel=3)
        elif fields != form.header and not line.startswith("# "):
            yield number, fields + [""] * (width - len(fields))


def _split(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True)
    try:
        return [tidy(field) for field in next(reader)]
    except csv.Error:  # A line of noise must not end the watch.
        return [""]


def _is_unix(text: str) -> bool:
    return epoch_unit(np.array([numerals.number(text, ".")])) is not None
