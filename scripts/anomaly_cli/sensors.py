"""The flags that `monitor`, `backtest` and `train --history` share."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from anomaly_cli import options

if TYPE_CHECKING:
    from anomaly_gym.monitoring.fitting import Fitter
    from anomaly_gym.tables.readings import Readings

History = Annotated[
    Path | None, Option(metavar="FILE", help="Mostly healthy rows of the same sensors.")
]
HistoryRows = Annotated[
    options.Text,
    Option(
        metavar="N",
        help="In its place, the readings' first rows, as in 5000 or 30%.  [default: 50%]",
    ),
]
Every = Annotated[
    options.Text, Option(metavar="ROWS", help="The mean time between them.  [default: 1000]")
]
Kinds = Annotated[
    list[str] | None,
    Option(
        metavar="SENSOR=KIND",
        help="Overrule what a sensor is taken for: level, counter, trend, states, angle, constant "
        "or skewed. Repeat the flag for several.",
    ),
]
Zone = Annotated[
    options.Text,
    Option(
        metavar="NAME",
        help="The time zone of the daily and weekly patterns.  [default: the clock as written]",
    ),
]
Ignore = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="A table of start and end times, such as maintenance, in which nothing alarms.",
    ),
]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Also draw it: .png, .pdf, .svg or .jpg.")
]


def read(source: Any, flags: Mapping[str, Any], **known: Any) -> "Readings":
    from anomaly_gym.tables.hints import Hints
    from anomaly_gym.tables.readings import Readings

    return Readings(
        source, Hints.of(options.hints_from(flags)), as_written=True, progress=True, **known
    )


def fitter_for(table: "Readings", rows: int, flags: Mapping[str, Any]) -> "Fitter":
    from anomaly_gym.monitoring.fitting import Fitter

    return Fitter(table, rows, kinds_from(flags), flags["zone"], flags["ignore"], True)


def kinds_from(flags: Mapping[str, Any]) -> dict[str, str]:
    from anomaly_gym.support.checks import InputError, shown

    for text in (given := flags["kind"] or ()):
        if "=" not in text:
            raise InputError(
                f"--kind {shown(text)} must have the form SENSOR=KIND, as in sent=counter"
            )
    return dict(text.rsplit("=", 1) for text in given)


def every_from(flags: Mapping[str, Any]) -> float:
    from anomaly_gym.support.checks import real_number

    return real_number(
        "false_alarm_every", options.number(flags["false_alarm_every"] or "1000"), 10, 1e12
    )


def history_rows(text: str | None, rows: int) -> int:
    from anomaly_gym.support.checks import real_number, whole_number

    if (text := text or "50%").endswith("%"):
        share = real_number("--history-rows, in percent,", options.number(text[:-1]), 0, 100)
        text = str(int(rows * share / 100))
    first = whole_number("--history-rows", options.count(text), 0, rows - 1, "all rows but one")
    print(f"The first {first:,} rows are the history.", file=sys.stderr)
    return first


def agent_for(spec: str | None, history: Any, probes: Any) -> Any:
    """A callable is given the environment of this history, as `compare --env` would give it."""
    if spec is None or ":" not in spec:
        return spec
    import gymnasium as gym

    from anomaly_agents.loading import build_own, is_path
    from anomaly_gym.constants import MONITORING_ID
    from anomaly_gym.support.importing import user_callable

    if is_path(spec):
        return spec
    build = user_callable("agent", spec)
    return build_own(build, gym.make(MONITORING_ID, history=history, num_probes=probes), repr(spec))
