"""`anomaly-gym compare`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options
from anomaly_cli.compiling import second_core


@options.with_table_flags
@options.with_problem_flags
def compare(
    context: Context,
    agents: Annotated[
        options.Text,
        Option(
            metavar="A,B,...",
            help="Any of dgf, dgf-flag, dgf-posterior, chernoff, round-robin, random, greedy, "
            "thompson, information, ejs, cusum, optimal, ppo and general; an agent file; or "
            "module:callable for your own, which is called with the problem or the environment. "
            "Label=agent names the row.  [default: dgf, dgf-flag or cusum; chernoff, or greedy on "
            "a wider problem; and ppo for one target and short episodes. On a hypothesis test: "
            "chernoff, information, ejs, and ppo if one ships]",
        ),
    ] = None,
    env: Annotated[
        options.Text,
        Option(
            metavar="[MODULE:]ID",
            help="Score on this Gymnasium environment, or on module:callable that makes one. The "
            "problem's flags are its keywords, and the first agent is the baseline.",
        ),
    ] = None,
    error: Annotated[
        options.Text,
        Option(metavar="E", help="Tune every agent to this error rate, and compare their delays."),
    ] = None,
    max_error: Annotated[
        options.Text,
        Option(
            metavar="E",
            help="Make dgf-posterior the fastest search that errs at most this often. With "
            "--replay, calibrate each agent's threshold for it on half the rows.",
        ),
    ] = None,
    replay: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the measurements from this file's labelled rows."),
    ] = None,
    value: Annotated[
        options.Text, Option(metavar="COLUMN", help="Its measurements.  [default: the model's]")
    ] = None,
    label: Annotated[
        options.Text, Option(metavar="COLUMN", help="Its labels.  [default: the model's]")
    ] = None,
    normal: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Its normal label.  [default: the model's]")
    ] = None,
    onset: Annotated[
        options.Text,
        Option(metavar="N", help="With --onset-rate: force the onset after N probes, or never."),
    ] = None,
    episodes: Annotated[
        options.Text,
        Option(
            metavar="N",
            help="Episodes for each agent.  [default: 1e6; with an onset 1e5, or 1e3 for never; "
            "with --env or a hypothesis test 1e4]",
        ),
    ] = None,
    seed: options.Seed = "0",
    workers: options.Workers = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw a chart: .png, .pdf, .svg or .jpg.")
    ] = None,
    curve: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw each agent's delay against its error.")
    ] = None,
    form: Annotated[
        options.Text,
        Option("--format", metavar="NAME", help="text, json, csv, markdown or latex."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Run agents on the same episodes and compare them with DGF, or with CUSUM for an onset.

    With no flags, this is the first setting of Cohen and Zhao's paper.
    """
    from anomaly_cli import reporting
    from anomaly_cli.comparing import Comparing
    from anomaly_gym.pictures.figure_files import check_plot_path
    from anomaly_gym.search.problem import Problem, wider_parts

    form = reporting.checked_format(form, json)
    for path in filter(None, (plot, curve)):
        check_plot_path(path)
    # What a user's code prints must not end up in a table for programs.
    with contextlib.redirect_stdout(sys.stdout if form == "text" else sys.stderr):
        comparing = Comparing(context)
        is_plain = isinstance(comparing.problem, Problem) and not wider_parts(comparing.problem)
        if agents is None and options.count(workers) != 1 and is_plain:
            context.with_resource(second_core())
        scores = comparing.run()
    reporting.print_scores(scores, form)
    with contextlib.redirect_stdout(sys.stderr):
        if plot is not None:
            comparing.draw_risks(scores, plot)
        if curve is not None:
            comparing.draw_curves(scores, curve)
