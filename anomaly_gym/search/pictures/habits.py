"""`explain`: one figure on how agents differ in the way that they search."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from anomaly_gym.evaluation.run import Entrants, as_task, runs_by_label
from anomaly_gym.evaluation.scoring import scoring_of
from anomaly_gym.pictures import palette
from anomaly_gym.search.habits import DECADES_IN_A_LEVEL, Habits
from anomaly_gym.search.problem import Problem, count_range
from anomaly_gym.search.replay import Replay
from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.checks import InputError, whole_number
from anomaly_gym.task import Task

MAX_AGENTS = 6
MAX_EPISODES = 1_000_000

_RANK_COLOURS = (palette.GRID, palette.BLUE, palette.ORANGE, palette.GREY)
_LEAST_SHARE_SHOWN = 0.002  # Of an agent's probes, or of its episodes.
_MOST_BARS = 40


def explain(
    agents: Entrants,
    problem: Task | str,
    episodes: float = 10_000,
    seed: int = 0,
    *,
    progress: bool | None = None,
    replay: Replay | None = None,
    onset: int | str | None = None,
) -> Figure:
    """Draw a figure that shows how agents differ in the way they search.

    Each agent gets a row of three charts. The left chart shows how long its searches take. The
    middle chart shows which cells it probes as it grows sure of the leader, which is the cell most
    likely to be the target. The right chart shows how sure the agent is when it stops. The agents
    play the same episodes as in `compare`.

    With L targets, the leaders are the L likeliest cells, and the charts use the posterior
    probability of the weakest leader. Probes of cells that tie for the lead, as all cells usually
    do at the start, are counted separately.

    Args:
        agents: A mapping from up to six labels to agents. If a label has a list of agents, their
            episodes are pooled in one row.
        problem: A `Problem` with a known number of targets, or its name or file.
        episodes: The number of episodes for each agent, from 1 to 1,000,000.
        seed: The seed of the episodes, as in `evaluate`.
        progress: Whether a long run shows its progress on standard error. None shows it only in a
            terminal or a notebook.
        replay: Recorded values to draw the measurements from. None draws them from f and g.
        onset: For a problem with an `onset_rate`, the number of time steps after which the anomaly
            begins, or `"never"`. None draws the onset at random.

    Returns:
        A Matplotlib figure, which you can save with its `savefig` method.

    Raises:
        ValueError: If the problem is not a `Problem` with a known number of targets, or if there
            are more than six labels.
    """
    search = check_explainable(as_task(problem), len(runs_by_label(agents)))
    count = whole_number("episodes", episodes, 1, MAX_EPISODES)
    scoring = scoring_of(search, replay=replay, onset=onset)
    habits = {}
    for label, runs in runs_by_label(agents).items():
        habits[str(label)] = witness = Habits(search)
        for agent in runs:
            witness.watch(agent, scoring, count, seed, progress)
    return _figure(search, habits)


def check_explainable(task: Task, num_agents: int) -> Problem:
    if not isinstance(task, Problem):
        raise InputError(
            "explain works only for a search among cells with known f and g, "
            f"and not for this {task.noun}"
        )
    fewest, most = count_range(task)
    if fewest < most:
        raise InputError(
            "explain needs a known number of targets, "
            f"but num_targets is the range {[fewest, most]}"
        )
    if num_agents > MAX_AGENTS:
        raise InputError(f"explain can show up to {MAX_AGENTS} agents, got {num_agents}")
    return task


def _figure(problem: Problem, habits: Mapping[str, Habits]) -> Figure:
    figure = Figure(figsize=(12, 1.5 + 2.1 * len(habits)), layout="constrained")
    grid = figure.subplots(len(habits), 3, squeeze=False, sharex="col", sharey="col")
    longest = max(np.quantile(each.of_episodes("delay"), 0.995) for each in habits.values())
    probing = _levels_in_use([each.probes.sum(axis=1) for each in habits.values()])
    stopping = _levels_in_use([each.stops for each in habits.values()])
    # Far beyond 1 - c, the posterior only tells how large the last measurement happened to be.
    far = math.ceil((math.log10(1 / problem.cost) + 3) / DECADES_IN_A_LEVEL) - Habits.LOWEST_LEVEL
    stopping = range(stopping.start, min(stopping.stop, max(far, stopping.start + 4)))

    leader = "the leader" if problem.num_targets == 1 else "the leaders"
    for (delays, probes, stops), (label, each) in zip(grid, habits.items(), strict=True):
        risk = each.of_episodes("risk").mean() / problem.cost
        name = label if len(label) <= 24 else "..." + label[-21:]
        delays.set_ylabel(f"{name}\nrisk / c {risk:#.3g}", fontsize=11, parse_math=False)
        _draw_delays(delays, each, int(longest))
        _draw_probes(probes, each, probing, leader)
        _draw_stops(stops, each, stopping, problem.cost)

    whose = "the leader's" if problem.num_targets == 1 else "the weakest leader's"
    grid[-1, 0].set_xlabel("delay\n(the last bar holds all longer ones)")
    grid[-1, 1].set_xlabel(f"{whose} posterior before the probe")
    grid[-1, 2].set_xlabel(
        f"{whose} posterior at the stop\n(dashed: 1 - c; last bar: all higher ones)"
    )
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    names = ("cells that tie for the lead", leader, "the closest rival", "other cells")
    handles = [
        Patch(color=colour, label=f"probes of {name}")
        for colour, name in zip(_RANK_COLOURS, names, strict=True)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(problem.describe(), fontsize=10, parse_math=False)
    return figure


def _draw_delays(axes: Axes, habits: Habits, longest: int) -> None:
    delays = habits.of_episodes("delay")
    width = longest // _MOST_BARS + 1
    counts = np.bincount(np.minimum(delays, longest).astype(np.int64) // width)
    middles = width * np.arange(len(counts)) + (width - 1) / 2
    axes.bar(middles, counts / len(delays), 0.9 * width, color=palette.SKY)
    axes.axvline(delays.mean(), color=palette.INK, linewidth=1)
    axes.set_title(f"Its mean delay is {delays.mean():#.3g} steps", fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _draw_probes(axes: Axes, habits: Habits, levels: range, leader: str) -> None:
    """A bar's height is the number of probes at that level, so the area is the whole effort."""
    bars = _gathered(habits.probes, levels) / len(habits.of_episodes("delay"))
    bottoms = bars.cumsum(axis=1) - bars
    for rank, colour in enumerate(_RANK_COLOURS):
        axes.bar(
            _middles(levels),
            bars[:, rank],
            0.9 * DECADES_IN_A_LEVEL,
            bottoms[:, rank],
            color=colour,
        )
    axes.use_sticky_edges = False
    axes.set_title(f"{habits.shares['leader']:.0%} of its probes are of {leader}", fontsize=10)
    axes.set_ylabel("probes in an episode", fontsize=9)
    _mark_posteriors(axes, levels)


def _draw_stops(axes: Axes, habits: Habits, levels: range, cost: float) -> None:
    shares = _gathered(habits.stops, levels) / len(habits.of_episodes("delay"))
    axes.bar(_middles(levels), shares, 0.9 * DECADES_IN_A_LEVEL, color=palette.GREEN)
    axes.axvline(math.log10((1 - cost) / cost), color=palette.INK, linestyle="--", linewidth=1)
    is_counted = habits.of_episodes("lacks_posterior").any()
    error = habits.of_episodes("wrong" if is_counted else "posterior_error").mean()
    title = f"It errs with probability {error:.1e}, or {error / cost:#.2g} c"
    if truncated := habits.of_episodes("truncated").mean():
        title += f"\n{truncated:.1%} of its episodes are truncated"
    axes.set_title(title, fontsize=10)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _mark_posteriors(axes, levels)


def _levels_in_use(counts_by_agent: Sequence[Floats]) -> range:
    shares = np.max([counts / max(counts.sum(), 1) for counts in counts_by_agent], axis=0)
    used = np.flatnonzero(shares >= _LEAST_SHARE_SHOWN)
    if not len(used):
        return range(-Habits.LOWEST_LEVEL, -Habits.LOWEST_LEVEL + 1)
    return range(used[0], used[-1] + 1)


def _gathered(counts: Floats, levels: range) -> Floats:
    """The counts at these levels. The first and the last also take those beyond them."""
    shown = counts[levels.start : levels.stop].copy()
    shown[0] += counts[: levels.start].sum(axis=0)
    shown[-1] += counts[levels.stop :].sum(axis=0)
    return shown


def _middles(levels: range) -> Floats:
    """The bars stand at the log odds, in decades."""
    return (np.array(levels, np.float64) + Habits.LOWEST_LEVEL + 0.5) * DECADES_IN_A_LEVEL


def _mark_posteriors(axes: Axes, levels: range) -> None:
    middles = _middles(levels)
    first, last = math.floor(middles[0]), math.ceil(middles[-1])
    decades = range(first, last + 1, (last - first) // 6 + 1)
    axes.set_xticks(decades, [_as_posterior(each) for each in decades], fontsize=9)


def _as_posterior(decades: int) -> str:
    """The probability whose odds are about 10 to this power."""
    if decades == 0:
        return "0.5"
    if decades < 0:
        return f"{10.0**decades:g}"
    return "0." + "9" * decades if decades <= 4 else f"$1 - 10^{{-{decades}}}$"
