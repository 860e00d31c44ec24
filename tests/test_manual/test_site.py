"""The site that `make docs` has built, in headless Chromium."""

import re

import pytest

import anomaly_agents
import anomaly_gym
from anomaly_cli.flags import COMMANDS
from anomaly_gym import distributions, sb3, theory
from browsers import chromium
from manual import PAGES, ROOT, examples

pytestmark = pytest.mark.manual

SITE = ROOT / "site"
ADDRESSES = [page.relative_to(ROOT / "docs").with_suffix(".html") for page in PAGES[1:]]

TOO_WIDE = """selector => [...document.querySelectorAll(selector)]
    .filter(each => each.scrollWidth > each.clientWidth + 1)
    .map(each => each.textContent.trim().slice(0, 60))"""


def html_of(pattern):
    return "".join(path.read_text(encoding="utf-8") for path in SITE.glob(pattern))


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        page.on("pageerror", faults.append)
        yield page
        # A browser does not let the search read its summaries from files.
        assert {str(fault) for fault in faults} <= {"Failed to fetch"}


def test_every_page_is_in_one_of_the_four_parts():
    folders = {address.parts[0] for address in ADDRESSES}
    assert folders == {"index.html", "start", "guides", "environments", "reference"}


def test_the_api_has_every_public_name():
    entries = set(re.findall(r' id="(?:module-)?(anomaly_[\w.]+)"', html_of("reference/api/*")))
    modules = anomaly_gym, distributions, sb3, theory, anomaly_agents
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert public | {"anomaly_gym.Agent.predict", "anomaly_agents.DGF.predict"} <= entries
    assert "anomaly_gym.Problem.episodes" not in entries


def test_the_page_of_the_command_has_every_command_and_no_flag_has_become_a_dash():
    assert set(COMMANDS) <= set(re.findall(r'<section id="(\w+)"', html_of("*/command.html")))
    assert not re.findall(r"[ >]\N{EN DASH}[a-z]+", html_of("**/*.html"))


def test_nothing_is_cut_off_on_a_phone_or_a_laptop(tab):
    """On a phone, a table or an example may scroll sideways. A page or a formula may not."""
    cut_off = []
    for address in ADDRESSES:
        tab.goto((SITE / address).as_uri())
        for width, selector in ((1280, "html, .formula, .table-wrapper"), (360, "html, .formula")):
            tab.set_viewport_size({"width": width, "height": 700})
            cut_off += [(str(address), width, text) for text in tab.evaluate(TOO_WIDE, selector)]
    assert not cut_off


def test_a_table_keeps_its_labels_in_view_on_a_phone(tab):
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.goto((SITE / "reference/leaderboard.html").as_uri())
    table = tab.locator(".table-wrapper").first
    assert table.evaluate("table => { table.scrollLeft = 1000; return table.scrollLeft }") > 0
    assert table.locator("td").first.bounding_box()["x"] >= table.bounding_box()["x"]


def test_a_search_for_ppo_finds_the_guide_to_training_first(tab):
    tab.goto((SITE / "search.html").as_uri() + "?q=PPO")
    assert tab.locator("ul.search a").first.get_attribute("href").startswith("guides/training.html")


def test_the_copy_button_copies_an_example_as_it_stands(tab):
    tab.goto((SITE / "index.html").as_uri())
    tab.evaluate("addEventListener('copy', () => { window.copied = document.activeElement.value })")
    tab.locator("button.copybtn").first.click()
    assert tab.evaluate("window.copied").strip() == examples(ROOT / "docs/index.md")[0].text.strip()


def test_the_manual_and_the_lab_link_to_each_other(tab):
    tab.goto((SITE / "guides/teaching.html").as_uri())
    tab.get_by_role("link", name="Open the lab").click()
    tab.wait_for_url("**/site/lab.html*")
    tab.get_by_role("link", name="the manual").click()
    tab.wait_for_url("**/site/index.html")
