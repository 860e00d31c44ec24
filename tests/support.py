"""Helpers for the tests. The oracles here share no code with the package."""

import contextlib
import itertools
import math
import signal
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import special, stats

from anomaly_gym import DECLARE, PROBE, HypothesisTest, Problem, catalogue
from anomaly_gym.search.problem import KEYWORDS, as_problem, kinds_of

SEARCH, RANKED, FLAGGING = "AnomalySearch-v0", "AnomalySearchRanked-v0", "AnomalyFlagging-v0"
SCORED = "AnomalySearchScored-v0"
TEST = "HypothesisTest-v0"
MONITORING = "AnomalyMonitoring-v0"
UNKNOWN_SEARCH, BEST_ARM = UNKNOWN_IDS = "AnomalySearchUnknown-v0", "BestArm-v0"
ENV_IDS = catalogue.environment_ids()
SEARCH_IDS = [name for name in ENV_IDS if name not in (TEST, MONITORING, *UNKNOWN_IDS)]
POLICIES = ["dgf", "chernoff", "round-robin", "random"]  # Those that play the plain search.

# Standard errors allowed. A right result falls outside about once in 16,000 checks.
Z = 4

cuts_episodes_short = pytest.mark.filterwarnings("ignore:.* truncated in 1% of the episodes")
"""For a test whose agents run into `max_steps` on purpose."""

PAIRS = [
    ("exponential(0.5)", "exponential(10)"),
    ("exponential(3)", "exponential(1)"),
    ("normal(0, 1)", "normal(1.5, 1)"),
    ("normal(-1, 2)", "normal(0, 0.5)"),
    ("bernoulli(0.2)", "bernoulli(0.7)"),
    ("bernoulli(0)", "bernoulli(0.5)"),
    ("bernoulli(0.5)", "bernoulli(1)"),
    ("bernoulli(1)", "bernoulli(0)"),
    ("poisson(2)", "poisson(5)"),
    ("categorical(0.6, 0.3, 0.1)", "categorical(0.1, 0.3, 0.6)"),
    ("categorical(0.5, 0.5, 0)", "categorical(0, 0.5, 0.5)"),
    ("poisson(2)", "bernoulli(0.4)"),
    ("normal(0, 1)", "exponential(1)"),
]

_CELL_LAWS = {
    "f": ["normal(0, 1)", "normal(1, 2)", "exponential(1)", "normal(0, 1)"],
    "g": [
        "one_of(normal(1, 1), normal(-2, 1), weights=[1, 3])",
        "intermittent(normal(5, 2), on=0.3, off=0.1)",
        "exponential(5)",
        "one_of(normal(3, 1), normal(0, 4))",
    ],
    "prior": [1, 2, 3, 4],
    "switch_cost": 0.01,
}
WIDER = {  # Between them, every keyword beyond the paper's, with every other.
    "search": Problem(4, 2, 2, 0.02, **_CELL_LAWS),
    "onset": Problem(4, 2, 1, 0.02, **_CELL_LAWS, onset_rate=0.2),
}


def assert_within(value, expected, se):
    assert abs(value - expected) <= Z * se, f"{value} is not within {Z} x {se} of {expected}"


def assert_mean(samples, expected):
    assert_within(np.mean(samples), expected, stats.sem(samples))


def assert_share(share, expected, count):
    assert_within(share, expected, math.sqrt(expected * (1 - expected) / count))


def scipy_law(text):
    family, inside = str(text).rstrip(")").split("(")
    numbers = [float(number) for number in inside.split(",")]
    if family == "exponential":
        return stats.expon(scale=1 / numbers[0])
    if family == "categorical":
        return stats.rv_discrete(values=(range(len(numbers)), numbers))()
    return {"normal": stats.norm, "bernoulli": stats.bernoulli, "poisson": stats.poisson}[family](
        *numbers
    )


def log_density(law, values):
    with np.errstate(divide="ignore"):
        return law.logpmf(values) if hasattr(law.dist, "pmf") else law.logpdf(values)


def set_posterior(problem, llr_sums):
    """The posterior of every set of targets, by listing them."""
    count = problem.num_targets
    fewest, most = (count, count) if isinstance(count, int) else count
    log_weights = np.log(problem.prior or np.ones(problem.num_cells))
    logs = {}
    for size in range(fewest, most + 1):
        sets = list(itertools.combinations(range(problem.num_cells), size))
        prior = special.log_softmax([log_weights[list(cells)].sum() for cells in sets])
        for cells, log_prior in zip(sets, prior, strict=True):
            logs[cells] = log_prior + sum(llr_sums[cell] for cell in cells)
    return dict(zip(logs, special.softmax(list(logs.values())), strict=True))


@st.composite
def problems(draw, most_cells=7, max_steps=None, ranges=False):
    cells = draw(st.integers(2, most_cells))
    f, g = draw(st.sampled_from(PAIRS))
    count = draw(st.integers(1, cells - 1))
    return Problem(
        num_cells=cells,
        num_probes=draw(st.integers(1, cells)),
        num_targets=[draw(st.integers(1, count)), count] if ranges else count,
        cost=draw(st.sampled_from([0.5, 0.05, 1e-3, 1e-9])),
        f=f,
        g=g,
        prior=draw(st.none() | st.lists(st.floats(0.01, 100), min_size=cells, max_size=cells)),
        max_steps=None if max_steps is None else draw(st.integers(1, max_steps)),
    )


def fitted_to(env_id, keywords):
    """The scored environment takes one target only. A test takes the laws of one cell's search."""
    if env_id in (MONITORING, *UNKNOWN_IDS):
        of_searches = {"problem", *KEYWORDS} - {"num_probes", "cost", "max_steps"}
        return {key: keywords[key] for key in keywords.keys() - of_searches}
    if env_id == TEST:
        search = {key: each for key, each in keywords.items() if key in ("problem", *KEYWORDS)}
        problem = as_problem(
            search.get("problem"), {k: search[k] for k in search.keys() - {"problem"}}
        )
        (f, g), cells = kinds_of(problem).distributions[0][:2], min(problem.num_cells, 9)
        sets = [(), *((cell,) for cell in range(cells))]
        test = HypothesisTest.subsets(
            cells, sets, f, g, cost=problem.cost, max_steps=problem.max_steps
        )
        return {key: keywords[key] for key in keywords.keys() - search} | {"problem": test}
    return keywords | {"num_targets": 1} if env_id == SCORED else keywords


def probe_and_stop(env_id, space):
    if env_id in (RANKED, TEST):
        return 1, space.n - 1
    kinds = (-1, 1) if env_id == SCORED else (PROBE, DECLARE)
    return [[kind] + [1] * (space.shape[0] - 1) for kind in kinds]


def random_actions(envs, rng):
    if isinstance(envs.single_action_space, gym.spaces.Box):
        return rng.uniform(-1, 0.4, envs.action_space.shape).astype(np.float32)
    if isinstance(envs.single_action_space, gym.spaces.Discrete):
        return rng.integers(envs.single_action_space.n, size=envs.num_envs)
    actions = rng.integers(envs.single_action_space.nvec, size=envs.action_space.shape)
    actions[:, 0] *= rng.random(envs.num_envs) < 0.5
    return actions


def play(env, agent, **reset):
    """One episode of a plain Gymnasium loop: its return and its last info."""
    observation, _ = env.reset(**reset)
    total, over = 0.0, False
    while not over:
        observation, reward, terminated, truncated, info = env.step(agent.predict(observation)[0])
        total, over = total + reward, terminated or truncated
    return total, info


@contextlib.contextmanager
def interruptible(*arguments, **options):
    """The command in a process that heeds Ctrl-C, even if the tests run where it is ignored."""
    with subprocess.Popen(
        [sys.executable, "-m", "anomaly_cli", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def python(code, **options):
    """What the code prints in a fresh interpreter."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
