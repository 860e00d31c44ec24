"""The guided path: it can be finished, and what it says agrees with mathematics."""

import math

import numpy as np
import pytest
from playwright.sync_api import expect

from anomaly_agents import DGF, Chernoff, lower_bound, make
from anomaly_gym import PROBE, Problem, evaluate

CHAPTERS = ("listen", "evidence", "stop", "look", "race", "trained", "design")
MOST_TABS = 20

# The word that each chapter introduces. It may not appear before that chapter's task is done.
TERMS = {
    "listen": "target",
    "evidence": "posterior",
    "stop": "threshold",
    "look": "DGF",
    "race": "Chernoff",
    "trained": "bound",
}


class Fingers:
    def __init__(self, tab):
        self.tab = tab

    def press(self, control):
        control.click()

    def pick(self, cell):
        self.tab.probe(cell)

    def slide(self, slider, notches):
        value = float(slider.input_value()) + notches * float(slider.get_attribute("step"))
        slider.fill(f"{value:g}")


class Keys(Fingers):
    def reach(self, control):
        for _ in range(MOST_TABS):
            if control.evaluate("(control) => control.contains(document.activeElement)"):
                return
            self.tab.page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {control}")

    def press(self, control):
        self.reach(control)
        self.tab.page.keyboard.press("Enter")

    def pick(self, cell):
        self.reach(self.tab.part("board"))
        self.tab.page.keyboard.press(str(cell))

    def slide(self, slider, notches):
        self.reach(slider)
        for _ in range(notches):
            self.tab.page.keyboard.press("ArrowRight")


def sums_of(tab):
    return np.array([tab.numbers_in(text)[0] for text in tab.on_cells(".sum")])


def do_the_task(chapter, tab, hands):
    if chapter == "listen":
        hands.pick(1)
        hands.press(tab.part("busy"))
    elif chapter == "evidence":
        while not tab.part("again").is_visible():
            hands.pick(int(sums_of(tab).argmax()))
    elif chapter == "stop":
        hands.slide(tab.part("line"), 5)
        hands.press(tab.part("choose"))
    elif chapter == "look":
        hands.slide(tab.part("loudness"), 5)
    elif chapter == "race":
        hands.press(tab.part("closest"))
    elif chapter == "trained":
        hands.pick(0)
    else:
        hands.slide(tab.part("threshold"), 2)
        hands.press(tab.part("run"))
    tab.settle()


def unnamed_controls(tab):
    nodes = tab.page.context.new_cdp_session(tab.page).send("Accessibility.getFullAXTree")["nodes"]
    roles = {"button", "link", "slider", "combobox", "radio", "spinbutton", "image", "toolbar"}
    controls = [node for node in nodes if node.get("role", {}).get("value") in roles]
    assert controls
    return [node["role"] for node in controls if not node["name"]["value"]]


@pytest.mark.parametrize("hands", [Fingers, Keys])
def test_the_whole_path_can_be_finished_on_a_phone(tab, hands):
    hands = hands(tab)
    hands.press(tab.open().part("begin"))
    read = ""
    for chapter in CHAPTERS:
        assert tab.page.url.endswith(f"#chapter={chapter}")
        assert (tab.part("lesson").count(), tab.overflows()) == (0, [])
        read += tab.page.inner_text("main")
        do_the_task(chapter, tab, hands)
        if chapter in TERMS:
            assert TERMS[chapter] not in read
            assert TERMS[chapter] in tab.part("lesson").inner_text()
        read += tab.page.inner_text("main")
        assert tab.overflows() + tab.nonsense() + unnamed_controls(tab) == []
        assert tab.part("lesson").locator("[data-text]:not([data-text=luck]):empty").count() == 0
        hands.press(tab.part("next"))
    assert tab.page.url.endswith("#problem=2&round=1")
    assert unnamed_controls(tab) == []
    assert tab.open().part("contents").locator(".is-done").count() == len(CHAPTERS)


def test_what_a_first_reading_gives_comes_into_view(tab):
    tab.open("chapter=listen").probe(2)
    for part in (tab.part("board"), tab.part("news"), tab.part("guesses")):
        expect(part).to_be_in_viewport(ratio=1)


def test_one_reading_misleads_as_often_as_it_says(tab):
    """With means 4 and 1, the densities cross at y = 4 ln 4 / 3, and their ratio is at most 4."""
    tab.open("chapter=listen").part("skip").click()
    crossing = 4 * math.log(4) / 3
    assert tab.numbers("busyLooksFree") == [round(100 * (1 - math.exp(-crossing / 4)))]
    assert tab.numbers("freeLooksBusy") == [round(100 * math.exp(-crossing))]
    assert tab.numbers("bestRatio") == [4]


def test_the_scores_are_sums_of_log_likelihood_ratios(tab):
    tab.open("chapter=evidence")
    sums = np.zeros(5)
    for cell in (0, 1, 0, 2):
        tab.probe(cell)
        sums[cell] += math.log(4) - 0.75 * tab.numbers("news")[1]
    assert sums_of(tab) == pytest.approx(sums, abs=0.05)
    tab.part("skip").click()
    tab.part("lesson").locator("summary").click()
    assert tab.numbers("posterior")[0] == pytest.approx(
        100 * np.exp(sums).max() / np.exp(sums).sum(), abs=1
    )


def test_the_cost_of_the_papers_threshold_is_dgfs(tab):
    problem = Problem(5, cost=0.01, f="exponential(0.25)", g="exponential(1)")
    report = evaluate(DGF(problem), problem, 5000)
    tab.open("chapter=stop").part("choose").click()
    assert tab.part("lesson").count() == 0  # No other line has been tried.
    tab.part("line").fill("3")
    tab.part("choose").click()
    tab.settle()
    assert tab.numbers("threshold") == [round(math.log(100), 2)]
    tolerance = 4 * math.sqrt(2) * report.risk_se
    assert tab.numbers("shortcut")[0] == pytest.approx(report.risk, abs=tolerance)


def test_dgf_changes_its_mind_where_the_divergences_cross(tab):
    tab.open("chapter=look")
    for loudness in (2, 7, 8, 20):
        tab.part("loudness").fill(str(loudness))
        confirming = math.log(loudness) + 1 / loudness - 1
        falling = loudness - 1 - math.log(loudness)
        expected = [confirming, falling, 4, falling / 4]
        assert tab.numbers("news") == pytest.approx(expected, abs=0.0051)
        assert tab.text("news").startswith("Confirming") == (confirming >= falling / 4)
        assert tab.part("lesson").is_visible() == (loudness >= 8)
    assert (tab.text("lastConfirming"), tab.text("firstClearing")) == ("7", "8")


def test_the_race_is_between_dgf_and_chernoff(tab):
    tab.open("chapter=race").part("rival").click()
    tab.settle()
    delays = [evaluate(agent(Problem()), Problem(), 20_000).delay for agent in (DGF, Chernoff)]
    assert tab.text("news").startswith("You lose")
    assert tab.numbers("news") == [round(delay) for delay in delays]


def test_the_position_shows_the_agents_real_moves_and_the_bound_is_ours(tab):
    problem = Problem()
    tab.open("chapter=trained").probe(0)
    observation = sums_of(tab).astype(np.float32)
    for tag, name in (("DGF", "dgf"), ("trained", "ppo")):
        assert make(name, problem).predict(observation)[0].tolist() == [PROBE, *tab.tagged(tag)]
    assert tab.numbers("room")[0] == pytest.approx(lower_bound(problem), rel=0.002)

    (probed_by_dgf,) = tab.tagged("DGF")
    for cell, its_sum in enumerate(observation):
        tab.probe(cell)
        assert ("agree with DGF" in tab.text("news")) == (its_sum == observation[probed_by_dgf])


def test_an_unknown_chapter_opens_the_start_and_says_so(tab):
    assert "no chapter" in tab.open("chapter=<b>9").text("notice")
    assert tab.part("begin").is_visible()


def test_the_theme_follows_the_system_until_it_is_chosen(tab):
    def brightness():
        return (
            sum(tab.numbers_in(tab.page.evaluate("getComputedStyle(page).backgroundColor"))) / 765
        )

    tab.open()
    assert brightness() > 0.9
    tab.page.emulate_media(color_scheme="dark")
    expect(tab.part("theme")).to_have_attribute("aria-pressed", "true")
    assert brightness() < 0.1
    tab.part("theme").click()
    tab.page.reload()
    assert brightness() > 0.9


@pytest.mark.parametrize(("preference", "moves"), [("no-preference", True), ("reduce", False)])
def test_things_move_only_for_those_who_want_it(tab, preference, moves):
    tab.page.emulate_media(reduced_motion=preference)
    tab.open("chapter=evidence").probe(0)
    moving = tab.page.evaluate(
        """[...document.querySelectorAll("*")].map((each) => getComputedStyle(each))
            .filter((style) => style.animationName !== "none" || style.transitionDuration !== "0s")
            .length"""
    )
    assert bool(moving) == moves
