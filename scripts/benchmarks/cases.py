"""The benchmark's rows, by group.

Every row that the released commit can run is held against it, and some against a peer. The sizes
are chosen so that the whole table takes about twenty minutes on two cores.
"""

from functools import partial
from typing import Any

from anomaly_gym import SUITE
from benchmarks import workloads as w
from benchmarks.measuring import Case, Effort, Peer, WarmUp

QUICK = Effort(7, WarmUp.UNTIL_SETTLED)  # For trials of about a tenth of a second.
MEDIUM = Effort(4, WarmUp.BRIEF)  # For trials of up to about a second.
SLOW = Effort(2, WarmUp.BRIEF)
COLD = Effort(3, WarmUp.NONE)
ONCE = Effort(1, WarmUp.NONE)  # For peak memory, which hardly varies.


def steps_a_second(cost: float) -> str:
    if cost < 1e-6:
        return f"{1e-6 / cost:.1f} million steps/s"
    return f"{round(1 / cost, -3):,.0f} steps/s"


def frames_a_second(cost: float) -> str:
    return f"{1 / cost:,.0f} frames/s"


def nanoseconds(cost: float) -> str:
    return f"{cost * 1e9:,.0f} ns a step"


def seconds(cost: float) -> str:
    return f"{cost:.2f} s" if cost >= 0.1 else f"{cost * 1000:.2g} ms"


def megabytes(cost: float) -> str:
    return f"{cost:.0f} MB"


def _times_cartpole(at_least: float) -> Peer:
    return Peer("CartPole", w.cartpole_vector_steps, at_least=at_least)


def _evaluated(title: str, agent: str, episodes: int, name: str | None = None, **rest: Any) -> Case:
    workload = partial(w.evaluated_steps, agent, episodes, name, **rest)
    return Case(f"`evaluate`, {title}", workload, nanoseconds, QUICK, all_cores="workers" in rest)


def _stepped(title: str, name: str, **keywords: Any) -> Case:
    workload = partial(w.vector_steps, name, **keywords)
    return Case(f"`gym.make_vec`, {title}", workload, nanoseconds, QUICK)


def _bounded(title: str, name: str, **keywords: Any) -> Case:
    workload = partial(w.bounding, name, **keywords)
    return Case(f"`lower_bound` {title}", workload, seconds, MEDIUM, all_cores=True)


def _bracketed(name: str) -> Case:
    workload = partial(w.bracket_memory, name)
    return Case(f"`solve` on {name} to 0.5%", workload, megabytes, ONCE, all_cores=True)


_NORMAL: dict[str, Any] = {"f": "normal(0, 1)", "g": "normal(1, 1)"}
_TEN_CELLS: dict[str, Any] = {"num_cells": 10, "cost": 0.01, **_NORMAL}
_ROWS = 50_000  # Of the monitor's files, which have 100 sensors.
_DGF = "compare --agents dgf --workers 1 --json --episodes"

SPEED = [
    Case("`gym.make_vec`", w.vector_steps, steps_a_second, QUICK, _times_cartpole(3)),
    *(
        Case(
            f"`evaluate`, `{agent}`",
            partial(w.evaluated_steps, agent, 300_000),
            steps_a_second,
            QUICK,
            _times_cartpole(2),
        )
        for agent in ("dgf", "chernoff")
    ),
    Case(
        "`gym.make`",
        partial(w.single_steps, w.SEARCH),
        steps_a_second,
        QUICK,
        Peer("CartPole", partial(w.single_steps, w.CARTPOLE), at_least=1),
    ),
    Case(
        "`gym.make`, with DGF's `predict` on the clock",
        w.steps_with_predict,
        steps_a_second,
        QUICK,
        Peer("a plain Python loop", w.plain_python_steps),
    ),
    Case(
        "`gym.make`, with a `render_mode` but no frames drawn",
        partial(w.single_steps, w.SEARCH, "rgb_array"),
        steps_a_second,
        QUICK,
    ),
    Case(
        "`rgb_array` frames",
        partial(w.frames, w.SEARCH),
        frames_a_second,
        QUICK,
        Peer("CartPole", partial(w.frames, w.CARTPOLE), at_least=0.25),
    ),
    *(
        Case(
            f"`evaluate` on the id `AnomalySearch-v0`, {episodes:,} episodes",
            partial(w.evaluation, episodes, w.SEARCH),
            seconds,
            effort,
            Peer("on the `Problem`", partial(w.evaluation, episodes), at_most=20),
            all_cores=True,
        )
        for episodes, effort in ((10_000, MEDIUM), (100_000, SLOW))
    ),
    Case(
        "`sweep` of 1e7 episodes, two workers",
        partial(w.sweep, 10_000_000),
        seconds,
        SLOW,
        all_cores=True,
    ),
]

STEPS = [
    _evaluated("two workers", "dgf", 1_000_000, workers=2),
    _evaluated("M = 100", "dgf", 20_000, num_cells=100),
    _evaluated("M = 10,000", "dgf", 128, num_cells=10_000),
    _evaluated("M = 100,000", "dgf", 8, num_cells=100_000),
    _evaluated("F-1e-3", "dgf", 20_000, "F-1e-3"),
    _evaluated("normal distributions", "dgf", 100_000, **_NORMAL),
    _evaluated("`scipy.gamma`", "dgf", 100_000, f="scipy.gamma(2)", g="scipy.gamma(4)"),
    _evaluated("a distribution for each cell", "dgf", 20_000, "unequal"),
    _evaluated("a switch cost", "dgf", 20_000, "switching"),
    _evaluated("three modes", "dgf", 10_000, "unknown-strength", num_probes=1),
    _evaluated("an intermittent target", "dgf", 10_000, "intermittent", num_probes=1),
    _evaluated("`cusum` with an onset", "cusum", 10_000, "onset"),
    _evaluated("`greedy` on switching-3", "greedy", 10_000, "switching-3"),
    _evaluated("`dgf-flag` clearing", "dgf-flag", 200_000),
    _evaluated("`dgf-flag` confirming", "dgf-flag", 20_000, num_targets=2, **_TEN_CELLS),
    _evaluated("`dgf-flag`, 1 to 3 targets", "dgf-flag", 20_000, num_targets=(1, 3), **_TEN_CELLS),
    _evaluated("`ppo`", "ppo", 50_000),
    _evaluated("`general`", "general", 20_000),
    _stepped("a distribution for each cell", "unequal"),
    _stepped("a switch cost", "switching"),
    _stepped("three modes", "unknown-strength", num_probes=1),
    _stepped("an intermittent target", "intermittent", num_probes=1),
    _stepped("an onset", "onset"),
    Case("`AnomalySearchRaw-v0`", w.raw_vector_steps, nanoseconds, QUICK),
    Case("`HypothesisTest-v0`", w.hypothesis_steps, nanoseconds, QUICK, _times_cartpole(0.26)),
    Case(
        "`HypothesisTest-v0`, 100 times the experiments",
        partial(w.hypothesis_steps, copies=100),
        nanoseconds,
        QUICK,
    ),
    Case(
        "`HypothesisTest-v0`, 4 times the hypotheses",
        partial(w.hypothesis_steps, hypotheses=64),
        nanoseconds,
        QUICK,
    ),
    Case(
        "`AnomalySearchUnknown-v0`, normal",
        partial(w.unknown_steps, "unknown-normal"),
        nanoseconds,
        QUICK,
        _times_cartpole(0.3),
        is_new=True,
    ),
    Case(
        "`AnomalySearchUnknown-v0`, 5,000 steps into its episodes",
        partial(w.unknown_steps_after, 5000),
        nanoseconds,
        QUICK,
        Peer("at their start", partial(w.unknown_steps_after, 0), at_most=1.1),
        is_new=True,
    ),
    *(
        Case(title, partial(w.unknown_steps, name), nanoseconds, QUICK, is_new=True)
        for title, name in (
            ("`AnomalySearchUnknown-v0`, Poisson", "unknown-counts"),
            ("`BestArm-v0`, normal", "arms-normal"),
        )
    ),
]

TRAINING = [
    *(
        Case(
            f"`sb3.make_vec_env`, `{env_id}`",
            partial(w.sb3_steps, env_id),
            nanoseconds,
            QUICK,
            Peer("`DummyVecEnv`", partial(w.sb3_steps, env_id, dummy=True), at_least=20),
        )
        for env_id in (w.SEARCH, w.RANKED, w.SCORED)
    ),
    Case("`train`, 100,000 steps of PPO", partial(w.training, 100_000), seconds, SLOW),
    Case(
        "`evaluate` of a PPO model on CartPole, 1,000 episodes",
        partial(w.cartpole_evaluation, 1000),
        seconds,
        MEDIUM,
        Peer("`evaluate_policy`", partial(w.cartpole_evaluation, 1000, by_sb3=True), at_most=1.2),
    ),
    *(
        Case(
            f"`record`, `{agent}`, {episodes:,} episodes",
            partial(w.recording, agent, episodes),
            nanoseconds,
            QUICK,
            Peer("a bare loop", partial(w.bare_loop, agent, min(episodes, 4096)), at_most=10),
            is_new=True,
        )
        for agent, episodes in (("dgf", 1000), ("dgf", 100_000), ("ppo", 100_000))
    ),
]

SOLVER = [
    Case(
        "`solve` on A-1e-3 to 1%",
        partial(w.solving, "A-1e-3", 0.01),
        seconds,
        MEDIUM,
        all_cores=True,
    ),
    *(_bounded(f"on {name}", name) for name in ("D-1e-3", "E-1e-3", "F-1e-3")),
    *(_bounded(f"at M = {m:,}", "D-1e-3", num_cells=m, cost=1e-7) for m in (1000, 100_000)),
]

TABLES = [
    Case(
        "`fit` on 1e6 rows",
        partial(w.fitting, 1),
        seconds,
        MEDIUM,
        Peer(
            "`pandas.read_csv`", partial(w.pandas_reading, partial(w.labelled_file, 1)), at_most=5
        ),
    ),
    Case("`fit` on 1e7 rows", partial(w.fitting, 10), seconds, SLOW),
    Case("refusing a file over 1 GB", partial(w.refusing, packed=False), seconds, QUICK),
    Case("refusing 20 GB packed with gzip", partial(w.refusing, packed=True), seconds, SLOW),
    *(
        Case(f"reading 20,000 rows, {name}", partial(w.reading, name, 20_000), seconds, MEDIUM)
        for name in w.CONTAINERS
    ),
]

MONITOR = [
    Case(
        f"`Monitor.fit` on {_ROWS:,} rows",
        partial(w.monitor_fitting, _ROWS),
        seconds,
        SLOW,
        Peer(
            "`pandas.read_csv`",
            partial(w.pandas_reading, partial(w.sensor_file, _ROWS)),
            at_most=30,
        ),
    ),
    Case(
        "`anomaly-gym monitor` on a file",
        partial(w.watching, _ROWS),
        seconds,
        SLOW,
        Peer(
            "`pandas.read_csv`",
            partial(w.pandas_reading, partial(w.sensor_file, _ROWS)),
            at_most=30,
        ),
    ),
    Case(
        "`anomaly-gym monitor` on a stream", partial(w.watching, _ROWS, stream=True), seconds, SLOW
    ),
    Case("`anomaly-gym search` on a file", partial(w.searching, _ROWS), seconds, SLOW),
    Case(
        "`AnomalyMonitoring-v0`, 256 environments of 20 sensors",
        partial(w.monitoring_steps, "vector_entry_point", 100),
        nanoseconds,
        QUICK,
        Peer("`SyncVectorEnv`", partial(w.monitoring_steps, "sync", 10), at_least=10),
    ),
]

MEMORY = [
    Case(
        "`compare`, 4e7 episodes of DGF",
        partial(w.command_memory, f"{_DGF} 4e7", warm_up=f"{_DGF} 4e6"),
        megabytes,
        ONCE,
        Peer("2e7 episodes", partial(w.command_memory, f"{_DGF} 2e7", f"{_DGF} 4e6"), at_most=1.05),
    ),
    Case(
        "`compare` at M = 100,000 and K = 100",
        partial(
            w.command_memory,
            "compare --json -M 100000 -K 100 --episodes 8",
            warm_up="compare --json -M 100000 -K 100 --episodes 2",
        ),
        megabytes,
        ONCE,
        all_cores=True,
    ),
    _bracketed("B-1e-3"),
    Case(
        f"`monitor` on a stream of {_ROWS:,} rows",
        partial(w.watching, _ROWS, stream=True, memory=True),
        megabytes,
        Effort(1, WarmUp.BRIEF),
        Peer("10,000 rows", partial(w.watching, 10_000, stream=True, memory=True), at_most=1.2),
    ),
    Case("`Monitor.fit` on 2,000 sensors", w.monitor_fitting_memory, megabytes, ONCE),
]

STARTUP = [
    Case(
        "the README's loop, cold",
        partial(w.readme_loop, cold=True),
        seconds,
        COLD,
        Peer("on a warm cache", partial(w.readme_loop, cold=False), at_most=1.5),
        all_cores=True,
    ),
    *(
        Case(
            f"the first `{arguments}`, cold",
            partial(w.command_time, arguments, cold=True),
            seconds,
            COLD,
            at_most=1,
            all_cores=True,
        )
        for arguments in ("compare", "compare --episodes 1000")
    ),
    Case(
        "a later `compare --episodes 1000`",
        partial(w.command_time, "compare --episodes 1000"),
        seconds,
        Effort(3, WarmUp.UNTIL_SETTLED),
        all_cores=True,
    ),
    Case("`compare --help`", partial(w.command_time, "compare --help"), seconds, MEDIUM),
]

GROUPS = {
    "speed": SPEED,
    "steps": STEPS,
    "training": TRAINING,
    "solver": SOLVER,
    "tables": TABLES,
    "monitor": MONITOR,
    "memory": MEMORY,
    "startup": STARTUP,
    "brackets": [_bracketed(name) for name, problem in SUITE.items() if problem.num_cells <= 5],
}

ONLY_IF_NAMED = "brackets"
"""This group takes minutes. One of its rows stands for it in the group "memory"."""
