"""A failed attempt explains itself. Any warning that is not expected fails a test."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from anomaly_agents import DGF
from anomaly_gym import DECLARE, Problem, compare, evaluate
from anomaly_gym.sb3 import make_vec_env
from support import SEARCH


def trained(env, gamma=1.0, seed=None):
    """It declares at once, so none of its episodes is truncated."""
    model = PPO("MlpPolicy", env, gamma=gamma, n_steps=4, batch_size=4, seed=seed, device="cpu")
    model.learn(4).policy.action_net.bias.data[DECLARE] = 100
    return model


def said_of(agents, seed=0, problem=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compare(agents, problem or Problem(), 200, seed)
    assert {each.filename for each in caught} <= {__file__}
    return [str(each.message) for each in caught]


def test_a_discount_is_pointed_out_once_for_all_agents():
    model = trained(make_vec_env(SEARCH, 2, training=True), gamma=0.99)
    (message,) = said_of({"a": model, "dgf": DGF(Problem()), "b": [model, model]})
    assert message.startswith("a, b were trained with gamma below 1")
    assert "gamma=1" in message


@pytest.mark.parametrize(
    ("make_env", "seed", "last_seed"),
    [
        (lambda: gym.make(SEARCH), 10, 10),
        (lambda: make_vec_env(SEARCH, 3), 10, 12),
        (lambda: make_vec_env(SEARCH, 3, 10), None, 12),
    ],
)
def test_a_seed_of_the_training_is_pointed_out_after_loading_too(
    make_env, seed, last_seed, tmp_path
):
    model = trained(make_env(), seed=seed)
    model.save(tmp_path / "model.zip")
    for each in (model, PPO.load(tmp_path / "model.zip", device="cpu")):
        (message,) = said_of({"mine": each}, last_seed)
        assert f"trained on seed {last_seed}" in message
        assert "training=True" in message
        assert not said_of({"mine": each}, last_seed + 1) + said_of({"mine": each}, 9)


@pytest.mark.parametrize("keywords", [{}, {"wrapper_class": gym.Wrapper}], ids=["one", "separate"])
def test_training_environments_are_repeatable_and_share_no_episode(keywords):
    def first_values(seed, training=True):
        envs = make_vec_env(SEARCH, 8, training=training, **keywords)
        envs.seed(seed)
        envs.reset()
        return set(envs.step(np.zeros((8, 2), int))[0][:, 0])

    assert len(first_values(0, False) & first_values(1, False)) == 7
    assert first_values(0) == first_values(0)
    assert not first_values(0) & (first_values(1) | first_values(0, False))
    assert not said_of(
        {"mine": trained(make_vec_env(SEARCH, 2, training=True, **keywords), seed=0)}
    )


def test_truncations_are_pointed_out_with_the_remedy_that_fits():
    model = trained(make_vec_env(SEARCH, 2, training=True))
    model.policy.action_net.bias.data[DECLARE] = -100
    with pytest.warns(UserWarning, match="truncated.*has not learned when to stop.*ppo_settings"):
        evaluate(model, Problem(), 10)
    (message,) = said_of({"dgf": DGF(Problem())}, problem=Problem(max_steps=8))
    assert "Raise max_steps, which is 8" in message


def test_a_foreign_environment_may_be_discounted_and_truncated():
    model = PPO("MlpPolicy", "MountainCar-v0", n_steps=4, batch_size=4, seed=0, device="cpu")
    assert evaluate(model.learn(4), "MountainCar-v0", 2).truncated == 2
