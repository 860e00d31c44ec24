import json
from pathlib import Path

import numpy as np
import pytest

from anomaly_agents import General, Greedy, Learned, make
from anomaly_agents.learned.random_problems import KINDS, draw, outside_range
from anomaly_agents.learned.search import GENERAL
from anomaly_gym import CHALLENGES, SUITE, Problem, compare, evaluate
from reference import OPTIMUM
from support import Z

VERSION_2 = Path(__file__).parents[1] / "files" / "agent-v2.npz"


@pytest.mark.parametrize("name", OPTIMUM)
def test_it_is_near_the_optimum_of_problems_that_it_never_saw(name):
    problem, (least, most) = SUITE[name], OPTIMUM[name]
    report = evaluate(General(problem), problem, 30_000, seed=11)
    risk, se = report.risk / problem.cost, report.risk_se / problem.cost
    assert least - Z * se <= risk <= 1.025 * most + Z * se


@pytest.mark.parametrize("name", CHALLENGES)
def test_no_challenges_agent_loses_to_greedy(name):
    problem = CHALLENGES[name]
    agent = make("ppo", problem)
    assert agent.curve, "this is the general agent"
    result = compare({"greedy": Greedy(problem), "ppo": agent}, problem, 3_000, seed=11)["ppo"]
    assert result.risk_difference <= Z * result.risk_difference_se
    assert result.report.truncated == 0


def test_ppo_falls_back_on_it_and_its_file_is_small():
    problem = Problem(7, 2, cost=0.003, f="scipy.gamma(2)", g="scipy.gamma(4)", prior=range(1, 8))
    first, second = (evaluate(make(name, problem), problem, 300) for name in ("ppo", "general"))
    assert first == second
    assert GENERAL.stat().st_size < 1_000_000


def test_it_guesses_where_a_search_costs_more_than_an_error():
    problem = Problem(500, cost=0.05, f="normal(0, 1)", g="normal(1, 1)")
    report = evaluate(General(problem), problem, 100)
    assert (report.delay, report.risk) == (0, pytest.approx(499 / 500))


@pytest.mark.parametrize(
    ("keywords", "fault"),
    [
        ({"num_cells": 1001}, "M is above 1,000"),
        ({"num_cells": 201, "switch_cost": 0.001}, "M is above 200"),
        ({"num_cells": 100, "num_probes": 25}, "K is large"),
        ({"cost": 1e-7}, "c is outside"),
        ({"f": "normal(0, 1)", "g": "normal(0.1, 1)"}, "very alike"),
        ({"switch_cost": 0.1}, "a switch costs"),
        ({"onset_rate": 1e-5}, "onset rate"),
        ({"prior": [1, 1, 1, 1, 1e5]}, "prior weights"),
    ],
)
def test_it_warns_outside_its_range(keywords, fault):
    with pytest.warns(UserWarning, match=f"not trained on problems like this: [^;]*{fault}[^;]*$"):
        make("ppo", Problem(**keywords))


@pytest.mark.parametrize("kind", KINDS)
def test_the_stream_keeps_to_the_stated_range_and_holds_no_named_problem(kind):
    random, costs = np.random.default_rng(0), {p.cost for p in (SUITE | CHALLENGES).values()}
    for _ in range(25):
        problem = draw(kind, random)
        assert set(outside_range(problem)) <= {"f and g are very alike"}  # Bernoulli's limit.
        assert problem.cost not in costs


def test_a_version_2_file_opens_whole_and_acts_as_when_it_was_saved(tmp_path):
    """A change to the scored view or its network shows here, and needs a new format."""
    recorded = json.loads(VERSION_2.with_suffix(".json").read_text())
    for case in recorded:
        agent = Learned(Problem(**case["problem"]), VERSION_2)
        assert agent.predict(case["observations"])[0].tolist() == case["actions"]
    agent.save(tmp_path / "again.npz")
    with np.load(VERSION_2) as before, np.load(tmp_path / "again.npz") as after:
        first, second = dict(before), dict(after)
    about = json.loads(first.pop("json").tobytes())
    assert (about["format_version"], about["problem"]) == (2, None)
    assert json.loads(second.pop("json").tobytes()) == about
    np.testing.assert_equal(first, second)
