"""The work that the benchmark measures. A workload prepares a trial, and returns it.

The same code runs against the released commit, so it uses only the library's public names and its
command. A problem is passed as its `name`, or as keywords of `Problem`, or as both. The current
folder is a temporary one, which keeps its files from one workload to the next.
"""

import gzip
import itertools
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd

import anomaly_agents
import anomaly_gym
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, SUITE, HypothesisTest, Problem
from anomaly_gym.distributions import Exponential
from benchmarks.measuring import Reading, Trial

SEARCH = "AnomalySearch-v0"
RANKED = "AnomalySearchRanked-v0"
SCORED = "AnomalySearchScored-v0"
CARTPOLE = "CartPole-v1"

_NUM_ENVS = 4096
_NUM_SB3_ENVS = 512
_LEADERS_CHANCE = 57  # Its place in an observation of the scored environment.

Choose = Callable[[Any], Any]


# Environments. The cost is the seconds of a step, and choosing the actions is off the clock.


def vector_steps(name: str | None = None, **keywords: Any) -> Trial:
    """The search gets a good policy's actions, so that its episodes have their true lengths."""
    problem = _problem(name, **keywords)
    agent = anomaly_agents.make("cusum" if problem.onset_rate else "dgf", problem)
    envs = gym.make_vec(SEARCH, _NUM_ENVS, problem=problem)
    return _stepping(envs, lambda observations: agent.predict(observations)[0])


def cartpole_vector_steps() -> Trial:
    rng = np.random.default_rng(0)
    return _stepping(gym.make_vec(CARTPOLE, _NUM_ENVS), lambda _: rng.integers(2, size=_NUM_ENVS))


def raw_vector_steps() -> Trial:
    """DGF's actions come from the plain search, which has the same episodes for the same seed."""
    plain = gym.make_vec(SEARCH, _NUM_ENVS)
    choose = _policy(SEARCH)
    observations, _ = plain.reset(seed=0)
    recorded = []
    for _step in range(100):
        recorded.append(choose(observations).astype(np.int64))
        observations = plain.step(recorded[-1])[0]
    return _replaying(gym.make_vec("AnomalySearchRaw-v0", _NUM_ENVS), recorded)


def hypothesis_steps(copies: int = 1, hypotheses: int | None = None) -> Trial:
    """Random experiments on `tree`, with a stop in every fourteenth step, which is its pace."""
    test = HYPOTHESIS_TESTS["tree"] if hypotheses is None else HypothesisTest.tree(hypotheses)
    if copies > 1:
        test = HypothesisTest([row * copies for row in test.laws])
    rng = np.random.default_rng(0)
    actions = rng.integers(test.num_experiments, size=(100, _NUM_ENVS))
    actions[rng.random(actions.shape) < 1 / 14] = test.num_experiments
    return _replaying(gym.make_vec("HypothesisTest-v0", _NUM_ENVS, problem=test), list(actions))


def unknown_steps(name: str) -> Trial:
    """The baseline's actions give the episodes their true lengths."""
    problem = anomaly_gym.UNKNOWN[name]
    agent = anomaly_agents.make("dgf" if problem.cell_noun == "cell" else "top-two", problem)
    envs = gym.make_vec(problem.env_id, _NUM_ENVS, problem=problem)
    return _stepping(envs, lambda observations: agent.predict(observations)[0])


def unknown_steps_after(earlier_steps: int) -> Trial:
    """Random probes, in episodes that have taken so many steps before, and never end."""
    envs = gym.make_vec("AnomalySearchUnknown-v0", _NUM_ENVS, max_steps=10_000_000)
    actions = np.random.default_rng(0).integers([1, 5], size=(100, _NUM_ENVS, 2))

    def probe(steps: int) -> None:
        for step in range(steps):
            envs.step(actions[step % len(actions)])

    envs.reset(seed=0)
    probe(earlier_steps)

    def trial() -> Reading:
        if not earlier_steps:
            envs.reset(seed=0)
        return _timed(partial(probe, len(actions)), len(actions) * _NUM_ENVS)()

    return trial


def monitoring_steps(mode: str, steps: int) -> Trial:
    """Random probes of 4 sensors in 20, in 256 environments."""
    history = _sensors(10_000, 20)
    envs = gym.make_vec("AnomalyMonitoring-v0", 256, mode, history=history, num_probes=4)
    actions = np.random.default_rng(0).integers([1, 20, 20, 20, 20], size=(steps, 256, 5))
    envs.reset(seed=0)
    return _timed(lambda: [envs.step(each)[1] for each in actions], steps * 256)


def single_steps(env_id: str, render_mode: str | None = None) -> Trial:
    """One step is too short to time, so this replays recorded actions, with the resets."""
    env = gym.make(env_id, render_mode=render_mode)
    choose = _policy(env_id)
    recorded = []

    def record(observation: Any) -> Any:
        recorded.append(choose(observation))
        return recorded[-1]

    def replay() -> None:
        env.reset(seed=0)
        for action in recorded:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    _play(env, record, 10_000)
    return _timed(replay, len(recorded))


def steps_with_predict() -> Trial:
    """The README's loop, with the agent on the clock."""
    return _timed(partial(_play, gym.make(SEARCH), _policy(SEARCH), 5000), 5000)


def plain_python_steps() -> Trial:
    """DGF on the default problem as one would first write it, with no library."""
    f, g, threshold, cells = 0.5, 10.0, -math.log(1e-3), range(5)
    log_ratio = math.log(g / f)

    def trial() -> Reading:
        rng = random.Random(0)
        steps = 0
        start = perf_counter()
        for _episode in range(5000):
            target = rng.choice(cells)
            sums = [0.0] * len(cells)
            while True:
                steps += 1
                leader, rival, *_ = sorted(cells, key=sums.__getitem__, reverse=True)
                if sums[leader] - sums[rival] >= threshold:
                    break
                sums[rival] += log_ratio + (f - g) * rng.expovariate(g if rival == target else f)
        return Reading((perf_counter() - start) / steps)

    return trial


def frames(env_id: str, count: int = 50) -> Trial:
    """Every frame shows a new state, and only drawing is on the clock."""
    os.environ.update(SDL_VIDEODRIVER="dummy", SDL_AUDIODRIVER="dummy")
    env = gym.make(env_id, render_mode="rgb_array")
    choose = _policy(env_id)

    def trial() -> Reading:
        observation, _ = env.reset(seed=0)
        seconds = 0.0
        for _frame in range(count):
            observation, _, terminated, truncated, _ = env.step(choose(observation))
            start = perf_counter()
            env.render()
            seconds += perf_counter() - start
            if terminated or truncated:
                observation, _ = env.reset()
        return Reading(seconds / count)

    return trial


def _stepping(envs: gym.vector.VectorEnv[Any, Any, Any], choose: Choose) -> Trial:
    """Each trial goes on from the last, so the episodes are in their steady mix of ages.

    The step after an ending only resets. It is not counted, though its time is.
    """
    observations, _ = envs.reset(seed=0)
    resetting = 0

    def trial() -> Reading:
        nonlocal observations, resetting
        steps = 0
        seconds = 0.0
        for _step in range(100):
            actions = choose(observations)
            start = perf_counter()
            observations, _, terminated, truncated, _ = envs.step(actions)
            seconds += perf_counter() - start
            steps += envs.num_envs - resetting
            resetting = int(np.count_nonzero(terminated | truncated))
        return Reading(seconds / steps)

    return trial


def _replaying(envs: gym.vector.VectorEnv[Any, Any, Any], recorded: Sequence[Any]) -> Trial:
    def trial() -> Reading:
        envs.reset(seed=0)
        start = perf_counter()
        for actions in recorded:
            envs.step(actions)
        return Reading((perf_counter() - start) / (len(recorded) * envs.num_envs))

    return trial


def _play(env: gym.Env[Any, Any], choose: Choose, steps: int) -> None:
    observation, _ = env.reset(seed=0)
    for _step in range(steps):
        observation, _, terminated, truncated, _ = env.step(choose(observation))
        if terminated or truncated:
            observation, _ = env.reset()


def _policy(env_id: str) -> Choose:
    """Random pushes for CartPole, and DGF on the default problem for a form of the search."""
    problem = Problem()
    if env_id == CARTPOLE:
        rng = np.random.default_rng(0)
        return lambda _: int(rng.integers(2))
    if env_id == RANKED:
        reach = problem.threshold / (problem.threshold + 4)
        return lambda observations: np.where(observations[:, 0] >= reach, problem.num_cells, 1)
    if env_id == SCORED:

        def probe_the_runner_up(observations: Any) -> Any:
            actions = np.zeros((len(observations), 1 + problem.num_cells), np.float32)
            actions[:, 0] = observations[:, _LEADERS_CHANCE] - 0.999
            actions[:, 2] = 1
            return actions

        return probe_the_runner_up
    agent = anomaly_agents.DGF(problem)
    return lambda observations: agent.predict(observations)[0]


# Scoring agents.


def evaluated_steps(
    agent_name: str, episodes: int, name: str | None = None, workers: int = 1, **keywords: Any
) -> Trial:
    """The cost is the seconds of a probe or a declaration. Flags are not counted as steps."""
    problem = _problem(name, **keywords)
    agent = anomaly_agents.make(agent_name, problem)

    def trial() -> Reading:
        start = perf_counter()
        report = anomaly_gym.evaluate(agent, problem, episodes, workers=workers, progress=False)
        return Reading((perf_counter() - start) / (episodes * (report.duration + 1)))

    return trial


def evaluation(episodes: int, env_id: str | None = None) -> Trial:
    """DGF on the default problem, which is passed either as itself or by its environment's id."""
    problem = Problem()
    agent = anomaly_agents.DGF(problem)
    return _timed(lambda: anomaly_gym.evaluate(agent, env_id or problem, episodes, progress=False))


def recording(agent_name: str, episodes: int) -> Trial:
    """The cost is the seconds of a step, with the making of the tables."""
    problem = Problem()
    agent = anomaly_agents.make(agent_name, problem)

    def trial() -> Reading:
        start = perf_counter()
        transcript = anomaly_gym.record(agent, problem, episodes, progress=False)
        return Reading((perf_counter() - start) / len(transcript.steps))

    return trial


def bare_loop(agent_name: str, copies: int, steps: int = 100) -> Trial:
    """An agent in the vector environment, with its `predict` on the clock and nothing kept."""
    envs = gym.make_vec(SEARCH, copies, autoreset_mode="SameStep")
    agent = anomaly_agents.make(agent_name, Problem())

    def work() -> None:
        observations, _ = envs.reset(seed=0)
        for _step in range(steps):
            observations = envs.step(agent.predict(observations)[0])[0]

    return _timed(work, steps * copies)


def sweep(episodes: int) -> Trial:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            study = {"agents": ["dgf"], "episodes": episodes}
            rows = anomaly_agents.sweep(study, folder, workers=2, progress=False)
        assert "failed" not in set(rows["status"])

    return _timed(work)


# Stable-Baselines3. It is imported late, because torch takes seconds to load.


def sb3_steps(env_id: str, dummy: bool = False) -> Trial:
    """The steps of our `VecEnv`, or of SB3's `DummyVecEnv` over single environments."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

    from anomaly_gym.sb3 import make_vec_env

    envs: VecEnv
    if dummy:
        envs = DummyVecEnv([partial(gym.make, env_id)] * _NUM_SB3_ENVS)
    else:
        envs = make_vec_env(env_id, _NUM_SB3_ENVS)
    steps = 10 if dummy else 200
    choose = _policy(env_id)
    envs.seed(0)
    observations = envs.reset()

    def trial() -> Reading:
        nonlocal observations
        seconds = 0.0
        for _ in range(steps):
            actions = choose(observations)
            start = perf_counter()
            observations = envs.step(actions)[0]
            seconds += perf_counter() - start
        return Reading(seconds / (steps * envs.num_envs))

    return trial


def training(steps: int) -> Trial:
    """PPO with the batches of a full-length run, and its validations."""
    batches = {"n_envs": _NUM_SB3_ENVS, "batch_size": 4 * _NUM_SB3_ENVS}
    return _timed(
        lambda: anomaly_agents.train(steps=steps, hyperparameters=batches, progress=False)
    )


def cartpole_evaluation(episodes: int, by_sb3: bool = False) -> Trial:
    """An untrained PPO model. SB3 gets as many copies as we use, and none under a `Monitor`."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    model = PPO("MlpPolicy", CARTPOLE, seed=0)

    def theirs() -> None:
        envs = DummyVecEnv([partial(gym.make, CARTPOLE)] * 64)
        evaluate_policy(model, envs, episodes, deterministic=False, warn=False)

    def ours() -> None:
        anomaly_gym.evaluate(model, CARTPOLE, episodes, deterministic=False, progress=False)

    return _timed(theirs if by_sb3 else ours)


# The solver and the bounds.


def solving(name: str, tolerance: float) -> Trial:
    problems = _never_cached(_problem(name))
    return _timed(lambda: anomaly_agents.solve(next(problems), tolerance, progress=False))


def bounding(name: str, **keywords: Any) -> Trial:
    problems = _never_cached(_problem(name, **keywords))
    return _timed(lambda: anomaly_agents.lower_bound(next(problems), progress=False))


def bracket_memory(name: str, tolerance: float = 0.005) -> Trial:
    """The peak memory of the `solve` command, which must reach the tolerance."""
    cost = SUITE[name].cost

    def solve(width: float) -> _Run:
        with tempfile.TemporaryDirectory() as cache:
            arguments = f"solve --problem {name} --tolerance {width} --json"
            return _run(_command(arguments), ANOMALY_GYM_CACHE=cache)

    def trial() -> Reading:
        run = solve(tolerance)
        found = json.loads(run.output)
        assert found["width"] <= tolerance, f"the bracket is {found['width']:.2%} wide"
        low, risk, se = (found[key] / cost for key in ("lower_bound", "risk", "risk_se"))
        bracket = f"{low:.3f} to {risk:.3f} ± {2 * se:.3f}, {found['width']:.2%} wide"
        return Reading(run.megabytes, f"{bracket}, in {run.seconds:.0f} s")

    solve(4 * tolerance)  # The compiler's memory is no part of the figure.
    return trial


_NUDGES = itertools.count(1)


def _never_cached(problem: Problem) -> Iterator[Problem]:
    """Copies whose g differs in about its ninth digit, so that no earlier work answers for them."""
    assert isinstance(problem.g, Exponential)
    for nudge in _NUDGES:
        yield replace(problem, g=Exponential(problem.g.rate * (1 + 1e-9 * nudge)))


# Tables and the monitor.


def fitting(millions: int) -> Trial:
    return _timed(partial(_fit, labelled_file(millions)))


def refusing(packed: bool) -> Trial:
    """`fit` on a file that is too large: just over 1 GB, or 20 GB that are packed with gzip."""
    path = Path("huge.csv.gz" if packed else "huge.csv")
    with open(path, "wb") as file:
        if packed:
            file.write(gzip.compress(b"55746,1.234567,normal\n" * 10**6) * 1000)
        else:
            file.truncate(10**9 + 1)
    repeats = 1 if packed else 100

    def work() -> None:
        for _ in range(repeats):
            _expect_refusal(partial(_fit, path), "limit")

    return _timed(work, repeats)


def pandas_reading(write: Callable[[], Path]) -> Trial:
    return _timed(partial(pd.read_csv, write()))


def _write_markdown(frame: pd.DataFrame, path: Path) -> None:
    head, *rows = frame.to_csv(sep="|", index=False).splitlines()
    path.write_text("\n".join([head, "|".join(["---"] * frame.shape[1]), *rows]))


CONTAINERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "a long CSV": lambda frame, path: frame.melt("time").to_csv(path, index=False),
    "Markdown": _write_markdown,
    "spaces": lambda frame, path: frame.to_csv(path, sep=" ", index=False),
    "Excel": lambda frame, path: frame.to_excel(path, index=False),
    "fixed widths": lambda frame, path: frame.to_string(path, index=False),
}


def reading(container: str, rows: int) -> Trial:
    """Reading four sensors, and nothing else.

    No public function only reads a table. `Monitor.add` comes nearest: it reads the whole file,
    and then refuses it if the monitor has all of its sensors already.
    """
    path = Path("sensors.xlsx")  # Writing Excel needs this suffix, and the reader ignores it.
    CONTAINERS[container](_sensors(rows, 4), path)
    monitor = anomaly_gym.Monitor.fit(_sensors(1000, 4), progress=False)
    return _timed(partial(_expect_refusal, partial(monitor.add, path), "no sensor that"))


def monitor_fitting(rows: int) -> Trial:
    return _timed(partial(anomaly_gym.Monitor.fit, sensor_file(rows), 20, progress=False))


def monitor_fitting_memory() -> Trial:
    """The peak of what Python and NumPy allocate, for a history of 48 MB."""
    history = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2000))).add_prefix("s")
    anomaly_gym.Monitor.fit(history.iloc[:, :500], 25, progress=False)  # This one compiles.

    def trial() -> Reading:
        tracemalloc.start()
        try:
            anomaly_gym.Monitor.fit(history, 100, progress=False)
            return Reading(tracemalloc.get_traced_memory()[1] / 1e6)
        finally:
            tracemalloc.stop()

    return trial


def watching(rows: int, stream: bool = False, memory: bool = False) -> Trial:
    """The `monitor` command on the rows that follow its history, from a file or through a pipe."""
    if not Path("monitor.npz").exists():
        anomaly_gym.Monitor.fit(sensor_file(10_000), 20, progress=False).save("monitor.npz")
    path = sensor_file(rows, first=10_000)

    def trial() -> Reading:
        if stream:
            with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as feed:
                run = _run(_command("monitor - --resume monitor.npz"), feed.stdout)
        else:
            run = _run(_command(f"monitor {path} --resume monitor.npz"))
        return Reading(run.megabytes if memory else run.seconds)

    return trial


def searching(rows: int) -> Trial:
    """The `search` command stops early, so its time is that of reading the file."""
    return command_time(f"search {sensor_file(rows)} --f normal(0,1) --g normal(50,1)")


def labelled_file(millions: int) -> Path:
    """A CSV file for `fit`, with this many millions of rows."""
    rng = np.random.default_rng(0)
    is_target = rng.random(10**6) < 0.3
    columns = {
        "port": rng.integers(2**16, size=10**6),
        "load": rng.gamma(2 + is_target).round(6),
        "state": np.where(is_target, "attack", "normal"),
    }
    header, rows = pd.DataFrame(columns).to_csv(index=False).split("\n", 1)
    path = Path("labelled.csv")
    path.write_text(f"{header}\n{rows * millions}")
    return path


def sensor_file(rows: int, first: int = 0) -> Path:
    """A CSV file of 100 sensors."""
    path = Path(f"sensors-{first}-{rows}.csv")
    if not path.exists():
        _sensors(first + rows, 100)[first:].to_csv(path, index=False)
    return path


def _sensors(rows: int, count: int) -> pd.DataFrame:
    """Noise around a daily season, with a row for every five minutes."""
    day = np.sin(2 * np.pi * np.arange(rows) / 288)[:, None]
    values = 50 + 5 * day + np.random.default_rng(0).normal(size=(rows, count))
    frame = pd.DataFrame(values.round(3), columns=[f"s{cell}" for cell in range(count)])
    frame.insert(0, "time", pd.date_range("2025-01-01", periods=rows, freq="5min"))
    return frame


def _fit(path: Path) -> None:
    anomaly_gym.fit(path, "load", "state", "normal", progress=False)


def _expect_refusal(work: Callable[[], object], reason: str) -> None:
    try:
        work()
    except ValueError as error:
        if reason not in str(error):
            raise
    else:
        raise AssertionError("the file was not refused")


# Whole programs, each in a fresh process.

_README_LOOP = """
import gymnasium as gym
from anomaly_agents import DGF

env = gym.make("anomaly_gym:AnomalySearch-v0", num_cells=5, num_probes=1, cost=1e-3)
agent = DGF(env.unwrapped.problem)
observation, info = env.reset(seed=0)
terminated = truncated = False
while not (terminated or truncated):
    observation, reward, terminated, truncated, info = env.step(agent.predict(observation)[0])
print(info)
"""
_UNTIL_CACHED = """
import os
import time

start = time.process_time()
while time.process_time() < start + 3 or not os.listdir(os.environ["NUMBA_CACHE_DIR"]):
    assert time.process_time() < start + 60, "nothing was compiled"
    for _ in range(100):
        if terminated or truncated:
            observation, info = env.reset()
        observation, reward, terminated, truncated, info = env.step(agent.predict(observation)[0])
"""


def readme_loop(cold: bool) -> Trial:
    program = [sys.executable, "-c", _README_LOOP]
    if cold:
        return partial(_cold_run, program)
    # The loop is over before any kernel is compiled. So a longer program fills the cache: it steps
    # for some seconds, at least until compiling has begun, and then runs the loop again.
    cache = tempfile.mkdtemp(dir=Path.cwd())
    _run([sys.executable, "-c", _README_LOOP + _UNTIL_CACHED + _README_LOOP], NUMBA_CACHE_DIR=cache)
    return lambda: Reading(_run(program, NUMBA_CACHE_DIR=cache).seconds)


def command_time(arguments: str, cold: bool = False) -> Trial:
    if cold:
        return partial(_cold_run, _command(arguments))
    return lambda: Reading(_run(_command(arguments)).seconds)


def command_memory(arguments: str, warm_up: str) -> Trial:
    """The command runs with the `warm_up` arguments first, to leave out the compiler's memory."""
    _run(_command(warm_up))
    return lambda: Reading(_run(_command(arguments)).megabytes)


class _Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def _command(arguments: str) -> list[str]:
    return [sys.executable, "-m", "anomaly_cli", *arguments.split()]


def _cold_run(program: list[str]) -> Reading:
    """As just after installing, with nothing compiled and nothing solved."""
    with tempfile.TemporaryDirectory() as cache:
        return Reading(_run(program, NUMBA_CACHE_DIR=cache, ANOMALY_GYM_CACHE=cache).seconds)


def _run(program: list[str], stdin: Any = subprocess.DEVNULL, **environment: str) -> _Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = perf_counter()
        process = subprocess.Popen(
            program, stdin=stdin, stdout=output, stderr=errors, env=os.environ | environment
        )
        peak = 0.0
        while process.poll() is None:
            peak = max(peak, _peak_megabytes(process.pid))
            time.sleep(0.005)
        seconds = perf_counter() - start
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(f"{program} exited with {process.returncode}:\n{errors.read()}")
        output.seek(0)
        return _Run(seconds, peak, output.read())


def _peak_megabytes(pid: int) -> float:
    """Linux's high-water mark. `getrusage` would not do: it counts the parent's memory too."""
    with open(f"/proc/{pid}/status") as status:
        marks = [line.split()[1] for line in status if line.startswith("VmHWM:")]
    return int(marks[0]) * 1024 / 1e6 if marks else 0.0


# Shared by all.


def _problem(name: str | None, **keywords: Any) -> Problem:
    if name is None:
        return Problem(**keywords)
    return replace({**SUITE, **CHALLENGES}[name], **keywords)


def _timed(work: Callable[[], object], count: int = 1) -> Trial:
    """The cost is the seconds for each of the `count` things that the work does."""

    def trial() -> Reading:
        start = perf_counter()
        work()
        return Reading((perf_counter() - start) / count)

    return trial
