import numpy as np
import pytest
import torch

from anomaly_agents import DGF, FlaggingDGF, as_agent
from anomaly_gym import Problem, Search, evaluate
from support import FLAGGING, RANKED, SEARCH

PROBLEM = Problem()


@pytest.mark.parametrize(("kind", "env_id"), [(DGF, SEARCH), (FlaggingDGF, FLAGGING)])
@pytest.mark.parametrize("as_scores", [False, True])
def test_a_function_that_acts_as_an_agent_scores_as_it_does(kind, env_id, as_scores):
    def policy(observations):
        actions = kind(PROBLEM).predict(observations)[0]
        if as_scores:
            kinds = np.eye(2 + (env_id == FLAGGING))[actions[:, 0]]
            return np.hstack([kinds, np.eye(5)[actions[:, 1]]])
        return actions

    ours = evaluate(as_agent(policy, PROBLEM, env_id), PROBLEM, 500)
    assert vars(ours) == pytest.approx(vars(evaluate(kind(PROBLEM), PROBLEM, 500)))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_module_runs_in_evaluation_mode_and_is_left_as_it_was(dtype):
    # Rank 1 scores the share of the first gap that DGF stops at, and stopping scores that gap.
    layer = torch.nn.Linear(11, 6, dtype=dtype)
    with torch.no_grad():
        layer.weight.zero_(), layer.bias.zero_()
        layer.bias[1], layer.weight[5, 0] = PROBLEM.threshold / (PROBLEM.threshold + 4), 1
    module = torch.nn.Sequential(torch.nn.Dropout(0.9), layer.eval())
    agent = as_agent(module, PROBLEM, RANKED)
    assert evaluate(agent, PROBLEM, 500).delay == evaluate(DGF(PROBLEM), PROBLEM, 500).delay
    assert [part.training for part in module.modules()] == [True, True, False]
    assert agent.predict([0, 1, 2, 0, 0])[0].tolist() == [0, 1]
    assert Search(PROBLEM, agent).next_cells() == [1]


@pytest.mark.parametrize(
    ("policy", "env_id", "message"),
    [
        (DGF, SEARCH, "a function or a torch module"),
        (len, "CartPole-v1", "unknown environment"),
        (lambda seen: [0, 1], SEARCH, r"integers of shape \(3, 2\), or scores of shape \(3, 7\)"),
        (lambda seen: np.zeros((3, 2)), SEARCH, "returned float64"),
        (lambda seen: np.full((3, 6), np.nan), RANKED, "without NaN"),
    ],
)
def test_bad_input(policy, env_id, message):
    with pytest.raises(ValueError, match=message):
        as_agent(policy, PROBLEM, env_id).predict(np.zeros((3, 5)))


def test_cells_are_ranked_even_if_torch_has_turned_subnormal_numbers_off():
    agent = DGF(Problem(num_probes=5))
    torch.set_flush_denormal(True)
    try:
        action = agent.predict([0, -1, 0, -0.0, 1])[0]
    finally:
        torch.set_flush_denormal(False)
    assert action.tolist() == [0, 4, 0, 2, 3, 1]
