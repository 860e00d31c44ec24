"""`anomaly-gym backtest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from anomaly_cli import options, sensors


@options.with_readings_flags
def backtest(
    context: Context,
    readings: Annotated[
        Path | None, Argument(help="A table of readings over time.  [default: a made-up example]")
    ] = None,
    incidents: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of start and end times or rows, and perhaps sensors. Without it, faults "
            "are injected into the last quarter of the readings.",
        ),
    ] = None,
    history: sensors.History = None,
    history_rows: sensors.HistoryRows = None,
    num_probes: Annotated[
        list[str] | None,
        Option(
            "--num-probes",
            "-K",
            metavar="N,N,...",
            help="Sensors read per row.  [default: a fifth, half and all]",
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        Option(
            "--agents",
            "--agent",
            metavar="A,B,...",
            help="Any of monitor, round-robin, random, trained agents' files and module:callable.  "
            "[default: monitor,round-robin]",
        ),
    ] = None,
    false_alarm_every: sensors.Every = None,
    kind: sensors.Kinds = None,
    zone: sensors.Zone = None,
    ignore: sensors.Ignore = None,
    episodes: Annotated[
        str, Option(metavar="N", help="The faults to inject for each row.")
    ] = "2000",
    seed: options.Seed = "0",
    plot: sensors.Plot = None,
    json: options.Json = False,
) -> None:
    """Tell how soon the monitor would have caught past incidents, or injected faults.

    It has a row for each K and agent.
    """
    from anomaly_cli import backtest_report, backtesting

    backtest_report.show(backtesting.run(context.params), json, plot)
