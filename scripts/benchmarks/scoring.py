"""Scoring an environment that is not ours, and stepping the raw one and a hypothesis test."""

from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from anomaly_agents import DGF
from anomaly_gym import HYPOTHESIS_TESTS, HypothesisTest, Problem, evaluate
from benchmarks.measuring import Race, Result, Trial, timed
from benchmarks.speed import CARTPOLE, NUM_ENVS, SEARCH

EPISODES, COPIES, STEPS = 2000, 64, 200


def scoring() -> Iterator[Result]:
    """SB3 gets as many copies as we use, and none of them under a `Monitor`."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import DummyVecEnv

    model = PPO("MlpPolicy", CARTPOLE, seed=0)

    def theirs() -> None:
        envs = DummyVecEnv([lambda: gym.make(CARTPOLE)] * COPIES)
        evaluate_policy(model, envs, EPISODES, deterministic=False, warn=False)

    def ours() -> None:
        evaluate(model, CARTPOLE, EPISODES, deterministic=False, progress=False)

    race = Race({"theirs": timed(theirs), "ours": timed(ours)}, 5)
    seconds, ratio = 1 / race.rate("ours"), race.ratio("theirs", "ours")
    yield Result("CartPole, over evaluate_policy", f"{seconds:.2f} s", ratio, at_most=1.2)

    race = Race({name: _replayed(name) for name in (SEARCH, "AnomalySearchRaw-v0")})
    time = f"{1e9 / race.rate('AnomalySearchRaw-v0') / STEPS / NUM_ENVS:.0f} ns"
    ratio = race.ratio(SEARCH, "AnomalySearchRaw-v0")
    yield Result("a raw vector step, over a plain one", time, ratio, at_most=1.5)


def hypothesis_tests() -> Iterator[Result]:
    """Random experiments, with a stop in every fourteenth step, which is the pace on `tree`."""
    tree = HYPOTHESIS_TESTS["tree"]
    wide = HypothesisTest([row * 100 for row in tree.laws])
    tests = {"tree": tree, "wide": wide, "tall": HypothesisTest.tree(64)}
    trials = {name: _experimenting(test) for name, test in tests.items()}
    pushes = np.random.default_rng(0).integers(2, size=(STEPS, NUM_ENVS))
    race = Race(trials | {CARTPOLE: _stepping(gym.make_vec(CARTPOLE, NUM_ENVS), pushes)})

    def time(name: str) -> str:
        return f"{1e9 / race.rate(name) / STEPS / NUM_ENVS:.0f} ns"

    yield Result("tree, times CartPole", time("tree"), race.ratio("tree", CARTPOLE), at_least=0.3)
    yield Result("100 times its experiments", time("wide"), race.ratio("tree", "wide"), at_most=1.3)
    yield Result("4 times its hypotheses", time("tall"), race.ratio("tree", "tall"))


def _experimenting(test: HypothesisTest) -> Trial:
    rng, stop = np.random.default_rng(0), test.num_experiments
    actions = rng.integers(stop, size=(STEPS, NUM_ENVS))
    actions[rng.random(actions.shape) < 1 / 14] = stop
    return _stepping(gym.make_vec("HypothesisTest-v0", NUM_ENVS, problem=test), actions)


def _replayed(env_id: str) -> Trial:
    """DGF's actions on the plain search, which has the same episodes for the same seed."""
    plain, envs = (gym.make_vec(each, NUM_ENVS) for each in (SEARCH, env_id))
    agent, recorded = DGF(Problem()), list[Any]()
    observations = plain.reset(seed=0)[0]
    for _ in range(STEPS):
        recorded.append(agent.predict(observations)[0].astype(np.int64))
        observations = plain.step(recorded[-1])[0]
    return _stepping(envs, recorded)


def _stepping(envs: Any, recorded: Iterable[Any]) -> Trial:
    def play() -> None:
        for actions in recorded:
            envs.step(actions)

    def trial() -> float:
        envs.reset(seed=0)
        return timed(play)()

    return trial
