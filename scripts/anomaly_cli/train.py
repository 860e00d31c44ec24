"""`anomaly-gym train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from anomaly_cli import options

if TYPE_CHECKING:
    from anomaly_agents import Learned

_TEST_STEPS = 2_000_000
_NOT_FOR_A_MONITOR = (
    *("algo", "env", "resume", "tensorboard", "problem", "num_cells", "num_targets"),
    *("f", "g", "model", "prior", "switch_cost"),
)


@options.with_problem_flags
def train(
    context: Context,
    out: Annotated[Path, Option(metavar="FILE", help="Always holds the best agent so far.")] = Path(
        "agent.npz"
    ),
    algo: Annotated[
        options.Text, Option(metavar="NAME", help="ppo, a2c or dqn.  [default: ppo]")
    ] = None,
    env: Annotated[
        options.Text,
        Option(
            metavar="NAME",
            help="ranked, scored or plain.  [default: scored for a wider problem, else ranked]",
        ),
    ] = None,
    steps: Annotated[
        options.Text, Option(metavar="N", help="Environment steps to train for.  [default: 2e6]")
    ] = None,
    seed: options.Seed = "0",
    resume: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Continue from this agent file, or from the shipped general or ppo.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the learning curve, with DGF's line.")
    ] = None,
    tensorboard: Annotated[
        Path | None, Option(metavar="DIR", help="Write TensorBoard logs here.")
    ] = None,
    history: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Train an agent that chooses a monitor's sensors, on these healthy rows.",
        ),
    ] = None,
    minutes: Annotated[
        options.Text,
        Option(metavar="N", help="With --history, the time to train for.  [default: 2]"),
    ] = None,
    json: options.Json = False,
) -> None:
    """Train an agent with Stable-Baselines3, save it, and compare it with the baseline.

    It needs the rl extra, except with --history.
    """
    _check_flags(context.params)
    if history is not None:
        from anomaly_cli import backtest_report, backtesting

        return backtest_report.show(backtesting.train(context.params), json, plot)

    import anomaly_agents
    import anomaly_gym
    from anomaly_agents.bounds.lower_bound import known_bound
    from anomaly_agents.learned.train import resumed_path
    from anomaly_agents.tasks import lineup_of
    from anomaly_cli import reporting
    from anomaly_cli.scores import Scores
    from anomaly_gym.search.problem import wider_parts

    steps = steps or "2e6"
    saved = resume and anomaly_agents.Learned.load(resumed_path(resume, None)).problem
    problem = options.any_problem_from(context, saved)
    before = _written(out)
    try:
        agent = anomaly_agents.train(
            problem,
            algo=algo,
            env=env,
            steps=options.count(steps),
            seed=options.count(seed),
            out=out,
            resume=resume,
            plot=plot,
            tensorboard=tensorboard,
            progress=True,
        )
    except KeyboardInterrupt:
        kept = f"The best agent so far is in {out}; --resume continues from it."
        lost = "Training had not begun, so nothing was written."
        print("Interrupted.", lost if _written(out) == before else kept, file=sys.stderr)
        raise
    print(f"Wrote {out}" + (f" and {plot}" if plot else ""), file=sys.stderr)

    # Validation chose the agent and so flatters it. Seed 0 has episodes that it has not seen.
    agents = {lineup_of(problem).baseline_name: lineup_of(problem).baseline_agent()}
    if isinstance(problem, anomaly_gym.HypothesisTest):
        agents |= {name: anomaly_agents.make(name, problem) for name in ("information", "ejs")}
    elif wider_parts(problem):
        agents["greedy"] = anomaly_agents.Greedy(problem)
    agents[f"./{out}" if str(out) in agents else str(out)] = agent
    episodes = _test_episodes(agent, options.count(steps))
    results = anomaly_gym.compare(agents, problem, episodes, progress=True)
    least = known_bound(problem, progress=True)
    scores = Scores(problem, results, 0, lineup_of(problem).baseline_name, least=least)
    reporting.print_scores(scores, "json" if json else "text")


def _check_flags(flags: dict[str, Any]) -> None:
    from anomaly_gym.support.checks import InputError

    for name in _NOT_FOR_A_MONITOR if flags["history"] else ("minutes",):
        if flags[name]:
            verb = "does not go" if flags["history"] else "goes"
            raise InputError(f"--{name.replace('_', '-')} {verb} with --history")


def _test_episodes(agent: "Learned", steps: int) -> int:
    """A round number of episodes that takes about as many steps as the training, or fewer."""
    problem: Any = agent.problem
    risk = max(agent.curve[-1]["dgf_risk"], min(point["risk"] for point in agent.curve))
    waiting = 1 / problem.onset_rate if getattr(problem, "onset_rate", None) else 0
    length = min(risk / problem.cost + waiting + 1, problem.max_steps)  # At least the mean.
    return max(100, int(float(f"{min(steps, _TEST_STEPS) / length:.0e}")))


def _written(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
