"""Checks of an installed wheel. `.ci/run` runs this where only the core dependencies exist."""

import importlib.resources
import importlib.util
import sys

import gymnasium as gym

import anomaly_agents
import anomaly_gym

assert anomaly_gym.__file__.startswith(sys.prefix), "this is the checkout, not the wheel"
assert importlib.util.find_spec("torch") is None, "the core install must not need torch"
for package in ("anomaly_gym", "anomaly_agents", "anomaly_cli"):
    assert importlib.resources.files(package).joinpath("py.typed").is_file(), package

env = gym.make("AnomalySearch-v0", render_mode="rgb_array")
env.reset(seed=0)
assert env.render().ndim == 3

for env_id in (
    "AnomalySearch-v0",
    "AnomalySearchRanked-v0",
    "AnomalySearchScored-v0",
    "AnomalyFlagging-v0",
    "HypothesisTest-v0",
    "AnomalyMonitoring-v0",
    "AnomalySearchUnknown-v0",
    "BestArm-v0",
):
    envs = gym.make_vec(env_id, 3, fixed_info=True)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space

problem = anomaly_gym.Problem()
agents = {name: anomaly_agents.make(name, problem) for name in ("dgf", "chernoff")}
assert anomaly_gym.compare(agents, problem, 10_000)["chernoff"].risk_difference > 0
for each in anomaly_gym.catalogue.named_tasks().values():
    assert anomaly_agents.Learned(each).curve
other = anomaly_gym.Problem(7, 2, cost=0.01)
assert anomaly_gym.evaluate(anomaly_agents.make("ppo", other), other, 1000).risk < 0.1
rows = {"x": [0, 1, 0, 2] * 50 + [3, 2, 3, 4] * 50, "kind": ["ok"] * 200 + ["bad"] * 200}
fitted = anomaly_gym.Problem(model=anomaly_gym.fit(rows, "x", "kind", "ok"))
search = anomaly_gym.Search(fitted, anomaly_agents.DGF(fitted))
while not search.done:
    search.observe([4 * (cell == 2) for cell in search.next_cells()])
assert search.declared == [2]
assert set(anomaly_agents.sweep({"episodes": 1000}, "sweep", workers=1).status) == {"ok"}
assert anomaly_gym.Monitor.fit({"a": [1, 2, 4] * 200, "b": [0, 1] * 300}, 1, 100).alarm == []
print("The wheel works.")
