import copy
import inspect
import io
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import anomaly_agents
from anomaly_agents import DGF, General, Learned, Unranked
from anomaly_agents.learned import agent_file
from anomaly_agents.learned.families import FAMILIES, family_named, learning_of
from anomaly_gym import HYPOTHESIS_TESTS, SUITE, Problem, compare, evaluate
from reference import OPTIMUM
from support import RANKED, SEARCH, Z, assert_within, python

VERSION_1 = Path(__file__).parents[1] / "files" / "agent-v1.npz"

LARGE = {"D-1e-3": 32.8, "E-1e-3": 14.15, "F-1e-3": 22.2}


@pytest.mark.parametrize("name", SUITE)
def test_each_shipped_agent_meets_its_target_and_does_not_lose_to_dgf(name):
    problem = SUITE[name]
    least, most = (
        (OPTIMUM[name][0], 1.005 * OPTIMUM[name][1]) if name in OPTIMUM else (0, LARGE[name])
    )
    agents = {"dgf": DGF(problem), "ppo": anomaly_agents.make("ppo", problem)}
    result = compare(agents, problem, 1_000_000 // problem.num_cells, seed=11)["ppo"]
    risk, se = result.report.risk / problem.cost, result.report.risk_se / problem.cost
    assert least - Z * se <= risk <= most + Z * se
    assert result.risk_difference <= 2 * result.risk_difference_se
    assert result.report.truncated == 0


def test_a_shipped_agent_runs_without_torch():
    code = """
import sys
import anomaly_agents, anomaly_gym
agent = anomaly_agents.Learned(anomaly_gym.Problem())
general = anomaly_agents.Learned(anomaly_gym.Problem(3))
print(agent.predict([40, 0, 0, 0, 0])[0], general.predict([0, 0, 40])[0], "torch" in sys.modules)
"""
    assert python(code) == "[1 0] [1 2] False\n"


def test_an_agent_for_the_search_loads_nothing_of_hypothesis_tests():
    code = """
import sys
import anomaly_agents, anomaly_gym
for problem in (anomaly_gym.Problem(), anomaly_gym.Problem(3, max_steps=9)):
    anomaly_agents.Learned(problem)
print([name for name in sys.modules if name.startswith("anomaly") and "hypothes" in name])
"""
    assert python(code) == "[]\n"


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_is_listed_under_its_name_and_by_its_task(name):
    family = family_named(name)
    problem = next(iter(family.task_class.named().values()))
    assert family.name == ("plain" if name == "set" else name)  # It is that of its environment.
    assert family.name in learning_of(problem).families
    assert family.format_version <= agent_file.FORMAT_VERSION


def test_figures_do_not_depend_on_the_workers():
    agent = Learned(Problem())
    one, three = (evaluate(agent, Problem(), 40_000, workers=n) for n in (1, 3))
    assert one == three


def test_max_steps_and_the_scale_of_the_prior_do_not_matter_to_the_fit():
    problem = Problem(prior=[2] * 5, max_steps=50)
    assert Learned(problem).problem == problem


class Mine(Learned):
    def __init__(self, label, problem):
        super().__init__(problem)
        self.label = label


@pytest.mark.parametrize("problem", [Problem(), HYPOTHESIS_TESTS["three-way"]])
def test_a_subclass_and_its_copies_play_as_the_agent_does(problem):
    agent, expected = Mine("mine", problem), evaluate(Learned(problem), problem, 50)
    for twin in (agent, copy.copy(agent), copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))):
        assert (type(twin), twin.label) == (Mine, "mine")
        assert evaluate(twin, problem, 50) == expected


def test_the_signatures_are_the_true_ones():
    assert list(inspect.signature(Learned).parameters) == ["problem", "path"]
    assert list(inspect.signature(General).parameters) == ["problem"]


def test_an_agent_says_why_it_does_not_fit():
    with pytest.raises(ValueError, match=r"no trained agent ships.*anomaly-gym train"):
        Learned(Problem(num_targets=2))
    with pytest.raises(ValueError, match=r"num_cells was 3, not 4; cost was 0.01, not 0.001"):
        Learned(Problem(4), VERSION_1)
    with pytest.raises(ValueError, match="prior was 'uniform'"):
        Learned(Problem(3, cost=0.01, prior=[1, 2, 3]), VERSION_1)


def test_a_version_1_file_opens_whole_and_still_acts_as_its_weights_say():
    agent = Learned.load(VERSION_1)
    with np.load(VERSION_1) as stored:
        arrays = dict(stored)
    about = json.loads(arrays["json"].tobytes())
    assert about["format_version"] == 1
    assert agent.problem == Problem(3, cost=0.01)
    assert agent.settings == about["settings"] | {"seed": 1}
    assert agent.curve == about["curve"]

    envs = gym.make_vec(RANKED, 200, problem=agent.problem)
    plain = gym.make_vec(SEARCH, 200, problem=agent.problem)
    features, sums, stops = envs.reset(seed=0)[0], plain.reset(seed=0)[0], 0
    for _ in range(10):
        hidden = features @ arrays["mlp_extractor.policy_net.0.weight"].T
        hidden = np.tanh(hidden + arrays["mlp_extractor.policy_net.0.bias"])
        scores = hidden @ arrays["action_net.weight"].T + arrays["action_net.bias"]
        features, _, stopped, _, info = envs.step(scores.argmax(axis=1))
        sums, _, _, _, plain_info = plain.step(agent.predict(sums)[0])
        np.testing.assert_equal(info, plain_info)
        stops += stopped.sum()
    assert stops > 100


def test_saving_loses_nothing_and_keeps_the_name(tmp_path):
    Learned.load(VERSION_1).save(tmp_path / "my agent")
    with np.load(VERSION_1) as before, np.load(tmp_path / "my agent") as after:
        assert json.loads(before["json"].tobytes()) == json.loads(after["json"].tobytes())
        weights = [
            {name: file[name] for name in file if name != "json"} for file in (before, after)
        ]
    np.testing.assert_equal(*weights)


def altered(path, about=(), **arrays):
    with np.load(VERSION_1) as stored:
        content = dict(stored)
    text = json.dumps(json.loads(content["json"].tobytes()) | dict(about))
    content |= {"json": np.frombuffer(text.encode(), np.uint8), **arrays}
    np.savez(path, **{name: array for name, array in content.items() if array is not None})
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"about": {"format_version": 6}}, "version 6.*Upgrade"),
        ({"about": {"format": "fitted model"}}, "not an anomaly-gym agent"),
        ({"about": {"problem": {"num_cells": 4}}}, "for 9 inputs"),
        ({"about": {"problem": {"num_cells": 3, "num_probes": 2}}}, "4 outputs, not 3"),
        ({"about": {"problem": {"cost": 2}}}, "cost must be"),
        ({"about": {"activation": "sine"}}, "sine"),
        ({"about": {"settings": None}}, "damaged"),
        ({"about": {"curve": [{"steps": "many"}]}}, "damaged"),
        ({"about": {"layers": []}}, "outputs"),
        ({"json": None}, "'json' is missing"),
        ({"action_net.bias": None}, "'action_net.bias' is missing"),
        ({"action_net.bias": np.full(4, np.nan, np.float32)}, "finite"),
        ({"action_net.bias": np.array([print])}, "allow_pickle=False"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=rf"altered\.npz.*{message}"):
        Learned.load(altered(tmp_path / "altered.npz", **changes))


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, path, refused = VERSION_1.read_bytes(), tmp_path / "damaged.npz", 0
    sums = np.random.default_rng(0).normal(0, 3, (200, 3))
    expected = Learned.load(VERSION_1).predict(sums)[0]
    for place in range(0, len(whole), 7):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        for content in (whole[:place], flipped):
            path.write_bytes(content)
            try:
                agent = Learned.load(path)
            except ValueError as error:
                refused += "damaged.npz" in str(error) or pytest.fail(str(error))
            else:
                np.testing.assert_array_equal(agent.predict(sums)[0], expected)
    assert refused > len(whole) / 7


def test_other_files_are_named_for_what_they_are(tmp_path, monkeypatch):
    PPO("MlpPolicy", gym.make(RANKED), device="cpu").save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=r"Stable-Baselines3 model.*module:callable"):
        Learned.load(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=r"absent\.npz: No such file"):
        Learned.load(tmp_path / "absent.npz")

    header = io.BytesIO()
    shape = {"descr": "<f4", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(header, shape)
    with zipfile.ZipFile(tmp_path / "hollow.npz", "w") as archive:
        archive.writestr("json.npy", header.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        Learned.load(tmp_path / "hollow.npz")

    monkeypatch.setattr(agent_file, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="the limit is 100"):
        Learned.load(VERSION_1)


class Windows:
    """A ranked model: probe from rank 1, and stop once the posterior error is below c."""

    def __init__(self, stop):
        self.stop = stop

    def predict(self, features, state=None, episode_start=None, deterministic=False):
        return np.where(features[:, -1] < 0, self.stop, 1), state


def test_unranked_has_the_risk_that_its_model_earns_on_the_ranked_environment():
    problem = Problem(6, 2, 2, 0.01, "poisson(2)", "poisson(5)", prior=[5, 1, 2, 1, 3, 1])
    env, model, total = gym.make(RANKED, problem=problem), Windows(5), 0.0
    for episode in range(100):
        features, over = env.reset(seed=None if episode else 0)[0], False
        while not over:
            features, reward, terminated, truncated, _ = env.step(model.predict(features[None])[0])
            total, over = total + reward, terminated or truncated
    assert not truncated
    report = evaluate(Unranked(model, problem), problem, 100)
    assert total / 100 == pytest.approx(-report.risk / problem.cost, rel=1e-6)
    large = evaluate(Unranked(model, problem), problem, 50_000)
    assert_within(large.error_rate, large.posterior_error, large.error_rate_se)


def test_unranked_takes_one_observation_and_refuses_what_does_not_fit():
    assert Unranked(Windows(5), Problem()).predict([0, 1, 3, 2, 0])[0].tolist() == [0, 3]
    with pytest.raises(ValueError, match=r"shape \(5,\).*AnomalySearchRanked-v0 has \(11,\)"):
        Unranked(PPO("MlpPolicy", gym.make(SEARCH), device="cpu"), Problem())
    with pytest.raises(ValueError, match="9 is outside the action space"):
        Unranked(Windows(9), Problem()).predict([99, 0, 0, 0, 0])
    with pytest.raises(ValueError, match="predict method"):
        Unranked("model.zip", Problem())
