"""`anomaly-gym monitor`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from anomaly_cli import options, sensors

ALARM_EXIT = 3


@options.with_readings_flags
def monitor(
    context: Context,
    readings: Annotated[
        Path | None,
        Argument(help="A table of readings over time, or - to follow standard input."),
    ] = None,
    history: sensors.History = None,
    history_rows: sensors.HistoryRows = None,
    num_probes: Annotated[
        options.Text,
        Option("--num-probes", "-K", metavar="N", help="Sensors read per row.  [default: all]"),
    ] = None,
    false_alarm_every: sensors.Every = None,
    agent: Annotated[
        options.Text,
        Option(
            metavar="NAME",
            help="Who chooses those sensors: monitor, round-robin, random, a trained agent's file, "
            "or module:callable.  [default: monitor]",
        ),
    ] = None,
    kind: sensors.Kinds = None,
    zone: sensors.Zone = None,
    ignore: sensors.Ignore = None,
    accept: Annotated[
        options.Text,
        Option(
            metavar="A,B,...", help="The present behaviour of these sensors is their new normal."
        ),
    ] = None,
    plot: sensors.Plot = None,
    save: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the monitor, at each checkpoint and at the end."),
    ] = None,
    checkpoint_every: Annotated[
        str, Option(metavar="SECONDS", help="How often --save writes.")
    ] = "30",
    resume: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Go on with a kept monitor. With it, --cells drops the other sensors, and "
            "--history adds new ones.",
        ),
    ] = None,
    events: Annotated[
        bool, Option("--events", help="Print a line of JSON for each event, at once.")
    ] = False,
    on_alarm: Annotated[
        options.Text,
        Option(
            metavar="COMMAND", help="Run it for each event, with that JSON on its standard input."
        ),
    ] = None,
    hook_timeout: Annotated[
        str, Option(metavar="SECONDS", help="How long that command may take.")
    ] = "10",
    fail_on_alarm: Annotated[
        bool, Option("--fail-on-alarm", help="Exit with 3 if there was one.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Learn what is normal, read only K sensors in each row, and name those that go wrong.

    With no arguments, it runs on a small made-up example.
    """
    from anomaly_cli.monitoring import Monitoring

    alarms = Monitoring(context.params).run()
    if alarms and fail_on_alarm:
        raise Exit(ALARM_EXIT)
