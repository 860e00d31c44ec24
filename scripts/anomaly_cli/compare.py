"""`anomaly-gym compare`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from anomaly_cli import options


def compare(
    context: Context,
    agents: Annotated[
        options.Text,
        Option(
            metavar="A,B,...",
            help="Any of dgf, dgf-flag, dgf-posterior, chernoff, round-robin, random, optimal and "
            "ppo; an agent file; or module:callable for your own, which is called with the "
            "problem.  [default: dgf or dgf-flag, chernoff, and ppo if one ships for the problem]",
        ),
    ] = None,
    num_cells: options.NumCells = None,
    num_probes: options.NumProbes = None,
    num_targets: options.NumTargets = None,
    cost: options.Cost = None,
    f: options.NormalLaw = None,
    g: options.TargetLaw = None,
    prior: options.Prior = None,
    max_steps: options.MaxSteps = None,
    max_error: Annotated[
        options.Text,
        Option(
            metavar="E", help="Make dgf-posterior the fastest search that errs at most this often."
        ),
    ] = None,
    episodes: Annotated[str, Option(metavar="N", help="Episodes for each agent.")] = "1e6",
    seed: options.Seed = "0",
    workers: options.Workers = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw a chart: .png, .pdf, .svg or .jpg.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Run agents on the same episodes and compare them with DGF.

    With no flags, this is the first setting of Cohen and Zhao's paper.
    """
    problem = options.problem_from(context)

    import anomaly_agents
    import anomaly_gym
    from anomaly_agents.solver.refine import known_solution
    from anomaly_cli import reporting
    from anomaly_cli.agents import baseline_name, load_agents
    from anomaly_gym.pictures.figure_files import check_plot_path, save_figure

    if plot is not None:
        check_plot_path(plot)

    # What a user's agent prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
        chosen = load_agents(agents, problem, options.number(max_error))
        baseline = baseline_name(problem)
        unlisted = {} if baseline in chosen else {baseline: anomaly_agents.make(baseline, problem)}
        everyone = anomaly_gym.compare(
            unlisted | chosen,
            problem,
            options.count(episodes),
            options.count(seed),
            baseline=baseline,
            workers=options.count(workers),
            progress=True,
        )
    results = {name: everyone[name] for name in chosen}

    show = reporting.print_json if json else reporting.print_table
    show(problem, results, options.count(seed), known_solution(problem, progress=True))
    if plot is not None:
        from anomaly_gym.pictures.comparison import comparison_figure

        reports = {name: result.report for name, result in results.items()}
        save_figure(comparison_figure(problem, reports, reporting.bound(problem)), plot)
        print(f"Wrote {plot}", file=sys.stderr)
