"""The flags of every command, from which `--help` is made.

A command's flags are a dataclass, whose docstring is the command's help. The docstring's first
sentence is shown in the list of commands, which has room for 60 characters. A field whose type is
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


def _hidden(*names: str) -> Any:
    """A flag that the help leaves out. It is still parsed, so that the library can explain why."""
    return Option(None, *names, hidden=True)


def _chart(subject: str) -> Any:
    return _option(
        "FILE", f"Also save a chart of {subject}. The file can be .png, .pdf, .svg or .jpg."
    )


def _seed(about: str) -> Any:
    return _option("N", about, default="0")


_SEED = _seed("The random seed. The same seed gives the same results.")
_THREADS = _option(
    "N", "The number of threads. The results do not depend on it.  [default: one for each core]"
)
_PROCESSES = _option(
    "N", "The number of worker processes on this machine.  [default: one for each core]"
)
_JSON = _switch("--json", "Print the results as JSON, and nothing else on standard output.")

# The flags that describe a problem. A command that takes only some problems has a subclass, whose
# help offers only those.

_NORMAL_CELL = (
    "The distribution f of a normal cell's measurements, in quotes. Write exponential(rate), "
    "normal(mean, std), bernoulli(p), poisson(mean), categorical(p0, p1, ...) or a SciPy "
    "distribution such as scipy.gamma(2, scale=3). Repeat the flag to give one distribution for "
    "each cell."
)
_TARGET = (
    "The distribution g of an anomalous cell's measurements, in quotes, such as normal(1, 1). It "
    "can take every form that --f can, and can be repeated for each cell."
)
_TARGET_WITH_MODES = (
    f"{_TARGET} Write one_of(G1, G2, ...) for an anomaly that follows one of several "
    "distributions, or intermittent(G, on=P, off=Q) for an anomaly that comes and goes."
)
_REQUIRED = "This flag is required unless you give --model or --problem."


def _problem(examples: str) -> Any:
    return _option(
        "NAME_OR_FILE",
        f"Start from a named problem, such as {examples}, or from a JSON or TOML file of the "
        "problem's keywords. Flags such as -K and --cost override its settings.",
    )


def _num_cells(most: int) -> Any:
    about = f"The number of cells M, from 2 to {most}.  [default: 5]"
    return _option("N", about, "--num-cells", "-M")


_KNOWN_F = _option("DISTRIBUTION", f"{_NORMAL_CELL}  [default: exponential(0.5)]", "--f")
_KNOWN_COUNT = _option(
    "N", "The number of anomalous cells (targets) L.  [default: 1]", "--num-targets", "-L"
)


@dataclass(frozen=True)
class ProblemFlags:
    """They describe a problem. Each but the first has the name of its keyword."""

    problem: Text = _problem("A-1e-3, onset, unknown-normal, arms-bernoulli or tree")
    num_cells: Text = _num_cells(100_000)
    num_probes: Text = _option(
        "N", "The number of cells K that are measured per step.  [default: 1]", "--num-probes", "-K"
    )
    num_targets: Text = _option(
        "N",
        "The number of anomalous cells (targets) L. If the number is unknown, give a range such as "
        "1-3.  [default: 1]",
        "--num-targets",
        "-L",
    )
    cost: Text = _option(
        "C", "The cost c of one step. A wrong answer costs 1.  [default: 1e-3]", "--cost", "-c"
    )
    f: Texts = _option(
        "DISTRIBUTION",
        f"{_NORMAL_CELL} To make a parameter unknown, write its prior in its place, as in "
        "normal(normal(0, 2), 1).  [default: exponential(0.5)]",
        "--f",
    )
    g: Texts = _option("DISTRIBUTION", f"{_TARGET_WITH_MODES}  [default: exponential(10)]", "--g")
    model: Text = _option(
        "FILE",
        "Take the distributions f and g from a model file that `anomaly-gym fit` wrote, instead "
        "of from --f and --g.",
        "--model",
    )
    prior: Text = _option(
        "W,W,...",
        "How likely each cell is to be anomalous, as one positive weight for each cell.  "
        "[default: uniform]",
    )
    max_steps: Text = _option(
        "N",
        "The most actions that an episode may take, including the answer. An episode that has no "
        "answer by then counts as an error.  [default: far more than a search normally needs]",
    )
    switch_cost: Text = _option(
        "S",
        "The extra cost of measuring a cell that the previous step did not measure.  [default: 0]",
    )
    onset_rate: Text = _option(
        "RHO",
        "Make the anomaly begin at a random time, with this probability per step.  [default: none, "
        "so the anomaly is there from the start]",
    )


@dataclass(frozen=True)
class TrainProblemFlags(ProblemFlags):
    """Training needs a known number of targets."""

    num_cells: Text = _num_cells(1000)
    num_targets: Text = _KNOWN_COUNT


@dataclass(frozen=True)
class SolveProblemFlags(ProblemFlags):
    """The bounds need one target and known distributions."""

    problem: Text = _problem("A-1e-3, switching or tree")
    num_targets: Text = _hidden("--num-targets", "-L")
    f: Texts = _KNOWN_F
    max_steps: Text = _hidden()


@dataclass(frozen=True)
class WatchProblemFlags(ProblemFlags):
    """Every cell is drawn."""

    num_cells: Text = _num_cells(1000)


@dataclass(frozen=True)
class PlayProblemFlags(ProblemFlags):
    """The game is a search with known distributions and a known number of targets."""

    problem: Text = _problem("A-1e-3, switching or onset")
    num_cells: Text = _num_cells(1000)
    num_targets: Text = _KNOWN_COUNT
    f: Texts = _KNOWN_F


@dataclass(frozen=True)
class LabProblemFlags(ProblemFlags):
    """The lab has a few cells and one steady target, which is there from the start."""

    problem: Text = _problem("A-1e-3 or B-1e-1")
    num_cells: Text = _num_cells(20)
    num_targets: Text = _hidden("--num-targets", "-L")
    f: Texts = _KNOWN_F
    g: Texts = _option("DISTRIBUTION", f"{_TARGET}  [default: exponential(10)]", "--g")
    onset_rate: Text = _hidden()


@dataclass(frozen=True)
class SearchProblemFlags(ProblemFlags):
    """The table gives the cells and the steps, and f and g have no default."""

    problem: Text = _problem("A-1e-3 or onset")
    num_cells: Text = _option(
        "N",
        "The number of cells M. If you give it, it must match the table.  [default: the number of "
        "cells in the table]",
        "--num-cells",
        "-M",
    )
    f: Texts = _option("DISTRIBUTION", f"{_NORMAL_CELL} {_REQUIRED}", "--f")
    g: Texts = _option("DISTRIBUTION", f"{_TARGET_WITH_MODES} {_REQUIRED}", "--g")
    max_steps: Text = _option(
        "N",
        "The most actions that the search may take, including the answer.  [default: enough to "
        "reach the end of the table]",
    )


# The flags for reading a table.


@dataclass(frozen=True)
class TableFlags:
    """Each overrules a guess that the reader makes about a table of labelled rows."""

    encoding: Text = _option(
        "NAME", "The text encoding of the table, such as utf-8 or cp1250.  [default: detected]"
    )
    sheet: Text = _option(
        "NAME", "The sheet to read from an Excel workbook, by name or number.  [default: detected]"
    )
    delimiter: Text = _option(
        "NAME",
        "The separator between the table's fields: comma, semicolon, tab, bar or space.  "
        "[default: detected]",
    )
    header: Text = _option(
        "LINE",
        "The number of the line that names the table's columns, or none if there is no such line.  "
        "[default: detected]",
    )
    decimal: Text = _option(
        "MARK", "The decimal mark in the table's numbers: point or comma.  [default: detected]"
    )
    unit: Text = _option(
        "UNIT",
        "The unit to convert the table's values to, such as ms. Give none to drop the units "
        "without converting.  [default: the unit of the model or the history, or else the table's "
        "most common unit]",
        "--unit",
    )
    missing: Texts = _option(
        "TEXT",
        "A word or code that marks a missing value in the table, such as 9999. Repeat the flag for "
        "several, or give none to turn the detection off.  [default: detected]",
    )
    time: Text = _option(
        "COLUMN",
        "The column that holds the table's times, or none if it has no times.  [default: detected]",
    )
    order: Text = _option(
        "BY",
        "The order of the table's rows: time or file. With time, sensor readings are sorted by "
        "time, and repeated rows are dropped. With file, every row stays where it is.  "
        "[default: time]",
    )


@dataclass(frozen=True)
class ReadingsFlags(TableFlags):
    """The same for a table of sensors over time."""

    dates: Text = _option(
        "ORDER",
        "How the table writes its dates: day-first, month-first, or serial for a spreadsheet's day "
        "numbers.  [default: detected]",
    )
    cells: Text = _option(
        "A,B,...",
        "The names of the sensors (cells) to use from the table.  [default: every column of "
        "measurements]",
    )
    sensor: Text = _option(
        "A,B,...",
        "The columns that name the sensor in a long table, which has a row for each time and "
        "sensor. Give none if the table is not long.  [default: detected]",
    )
    value: Text = _option(
        "COLUMN",
        "The column that holds the readings in a long table, which has a row for each time and "
        "sensor.  [default: detected]",
    )


# The flags that `monitor` and `backtest` share.

_FALSE_ALARM_EVERY = _option(
    "ROWS",
    "The mean number of rows between false alarms to aim for, over all sensors together. A larger "
    "number makes the monitor less sensitive.  [default: 1000]",
)
_KIND = _option(
    "SENSOR=KIND",
    "Set a sensor's kind, as in sent=counter. The kinds are level, counter, trend, states, angle, "
    "constant and skewed. Repeat the flag for several sensors.  [default: detected from the "
    "history]",
)
_LIMIT = _option(
    "SENSOR=LOW:HIGH",
    "Set hard limits for a sensor, as in oil=20:90. A reading outside the limits always raises an "
    "alarm. You can leave out either limit, as in co2=:1500. Repeat the flag for several sensors.  "
    "[default: no limits]",
)
_ZONE = _option(
    "NAME",
    "The time zone in which the sensors' daily and weekly patterns repeat, such as Europe/Prague.  "
    "[default: the clock times as the table writes them]",
)
_IGNORE = _option(
    "FILE",
    "A table with the start and end of each period to ignore, such as maintenance. No sensor "
    "raises an alarm in these periods, and the monitor learns nothing from them.",
)


# The commands.


@dataclass(frozen=True, kw_only=True)
class CompareFlags:
    """Compare agents on the same simulated episodes.

    The command prints a table with each agent's risk, mean delay and error rate, with 95%
    intervals. The risk is the probability of a wrong answer plus the cost of the steps, so lower is
    better. The table also shows how far each agent is from a baseline, which is usually DGF, the
    policy of Cohen and Zhao's paper.

    With no flags, the problem is the first setting of that paper.

    Examples:

    \b
    anomaly-gym compare
    anomaly-gym compare -M 8 -K 2 --f "normal(0, 1)" --g "normal(2, 1)"
    anomaly-gym compare --agents dgf,round-robin --plot risk.png
    """

    agents: Text = _option(
        "A,B,...",
        "The agents to compare. The built-in agents are dgf, dgf-flag, dgf-posterior, chernoff, "
        "round-robin, random, greedy, thompson, information, ejs, cusum, optimal, ppo, general, "
        "top-two and track-and-stop. You can also give an agent file from `anomaly-gym train`, or "
        "module:callable for a function or class that builds your own agent from the problem. A "
        "pattern such as runs/*.npz averages several agent files in one row. Write Label=agent to "
        "name a row.  [default: the problem's baseline and its usual rivals, such as "
        "dgf,chernoff,ppo]",
    )
    env: Text = _option(
        "[MODULE:]ID",
        "Score the agents on a Gymnasium environment instead of a problem. Give its id, module:ID "
        "if a module registers the id, or module:callable for a function that makes the "
        "environment. Flags such as -M become its keywords, and the first agent is the baseline.",
    )
    error: Text = _option(
        "E",
        "Tune every agent to the error rate E, and compare their delays instead of their risks.",
    )
    max_error: Text = _option(
        "E",
        "Make the agent dgf-posterior stop as early as it can with an error rate of at most E. "
        "With --replay, the flag instead calibrates every agent's stopping threshold for this "
        "limit on half of the rows, and scores the agents on the other half.",
    )
    replay: Path | None = _option(
        "FILE",
        "Draw the measurements from a table of labelled rows, instead of simulating them. The "
        "agents still assume the problem's distributions f and g.",
    )
    value: Text = _option(
        "COLUMN",
        "The column of the --replay table that holds the measurements.  [default: the column that "
        "--model was fitted on]",
    )
    label: Text = _option(
        "COLUMN",
        "The column of the --replay table that holds the labels.  [default: the column that "
        "--model was fitted with]",
    )
    normal: Texts = _option(
        "LABEL",
        "The label that marks a normal row in the --replay table. Repeat the flag for several "
        "labels.  [default: the labels that --model was fitted with]",
    )
    onset: Text = _option(
        "N",
        "On a problem with an onset rate, make the anomaly begin after exactly N steps. Give never "
        "to measure the time to a false alarm.  [default: a random time]",
    )
    episodes: Text = _option(
        "N",
        "The number of episodes that each agent plays.  [default: 1e6 for a search, 1e5 with an "
        "onset rate, 1e3 with --onset never, and 1e4 with --env, a hypothesis test or unknown "
        "distributions]",
    )
    seed: str = _SEED
    workers: Text = _THREADS
    plot: Path | None = _chart("the agents' risks")
    curve: Path | None = _chart("each agent's delay against its error rate")
    explain: Path | None = _chart(
        "how the agents differ in their delays, in the cells that they measure and in how sure "
        "they are when they stop"
    )
    learning: Path | None = _chart("the trained agents' learning curves")
    form: Text = _option(
        "NAME",
        "The format of the output: text, json, csv, markdown or latex.  [default: text]",
        "--format",
    )
    json: bool = _JSON
    task: ProblemFlags
    table: TableFlags


@dataclass(frozen=True, kw_only=True)
class ReproduceFlags:
    """Reproduce the figures and table of Cohen and Zhao's paper.

    The command simulates the paper's policy, DGF, and the Chernoff test in the paper's three
    settings, at five costs each. It adds a fourth setting, in which the number of anomalous cells
    is unknown. It writes the figures and two CSV files into a folder, and prints its own version of
    the paper's table beside the published numbers.

    The full run takes 15 to 20 minutes on two cores. With --episodes 1e5 it takes seconds.

    Examples:

    \b
    anomaly-gym reproduce
    anomaly-gym reproduce --episodes 1e5 --out quick-results
    """

    out: Path = _option(
        "DIR", "The folder to write the figures and CSV files in.", default=Path("paper-results")
    )
    episodes: str = _option(
        "N",
        "The number of episodes for each agent, setting and cost, at least 100. The default is the "
        "number that the paper used.",
        default="1e7",
    )
    seed: str = _SEED
    workers: Text = _THREADS
    json: bool = _JSON


@dataclass(frozen=True, kw_only=True)
class TrainFlags:
    """Train an agent by reinforcement learning, and save it.

    The command trains with Stable-Baselines3, so it needs the package's rl extra. It keeps the best
    agent so far in a file, which you can give to the other commands as an agent. At the end it
    compares that agent with the problem's baseline on new episodes. A search must have a known
    number of anomalous cells, and at most 1,000 cells in all.

    With --history, the command instead trains an agent that chooses which sensors a monitor reads.
    This kind of training does not need the rl extra.

    Examples:

    \b
    anomaly-gym train -M 8 -K 2 --out agent.npz --plot curve.png
    anomaly-gym train --history past.csv -K 4 --out chooser.npz
    """

    out: Path = _option(
        "FILE",
        "The file to save the agent in. It always holds the best agent so far, so you can stop "
        "early with Ctrl-C.",
        default=Path("agent.npz"),
    )
    algo: Text = _option(
        "NAME",
        "The learning algorithm: ppo, a2c or dqn. A hypothesis test or a problem with unknown "
        "distributions can use only ppo.  [default: ppo]",
    )
    env: Text = _option(
        "NAME",
        "The environment to train a search in: ranked (AnomalySearchRanked-v0), scored "
        "(AnomalySearchScored-v0) or plain (AnomalySearch-v0).  [default: ranked, or scored for "
        "ppo with one target if the problem has unequal cells, one_of, intermittent, a switch cost "
        "or an onset rate]",
    )
    steps: Text = _option(
        "N",
        "The number of environment steps to train for.  [default: 2e6, or fewer for a large "
        "problem with unknown distributions]",
    )
    seed: str = _seed("The random seed of the training run.")
    resume: Path | None = _option(
        "FILE",
        "Continue training the agent in this file, on the problem and with the algorithm that it "
        "was trained with. Give general or ppo to start from an agent that ships with the package.",
    )
    plot: Path | None = _chart("the learning curve beside the baseline's risk")
    tensorboard: Path | None = _option("DIR", "Write TensorBoard logs in this folder.")
    history: Path | None = _option(
        "FILE",
        "Train an agent for `anomaly-gym monitor` on this table of mostly healthy sensor readings. "
        "-K is then the number of sensors read per row, by default a fifth of them.",
    )
    minutes: Text = _option(
        "N",
        "With --history, the number of minutes to train for.  [default: 2, or no limit if you give "
        "--steps]",
    )
    json: bool = _JSON
    task: TrainProblemFlags


@dataclass(frozen=True, kw_only=True)
class SolveFlags:
    """Find the lowest risk that any policy can reach.

    The risk is the probability of a wrong answer plus the cost of the steps. The command prints two
    numbers that bracket the lowest possible risk: a proven lower bound, and the simulated risk of
    the best policy that it found. For a few identical cells it computes a nearly optimal policy,
    and the bracket is narrow. For other problems the bracket can be wide.

    The problem must be a hypothesis test, or a search with one anomalous cell and known
    distributions.

    Examples:

    \b
    anomaly-gym solve
    anomaly-gym solve -M 3 -c 0.01 --tolerance 0.005
    """

    tolerance: str = _option(
        "T",
        "Stop once the bracket is this narrow, relative to the lower bound. 0.01 means 1%, and the "
        "value can be from 1e-4 to 1.",
        default="0.01",
    )
    budget: str = _option(
        "SECONDS",
        "Stop narrowing the bracket after this many seconds, even if it is wider than --tolerance.",
        default="300",
    )
    json: bool = _JSON
    task: SolveProblemFlags


@dataclass(frozen=True, kw_only=True)
class WatchFlags:
    """Watch agents search side by side, one step at a time.

    All agents play the same episode, with the same hidden anomaly and the same measurements. The
    command animates the episode in the terminal, or saves it as a GIF. It can show up to 1,000
    cells.

    Examples:

    \b
    anomaly-gym watch
    anomaly-gym watch --agents dgf,chernoff,ppo --seed 4
    anomaly-gym watch -M 8 -K 2 --out search.gif
    """

    agents: Text = _option(
        "A,B,...",
        "Up to six agents to show. Each is a built-in name such as dgf or ppo, an agent file from "
        "`anomaly-gym train`, or module:callable for your own agent. Write Label=agent to name a "
        "panel.  [default: the problem's baseline and its usual untrained rivals, such as "
        "dgf,chernoff]",
    )
    seed: str = _seed("The random seed. The same seed gives the same episodes.")
    episode: str = _option(
        "N",
        "The number of the episode to show, counted from 0. It is the same episode that "
        "`anomaly-gym compare` plays with the same seed.",
        default="0",
    )
    out: Path | None = _option(
        "FILE.gif", "Save the animation as a GIF, instead of showing it in the terminal."
    )
    fps: str = _option("N", "The number of steps shown per second, from 0.1 to 50.", default="2")
    task: WatchProblemFlags


@dataclass(frozen=True, kw_only=True)
class PlayFlags:
    """Search for the anomaly yourself, as a game in the terminal.

    You type the numbers of the cells to measure, and declare an answer when you are sure enough.
    The game then shows your cost beside that of the baseline agent on the same episode. The
    baseline is DGF, or CUSUM if the problem has an onset rate. Type `help` during the game to
    list the moves.

    The problem must be a search among at most 1,000 cells, with known distributions and a known
    number of anomalous cells.

    Examples:

    \b
    anomaly-gym play
    anomaly-gym play -M 8 -K 2 --seed 7
    """

    seed: Text = _option(
        "N",
        "The random seed. Give the seed that a game printed at its end to play that game again.  "
        "[default: a new seed each time]",
    )
    task: PlayProblemFlags


@dataclass(frozen=True, kw_only=True)
class LabFlags:
    """Write an interactive lesson as a single HTML file.

    Students open the file in a browser, and need no installation, server or network. The lesson has
    seven guided chapters, and free play on four problems.

    If you describe a problem with flags such as -M, free play and the last two chapters use your
    problem. It must be a search among at most 20 cells with known distributions, and one cell must
    be anomalous from the start.

    Examples:

    \b
    anomaly-gym lab
    anomaly-gym lab -M 6 -K 2 -c 0.01 --out week-3.html
    """

    out: Path = _option("FILE", "The HTML file to write.", default=Path("lab.html"))
    task: LabProblemFlags


@dataclass(frozen=True, kw_only=True)
class FitFlags:
    """Fit normal and anomalous distributions to labelled data.

    The command fits the distribution f to the rows that have a normal label, and the distribution g
    to all other labelled rows. It prints both, with the divergences that say how easily they can be
    told apart, and saves them in a model file. Give that file to another command with --model,
    instead of --f and --g.

    Example:

    \b
    anomaly-gym fit january.csv --value load --label state --normal ok
    """

    file: Path = Argument(
        ..., metavar="FILE", help="A table with one labelled measurement in each row."
    )
    value: str = _option("COLUMN", "The column that holds the measurements.", default=...)
    label: str = _option("COLUMN", "The column that holds the labels.", default=...)
    normal: list[str] = _option(
        "LABEL",
        'The label that marks a normal row. Repeat the flag for several labels, and give "" if a '
        "blank label means normal.",
        default=...,
    )
    out: Path = _option("FILE", "The file to save the model in.", default=Path("model.json"))
    family: Text = _option(
        "NAME",
        "The family of distributions to fit: bins (a histogram), categories, normal, exponential, "
        "gamma, lognormal, poisson or bernoulli.  [default: bins for numbers, categories for text]",
    )
    bins: Text = _option(
        "N",
        "The largest number of bins in a fitted histogram, from 2 to 1000.  [default: 16, or fewer "
        "if there are few rows]",
    )
    plot: Path | None = _chart("the fitted distributions")
    json: bool = _JSON
    table: TableFlags


@dataclass(frozen=True, kw_only=True)
class SearchFlags:
    """Find the anomalous column in a table of readings.

    Each column of the table is a cell, and each row is a time step. An agent chooses which K cells
    to read in each row, and stops when it is sure enough. The command prints the agent's answer,
    the probability that each leading candidate is anomalous, and the share of the table that the
    agent read.

    You must say what normal and anomalous readings look like, with --model, with both --f and --g,
    or with --problem. If you have no examples of anomalies, or there may be no anomaly at all, use
    `anomaly-gym monitor` instead.

    Examples:

    \b
    anomaly-gym search now.csv --model model.json -K 2
    anomaly-gym search now.csv --f "normal(0, 1)" --g "normal(2, 1)"
    """

    file: Path = Argument(..., metavar="FILE", help="A table of the cells' readings over time.")
    agent: Text = _option(
        "NAME",
        "The agent that searches. Give a built-in name such as dgf or ppo, an agent file from "
        "`anomaly-gym train`, or module:callable for your own agent.  [default: dgf, or dgf-flag "
        "if -L is a range, or cusum with an onset rate]",
    )
    seed: str = _seed("The random seed for an agent that makes random choices, such as chernoff.")
    json: bool = _JSON
    task: SearchProblemFlags
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class MonitorFlags:
    """Monitor real sensors, and report those that go wrong.

    The monitor learns what is normal from a history of mostly healthy readings, and needs no
    labelled faults. It then goes through new readings, from a file or a live feed, and reads only K
    sensors in each row. The command prints each alarm with its rows, its sensors and the reason.

    With no arguments, the command runs on a small made-up example.

    Examples:

    \b
    anomaly-gym monitor --plot monitor.png
    anomaly-gym monitor now.csv --history past.csv -K 4
    anomaly-gym monitor - --resume monitor.npz --save monitor.npz --events
    """

    readings: Path | None = Argument(
        None,
        metavar="READINGS",
        help="A table of the sensors' readings over time, or - to follow standard input.  "
        "[default: standard input with --history or --resume, or else a made-up example]",
    )
    history: Path | None = _option(
        "FILE",
        "A table of earlier, mostly healthy readings of the same sensors, from which the monitor "
        "learns what is normal.  [default: the first rows of the readings]",
    )
    history_rows: Text = _option(
        "N",
        "If there is no --history file, use this many of the readings' first rows as the history. "
        "Give a number such as 5000, or a percentage such as 30%.  [default: 50%]",
    )
    num_probes: Text = _option(
        "N", "The number of sensors K to read in each row.  [default: all]", "--num-probes", "-K"
    )
    false_alarm_every: Text = _FALSE_ALARM_EVERY
    agent: Text = _option(
        "NAME",
        "The agent that chooses which sensors to read. Give monitor (which reads suspicious and "
        "overdue sensors), round-robin, random, an agent file from `anomaly-gym train --history`, "
        "or module:callable for your own agent.  [default: monitor]",
    )
    kind: Texts = _KIND
    limit: Texts = _LIMIT
    zone: Text = _ZONE
    ignore: Path | None = _IGNORE
    accept: Text = _option(
        "A,B,...",
        "Accept the current behaviour of the named sensors as their new normal. This happens "
        "before the first reading with --resume, and otherwise after the last reading.",
    )
    plot: Path | None = _chart("up to 12 sensors with their alarms")
    save: Path | None = _option(
        "FILE",
        "Save the monitor in this file at regular checkpoints and at the end, so that a later run "
        "can continue with --resume.",
    )
    checkpoint_every: str = _option(
        "SECONDS", "The time between two checkpoints of the --save file.", default="30"
    )
    resume: Path | None = _option(
        "FILE",
        "Continue with a monitor that --save wrote, and skip the rows that it has already seen. "
        "Add --cells to keep only some of its sensors, or --history to add new sensors.",
    )
    events: bool = _switch(
        "--events",
        "Print a line of JSON for each event as soon as it happens, such as the beginning or the "
        "end of an alarm.",
    )
    on_alarm: Text = _option(
        "COMMAND",
        "Run this shell command for each event, such as the beginning or the end of an alarm. The "
        "command receives the event as JSON on its standard input.",
    )
    hook_timeout: str = _option(
        "SECONDS", "End the --on-alarm command if it runs for longer than this.", default="10"
    )
    fail_on_alarm: bool = _switch("--fail-on-alarm", "Exit with code 3 if there was any alarm.")
    json: bool = _JSON
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class BacktestFlags:
    """Measure how well the monitor would do on your recording.

    The command tests the monitor on the past incidents that you list with --incidents, or else on
    simulated faults that it injects into the recording. It prints how many the monitor caught, how
    soon it caught them, and how many false alarms it raised. There is a row for each agent and each
    number of sensors read, so you can see what reading more sensors would gain.

    With no arguments, the command runs on a small made-up example.

    Examples:

    \b
    anomaly-gym backtest --plot backtest.png
    anomaly-gym backtest past.csv -K 2,4,all
    anomaly-gym backtest now.csv --history past.csv --incidents incidents.csv
    """

    readings: Path | None = Argument(
        None,
        metavar="READINGS",
        help="A table of the sensors' readings over time.  [default: a made-up example]",
    )
    incidents: Path | None = _option(
        "FILE",
        "A table with the start and end of each past incident, as times or row numbers. It may "
        "also name each incident's sensors.  [default: inject faults into the last quarter of the "
        "readings]",
    )
    history: Path | None = _option(
        "FILE",
        "With --incidents, a table of earlier, mostly healthy readings of the same sensors, from "
        "which the monitor learns what is normal.  [default: the first rows of the readings]",
    )
    history_rows: Text = _option(
        "N",
        "With --incidents and no --history file, use this many of the readings' first rows as the "
        "history. Give a number such as 5000, or a percentage such as 30%.  [default: 50%]",
    )
    num_probes: Texts = _option(
        "N,N,...",
        "The values of K to try, where K is the number of sensors read in each row. Write all for "
        "every sensor.  [default: a fifth, half and all of the sensors]",
        "--num-probes",
        "-K",
    )
    agents: Texts = _option(
        "A,B,...",
        "The agents to try, which choose the sensors to read. Each is monitor (which reads "
        "suspicious and overdue sensors), round-robin, random, an agent file from "
        "`anomaly-gym train --history`, or module:callable for your own agent.  "
        "[default: monitor,round-robin]",
        "--agents",
        "--agent",
    )
    false_alarm_every: Text = _FALSE_ALARM_EVERY
    kind: Texts = _KIND
    limit: Texts = _LIMIT
    zone: Text = _ZONE
    ignore: Path | None = _IGNORE
    episodes: str = _option(
        "N",
        "The number of episodes with an injected fault to play, for each agent and each K.",
        default="2000",
    )
    seed: str = _seed("The random seed of the injected faults.")
    plot: Path | None = _chart("the delay and the share caught, against the number of sensors read")
    json: bool = _JSON
    table: ReadingsFlags


@dataclass(frozen=True, kw_only=True)
class SweepFlags:
    """Score agents over a grid of problems and seeds.

    You describe the problem, the agents and the values to vary in a TOML file, which is called a
    study. The command prints each agent's risk at each point of the grid, and writes results.csv
    and charts into a folder.

    Results are saved as they finish, so running the same command again does only the work that is
    missing. If an agent fails at some point of the grid, the other work continues, and the command
    exits with code 1.

    Examples:

    \b
    anomaly-gym sweep study.toml
    anomaly-gym sweep study.toml --out results --workers 4
    """

    study: Path = Argument(
        ...,
        metavar="STUDY",
        help="A TOML file with the problem's keywords, a list of agents and a [grid] table of the "
        "values to vary.",
    )
    out: Path | None = _option(
        "DIR",
        "The folder to save the results in.  [default: NAME-results, for a study in NAME.toml]",
    )
    scheduler: Text = _option(
        "ADDRESS",
        "Run on the Dask cluster whose scheduler has this address, such as 127.0.0.1:8786. This "
        "needs the package's cluster extra.  [default: run on this machine]",
    )
    workers: Text = _PROCESSES
    json: bool = _JSON


@dataclass(frozen=True, kw_only=True)
class LeaderboardFlags:
    """Score your agents on the named benchmark problems.

    The command prints a Markdown table with a row for each problem. It shows the risk of your
    agents beside that of the built-in agents, and a proven lower bound where there is one.

    Results are saved as they finish, so running the same command again does only the work that is
    missing. If an agent fails on some problem, the other work continues, and the command exits with
    code 1.

    Examples:

    \b
    anomaly-gym leaderboard round-robin --problems A-1e-1,B-1e-1
    anomaly-gym leaderboard mine:MyAgent --latex
    anomaly-gym leaderboard "agents/{problem}.npz" --problems challenges
    """

    agents: Texts = Argument(
        None,
        metavar="AGENTS",
        help="The agents to add to the table, separated by spaces. Each is module:callable for "
        "your own agent, a built-in name, or an agent file. In a file's name, {problem} stands for "
        "the name of each problem. Write Label=agent to name a column.",
        show_default=False,
    )
    out: Path = _option(
        "DIR", "The folder to save finished results in.", default=Path("leaderboard-results")
    )
    problems: Text = _option(
        "A,B,...",
        "The problems to score on. Give names such as A-1e-3, or whole groups: suite (the paper's "
        "search), challenges (its harder variants), tests (hypothesis tests) and unknown (unknown "
        "distributions).  [default: suite,challenges]",
    )
    episodes: str = _option(
        "N", "The number of episodes that each agent plays on each problem.", default="1e5"
    )
    latex: bool = _switch("--latex", "Print the table in LaTeX instead of Markdown.")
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
