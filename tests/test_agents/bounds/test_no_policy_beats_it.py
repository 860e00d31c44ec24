"""The bound against real policies, with every parameter drawn over several orders of magnitude."""

import math

import numpy as np
import pytest

import short_policies
from anomaly_agents import CUSUM, DGF, lower_bound, make
from anomaly_agents.bounds import lower_bound as bounds
from anomaly_agents.bounds.base import cache_path
from anomaly_gym import HypothesisTest, Problem, evaluate
from anomaly_gym.search.problem import as_problem, kinds_of
from anomaly_gym.support.formats import write_archive
from short_policies import Target
from support import Z, cuts_episodes_short

LITTLE = 5e7  # Of work.
ROUNDING = 1e-14  # Of a probability that is 1 minus another.
EPISODES, MOST_STEPS = 1000, 400
RARE = 10 / EPISODES  # A likelier event escapes every episode less than once in 20,000 runs.
RARELY_ACTIVE = "intermittent(normal(4, 1), on=1e-4, off=1e-5)"


def magnitude(rng, lowest, highest):
    """As likely to lie in any order of magnitude as in any other."""
    return float(f"{math.exp(rng.uniform(math.log(lowest), math.log(highest))):.3g}")


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def laws_of_a_family(rng, count):
    """Different laws that can be compared, from nearly equal to far apart or very narrow."""

    def scale():
        return one_of(rng, 1, magnitude(rng, 0.1, 10), magnitude(rng, 1e-10, 1e6))

    def continuous():
        mean = one_of(rng, 1, -1) * magnitude(rng, 0.03, 30)
        return one_of(rng, *[f"normal({mean}, {scale()})"] * 3, f"exponential({1 / scale()})")

    def coin():
        chance = one_of(rng, 0, magnitude(rng, 1e-9, 0.5), magnitude(rng, 0.02, 0.5))
        return f"bernoulli({one_of(rng, chance, 1 - chance)})"

    def counts():
        return f"poisson({magnitude(rng, 1e-4, 300)})"

    draw, laws = one_of(rng, continuous, continuous, coin, counts), {}
    while len(laws) < count:
        laws[draw().replace(".0)", ")")] = None
    return list(laws)


def spells(rng):
    on = one_of(rng, 1.0, magnitude(rng, 1e-2, 1), magnitude(rng, 1e-9, 1))
    off = one_of(rng, 0.0, 1.0, *[magnitude(rng, 1e-2, 1), magnitude(rng, 1e-9, 1)] * 3)
    return on, off


def weights(rng, count):
    widest = one_of(rng, 1, 10, 1e3, 1e9)
    return [magnitude(rng, 1, widest) for _ in range(count)]


def drawn_search(seed, is_intermittent, has_onset):
    """The keywords of a search. Only equal cells have a bound under an onset."""
    rng = np.random.default_rng(seed)
    cells, cost = one_of(rng, 2, 2, 3, 4, 5, 12), magnitude(rng, one_of(rng, 1e-4, 1e-12), 0.9)
    kinds = 1 if has_onset else one_of(rng, 1, 1, 2, cells)
    strengths = 1 if has_onset else one_of(rng, 1, 1, 2, 3)
    common = spells(rng) if is_intermittent else None
    pairs = []
    for _ in range(kinds):
        f, *laws = laws_of_a_family(rng, 1 + strengths)
        own = spells(rng) if is_intermittent and rng.random() < 0.1 else common
        pairs.append((f, Target(tuple(laws), tuple(weights(rng, strengths)), own)))
    f, g = zip(*(pairs[cell % kinds] for cell in range(cells)), strict=True)
    return {
        "f": f,
        "g": g,
        "prior": [1] * cells if has_onset else weights(rng, cells),
        "num_probes": one_of(rng, 1, cells, int(rng.integers(1, cells + 1))),
        "cost": cost,
        "switch_cost": one_of(rng, 0.0, 0.0, cost * magnitude(rng, 1e-3, 1e4)),
        "onset_rate": magnitude(rng, one_of(rng, 1e-2, 1e-8), 0.99) if has_onset else None,
    }


def drawn_test(seed):
    rng = np.random.default_rng(seed)
    hypotheses, experiments = int(rng.integers(2, 7)), int(rng.integers(1, 5))
    columns = [laws_of_a_family(rng, hypotheses) for _ in range(experiments)]
    for column in columns[1:]:  # These tell only some hypotheses apart.
        column[:] = [one_of(rng, *column[:3]) for _ in column]
    widest = one_of(rng, 1, 10, 1e6)
    return {
        "laws": list(zip(*columns, strict=True)),
        "prior": weights(rng, hypotheses),
        "cost": magnitude(rng, one_of(rng, 1e-4, 1e-12), 0.9),
        "prices": [magnitude(rng, 1 / widest, widest) for _ in columns],
        "answers": [0, 1, *rng.integers(hypotheses, size=hypotheses - 2).tolist()],
    }


def search_of(keywords):
    g = [str(target) for target in keywords["g"]]
    return Problem(len(g), **keywords | {"g": g}, max_steps=MOST_STEPS)


def assert_below_simple_policies(bound, game):
    for policy in (
        short_policies.guessing,
        short_policies.reading_each_once,
        short_policies.best_of_few_steps,
    ):
        assert 0 <= bound <= policy(game) * (1 + 1e-9) + ROUNDING, policy.__name__


def assert_below_agent(bound, agent, problem):
    """The episodes may all miss a rare event. It adds a few steps; with modes, a whole error."""
    report = evaluate(agent, problem, EPISODES)
    has_modes = isinstance(problem, Problem) and kinds_of(problem).num_modes > 1
    unseen = RARE * (1 if has_modes else report.risk)
    assert bound <= report.risk + Z * report.risk_se + unseen


SEEDS = range(40)


@pytest.mark.parametrize("kind", ["steady", "intermittent", "onset"])
@pytest.mark.parametrize("seed", SEEDS)
@cuts_episodes_short
def test_on_a_search(kind, seed):
    keywords = drawn_search(seed, kind == "intermittent", kind == "onset")
    problem = search_of(keywords)
    bound = bounds.bound_with(problem, LITTLE)
    assert_below_simple_policies(bound, short_policies.search_game(**keywords))
    if kind == "onset":
        agent = CUSUM(problem, threshold=-math.log(problem.cost * problem.onset_rate))
    else:
        agent = DGF(problem)
    assert_below_agent(bound, agent, problem)


@pytest.mark.parametrize("seed", SEEDS)
@cuts_episodes_short
def test_on_a_hypothesis_test(seed):
    keywords = drawn_test(seed)
    test = HypothesisTest(**keywords, max_steps=MOST_STEPS)
    bound = bounds.bound_with(test, LITTLE)
    assert_below_simple_policies(bound, short_policies.hypothesis_game(**keywords))
    assert_below_agent(bound, make("random", test), test)


@pytest.mark.parametrize("seed", [None, *SEEDS[:25]])
def test_with_perfect_readings_of_both_cells_it_meets_the_optimum(seed):
    """The first step finds an active target. If it does not, the best policy guesses or waits."""
    on, off, cost = 1e-4, 1e-5, 1e-3
    if seed is not None:
        rng = np.random.default_rng(seed)
        on, off, cost = (magnitude(rng, 1e-7, 0.4) for _ in range(3))
    g = f"intermittent(bernoulli(1), on={on}, off={off})"
    problem = Problem(2, 2, cost=cost, f="bernoulli(0)", g=g, max_steps=1)
    optimum = min(0.5, cost + off / (on + off) * min(0.5, cost / on))
    assert 0.5 * optimum < bounds.bound_with(problem, LITTLE) <= optimum


def test_a_policy_may_stop_instead_of_waiting_for_the_target():
    """Reading both cells once errs half of the time if the target is quiet, and seldom if not."""
    problem = Problem(2, 2, cost=1e-3, f="normal(0, 1)", g=RARELY_ACTIVE)
    reading_once = 1e-3 + 1 / 11 * 0.5 + 10 / 11 * math.erfc(2) / 2
    assert 0.95 * reading_once < lower_bound(problem) < reading_once


def test_a_bound_from_an_older_proof_is_not_reused():
    problem = Problem(2, 2, cost=2e-3, f="normal(0, 1)", g=RARELY_ACTIVE)
    key = as_problem(problem, {"max_steps": 1})
    for kind, version in (("quick", 2), ("thorough", 2), ("best", 1)):
        path = cache_path(key, f"{kind}-bounds")
        path.parent.mkdir(exist_ok=True)
        about = {"problem": key.to_dict(), "bound": 0.5}
        write_archive(path, "anomaly-gym bound", version, about, {})
    assert lower_bound(problem) < 0.05
