"""`anomaly-gym train`: an agent for a problem or, with `--history`, for a monitor."""

import math
import sys
from pathlib import Path

from anomaly_agents import Learned, train
from anomaly_agents.learned.train import resumed_path, usual_steps
from anomaly_agents.studies.comparison import score_trained
from anomaly_cli import options
from anomaly_cli.flags import TrainFlags
from anomaly_cli.scores import print_scores
from anomaly_gym.support.checks import InputError, real_number, whole_number
from anomaly_gym.support.files import check_distinct, check_writable
from anomaly_gym.support.randomness import seed_word

_NOT_FOR_A_MONITOR = (
    *("algo", "env", "resume", "tensorboard", "problem", "num_cells", "num_targets"),
    *("f", "g", "model", "prior", "switch_cost"),
)
_MONITOR_TEST_EPISODES = 10_000
_USUAL_MINUTES = 2
_MOST_MINUTES = 1e6


def run(flags: TrainFlags) -> None:
    if flags.history is None:
        _train_for_task(flags)
    else:
        _train_for_monitor(flags, flags.history)


def _train_for_task(flags: TrainFlags) -> None:
    if flags.minutes:
        raise InputError(
            "--minutes applies only with --history, which trains an agent for a monitor. Use "
            "--steps to set the length of any other training"
        )
    resumed = Learned.load(resumed_path(flags.resume, None)).problem if flags.resume else None
    task = options.task_from(flags.task, resumed)
    steps = options.count(flags.steps) if flags.steps else usual_steps(task)
    written_before = _time_written(flags.out)
    try:
        agent = train(
            task,
            algo=flags.algo,
            env=flags.env,
            steps=steps,
            seed=options.count(flags.seed),
            out=flags.out,
            resume=flags.resume,
            plot=flags.plot,
            tensorboard=flags.tensorboard,
            progress=True,
        )
    except KeyboardInterrupt:
        if _time_written(flags.out) == written_before:
            outcome = "Training had not begun, so nothing was written."
        else:
            outcome = f"The best agent so far is in {flags.out}. Use --resume to continue from it."
        print("Interrupted.", outcome, file=sys.stderr)
        raise
    print(f"Wrote {flags.out}" + (f" and {flags.plot}" if flags.plot else ""), file=sys.stderr)
    print_scores(score_trained(agent, flags.out, task, steps), "json" if flags.json else "text")


def _train_for_monitor(flags: TrainFlags, history: Path) -> None:
    """Write the agent, and backtest it on the last part of the history."""
    # The monitor's code is slow to import, and other training does not need it.
    from anomaly_agents.monitoring.backtest import on_faults
    from anomaly_agents.monitoring.training import train_chooser
    from anomaly_cli.commands.backtest import Findings, check_plot, show
    from anomaly_gym.monitoring.agents import STRATEGIES
    from anomaly_gym.monitoring.problem import Split
    from anomaly_gym.tables.hints import Hints
    from anomaly_gym.tables.readings import Readings

    values = vars(flags) | vars(flags.task)
    for name in _NOT_FOR_A_MONITOR:
        if values[name]:
            raise InputError(
                f"{options.flag_of(name)} does not go with --history, which trains an agent for a "
                "monitor on the sensors in that table. Give only one of them"
            )
    out = flags.out
    check_writable(out)
    check_distinct(history, out)
    check_plot(flags.plot, history, out)
    seed = options.count(flags.seed)
    seed_word(seed)
    steps, seconds = _limits(flags)

    table = Readings(history, Hints(), as_written=True, progress=True)
    split = Split(table, kinds={}, zone=None, ignore=None, progress=True)
    settings = {
        name: options.number(values[name])
        for name in ("cost", "max_steps", "onset_rate")
        if values[name]
    }
    problem = split.problem(options.count(flags.task.num_probes), **settings)
    if problem.num_probes == problem.num_cells:
        raise InputError(
            f"with -K {problem.num_probes} the monitor reads every sensor in every row, so an "
            "agent has no choice to learn. -K must be less than the number of sensors"
        )
    train_chooser(problem, steps, seconds, seed, lambda agent: agent.save(out), True)
    print(f"Wrote {out}", file=sys.stderr)

    trained = f"./{out}" if str(out) in STRATEGIES else str(out)
    specs = {spec: spec for spec in (*STRATEGIES, trained)}
    rows = on_faults(split, [problem.num_probes], specs, _MONITOR_TEST_EPISODES, 0, settings)
    cells = split.fitter.conventions.names
    findings = Findings(injected=True, cells=cells, false_alarm_every=1000, results=rows)
    show(findings, flags.json, flags.plot)


def _limits(flags: TrainFlags) -> tuple[float, float]:
    """The most steps and seconds for a monitor's agent. `--steps` alone lifts the limit on time."""
    steps: float = math.inf
    minutes: float = _USUAL_MINUTES
    if flags.steps is not None:
        steps = whole_number("--steps", options.count(flags.steps), 1, 10**15)
        minutes = _MOST_MINUTES
    if flags.minutes:
        minutes = options.number(flags.minutes)
    return steps, 60 * real_number("--minutes", minutes, 0.001, _MOST_MINUTES)


def _time_written(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None
