"""Reading the flags that `monitor` and `backtest` share."""

import sys
from typing import Any

from anomaly_cli import options
from anomaly_cli.flags import BacktestFlags, MonitorFlags
from anomaly_gym.monitoring.fitting import Fitter
from anomaly_gym.support.checks import InputError, real_number, shown, whole_number
from anomaly_gym.tables.hints import Hints
from anomaly_gym.tables.readings import Readings

SensorFlags = MonitorFlags | BacktestFlags


def read(source: Any, flags: SensorFlags, **known: Any) -> Readings:
    """A table of readings. `known` is what an earlier table of the same sensors has settled."""
    hints = Hints.of(options.hints_from(flags.table))
    return Readings(source, hints, as_written=True, with_statuses=True, progress=True, **known)


def fitter_for(table: Readings, rows: int, flags: SensorFlags) -> Fitter:
    """It learns what is normal from the table's first `rows`."""
    return Fitter(
        table, rows, kinds_from(flags), flags.zone, flags.ignore, True, limits_from(flags)
    )


def kinds_from(flags: SensorFlags) -> dict[str, str]:
    """The kind that `--kind` gives each sensor."""
    kinds = {}
    for text in flags.kind or ():
        if "=" not in text:
            raise InputError(
                f"--kind must have the form SENSOR=KIND, as in sent=counter, got {shown(text)}"
            )
        sensor, kind = text.rsplit("=", 1)
        kinds[sensor] = kind
    return kinds


def limits_from(flags: SensorFlags) -> dict[str, tuple[float | None, float | None]]:
    """The low and the high limit that `--limit` gives each sensor."""
    limits = {}
    for text in flags.limit or ():
        sensor, _, pair = text.rpartition("=")
        ends = [options.number(end.strip() or None) for end in pair.split(":")]
        if not sensor or len(ends) != 2 or any(isinstance(end, str) for end in ends):
            raise InputError(
                "--limit must have the form SENSOR=LOW:HIGH, as in oil=20:90.5 or co2=:1500, "
                f"got {shown(text)}"
            )
        if sensor in limits:
            raise InputError(
                f"--limit is given twice for the sensor {shown(sensor)}. Give both of its limits "
                "in one flag, as SENSOR=LOW:HIGH"
            )
        limits[sensor] = ends[0], ends[1]
    return limits


def false_alarm_every(flags: SensorFlags) -> float:
    rows = options.number(flags.false_alarm_every or "1000")
    return real_number("--false-alarm-every", rows, 10, 1e12)


def history_rows(text: str | None, rows: int) -> int:
    """How many of a table's `rows` are the history, by `--history-rows`. The user is told."""
    text = text or "50%"
    if text.endswith("%"):
        share = real_number("the percentage in --history-rows", options.number(text[:-1]), 0, 100)
        text = str(int(rows * share / 100))
    first = whole_number("--history-rows", options.count(text), 0, rows - 1, "all rows but one")
    print(f"The first {first:,} rows are the history.", file=sys.stderr)
    return first
