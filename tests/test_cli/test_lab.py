"""The lab, played by clicks in headless Chromium, against the Python environment."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from anomaly_agents import make
from anomaly_agents.teaching.explain import explain_dgf
from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab
from anomaly_gym import DECLARE, PROBE, theory
from support import SEARCH, play

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    write_lab(PROBLEMS, path := tmp_path_factory.mktemp("lab") / "lab.html")
    return path


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("the lab's tests need chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """It fails a test that logs an error, or asks for anything but the page."""
    with browser.new_context(viewport={"width": 360, "height": 740}, offline=True) as context:
        page, faults = context.new_page(), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda asked: asked.is_navigation_request() or faults.append(asked.url))
        yield page
    assert faults == []


def figures(page, selector):
    texts = page.locator(selector).all_text_contents()
    return [float(text.replace("\u2212", "-").strip("sum %")) for text in texts]


def overflows(page):
    return page.evaluate(
        "[...document.querySelectorAll('body *')].filter((each) => !each.closest('option, svg *')"
        " && each.getBoundingClientRect().right > 360).length"
        " + document.documentElement.scrollWidth - 360"
    )


@pytest.mark.parametrize(("place", "problem"), list(enumerate(PROBLEMS.values(), 1)))
def test_a_round_by_clicks_gives_what_the_environment_gives(page, lab, place, problem):
    env, rng, paid = gym.make(SEARCH, problem=problem), np.random.default_rng(place), 0
    observation, _ = env.reset(seed=7)
    page.goto(f"{lab.as_uri()}#problem={place}&round=7")
    page.click("#hint")
    for step in range(12):
        cells = rng.permutation(problem.num_cells)[: problem.num_probes if step else 1].tolist()
        for cell in cells:
            page.locator(".cell .probe").nth(cell).click()
        if len(cells) < problem.num_probes:
            page.click("#probe")
        observation, reward, *_ = env.step([PROBE, *np.resize(cells, problem.num_probes)])
        sums, paid = observation[: problem.num_cells], paid - reward
        assert figures(page, ".sum") == pytest.approx(sums, abs=0.0051)
        assert figures(page, ".posterior") == pytest.approx(
            100 * theory.posterior(problem, sums), abs=0.051
        )
        assert figures(page, "#cost") == [pytest.approx(paid)]
        assert page.text_content("#advice") == explain_dgf(problem, observation)
    assert not overflows(page)
    page.get_by_label("Declare cell 1").click()
    paid -= env.step([DECLARE, *[1] * problem.num_probes])[1]
    assert not overflows(page)

    theirs = [make(name, problem) for name in ("dgf", "chernoff", "ppo")]
    theirs[1] = theirs[1].for_episodes(7, 0)
    costs = [paid, *(-play(env, agent, seed=7)[0] for agent in theirs)]
    page.reload()
    assert figures(page, "#scores tr:nth-child(-n+4) td:nth-child(2)") == pytest.approx(
        costs, rel=0.005
    )


def test_it_is_played_by_keyboard_and_a_second_try_does_not_count(page, lab):
    for probes in (2, 0):
        page.goto(f"{lab.as_uri()}#problem=1&round=3")
        page.reload()
        page.focus("#next")
        for key in ["Tab", *["Enter"] * probes, "Tab", "Space"]:
            page.keyboard.press(key)
        assert f"Declared cell 0 after {probes} steps" in page.text_content("#plays")
        assert figures(page, "#scores tr:first-child td:nth-child(2)")[0] % 1 == pytest.approx(0.02)
    page.locator("#moment").fill("0")
    page.click("#forward")
    assert page.text_content("#plays").count("Step 1: cell") == 3


def test_the_page_is_small(lab):
    assert lab.stat().st_size < 2_000_000


def test_names_stay_text_and_decisive_measurements_are_drawn(command, page):
    name = "<img src=x onerror=alert(1)><!--<script>${x}" * 2
    Path(f"{name}.json").write_text(json.dumps({"f": "bernoulli(0)", "g": "bernoulli(0.5)"}))
    assert not command("lab", "--problem", f"{name}.json", "-M", 20, "-K", 20, "-c", 0.01).code
    page.goto(Path("lab.html").resolve().as_uri())
    assert page.text_content("#problem") == name
    while "rules it in" not in page.text_content("#news"):
        page.evaluate("document.querySelectorAll('.cell .probe').forEach((each) => each.click())")
    assert max(figures(page, ".posterior")) == 100
    assert not overflows(page)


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
