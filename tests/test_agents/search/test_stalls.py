"""No built-in agent runs out of the default `max_steps` more than rarely."""

import contextlib
import math
import warnings

import numpy as np
import pytest

from anomaly_agents import make, names
from anomaly_gym import CHALLENGES, HYPOTHESIS_TESTS, SUITE, HypothesisTest, Problem, evaluate
from anomaly_gym.support.checks import InputError
from support import assert_share

NOISE, LOUD = "normal(0, 1)", "normal(100, 1)"
ONE_LOUD_EXPERIMENT = [
    [NOISE, "bernoulli(0.2)"],
    [LOUD, "bernoulli(0.2)"],
    [NOISE, "bernoulli(0.8)"],
]
HUGE_DIVERGENCES = {
    "test": HypothesisTest(ONE_LOUD_EXPERIMENT),
    "test with a dear experiment": HypothesisTest(
        [[*row, NOISE] for row in ONE_LOUD_EXPERIMENT], prices=[1, 1, 1e4]
    ),
    "unequal cells": Problem(4, f=NOISE, g=["normal(1, 1)", LOUD, "normal(3, 1)", "normal(3, 1)"]),
    "unknown count": Problem(6, 1, [1, 3], f="exponential(0.001)", g="exponential(10)"),
}


@pytest.mark.parametrize("name", HUGE_DIVERGENCES)
def test_chernoff_does_not_wait_for_a_measurement_with_a_huge_divergence(name):
    """No divergence here is below 1/2, so even in turn the measurements need under 100 steps."""
    task = HUGE_DIVERGENCES[name]
    report = evaluate(make("chernoff", task), task, 300)
    assert report.truncated == 0
    assert report.delay < 100


def test_chernoff_cuts_a_divergence_to_four_times_the_squared_hellinger_distance():
    """The distances are 1 and 0.2, so the first experiment gets a sixth of the draws."""
    agent = make("chernoff", HypothesisTest(ONE_LOUD_EXPERIMENT), seed=0)
    actions = agent.predict(np.log([[0.6, 0.2, 0.2]] * 8000))[0]
    assert_share(np.mean(actions == 0), 1 / 6, 8000)


def test_chernoff_keeps_a_large_divergence_that_starves_no_rival():
    """The divergences are 8 and 2, and the distances 0.86 and 0.39."""
    laws = [[NOISE, NOISE], ["normal(4, 1)", NOISE], [NOISE, "normal(2, 1)"]]
    agent = make("chernoff", HypothesisTest(laws), seed=0)
    actions = agent.predict(np.log([[0.6, 0.2, 0.2]] * 8000))[0]
    assert_share(np.mean(actions == 0), 2 / (8 + 2), 8000)


def two_experiments(first, second, **keywords):
    return HypothesisTest(list(zip(first, second, strict=True)), **keywords)


SHARED_ANSWER = two_experiments(
    [NOISE, "normal(0.05, 1)", NOISE], [NOISE, NOISE, "normal(2, 1)"], answers=[0, 0, 1], cost=1e-5
)
ALTERNATING = "intermittent(normal(3, 1), on={0}, off={0})"
HARD_CASES = {
    "information, a shared answer": SHARED_ANSWER,
    "ejs, a shared answer": SHARED_ANSWER,
    "information, an outcome that only overturns the leader": two_experiments(
        ["bernoulli(0)", "bernoulli(0.05)"], [NOISE, "normal(0.7, 1)"], cost=1e-60
    ),
    "information, a cheap experiment that tells nothing": two_experiments(
        [NOISE, NOISE], [NOISE, "normal(1, 1)"], prices=[1e-12, 1], max_steps=1000
    ),
    "round-robin, a target that alternates": Problem(4, f=NOISE, g=ALTERNATING.format(1)),
    "round-robin, one that nearly does": Problem(8, 2, f=NOISE, g=ALTERNATING.format(0.999)),
    "greedy, dear switches among several targets": Problem(
        7, 2, 6, 1e-50, "exponential(1)", "exponential(50)", switch_cost=3
    ),
    "general, dear switches": Problem(
        4, cost=0.05, f="poisson(268)", g="poisson(0.25)", switch_cost=1
    ),
    "general, a tiny cost": Problem(7, cost=1e-26, f=NOISE, g="normal(9, 1)", switch_cost=3e-5),
}


def agent_for(name, task):
    """The agent, whether or not it warns that the task does not suit it."""
    options = {"tolerance": 0.5} if name == "optimal" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return make(name, task, **options)


@pytest.mark.parametrize("case", HARD_CASES)
def test_an_agent_finishes_where_its_plain_rule_would_not(case):
    name, task = case.split(",")[0], HARD_CASES[case]
    assert evaluate(agent_for(name, task), task, 100).truncated == 0


class Draws:
    """The keywords of random tasks, with every number spread over orders of magnitude."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def between(self, low, high):
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def whole(self, low, high):
        return int(self.random.integers(low, high + 1))

    def sometimes(self):
        return self.random.random() < 0.5

    def cost(self):
        return self.between(1e-6, 0.5) if self.sometimes() else self.between(1e-40, 1e-3)

    def prior(self, count):
        return [self.between(1e-8, 1) for _ in range(count)]

    def family(self):
        """A function that draws laws, all of which can be compared."""
        families = [
            lambda: f"normal({self.between(0.1, 300)}, 1)",
            lambda: f"normal({self.between(0.1, 30)}, {self.between(0.01, 100)})",
            lambda: f"exponential({self.between(1e-3, 1e3)})",
            lambda: f"poisson({self.between(1e-3, 1e3)})",
            lambda: f"bernoulli({self.between(0.01, 1) if self.sometimes() else self.rare()})",
        ]
        return families[self.whole(0, len(families) - 1)]

    def rare(self):
        return self.between(1e-12, 0.01) if self.sometimes() else 0

    def search(self, parts):
        cells = self.whole(2, 3) if "few cells" in parts else round(self.between(3, 20))
        law, cost = self.family(), self.cost()

        def target():
            if "one_of" in parts:
                return f"one_of({law()}, {law()}, weights=[1, {self.between(1e-3, 1e3)}])"
            if "intermittent" in parts:
                on, off = min(self.between(1e-2, 3), 1), min(self.between(1e-4, 10), 1)
                return f"intermittent({law()}, on={on}, off={off})"
            return law()

        keywords = {"num_cells": cells, "cost": cost, "f": law(), "g": target()}
        if self.sometimes():
            keywords["num_probes"] = self.whole(1, cells)
        if self.sometimes():
            keywords["prior"] = self.prior(cells)
        if "unequal" in parts:
            keywords["g"] = [target() for _ in range(cells)]
        if "several targets" in parts:
            keywords["num_targets"] = self.whole(2, cells - 1)
        if "range" in parts:
            keywords["num_targets"] = [1, self.whole(2, cells - 1)]
        if "switch cost" in parts:
            keywords["switch_cost"] = cost * self.between(0.01, 1e6)
        return keywords

    def experiment(self, hypotheses):
        law = self.family()
        usual = law()
        return [usual if self.sometimes() else law() for _ in range(hypotheses)]

    def specific_to(self, one, hypotheses):
        """An experiment that tells only one hypothesis from the rest."""
        signal = f"normal({self.between(1, 300)}, 1)"
        return [signal if each == one else NOISE for each in range(hypotheses)]

    def table(self, parts):
        if "named" in parts:
            known = list(HYPOTHESIS_TESTS.values())
            return known[self.whole(0, len(known) - 1)].to_dict() | {"cost": self.cost()}
        hypotheses = self.whole(3, 6)
        if "specific" in parts:
            columns = [self.specific_to(one, hypotheses) for one in range(1, hypotheses)]
        else:
            columns = [self.experiment(hypotheses) for _ in range(self.whole(2, 5))]
        keywords = {"laws": list(zip(*columns, strict=True)), "cost": self.cost()}
        if self.sometimes():
            keywords["prior"] = self.prior(hypotheses)
        if "prices" in parts:
            keywords["prices"] = [self.between(0.01, 100) for _ in columns]
        if "answers" in parts:
            keywords["answers"] = [self.whole(0, 1) for _ in range(hypotheses)]
        return keywords

    def task(self, kind):
        """A valid task that is short enough to be played to its `max_steps` in a test."""
        parts = kind.split(", ")
        while True:
            with contextlib.suppress(ValueError):
                if "test" in parts:
                    task = HypothesisTest(**self.table(parts))
                else:
                    task = Problem(**self.search(parts))
                if task.max_steps <= MOST_STEPS:
                    break
        if "onset" in parts:
            return Problem(**task.to_dict(), onset_rate=self.between(1e-3, 0.9))
        return task


KINDS = [
    "few cells",
    "one target",
    "several targets",
    "range",
    "unequal",
    "unequal, several targets",
    "unequal, range",
    "one_of",
    "intermittent",
    "switch cost",
    "switch cost, unequal, one_of",
    "switch cost, several targets",
    "onset",
    "onset, switch cost, intermittent",
    "test",
    "test, prices",
    "test, answers",
    "test, named",
    "test, specific",
    "test, specific, prices",
]
MOST_STEPS, TASKS_OF_A_KIND, EPISODES = 3000, 5, 50


@pytest.fixture(scope="module")
def tasks():
    draws = Draws(seed=0)
    return [draws.task(kind) for kind in KINDS for _ in range(TASKS_OF_A_KIND)]


@pytest.mark.parametrize("name", names())
def test_no_agent_runs_out_of_steps_on_a_task_that_it_accepts(name, tasks, monkeypatch):
    monkeypatch.setattr("anomaly_agents.search.tuning._BUDGET", 2e7)  # A hundredth of the time.
    played = 0
    for task in tasks:
        if name == "optimal" and getattr(task, "num_cells", 0) > 3:
            continue  # It would take minutes to solve.
        if name == "ppo" and isinstance(task, Problem):
            continue  # It would be the general agent again.
        try:
            agent = agent_for(name, task)
        except InputError:
            continue
        assert evaluate(agent, task, EPISODES, workers=1).truncated == 0, task.to_dict()
        played += 1
    assert played >= TASKS_OF_A_KIND


@pytest.mark.parametrize("name", [*SUITE, *CHALLENGES])
def test_no_shipped_agent_runs_out_of_steps_on_its_own_problem(name):
    problem = {**SUITE, **CHALLENGES}[name]
    assert evaluate(make("ppo", problem), problem, EPISODES, workers=1).truncated == 0
