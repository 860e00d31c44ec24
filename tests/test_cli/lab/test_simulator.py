"""The page's simulator, against `evaluate`."""

import math

import numpy as np
import pytest
from playwright.sync_api import expect

from anomaly_agents import DGF, Chernoff, Random, RoundRobin
from anomaly_agents.teaching.lab.page import PROBLEMS
from anomaly_agents.teaching.lab.problems import problem_data
from anomaly_gym import DECLARE, PROBE, Problem, evaluate

RULES = ("leader", "closest", "mixed", "rival", "turns", "random")
ROUNDS = 10_000

CONFIRMING, CLEARING, TWO_PROBES, UNEQUAL = PROBLEMS.values()
CASES = {
    "confirming": CONFIRMING,
    "clearing": CLEARING,
    "two probes": TWO_PROBES,
    "unequal": UNEQUAL,
    "clearing with two": Problem(num_probes=2, cost=0.01),
    "a deadline": Problem(3, cost=0.05, f="bernoulli(0.2)", g="bernoulli(0.8)", max_steps=8),
    "decisive": Problem(
        3, 3, cost=0.05, f="categorical(0.6, 0.4, 0)", g="categorical(0.2, 0.6, 0.2)"
    ),
    "two families": Problem(3, cost=0.05, f="exponential(1)", g="normal(1, 1)"),
    "large counts": Problem(3, cost=0.05, f="poisson(10000)", g="poisson(10150)"),
}


class Designed:
    """A student's policy, from the words on the page. Its state counts the steps."""

    def __init__(self, problem, rule, threshold):
        self.problem, self.rule, self.threshold = problem, rule, threshold
        self.rng = np.random.default_rng(0)

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        cells, probes = self.problem.num_cells, self.problem.num_probes
        sums = observations[:, :cells]
        steps = np.where(episode_start, 0, 0 if state is None else state + 1)
        ranked = np.argsort(-sums, axis=1, kind="stable")
        leader, rivals = ranked[:, :1], ranked[:, 1:]
        if self.rule == "leader":
            wanted = ranked
        elif self.rule == "closest":
            wanted = np.hstack([rivals, leader])
        elif self.rule == "mixed":
            unbeaten = (sums.max(axis=1, keepdims=True) - sums < self.threshold).sum(axis=1) - 1
            swapped = np.hstack([rivals[:, :1], leader, rivals[:, 1:]])
            wanted = np.where(unbeaten[:, None] == 1, swapped, ranked)
        elif self.rule == "rival":
            wanted = np.hstack([self.rng.permuted(rivals, axis=1), leader])
        elif self.rule == "turns":
            wanted = (probes * steps[:, None] + np.arange(cells)) % cells
        else:
            wanted = self.rng.permuted(ranked, axis=1)
        first, second = np.take_along_axis(sums, ranked[:, :2], 1).T
        stops = first - second >= self.threshold
        chosen = np.where(stops[:, None], ranked, wanted)[:, :probes]
        return np.column_stack([np.where(stops, DECLARE, PROBE), chosen]), steps


def simulated(tab, problem, rule, threshold):
    """The mean and standard error of each figure, and the share of wrong answers."""
    return tab.page.evaluate(
        """([problem, policy, rounds]) => {
            const trial = new Trial(unpackedProblem(problem), policy);
            while (trial.rounds < rounds) trial.playRound();
            const pair = ({ value, standardError }) => [value, standardError];
            const { delay, error, risk } = trial;
            return { delay: pair(delay), posterior_error: pair(error), risk: pair(risk),
                     wrong: trial.wrongAnswers / rounds };
        }""",
        [problem_data(problem), {"rule": rule, "threshold": threshold}, ROUNDS],
    )


def assert_agree(page_figures, report):
    for name in ("delay", "posterior_error", "risk"):
        mean, standard_error = page_figures[name]
        tolerance = 4 * math.hypot(standard_error, getattr(report, f"{name}_se"))
        assert mean == pytest.approx(getattr(report, name), abs=tolerance + 1e-12), name
    error = report.posterior_error
    tolerance = 4 * math.hypot(math.sqrt(error * (1 - error) / ROUNDS), report.posterior_error_se)
    assert page_figures["wrong"] == pytest.approx(error, abs=tolerance + 1e-12)


@pytest.mark.filterwarnings("ignore:the agent was truncated")
@pytest.mark.parametrize("case", CASES)
def test_each_rule_agrees_with_evaluate(tab, case):
    tab.open()
    problem, threshold = CASES[case], 3.3
    for rule in RULES:
        report = evaluate(Designed(problem, rule, threshold), problem, ROUNDS, workers=1)
        assert_agree(simulated(tab, problem, rule, threshold), report)


def test_at_the_papers_threshold_the_rules_are_our_agents(tab):
    tab.open()
    for problem, rule, agent in [
        (CONFIRMING, "leader", DGF),
        (CLEARING, "closest", DGF),
        (CLEARING, "rival", Chernoff),
        (CLEARING, "turns", RoundRobin),
        (CONFIRMING, "random", Random),
    ]:
        report = evaluate(agent(problem), problem, 100_000)
        assert_agree(simulated(tab, problem, rule, problem.threshold), report)


def test_the_students_policy_appears_beside_the_others(tab):
    tab.open("chapter=design").page.get_by_role("radio", name="the leader", exact=True).check()
    tab.part("threshold").fill("8")
    tab.part("run").click()
    tab.settle()
    report = evaluate(Designed(CLEARING, "leader", 8), CLEARING, 5000, workers=1)
    tolerance = 4 * math.sqrt(2) * report.delay_se + 0.05
    assert tab.numbers("news")[1] == pytest.approx(report.delay, abs=tolerance)
    assert "less than DGF" in tab.text("news")
    labels = tab.part("chart").locator(".label").all_text_contents()
    assert sorted(labels) == ["Chernoff", "DGF", "Trained", "You 1"]
    assert tab.part("chart").locator(".beyond").count() == 0
    tab.part("zoom").check()
    assert tab.part("chart").locator(".beyond.chernoff").count() == 1


@pytest.mark.parametrize(("place", "rule"), [(1, "leader"), (2, "closest"), (3, "leader")])
def test_dgf_is_not_said_to_beat_itself(tab, place, rule):
    tab.open(f"chapter=design&problem={place}").page.check(f"input[value={rule}]")
    tab.part("run").click()
    tab.settle()
    assert tab.text("news").endswith("This is DGF itself, so any difference between them is luck.")


def test_the_page_answers_while_it_plays(tab):
    """On a clock that races, the simulator must give way after every round."""
    tab.open("chapter=design")
    tab.page.evaluate("() => { let now = 0; performance.now = () => (now += 6); }")
    tab.part("run").click()
    tab.part("theme").click()
    expect(tab.part("theme")).to_have_attribute("aria-pressed", "true")
    expect(tab.part("chart").get_by_text("You 1")).to_be_visible()
    assert 0 < tab.part("progress").evaluate("(progress) => progress.value") < 1

    tab.page.evaluate("() => { delete performance.now; }")
    tab.settle()
    assert tab.text("news").startswith("Your policy 1 takes")
