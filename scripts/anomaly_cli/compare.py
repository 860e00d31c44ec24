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
            "cusum, optimal, ppo and general; an agent file; or module:callable for your own, "
            "which is called with the problem.  [default: dgf, dgf-flag or cusum; chernoff, or "
            "greedy on a wider problem; and ppo for one target and short episodes]",
        ),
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
            help="Episodes for each agent.  [default: 1e6; with an onset 1e5, or 1e3 for never]",
        ),
    ] = None,
    seed: options.Seed = "0",
    workers: options.Workers = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw a chart: .png, .pdf, .svg or .jpg.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run agents on the same episodes and compare them with DGF, or with CUSUM for an onset.

    With no flags, this is the first setting of Cohen and Zhao's paper.
    """
    problem = options.problem_from(context)

    import anomaly_gym
    from anomaly_agents.loading import load_agent
    from anomaly_agents.policies.baselines import baseline_name, usual_agents
    from anomaly_agents.solver.bounds import known_bound
    from anomaly_cli import reporting
    from anomaly_cli.agents import agent_names, load_agents
    from anomaly_cli.replaying import Replaying
    from anomaly_gym.engine.targets import checked_onset
    from anomaly_gym.evaluation.blocks import checked_episodes
    from anomaly_gym.pictures.figure_files import check_plot_path, save_figure
    from anomaly_gym.problem import wider_parts
    from anomaly_gym.support.checks import InputError

    if plot is not None:
        check_plot_path(plot)
    if replay is None and (value or label or normal or options.hints_from(context.params)):
        raise InputError("--value, --label, --normal and the flags about a table go with --replay")
    if onset is not None:
        checked_onset(problem, options.count(onset))
    # An episode without an onset is hundreds of times as long.
    usual = (
        "1e3" if str(onset).strip().lower() == "never" else "1e5" if problem.onset_rate else "1e6"
    )
    size, start = checked_episodes(options.count(episodes or usual)), options.count(seed)
    limit, threads = options.number(max_error), options.count(workers)
    replaying = None if replay is None else Replaying.read(context.params)

    if agents is None and threads != 1 and not wider_parts(problem):
        context.with_resource(second_core())

    # What a user's agent prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
        baseline, played = baseline_name(problem), problem
        if replaying is not None and limit is not None:
            names = agent_names(agents or ",".join(usual_agents(problem)), problem)
            everyone = list(dict.fromkeys([baseline, *names]))
            chosen, played = replaying.calibrated(everyone, problem, limit, start, threads)
        else:
            if agents is None and onset is not None:  # A network would take minutes over calm.
                agents = ",".join(usual_agents(problem))
            chosen = load_agents(agents, problem, limit)
            names = list(chosen)
            chosen = (
                chosen if baseline in chosen else {baseline: load_agent(baseline, problem)} | chosen
            )
        compared = anomaly_gym.compare(
            chosen,
            played,
            size,
            start,
            baseline=baseline,
            workers=threads,
            progress=True,
            replay=replaying.rows if replaying else None,
            onset=options.count(onset),
        )
    results = {name: compared[name] for name in names}

    show = reporting.print_json if json else reporting.print_table
    least = None if replaying else known_bound(problem, progress=True)
    show(problem, results, start, least, replaying, options.count(onset))
    if plot is not None:
        from anomaly_agents.studies.trade_off import trade_offs
        from anomaly_gym.pictures.comparison import comparison_figure

        reports = {name: result.report for name, result in results.items()}
        bound = None if replaying else reporting.bound(problem)
        curves = None
        if problem.onset_rate and not replaying:
            with contextlib.redirect_stdout(sys.stderr):
                curves = trade_offs({name: chosen[name] for name in names}, problem, start, True)
        save_figure(comparison_figure(problem, reports, bound, curves), plot)
        print(f"Wrote {plot}", file=sys.stderr)
