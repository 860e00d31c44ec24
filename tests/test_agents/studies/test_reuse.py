"""A sweep reuses a result only while all that it came from is unchanged."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest

from anomaly_agents import DGF, make, sweep
from anomaly_gym import Problem, evaluate, fit
from support import SEARCH

PAYING = """
import gymnasium as gym
from pathlib import Path

class Paying(gym.Env):
    observation_space = action_space = gym.spaces.Discrete(1)

    def __init__(self, prize=1, tables=None):
        self.prize = prize if tables is None else int(Path(tables["prizes"][0]).read_text())

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, FACTOR * self.prize, True, False, {}

class Scaled(gym.RewardWrapper):
    def reward(self, reward):
        return FACTOR * reward
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python notices no edit within a second.
    monkeypatch.setattr(sys.modules[sweep.__module__], "write_plots", lambda *_: None)
    yield
    gym.registry.pop("Paying-v0", None)
    for name in ("paying", "scaling", "front", "first", "second", "shared"):
        sys.modules.pop(name, None)


@pytest.fixture
def run(capsys):
    """The rows of a sweep, which a second sweep must reuse."""

    def twice(**study):
        with ThreadPoolExecutor(1) as executor:
            rows = sweep({"agents": ["random"], "episodes": 20} | study, "out", executor=executor)
            capsys.readouterr()
            again = sweep({"agents": ["random"], "episodes": 20} | study, "out", executor=executor)
        assert capsys.readouterr().err.startswith(f"{len(rows)} result")
        pd.testing.assert_frame_equal(again, rows, check_exact=True)
        return rows

    return twice


def write_paying(name, factor):
    Path(f"{name}.py").write_text(f"{PAYING}\nFACTOR = {factor}")


@pytest.mark.parametrize(
    ("env", "entry_point"),
    [
        ("front:Paying-v0", "'paying:Paying'"),
        ("front:Paying-v0", "':'.join(['paying', 'Paying'])"),
        ("front:make", "':'.join(['paying', 'Paying'])"),
    ],
)
def test_the_module_behind_a_registered_entry_point_is_watched(run, env, entry_point):
    Path("front.py").write_text(
        f"import gymnasium as gym\ngym.register('Paying-v0', {entry_point})\n"
        "def make(): return gym.make('Paying-v0')"
    )
    for factor in (2, 3):
        write_paying("paying", factor)
        assert run(env=env).risk[0] == -factor


def test_a_registration_in_the_calling_process_is_watched_with_its_wrappers(run):
    wrapper = gym.envs.registration.WrapperSpec("Scaled", "scaling:Scaled", {})
    for prize, factor, scale in [(1, 1, 1), (2, 1, 1), (2, 3, 1), (2, 3, 5)]:
        write_paying("paying", factor)
        write_paying("scaling", scale)
        gym.registry.pop("Paying-v0", None)
        options = {"kwargs": {"prize": prize}, "additional_wrappers": (wrapper,)}
        gym.register("Paying-v0", "paying:Paying", **options)
        assert run(env="Paying-v0").risk[0] == -prize * factor * scale


def test_a_file_in_any_keyword_is_watched_for_its_own_points_alone(run):
    write_paying("paying", 1)
    Path("a.txt").write_text("1")
    Path("b.txt").write_text("2")
    grid = {"tables": [{"prizes": ["a.txt"]}, {"prizes": ["b.txt"]}]}
    assert list(run(env="paying:Paying", grid=grid).risk) == [-1, -2]
    Path("b.txt").write_text("7")
    untouched = Path("out/points/0.json").stat().st_mtime_ns
    assert list(run(env="paying:Paying", grid=grid).risk) == [-1, -7]
    assert Path("out/points/0.json").stat().st_mtime_ns == untouched


def test_a_problems_file_and_its_model_are_watched(run):
    for cost, readings in [(0.1, "112221"), (0.01, "112221"), (0.01, "111222")]:
        table = pd.DataFrame({"x": list(readings) * 20, "y": list("aaabbb") * 20})
        fit(table, value="x", label="y", normal="a").save("model.json")
        Path("problem.json").write_text(json.dumps({"cost": cost, "model": "model.json"}))
        problem = Problem(cost=cost, model="model.json")
        expected = evaluate(DGF(problem), lambda own=problem: gym.make(SEARCH, problem=own), 20)
        assert run(env=SEARCH, problem="problem.json", agents=["dgf"]).risk[0] == expected.risk


def test_a_saved_model_that_an_agents_module_names_is_watched(run):
    Path("first.py").write_text(
        "from pathlib import Path\nfrom anomaly_agents import make\n"
        "def load(problem): return make(Path('mine.zip').read_text(), problem)"
    )
    for name in ("dgf", "round-robin"):
        Path("mine.zip").write_text(name)
        expected = evaluate(make(name, Problem()), Problem(), 20)
        assert run(agents=["first:load"]).risk[0] == expected.risk


def test_every_agent_that_imports_a_changed_module_is_imported_again(run):
    for name in ("first", "second"):
        Path(f"{name}.py").write_text("from shared import Agent")
    for kind in ("DGF", "RoundRobin"):
        Path("shared.py").write_text(f"from anomaly_agents import {kind} as Agent")
        first, second = run(agents=["first:Agent", "second:Agent"]).risk
        assert first == second


def as_released(**changes):
    """Give the first point the keys that the first release wrote, and these figures."""
    path = Path("out/points/0.json")
    stored = json.loads(path.read_text())
    stored.pop("agents_revision", None)
    for agent in stored["agents"].values():
        agent.pop("bound_version", None)
        agent["tally"]["truncated"] = changes.get("truncated", 0)
        agent |= {key: changes[key] for key in changes.keys() - {"truncated"}}
    path.write_text(json.dumps(stored))


def test_an_older_bound_is_computed_again_and_its_episodes_are_kept(run, capsys):
    right = run(agents=["dgf"])
    as_released(lower_bound=0.5)
    with ThreadPoolExecutor(1) as executor:
        rows = sweep({"agents": ["dgf"], "episodes": 20}, "out", executor=executor)
    assert "1 result is reused" in capsys.readouterr().err
    assert rows.lower_bound[0] == right.lower_bound[0]


def test_an_older_point_with_truncated_episodes_runs_again(run):
    run(agents=["ppo"], max_steps=3)
    as_released(truncated=20)
    assert run(agents=["ppo"], max_steps=3).truncated[0] == 0


def test_an_older_row_whose_file_was_not_watched_runs_again(run):
    study = {"env": SEARCH, "problem": "problem.json", "agents": ["dgf"]}
    Path("problem.json").write_text('{"max_steps": 1}')
    assert run(**study).error_rate[0] == 1
    as_released(code=None)
    Path("problem.json").write_text('{"max_steps": 100}')
    assert run(**study).error_rate[0] < 1
