"""Labs that a lecturer builds for another problem."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from anomaly_agents.teaching.explain import probing_rates
from anomaly_agents.teaching.lab.page import ROOM_FOR_ROUNDS
from anomaly_agents.teaching.lab.problems import MAX_PARAMETERS, can_be_simulated, problem_data
from anomaly_gym import Problem, fit
from anomaly_gym.distributions import Categorical

INFINITY = "\N{INFINITY}"


def assert_last_chapters_work(tab):
    tab.open("chapter=trained").part("stop").click()
    assert tab.overflows() + tab.nonsense() == []
    tab.open("chapter=design").part("run").click()
    tab.settle()
    assert tab.overflows() + tab.nonsense() == []


def test_twenty_cells_fit_on_a_phone_and_are_played_by_keys(build, tab):
    build("-M", 20, "--f", "normal(0, 1)", "--g", "normal(2, 1)", "-c", 0.01)
    tab.open("round=2")
    keys = tab.page.keyboard
    tab.part("skip").focus()
    for key in ("Tab", "h", "7", "ArrowDown", "ArrowRight", "Enter", "End", "Space"):
        keys.press(key)
    probed = [cell for cell, text in enumerate(tab.on_cells(".sum")) if text != "0.00"]
    assert probed == [7, 13, 19]
    assert len(tab.tagged("hint")) == 1
    assert tab.shows_the_round_at_a_glance()

    for key in ("d", "4", "Enter"):
        keys.press(key)
    tab.part("moment").press("End")
    assert "Declared cell 4" in tab.part("plays").locator("article").first.inner_text()
    assert tab.overflows() == []


def test_a_limit_on_moves_is_shown_and_kept(build, tab):
    build("--max-steps", 8)
    assert "8 moves in all" in tab.open("round=1").text("rules")
    tab.probe(*[0] * 7)
    assert (tab.text("steps"), "Declare now" in tab.text("news")) == ("7 of 8", True)
    tab.probe(0)
    assert (tab.text("cost"), tab.text("news")[:11]) == ("1.008", "Out of time")
    assert_last_chapters_work(tab)


def test_names_stay_text_and_infinity_is_shown_as_it_is(build, tab):
    name = "<img src=x onerror=alert(1)><!--<script>${x}" * 2
    Path(f"{name}.json").write_text(json.dumps({"f": "bernoulli(0)", "g": "bernoulli(0.5)"}))
    build("--problem", f"{name}.json", "-M", 3, "-K", 3, "-c", 0.02)
    assert tab.open("round=1").part("problem").text_content() == name
    while "only the target can give" not in tab.text("news"):
        tab.probe(int(tab.numbers("steps")[0]) % 3)
        tab.part("probe").click()
    assert sorted(tab.on_cells(".posterior")) == ["0%", "0%", "100%"]
    assert f"+{INFINITY}" in tab.on_cells(".sum")
    assert tab.text("gap") == INFINITY
    assert INFINITY in tab.part("rates").inner_text()
    tab.declare(0)
    tab.part("moment").press("End")
    assert tab.overflows() + tab.nonsense() == []
    assert_last_chapters_work(tab)


def test_an_infinite_rate_among_unequal_cells_is_not_cut_down():
    problem = Problem(3, f=["bernoulli(0)", "bernoulli(0.1)", "bernoulli(0.2)"], g="bernoulli(0.5)")
    assert probing_rates(problem, leader=0)[0] == np.inf


def test_other_distributions_leave_the_last_chapter_out_and_say_so(build, tab):
    rng = np.random.default_rng(0)
    states = [rng.choice(["<i>idle", "busy"], 200, p=p) for p in ([0.8, 0.2], [0.2, 0.8])]
    rows = {"state": np.concatenate(states).tolist()}
    fit(rows | {"kind": ["ok"] * 200 + ["bad"] * 200}, "state", "kind", "ok").save("model.json")
    assert "is left out" in build("--model", "model.json", "-M", 3, "-c", 0.05).err
    assert tab.open().part("contents").locator("a").count() == 6
    assert "cannot simulate" in tab.part("left-out").inner_text()
    tab.open("chapter=trained").probe(0)
    assert tab.part("left-out").is_visible()
    tab.part("next").click()
    tab.probe(0)
    assert tab.text("news").startswith(("Cell 0 gave <i>idle,", "Cell 0 gave busy,"))
    assert tab.part("design").count() == 0
    assert "no chapter" in tab.open("chapter=design").text("notice")


def test_only_built_in_families_of_a_modest_size_are_simulated():
    def with_categories(count):
        rising = np.arange(1, count + 1) / sum(range(count + 1))
        return Problem(f=Categorical(rising), g=Categorical(rising[::-1]))

    assert can_be_simulated(with_categories(MAX_PARAMETERS // 2))
    assert not can_be_simulated(with_categories(MAX_PARAMETERS // 2 + 1))
    assert not can_be_simulated(Problem(f="scipy.gamma(2)", g="exponential(3)"))


def test_even_the_largest_page_is_under_2_mb(lab):
    """That is the code and the story, all the room for rounds, and 20 long pairs of f and g."""
    page = lab.read_text("utf-8")
    problems = json.loads(re.search('application/json">(.*?)</script>', page)[1])["problems"]
    rest = lab.stat().st_size - len(json.dumps(problems, separators=(",", ":")))
    rng = np.random.default_rng(0)
    f, g = rng.dirichlet(np.ones(MAX_PARAMETERS // 40), (2, 20))
    categorical = Problem(20, f=[*map(Categorical, f)], g=[*map(Categorical, g)])
    normal = Problem(20, f="normal(0, 1)", g=[f"normal({cell + 1}, 1)" for cell in range(20)])
    largest = max(len(json.dumps(problem_data(each))) for each in (categorical, normal))
    assert rest + ROOM_FOR_ROUNDS + largest < 2_000_000
    assert problem_data(categorical)["kinds"][0]["f"]["text"].startswith("categorical(")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-M 21", "from 2 to 20"),
        ("-L 2", "one target"),
        ("--problem onset", "an onset_rate"),
        ("--f normal(0,1) --g normal(0.1,1)", "too many to click"),
    ],
)
def test_what_cannot_be_played_is_refused(command, flags, message):
    done = command("lab", *flags.split())
    assert (done.code, message in done.err, Path("lab.html").exists()) == (2, True, False)
