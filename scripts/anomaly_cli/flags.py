"""The flags of every command, from which `--help` is made.

A command's flags are a dataclass, whose docstring is the command's help. A field whose type is
another dataclass stands for all the flags of that group. Numbers arrive as text, since the library
checks every value, and a flag that is left out takes the library's default.

This module must not import the library, which would make `--help` slow.
"""

# ruff: noqa: RUF009 - Typer reads each default as the description of a flag.

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from typer import Argument, Option

Text = str | None
Texts = list[str] | None


def _option(metavar: str, about: str, *names: str, default: Any = None) -> Any:
    """A flag that takes a value. It is named after its field, unless `names` are given."""
    return Option(default, *names, metavar=metavar, help=about)


def _switch(name: str, about: str) -> Any:
    return Option(False, name, help=about)


_SEED = _option("N", "The same seed gives the same figures.", default="0")
_THREADS = _option("N", "Threads.  [default: one for each core]")
_PROCESSES = _option("N", "Local processes.  [default: one for each core]")
_JSON = _switch("--json", "Print only JSON on standard output.")

# Groups of flags that several commands share.


@dataclass(frozen=True)
class ProblemFlags:
    """They describe a problem. Each but the first has the name of its keyword."""

    problem: Text = _option(
        "NAME_OR_FILE",
        "A named problem such as A-1e-3, onset, unknown-normal or arms-bernoulli, a hypothesis "
        "test such as tree, or a JSON or TOML file of keywords. The flags below override it.",
    )
    num_cells: Text = _option("N", "Cells, from 2 to 100000.  [default: 5]", "--num-cells", "-M")
    num_probes: Text = _option("N", "Cells measured per step.  [default: 1]", "--num-probes", "-K")
    num_targets: Text = _option(
        "N", "Anomalous cells; a range such as 1-3 if unknown.  [default: 1]", "--num-targets", "-L"
    )
    cost: Text = _option("C", "Cost of a step; an error costs 1.  [default: 1e-3]", "--cost", "-c")
    f: Texts = _option(
        "DISTRIBUTION",
        "Measurements of a normal cell: exponential(rate), normal(mean, std), bernoulli(p), "
        "poisson(mean), categorical(p0, p1, ...), or SciPy's as in scipy.gamma(2, scale=3). Put "
        "it in quotes. Repeat the flag to give each cell its own. A prior makes a parameter "
        "unknown, as in normal(normal(0, 2), 1).  [default: exponential(0.5)]",
        "--f",
    )
    g: Texts = _option(
        "DISTRIBUTION",
        "Measurements of a target, likewise. Also one_of(G, G, ...) for an unknown strength, and "
        "intermittent(G, on=P, off=Q).  [default: exponential(10)]",
        "--g",
    )
    model: Text = _option("MODEL", "A file from `fit`, in place of --f and --g.", "--model")
    prior: Text = _option("W,W,...", "A positive weight per cell.  [default: uniform]")
    max_steps: Text = _option(
        "N", "Actions per episode.  [default: more than the paper's policies need]"
    )
    switch_cost: Text = _option(
        "S", "Cost of probing a cell that the step before did not.  [default: 0]"
    )
    onset_rate: Text = _option(
        "RHO",
        "Chance per step that the anomaly begins.  [default: none; it is there from the start]",
    )


@dataclass(frozen=True)
class DrawnProblemFlags(ProblemFlags):
    """The same for a command that draws every cell."""

    num_cells: Text = _option("N", "Cells, from 2 to 1000.  [default: 5]", "--num-cells", "-M")


@dataclass(frozen=True)
class LabProblemFlags(ProblemFlags):
    """The same for the lab, whose page has room for few cells."""

    num_cells: Text = _option("N", "Cells, from 2 to 20.  [default: 5]", "--num-cells", "-M")


@dataclass(frozen=True)
class TableFlags:
    """Each overrules a guess that the reader makes about a table of labelled rows."""

    encoding: Text = _option("NAME", "The table's encoding, such as cp1250.")
    sheet: Text = _option("NAME", "Its sheet in a workbook, by name or number.")
    delimiter: Text = _option(
        "NAME", "What separates its fields: comma, semicolon, tab, bar or space."
    )
    header: Text = _option("LINE", "The line that names its columns, or none.")
    decimal: Text = _option("MARK", "Its decimal mark: point or comma.")
    unit: Text = _option(
        "UNIT", "The unit to convert its values to, or none to drop their units.", "--unit"
    )
    missing: Texts = _option(
        "TEXT", "A word or code for no reading; repeat the flag for several. Or none."
    )
    time: Text = _option("COLUMN", "Its time column, or none.")
    order: Text = _option("BY", "time, or file to keep its rows as they stand, repeats included.")


@dataclass(frozen=True)
class ReadingsFlags(TableFlags):
    """The same for a table of sensors over time."""

    dates: Text = _option(
        "ORDER", "day-first, month-first, or serial for a spreadsheet's numbers of days."
    )
    cells: Text = _option("A,B,...", "The cells' names.  [default: every column of measurements]")
    sensor: Text = _option("A,B,...", "The columns that name the sensor in a long table, or none.")
    value: Text = _option("COLUMN", "The column of its readings.")


# The flags that `monitor` and `backtest` share.

_HISTORY = _option("FILE", "Mostly healthy rows of the same sensors.")
_HISTORY_ROWS = _option(
    "N", "In its place, the readings' first rows, as in 5000 or 30%.  [default: 50%]"
)
_FALSE_ALARM_EVERY = _option("ROWS", "The mean time between them.  [default: 1000]")
_KIND = _option(
    "SENSOR=KIND",
    "Overrule what a sensor is taken for: level, counter, trend, states, angle, constant or "
    "skewed. Repeat the flag for several.",
)
_LIMIT = _option(
    "SENSOR=LOW:HIGH",
    "A reading beyond these always alarms. Either end may be left out, as in co2=:1500. Repeat the "
    "flag for several.",
)
_ZONE = _option(
    "NAME", "The time zone of the daily and weekly patterns.  [default: the clock as written]"
)
_IGNORE = _option(
    "FILE", "A table of start and end times, such as maintenance, in which nothing alarms."
)
_PLOT = _option("FILE", "Also draw it: .png, .pdf, .svg or .jpg.")


# The commands.


@dataclass(frozen=True, kw_only=True)
class CompareFlags:
    """Run agents on the same episodes and compare them with DGF, or with CUSUM for an onset.

    With no flags, this is the first setting of Cohen and Zhao's paper.
    """

    agents: Text = _option(
        "A,B,...",
        "Any of dgf, dgf-flag, dgf-posterior, chernoff, round-robin, random, greedy, thompson, "
        "information, ejs, cusum, optimal, ppo, general, top-two and track-and-stop; an agent "
        "file; a pattern such as runs/*.npz, for one row over several training seeds; or "
        "module:callable for your own, which is called with the problem or the environment. "
        "Label=agent names the row.  [default: dgf, dgf-flag or cusum; chernoff, or greedy on a "
        "wider problem; and ppo for one target and short episodes. On a hypothesis test: chernoff, "
        "information and ejs. With unknown distributions: dgf or top-two, round-robin and "
        "thompson. In these last two cases, ppo joins if one ships]",
    )
    env: Text = _option(
        "[MODULE:]ID",
        "Score on this Gymnasium environment, or on module:callable that makes one. The problem's "
        "flags are its keywords, and the first agent is the baseline.",
    )
    error: Text = _option("E", "Tune every agent to this error rate, and compare their delays.")
    max_error: Text = _option(
        "E",
        "Make dgf-posterior the fastest search that errs at most this often. With --replay, "
        "calibrate each agent's threshold for it on half the rows.",
    )
    replay: Path | None = _option("FILE", "Draw the measurements from this file's labelled rows.")
    value: Text = _option("COLUMN", "Its measurements.  [default: the model's]")
    label: Text = _option("COLUMN", "Its labels.  [default: the model's]")
    normal: Texts = _option("LABEL", "Its normal label.  [default: the model's]")
    onset: Text = _option("N", "With --onset-rate: force the onset after N probes, or never.")
    episodes: Text = _option(
        "N",
        "Episodes for each agent.  [default: 1e6; with an onset 1e5, or 1e3 for never; with "
        "--env, a hypothesis test or unknown distributions 1e4]",
    )
    seed: str = _SEED
    workers: Text = _THREADS
    plot: Path | None = _option("FILE", "Also draw a chart: .png, .pdf, .svg or .jpg.")
    curve: Path | None = _option("FILE", "Also draw each agent's delay against its error.")
    explain: Path | None = _option(
        "FILE", "Also draw how the agents differ: their delays, their probes and their stops."
    )
    learning: Path | None = _option("FILE", "Also draw the trained agents' learning curves.")
    form: Text = _option("NAME", "text, json, csv, markdown or latex.", "--format")
    json: bool = _JSON
    task: ProblemFlags
    table: TableFlags


@dataclass(frozen=True, kw_only=True)
class ReproduceFlags:
    """Simulate the figures and the table of Cohen and Zhao's paper, and an unknown count."""

    out: Path = _option(
        "DIR", "The folder for the figures and the CSV files.", default=Path("paper-results")
    )
    episodes: str = _option("N", "Episodes a point. The default is the paper's.", default="1e7")
    seed: str = _SEED
    workers: Text = _THREADS
    json: bool = _JSON


@dataclass(frozen=True, kw_only=True)
class TrainFlags:
    """Train an agent with Stable-Baselines3, save it, and compare it with the baseline.

    It needs the rl extra, except with --history.
    """

    out: Path = _option("FILE", "Always holds the best agent so far.", default=Path("agent.npz"))
    algo: Text = _option("NAME", "ppo, a2c or dqn.  [default: ppo]")
    env: Text = _option(
        "NAME", "ranked, scored or plain.  [default: scored for a wider problem, else ranked]"
    )
    steps: Text = _option(
        "N",
        "Environment steps to train for.  [default: 2e6, or fewer for many cells with unknown "
        "distributions]",
    )
    seed: str = _SEED
    resume: Path | None = _option(
        "FILE", "Continue from this agent file, or from the shipped general or ppo."
    )
    plot: Path | None = _option("FILE", "Draw the learning curve, with DGF's line.")
    tensorboard: Path | None = _option("DIR", "Write TensorBoard logs here.")
    history: Path | None = _option(
        "FILE", "Train an agent that chooses a monitor's sensors, on these healthy rows."
    )
    minutes: Text = _option("N", "With --history, the time to train for.  [default: 2]")
    json: bool = _JSON
    task: ProblemFlags


@dataclass(frozen=True, kw_only=True)
class SolveFlags:
    """Bracket the least risk that any policy has, for one target or a hypothesis test."""

    tolerance: str = _option("T", "Relative width of the bracket: 0.01 is 1%.", default="0.01")
    budget: str = _option("SECONDS", "Stop refining after this long.", default="300")
    json: bool = _JSON
    task: ProblemFlags


@dataclass(frozen=True, kw_only=True)
class WatchFlags:
    """Watch agents side by side, on the same hidden target and the same measurements."""

    agents: Text = _option(
        "A,B,...", "Up to six, named as for compare.  [default: its hand-made ones]"
    )
    seed: str = _SEED
    episode: str = _option("N", "Which of the seed's episodes, as compare plays them.", default="0")
    out: Path | None = _option("FILE.gif", "Write an animation instead.")
    fps: str = _option("N", "Steps shown per second.", default="2")
    task: DrawnProblemFlags


@dataclass(frozen=True, kw_only=True)
class PlayFlags:
    """Search for the anomaly yourself, then see how DGF or CUSUM does on the same draw."""

    seed: Text = _option("N", "Replay a game.  [default: a new one each time]")
    task: DrawnProblemFlags


@dataclass(frozen=True, kw_only=True)
class LabFlags:
    """Write one HTML file that teaches the search to a class, with nothing installed.

    It has a guided path, and free play on four problems. With the problem's flags, free play and
    the last two chapters use your problem.
    """

    out: Path = _option("FILE", "The page to write.", default=Path("lab.html"))
    task: LabProblemFlags


@dataclass(frozen=True, kw_only=True)
class FitFlags:
    """Fit f to a file's normal rows and g to all others. --model then stands for both."""

    file: Path = Argument(..., help="A table with a row for each labelled measurement.")
    value: str = _option("COLUMN", "The column of the measurements.", default=...)
    label: str = _option("COLUMN", "The column of their labels.", default=...)
    normal: list[str] = _option(
        "LABEL", 'The label of normal rows. Repeat it for several; "" is a blank.', default=...
    )
    out: Path = _option("MODEL", "The model's file.", default=Path("model.json"))
    family: Text = _option(
        "NAME",
        "bins, categories, normal, exponential, gamma, lognormal, poisson or bernoulli.  "
        "[default: bins for numbers, categories for text]",
    )
    bins: Text = _option("N", "The most bins.  [default: 16; fewer for few rows]")
    plot: Path | None = _option("FILE", "Also draw the fit: .png, .pdf, .svg or .jpg.")
    json: bool = _JSON
    table: TableFlags


@dataclass(frozen=True, kw_only=True)
class SearchFlags:
    """Find the anomalous column of a table, reading only the values that the agent asks for."""

    file: Path = Argument(..., help="A table of the cells' readings over time.")
    agent: Text = _option("NAME", "Named as for compare.  [default: dgf, dgf-flag or cusum]")
    seed: str = _SEED
    json: bool = _JSON
    task: ProblemFlags
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class MonitorFlags:
    """Learn what is normal, read only K sensors in each row, and name those that go wrong.

    With no arguments, it runs on a small made-up example.
    """

    readings: Path | None = Argument(
        None, help="A table of readings over time, or - to follow standard input."
    )
    history: Path | None = _HISTORY
    history_rows: Text = _HISTORY_ROWS
    num_probes: Text = _option("N", "Sensors read per row.  [default: all]", "--num-probes", "-K")
    false_alarm_every: Text = _FALSE_ALARM_EVERY
    agent: Text = _option(
        "NAME",
        "Who chooses those sensors: monitor, round-robin, random, a trained agent's file, or "
        "module:callable.  [default: monitor]",
    )
    kind: Texts = _KIND
    limit: Texts = _LIMIT
    zone: Text = _ZONE
    ignore: Path | None = _IGNORE
    accept: Text = _option("A,B,...", "The present behaviour of these sensors is their new normal.")
    plot: Path | None = _PLOT
    save: Path | None = _option("FILE", "Keep the monitor, at each checkpoint and at the end.")
    checkpoint_every: str = _option("SECONDS", "How often --save writes.", default="30")
    resume: Path | None = _option(
        "FILE",
        "Go on with a kept monitor. With it, --cells drops the other sensors, and --history adds "
        "new ones.",
    )
    events: bool = _switch("--events", "Print a line of JSON for each event, at once.")
    on_alarm: Text = _option(
        "COMMAND", "Run it for each event, with that JSON on its standard input."
    )
    hook_timeout: str = _option("SECONDS", "How long that command may take.", default="10")
    fail_on_alarm: bool = _switch("--fail-on-alarm", "Exit with 3 if there was one.")
    json: bool = _JSON
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class BacktestFlags:
    """Tell how soon the monitor would have caught past incidents, or injected faults.

    It has a row for each K and agent.
    """

    readings: Path | None = Argument(
        None, help="A table of readings over time.  [default: a made-up example]"
    )
    incidents: Path | None = _option(
        "FILE",
        "A table of start and end times or rows, and perhaps sensors. Without it, faults are "
        "injected into the last quarter of the readings.",
    )
    history: Path | None = _HISTORY
    history_rows: Text = _HISTORY_ROWS
    num_probes: Texts = _option(
        "N,N,...", "Sensors read per row.  [default: a fifth, half and all]", "--num-probes", "-K"
    )
    agents: Texts = _option(
        "A,B,...",
        "Any of monitor, round-robin, random, trained agents' files and module:callable.  "
        "[default: monitor,round-robin]",
        "--agents",
        "--agent",
    )
    false_alarm_every: Text = _FALSE_ALARM_EVERY
    kind: Texts = _KIND
    limit: Texts = _LIMIT
    zone: Text = _ZONE
    ignore: Path | None = _IGNORE
    episodes: str = _option("N", "The faults to inject for each row.", default="2000")
    seed: str = _SEED
    plot: Path | None = _PLOT
    json: bool = _JSON
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class SweepFlags:
    """Run agents over a grid of problems and seeds. Running it again finishes what is missing.

    It exits with 1 if some points failed.
    """

    study: Path = Argument(..., help="A TOML file with a problem, agents and a [grid].")
    out: Path | None = _option("DIR", "The folder for the results.  [default: STUDY-results]")
    scheduler: Text = _option("ADDRESS", "A Dask scheduler to run on. It needs the cluster extra.")
    workers: Text = _PROCESSES
    json: bool = _JSON


@dataclass(frozen=True, kw_only=True)
class LeaderboardFlags:
    """Score your agents on the suite and the challenges, beside ours. Running it again resumes.

    It exits with 1 if an agent failed on some problem.
    """

    agents: Texts = Argument(
        None,
        help="module:callable, a built-in name, or agent files as in agents/{problem}.npz. "
        "Label=agent names the column.",
        show_default=False,
    )
    out: Path = _option("DIR", "Finished work is kept here.", default=Path("leaderboard-results"))
    problems: Text = _option(
        "NAMES",
        "Names, suite, challenges, tests or unknown, with commas.  [default: suite,challenges]",
    )
    episodes: str = _option("N", "For each agent and problem.", default="1e5")
    latex: bool = _switch("--latex", "Print LaTeX in place of Markdown.")
    workers: Text = _PROCESSES
    json: bool = _JSON


COMMANDS = {
    "compare": CompareFlags,
    "reproduce": ReproduceFlags,
    "train": TrainFlags,
    "solve": SolveFlags,
    "watch": WatchFlags,
    "play": PlayFlags,
    "lab": LabFlags,
    "fit": FitFlags,
    "search": SearchFlags,
    "monitor": MonitorFlags,
    "backtest": BacktestFlags,
    "sweep": SweepFlags,
    "leaderboard": LeaderboardFlags,
}
"""Each name is that of a module in `anomaly_cli.commands`, whose `run` takes these flags."""
