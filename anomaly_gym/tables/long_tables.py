"""Long tables, which have a row for each time and sensor, and their widening to a column for each.

Sensors need not report at the same moments. A round is a stretch of time in which each reports at
most once, and it becomes one row.
"""

import functools
import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from anomaly_gym.support.arrays import Floats, Ints
from anomaly_gym.support.checks import InputError, listed, shown
from anomaly_gym.support.names import name_key, tidy
from anomaly_gym.tables.decoding import check_size
from anomaly_gym.tables.hints import Hints, is_none
from anomaly_gym.tables.table import Column, Table, Texts, as_texts, codes_of, length, rows_of
from anomaly_gym.tables.times import Clock
from anomaly_gym.tables.values import is_status

_SENSOR_NAME = re.compile(
    r"_?(sensor|device|entity|host|channel|tag|metric|field|series|variable|station|node|instance"
    r"|machine|meter|item|location|name|id)([ _-]?(id|name|no|number))?"
)
_VALUE_NAME = re.compile(r"_?(value|val|reading|state|measurement)")
_STATUS_NAME = re.compile(r"status|state|mode|condition|health")
_UNIT_NAME = re.compile(r"units?|uom|unit_of_measurement")
_INFLUX = ("", "result", "table")

ROUND = 0.9
"""The longest round, as a share of the usual time between a sensor's readings."""


class Long(NamedTuple):
    sensors: list[int]  # The columns that name the sensor.
    values: list[int]


def find_long(
    table: Table,
    columns: Mapping[int, Column],
    measured: list[int],
    clock: Clock | None,
    hints: Hints,
) -> Long | None:
    """The columns of sensors and of values, or None if the table is not long.

    `columns` are all but the times, and the `measured` ones could hold readings.
    """
    if is_none(hints.sensor):
        return None
    keys = {place: name_key(table.names[place]) for place in columns}
    if "_value" in keys.values():
        keys = {place: key for place, key in keys.items() if key not in _INFLUX}
    named = [place for place, key in keys.items() if _SENSOR_NAME.fullmatch(key)]
    hinted = [table.column(name) for name in hints.sensor]
    values = [place for place in measured if place in keys and place not in (hinted or named)]
    if hints.value is not None:
        values = [table.column(hints.value)]
    elif called_value := [place for place in values if _VALUE_NAME.fullmatch(keys[place])]:
        values = called_value[:1]
    if hinted:
        if not values:
            raise InputError(
                f"cannot tell which column of {table.where} holds the readings. Name it with "
                "--value"
            )
        return Long(hinted, values)

    rows = max(map(length, columns.values()), default=0)
    times = len(pd.unique(clock.keys)) if clock else rows
    repeats = 3 * times <= 2 * rows
    if not values or not (repeats or len(values) == 1) or not (clock or named):
        return None
    texts = [p for p in keys if p not in (*measured, *named) and not _UNIT_NAME.fullmatch(keys[p])]
    candidates = [place for place in (*named, *texts) if place not in values]
    if not candidates and repeats and len(values) == 2:  # Sensors that go by numbers.
        grids = [p for p in values if 0.9 * times * (codes_of(columns[p]).max() + 1) <= rows]
        candidates = grids[:1]
        values = [place for place in values if place not in grids[:1]]
    if clock and repeats:  # First the column that tells the most readings of one time apart.
        candidates.sort(key=lambda place: -codes_of(columns[place], clock.keys).max())
    sensors = list[int]()
    count = 1
    pairs = times if repeats else 0
    for place in candidates:
        codes = codes_of(*(columns[each] for each in (*sensors, place)))
        if clock and repeats:
            apart = codes_of(codes, clock.keys).max() + 1
        else:
            apart = pairs if sensors else pairs + 1  # The first column that fits is enough.
        if count < codes.max() + 1 <= rows / 2 and apart > pairs:
            sensors = [*sensors, place]
            count = codes.max() + 1
            pairs = apart
    is_told_apart = not repeats or 2 * pairs >= 3 * times
    if is_told_apart and len(values) > 1 and not set(sensors) & set(named):
        is_told_apart = 10 * pairs >= 9 * rows
    return Long(sensors, values) if sensors and is_told_apart else None


def is_status_beside(name: str, column: Column) -> bool:
    """Whether a column of words is a status, and names no sensors: it is called so, or it lasts."""
    if not isinstance(column, Texts) or _SENSOR_NAME.fullmatch(name_key(name)):
        return False
    is_lasting = np.count_nonzero(np.diff(column.codes)) < len(column.codes) / 10
    return is_status(column) and bool(is_lasting or _STATUS_NAME.search(name_key(name)))


def by_sensor(
    table: Table, columns: Mapping[int, Column], long: Long, clock: Clock | None, hints: Hints
) -> tuple[dict[str, tuple[int, Column]], dict[str, Ints]]:
    """For each cell: the place and the contents of its readings, and the rows that hold them."""
    labels = [as_texts(columns[place]).mapped(tidy, object) for place in long.sensors]
    written = as_texts(functools.reduce(lambda first, second: first + " " + second, labels))
    spelling: dict[str, str] = {}  # BOILER and boiler are one sensor.
    names = as_texts(written.mapped(lambda name: spelling.setdefault(name_key(name), name), object))
    order = np.argsort(names.codes, kind="stable")
    groups = dict(
        zip(map(tidy, names.distinct), np.split(order, np.cumsum(names.counts())[:-1]), strict=True)
    )
    if nameless := len(groups.pop("", [])):
        warnings.warn(
            f"skipped {nameless:,} of the rows of {table.where} because the sensor's name is empty",
            stacklevel=2,
        )
    if _is_shuffled(names, clock):
        groups = dict(sorted(groups.items(), key=lambda each: _natural(each[0])))

    units = [p for p in columns if _UNIT_NAME.fullmatch(name_key(table.names[p]))]
    cells = {}
    rows = {}
    for place in long.values:
        column = columns[place]
        if units and len(long.values) == 1 and codes_of(columns[units[0]]).any():
            column = _with_units(as_texts(column), as_texts(columns[units[0]]))
        for sensor, sensor_rows in groups.items():
            name = f"{sensor} {table.names[place]}" if len(long.values) > 1 else sensor
            cells[name] = (place, rows_of(column, sensor_rows))
            rows[name] = sensor_rows
    named, measured = ([shown(table.names[p]) for p in part] for part in long)
    warnings.warn(
        f"read {table.where} as a long table: {len(names.codes):,} rows of {len(groups):,} "
        f"sensors in {listed(named, 3)}, with values in {listed(measured, 3)}. If that is wrong, "
        "name the right columns with --sensor and --value, or use --sensor none",
        stacklevel=2,
    )
    return cells, rows


def widened(
    cells: Mapping[str, Floats],
    rows: Mapping[str, Ints],
    clock: Clock | None,
    where: str,
    longest: float | None,
) -> tuple[Floats, Ints]:
    """A row for each time step, and for each a row of the long table that has its time.

    A round lasts less than `longest`. If that is None it is estimated, and if it is 0 only readings
    of the same time share a row.
    """
    rows = {name: rows[name] for name in cells}
    values = np.concatenate(list(cells.values()))
    source = np.concatenate(list(rows.values()))
    cell = np.repeat(np.arange(len(cells)), [len(each) for each in rows.values()])
    turns = np.concatenate([np.arange(len(each)) for each in rows.values()])
    keys = turns.astype(np.float64) if clock is None else clock.keys[source]
    order = np.lexsort((cell, keys))[: np.isfinite(keys).sum()]
    if timeless := len(keys) - len(order):
        warnings.warn(
            f"skipped {timeless:,} of the readings of {where} because the time is missing",
            stacklevel=2,
        )
    values, source, cell, keys = values[order], source[order], cell[order], keys[order]

    if not len(keys):
        raise InputError(f"no reading of {where} has a time")
    is_again = np.append(False, (np.diff(keys) == 0) & (np.diff(cell) == 0))
    clashes = np.flatnonzero(
        is_again & (values != np.roll(values, 1)) & ~np.isnan(values + np.roll(values, 1))
    )
    if 20 * len(clashes) > len(values):
        raise InputError(
            f"{where} is ambiguous: the sensor {shown(list(cells)[cell[clashes[0]]])} has several "
            "different values for the same time. Use --sensor to name all the columns that tell "
            "the sensors apart"
        )
    if is_again.any():
        warnings.warn(
            f"dropped {is_again.sum():,} of the readings of {where} for repeating the sensor and "
            f"the time of another. The values differed for {len(clashes):,} of them. The last "
            "value is the one that is kept",
            stacklevel=2,
        )
    step = np.cumsum(np.append(False, np.diff(keys) > 0))
    filled = (~is_again).sum()
    slots = (step[-1] + 1) * len(cells)
    is_sparse = 4 * filled < 3 * slots
    if filled != slots and (longest or (longest is None and is_sparse)):
        step = _rounds(keys, cell, step, longest)
    check_size(8 * (int(step[-1]) + 1) * len(cells), where)
    wide = np.full((step[-1] + 1, len(cells)), np.nan)
    is_known = ~np.isnan(values)
    wide[step[is_known], cell[is_known]] = values[is_known]
    return wide, source[np.flatnonzero(np.diff(step, prepend=-1))]


def _rounds(keys: Floats, cell: Ints, step: Ints, longest: float | None) -> Ints:
    """The round of each reading. A round ends once a sensor is due again."""
    order = np.argsort(cell, kind="stable")
    waits = np.diff(keys[order])[np.diff(cell[order]) == 0]
    if not longest:
        longest = ROUND * float(np.median(waits[waits > 0])) if waits.any() else np.inf
    starts = np.flatnonzero(np.diff(step, prepend=-1))
    rounds = []
    seen = set[int]()
    began = -np.inf
    number = -1
    for key, reporting in zip(keys[starts].tolist(), np.split(cell, starts[1:]), strict=True):
        if key - began >= longest or not seen.isdisjoint(reporting.tolist()) or number < 0:
            seen = set()
            began = key
            number = number + 1
        seen.update(reporting.tolist())
        rounds.append(number)
    return np.array(rounds)[step]


def _is_shuffled(names: Texts, clock: Clock | None) -> bool:
    """Whether the rows give the sensors no order: neither in turn, nor one after the other."""
    steps = np.diff(names.codes)
    is_regular = max(np.mean(steps == 0), np.mean(steps % len(names.distinct) == 1)) > 0.75
    return clock is not None and not is_regular


def _natural(name: str) -> list[tuple[int, str]]:
    """A key that sorts sensor 9 before sensor 10."""
    return [
        (len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"(\d+)", name)
    ]


def _with_units(values: Texts, units: Texts) -> Texts:
    codes = codes_of(values, units)
    firsts = np.unique(codes, return_index=True)[1]
    pairs = ((values.distinct[values.codes[k]], units.distinct[units.codes[k]]) for k in firsts)
    return Texts(codes, [f"{text} {unit}" if text[-1:].isdigit() else text for text, unit in pairs])
