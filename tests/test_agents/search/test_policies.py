import collections
import itertools
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import linprog
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import anomaly_agents
from anomaly_agents import DGF, Chernoff, Random, RoundRobin
from anomaly_agents.search.dgf import Parameters, confirming_is_quicker
from anomaly_gym import DECLARE, PROBE, Problem, evaluate, theory
from support import POLICIES, SEARCH, assert_mean, assert_share, problems

# D(g||f) and D(f||g) for exponential rates 1 and 10, in the two orders.
SMALL, LARGE = math.log(10) + 0.1 - 1, -math.log(10) + 10 - 1
CONFIRMING = {"f": "exponential(10)", "g": "exponential(1)"}
CLEARING = {"f": "exponential(1)", "g": "exponential(10)"}


@pytest.mark.parametrize(
    ("laws", "targets", "probes", "ranks"),
    [
        (CONFIRMING, 1, 1, [1]),
        (CONFIRMING, 1, 3, [1, 2, 3]),
        (CONFIRMING, 3, 4, [1, 2, 3, 4]),
        (CONFIRMING, 3, 2, [2, 3]),
        (CLEARING, 1, 1, [2]),
        (CLEARING, 1, 4, [2, 3, 4, 5]),
        (CLEARING, 1, 5, [1, 2, 3, 4, 5]),
        (CLEARING, 2, 2, [3, 4]),
        (CLEARING, 3, 3, [3, 4, 5]),
    ],
)
def test_dgf_probes_the_ranks_that_the_paper_names(laws, targets, probes, ranks):
    cell_of_rank = {1: 3, 2: 0, 3: 4, 4: 1, 5: 2}
    action, _ = DGF(Problem(5, probes, targets, **laws)).predict([1.0, -1.0, -2.0, 2.0, 0.0])
    assert action[: 1 + probes].tolist() == [PROBE] + [cell_of_rank[rank] for rank in ranks]


@given(problems(most_cells=20))
@example(Problem(2, f="bernoulli(0.3)", g="bernoulli(0.7)"))  # The two sides differ by rounding.
@example(Problem(4, 1, 2, f="normal(0, 1)", g="normal(1, 1)"))
def test_dgf_and_the_theory_agree_on_the_regime(problem):
    search = Parameters.of(problem, problem.num_targets)
    d_gf, d_fg = problem.g.divergence(problem.f), problem.f.divergence(problem.g)
    assert confirming_is_quicker(search, d_gf, d_fg) == theory.favours_targets(problem)


@given(problems(most_cells=20), st.sampled_from(POLICIES), st.integers(0, 999))
def test_every_policy_stops_on_the_gap_and_declares_the_leaders(problem, name, seed):
    count, rng = problem.num_targets, np.random.default_rng(seed)
    sums = rng.normal(0, 3 * problem.threshold, (30, problem.num_cells)).astype(np.float32)
    actions, _ = anomaly_agents.make(name, problem).predict(sums)
    space = gym.make(SEARCH, problem=problem).action_space
    for row, action in zip(sums, actions, strict=True):
        assert action in space
        order = np.argsort(-row)
        if row[order[count - 1]] - row[order[count]] >= -math.log(problem.cost):
            assert action[0] == DECLARE
            assert set(action[1 : 1 + count]) == set(order[:count])
        else:
            assert action[0] == PROBE
            assert len(set(action[1 : 1 + problem.num_probes])) == problem.num_probes


def test_a_gap_at_the_threshold_stops_whatever_the_rounding():
    agent, move = DGF(Problem(2, cost=1 / 81)), math.log(9)
    level = np.arange(-200, 200)[:, None] * move
    assert (agent.predict(level + np.array([2 * move, 0]))[0][:, 0] == DECLARE).all()
    assert (agent.predict(level + np.array([2 * move - 1e-3, 0]))[0][:, 0] == PROBE).all()


def test_a_tie_never_stops_however_small_the_threshold():
    assert DGF(Problem(2, cost=1 - 1e-9)).predict([-1e4, -1e4])[0][0] == PROBE


@pytest.mark.parametrize(
    ("laws", "of_g", "of_f"), [(CONFIRMING, LARGE, SMALL), (CLEARING, SMALL, LARGE)]
)
@pytest.mark.parametrize(
    ("cells", "probes", "targets"),
    [(m, k, n) for m in (3, 5) for k in range(1, m + 1) for n in range(1, m)],
)
def test_chernoff_solves_its_max_min_problem(laws, of_g, of_f, cells, probes, targets):
    problem, draws = Problem(cells, probes, targets, **laws), 20_000
    sums = np.random.default_rng(0).permutation(cells).astype(float)
    best = set(np.argsort(-sums)[:targets])
    experiments = list(itertools.combinations(range(cells), probes))
    rivals = [set(s) for s in itertools.combinations(range(cells), targets) if set(s) != best]
    divergences = np.array(
        [
            [
                of_g * len(set(e) & best - rival) + of_f * len(set(e) & rival - best)
                for e in experiments
            ]
            for rival in rivals
        ]
    )
    # Maximise t over (q, t), with t at most every rival's mean divergence under q.
    solution = linprog(
        c=[0] * len(experiments) + [-1],
        A_ub=np.hstack([-divergences, np.ones((len(rivals), 1))]),
        b_ub=np.zeros(len(rivals)),
        A_eq=[[1] * len(experiments) + [0]],
        b_eq=[1],
    )
    assert theory.rate(problem) == pytest.approx(-solution.fun)

    actions, _ = Chernoff(problem, seed=0).predict(np.tile(sums, (draws, 1)), deterministic=True)
    probed = actions[:, 1 : 1 + probes]
    for cell in range(cells):  # Every optimal q probes each cell equally often.
        optimal = sum(q for q, e in zip(solution.x, experiments, strict=False) if cell in e)
        assert_share(np.mean((probed == cell).any(axis=1)), round(optimal, 9), draws)


def test_random_draws_every_subset_equally_often_from_step_to_step():
    agent, draws = Random(Problem(4, 2), seed=0), 6000
    seen = collections.Counter(
        frozenset(agent.predict([0.5, 0, 0, 0])[0][1:].tolist()) for _ in range(draws)
    )
    assert len(seen) == 6
    for count in seen.values():
        assert_share(count / draws, 1 / 6, draws)


@pytest.mark.parametrize("passes_state", [True, False])
def test_round_robin_takes_turns_and_restarts_with_the_episode(passes_state):
    agent, state, probed = RoundRobin(Problem(5, 2)), None, []
    for step in (0, 1, 2, 3, 0, 1):
        extras = {"state": state, "episode_start": [step == 0]} if passes_state else {}
        action, state = agent.predict([0.1 * step, 0, 0, 0, 0], **extras)
        probed += action[1:].tolist()
    assert probed == [0, 1, 2, 3, 4, 0, 1, 2, 0, 1, 2, 3]


def test_a_seed_fixes_chernoffs_choices_and_a_copy_keeps_them():
    def choices(agent):
        return [agent.predict([1, 0, 0, 0, 0])[0][1] for _ in range(40)]

    agent = Chernoff(Problem(), seed=1)
    assert choices(agent) == choices(Chernoff(Problem(), seed=1))
    twin = pickle.loads(pickle.dumps(agent))
    assert choices(agent) == choices(twin)
    assert choices(Chernoff(Problem())) != choices(Chernoff(Problem()))


@pytest.mark.parametrize("name", POLICIES)
def test_sb3s_evaluate_policy_runs_it(name):
    problem = Problem(cost=0.1)
    agent = anomaly_agents.make(name, problem).for_episodes(seed=0, first_episode=0)
    envs = make_vec_env(SEARCH, 8, seed=0, env_kwargs={"problem": problem})
    returns, _ = evaluate_policy(agent, envs, 800, return_episode_rewards=True)
    assert_mean(returns, -evaluate(agent, problem, 200_000, seed=99).risk)


def test_names():
    made = [type(anomaly_agents.make(name, Problem())) for name in ("DGF", "round_robin")]
    later = ["dgf-flag", "dgf-posterior", "optimal", "ppo", "greedy", "cusum", "general"]
    assert anomaly_agents.names() == [*POLICIES, *later, "thompson", "information", "ejs"]
    assert made == [DGF, RoundRobin]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: anomaly_agents.make("chernof", Problem()), "Did you mean 'chernoff'.*round-robin"),
        (lambda: DGF(Problem(num_targets=[1, 2])), "DGF needs a known number of targets"),
        (lambda: DGF(5), "needs an anomaly_gym.Problem"),
        (lambda: DGF(Problem()).predict(np.zeros(4)), r"5 numbers, .*got shape \(4,\)"),
        (lambda: DGF(Problem()).predict((np.zeros(5), {})), "5 numbers"),
        (lambda: DGF(Problem()).predict([0, math.nan, 0, 0, 0]), "finite"),
        (lambda: DGF(Problem()).predict(np.full((9, 5), math.inf)), "finite"),
        (lambda: DGF(Problem(9, 9)).predict(np.full(9, math.nan)), "finite"),
        (lambda: Random(Problem()).predict(np.zeros((3, 5)), np.zeros((2, 2))), "fit the 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
