"""The real clients, and the docs' recipes for them. `make clients` installs them and runs this."""

import re

import pytest

from manual import ROOT, agrees, examples, run_python
from support import ENV_IDS, python

pytestmark = pytest.mark.clients

RECIPES = examples(ROOT / "docs/guides/other-libraries.md")


@pytest.mark.parametrize(
    ("recipe", "at_most"),
    list(zip(RECIPES, [0.92, 0.92, 0.92, 1.02, 1.05], strict=True)),  # The optimum is 0.88 of DGF.
    ids=["torch", "torchrl", "tianshou", "minari", "recurrent"],
)
def test_a_recipe_learns(recipe, at_most, tmp_path):
    printed = run_python(recipe, tmp_path)
    print(printed)
    risks = dict(re.findall(r"(\w+): risk / c = (.*)", printed))
    assert float(risks["mine"]) <= at_most * float(risks["dgf"])
    assert agrees(recipe.output.text, printed, recipe.tolerance)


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
