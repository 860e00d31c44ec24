"""Free play, by clicks and keys, against the Python environment."""

import math

import gymnasium as gym
import numpy as np
import pytest

from anomaly_agents import DGF, make
from anomaly_agents.teaching.lab.page import PROBLEMS
from anomaly_gym import DECLARE, PROBE, theory
from support import SEARCH, play

MINUS = "\N{MINUS SIGN}"


def figures_on_cells(tab, style):
    return [tab.numbers_in(text)[0] for text in tab.on_cells(style)]


@pytest.mark.parametrize(("place", "problem"), list(enumerate(PROBLEMS.values(), 1)))
def test_a_round_by_clicks_gives_what_the_environment_gives(tab, place, problem):
    env, rng, paid = gym.make(SEARCH, problem=problem), np.random.default_rng(place), 0
    env.reset(seed=7)
    tab.open(f"problem={place}&round=7").part("hint").click()
    for step in range(12):
        cells = rng.permutation(problem.num_cells)[: problem.num_probes if step else 1].tolist()
        tab.probe(*cells)
        if len(cells) < problem.num_probes:
            tab.part("probe").click()
        observation, reward, *_ = env.step([PROBE, *np.resize(cells, problem.num_probes)])
        sums, paid = observation[: problem.num_cells], paid - reward
        half_a_digit = np.where(abs(sums) < 100, 0.0051, 0.51)
        assert (abs(figures_on_cells(tab, ".sum") - sums) < half_a_digit).all()
        posterior = np.clip(100 * theory.posterior(problem, sums), 0.1, 99.9)  # As in "<0.1%".
        assert figures_on_cells(tab, ".posterior") == pytest.approx(posterior, abs=0.051)
        assert tab.numbers("cost") == [pytest.approx(paid)]

        kind, *hinted = DGF(problem).predict(observation)[0].tolist()
        assert tab.tagged("hint") == sorted(hinted[: 1 if kind == DECLARE else None])
        assert ("would declare" in tab.text("advice")) == (kind == DECLARE)
    assert tab.overflows() + tab.nonsense() == []
    assert tab.shows_the_round_at_a_glance()
    tab.declare(1)
    paid -= env.step([DECLARE, *[1] * problem.num_probes])[1]
    assert tab.overflows() + tab.nonsense() == []

    theirs = [make(name, problem) for name in ("dgf", "chernoff", "ppo")]
    theirs[1] = theirs[1].for_episodes(7, 0)
    costs = [paid, *(-play(env, agent, seed=7)[0] for agent in theirs)]
    shown = [float(tab.scoreboard()[who][0]) for who in ("You", "DGF", "Chernoff", "Trained")]
    assert shown == pytest.approx(costs, rel=0.005)


def test_it_is_one_click_from_the_start(tab):
    tab.open().page.get_by_role("link", name="Free play").click()
    assert tab.page.url.endswith("#problem=1&round=1")
    assert tab.cells.count() == 4
    tab.page.keyboard.press("2")
    assert tab.text("news").startswith("Cell 2 gave")


@pytest.mark.parametrize(("place", "values"), [(1, "High"), (2, "Low"), (3, "High"), (4, "High")])
def test_it_says_which_values_point_to_the_target(tab, place, values):
    assert f"{values} values point" in tab.open(f"problem={place}").text("news")


def test_a_slip_does_not_declare(tab):
    tab.open("problem=1&round=3").part("declare").dblclick()
    assert tab.part("declare").is_visible()
    tab.part("declare").click()
    tab.probe(2)
    tab.page.keyboard.press("Escape")
    assert (tab.text("steps"), tab.text("played")) == ("0", "In 0 rounds")


def test_right_and_wrong_look_different(tab):
    env = gym.make(SEARCH, problem=PROBLEMS["Confirm the leader"])
    env.reset(seed=3)
    target = int(env.step([DECLARE, 0])[4]["targets"][0])
    looks = {}
    tab.open("problem=1&round=3")
    for verdict, answer in (("Right", target), ("Wrong", target - 1)):
        tab.declare(answer)
        assert tab.text("news").startswith(verdict)
        assert (tab.tagged("target"), len(tab.tagged("wrong"))) == ([target], verdict == "Wrong")
        looks[verdict] = tab.part("news").evaluate(
            "(news) => getComputedStyle(news).borderLeftColor"
        )
        tab.part("again").click()
    assert looks["Right"] != looks["Wrong"]


def test_the_replay_opens_at_its_start(tab):
    tab.open("problem=1&round=3").probe(0, 0)
    tab.declare(0)
    assert tab.part("plays").text_content().count("to replay") == 4
    tab.part("forward").click()
    assert tab.part("plays").text_content().count("Step 1: cell") == 4
    tab.part("moment").press("End")
    assert tab.part("plays").text_content().count("Declared cell") == 4


@pytest.mark.parametrize(
    ("address", "opened"),
    [("round=51", "50"), ("problem=2&round=0", "1"), ("round=x", "1"), ("problem=9&round=4", "4")],
)
def test_an_address_that_opens_something_else_says_so(tab, address, opened):
    assert tab.open(address).text("notice").startswith("There is no ")
    assert tab.part("round").input_value() == opened


@pytest.mark.parametrize("typed", ["12", "51"])
def test_the_first_click_after_typing_a_round_counts(tab, typed):
    tab.open("problem=1&round=1").part("round").fill("")
    tab.page.keyboard.type(typed)
    tab.probe(2)
    assert (tab.part("round").input_value(), tab.text("steps")) == (str(min(int(typed), 50)), "1")


def test_a_ratio_off_the_usual_scale_is_drawn_truly(tab):
    """A measurement y of this problem is worth ln 20 - 9.5 y."""
    tab.open("problem=2&round=9").probe(3)
    _, value, fall = tab.numbers("news")
    ratio = -fall
    assert ratio == pytest.approx(math.log(20) - 9.5 * value, abs=0.05)
    assert ratio < -60

    chart = tab.part("ratio")
    heights = chart.evaluate(
        """(chart) => Object.fromEntries([...chart.querySelectorAll("text[text-anchor=end]")]
            .map((tick) => [tick.textContent, tick.getAttribute("y") - 4]))"""
    )
    height = tab.numbers_in(chart.locator(".dot path").get_attribute("transform"))[1]
    zero = heights.pop("0")
    tick, at_tick = heights.popitem()
    assert tab.numbers_in(tick)[0] * (height - zero) / (at_tick - zero) == pytest.approx(
        ratio, 0.01
    )

    tab.declare(0)
    tab.part("forward").click()
    yours = tab.part("plays").locator("article").first
    assert yours.locator(".beyond").count() == 1
    assert f"{MINUS}{-ratio:.1f}" in yours.locator(".label").all_text_contents()


def test_the_panels_say_what_is_true_of_each_problem(tab):
    """Chernoff equals DGF where K = 1 and both confirm. D(g||f) is 1.5 ** 2 / 2 on problem 1."""
    tab.open("problem=1").part("hint").click()
    assert "no better or worse than DGF" in tab.text("rivalry")
    assert "confirms" in tab.text("regime")
    assert tab.numbers_in(tab.part("rates").inner_text()) == pytest.approx(
        [1.125, 0.375], abs=0.006
    )
    assert tab.numbers("price") == [0.01]

    tab.open("problem=2")
    assert "times as much as DGF" in tab.text("rivalry")
    assert "clears" in tab.text("regime")
    assert tab.numbers("price") == [0.001]


def test_unequal_cells_show_their_distributions_before_any_probe(tab):
    figures = tab.open("problem=4").part("kinds").locator("figure")
    assert figures.locator("svg[role=img]").count() == 4
    for cell, mean in enumerate(["1", "1.5", "2", "3"]):
        assert f"g = normal({mean}, 1)" in figures.filter(has_text=f"cell {cell}").inner_text()
    assert figures_on_cells(tab, ".posterior") == [40, 30, 20, 10]


def test_a_tapped_cell_keeps_no_hover_colour(browser, lab):
    with browser.new_context(has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        page.goto(f"{lab.as_uri()}#problem=1")
        page.locator("#play .cell").first.tap()
        colours = page.locator("#play .cell").evaluate_all(
            "(cells) => cells.map((cell) => getComputedStyle(cell).backgroundColor)"
        )
    assert len(set(colours)) == 1
