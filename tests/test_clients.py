"""The real clients, and the docs' recipes for them. `make clients` installs them and runs this."""

import ast
import os
from pathlib import Path

import pytest

from support import ENV_IDS, examples, python

pytestmark = pytest.mark.clients

RECIPES = examples(Path(__file__).parent.parent / "docs/other-libraries.md")


@pytest.mark.parametrize(
    ("recipe", "at_most"),
    list(zip(RECIPES, [0.92, 0.92, 0.92, 1.02, 1.05], strict=True)),  # The optimum is 0.88 of DGF.
    ids=["torch", "torchrl", "tianshou", "minari", "recurrent"],
)
def test_a_recipe_learns(recipe, at_most, tmp_path):
    settings = os.environ | {"MINARI_DATASETS_PATH": str(tmp_path), "OMP_NUM_THREADS": "1"}
    risks = ast.literal_eval(python(recipe, cwd=tmp_path, env=settings).splitlines()[-1])
    print(risks)
    assert risks["mine"] <= at_most * risks["dgf"]


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_torchrl_rolls_out_single_and_vector_environments(env_id):
    code = f"""
import gymnasium as gym
from torchrl.envs import GymEnv, GymWrapper
for fixed in (False, True):
    envs = [GymEnv("anomaly_gym:{env_id}", fixed_info=fixed)]
    for mode in ("SameStep", "Disabled"):
        vector = gym.make_vec("{env_id}", 4, autoreset_mode=mode, fixed_info=fixed)
        envs.append(GymWrapper(vector, categorical_action_encoding=True))
    for env in envs:
        assert env.rollout(100, break_when_any_done=False)["next", "done"].any()
"""
    python(code)
