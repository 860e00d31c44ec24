"""The lab loses nothing to a reload, Back, a second tab or a browser that refuses to store."""

import html
import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

RELEASED_SCORES = Path(__file__).parents[2] / "files" / "lab-scores-v1.json"

STORAGES = {
    "working": "",
    "blocked": """for (const name of ["localStorage", "sessionStorage"]) {
        const get = () => { throw new DOMException("", "SecurityError"); };
        Object.defineProperty(window, name, { get });
    }""",
    "full": """Storage.prototype.setItem = () => {
        throw new DOMException("", "QuotaExceededError");
    };""",
}


@pytest.fixture(params=STORAGES)
def storage(request, tab):
    tab.page.context.add_init_script(STORAGES[request.param])
    return request.param


def store(tab, entries):
    tab.open().page.evaluate("(entries) => Object.assign(localStorage, entries)", entries)
    tab.page.reload()


def test_a_round_goes_on_after_a_reload_and_after_back(tab, storage):
    tab.open("problem=1&round=3").probe(0, 1, 1)
    sums = tab.on_cells(".sum")
    tab.page.reload()
    assert (tab.on_cells(".sum"), tab.text("cost")) == (sums, "0.03")

    tab.declare(0)
    ending = tab.text("news")
    tab.page.reload()
    assert (tab.text("news"), tab.scoreboard()["You"][0]) == (ending, "1.03")

    tab.part("next").click()
    tab.probe(2)
    tab.page.go_back()
    expect(tab.blank("news")).to_have_text(ending)
    tab.page.reload()
    tab.page.go_forward()
    expect(tab.part("round")).to_have_value("4")
    assert tab.text("steps") == "1"
    assert tab.part("refused").is_visible() == (storage != "working")


def test_the_path_goes_on_after_a_reload(tab, storage):
    tab.open("chapter=evidence").probe(0, 1)
    sums = tab.on_cells(".sum")
    tab.open("chapter=7").part("run").click()
    tab.settle()
    result = tab.text("news")
    tab.page.reload()
    tab.settle()
    assert (tab.text("news"), tab.part("lesson").is_visible()) == (result, True)
    tab.page.go_back()
    expect(tab.page.get_by_role("heading", level=1)).to_have_text("Add up the evidence")
    assert tab.on_cells(".sum") == sums


def test_back_returns_to_the_place_on_the_page(tab):
    link = tab.open("problem=1").page.get_by_role("link", name="See why")
    link.click()
    assert tab.page.evaluate("scrollY") == 0
    tab.page.go_back()
    expect(link).to_be_in_viewport()


def test_two_tabs_keep_all_their_scores(tab):
    other = tab.open("problem=1&round=1").another().open("problem=1&round=2")
    for each in (tab, other, tab):
        each.page.bring_to_front()
        each.declare(0)
        each.open("problem=1&round=3")
    for each in (tab, other):
        each.page.bring_to_front()
        expect(each.blank("played")).to_have_text("In 3 rounds")
    assert other.text("news") == tab.text("news")  # Both have round 3 open.
    other.page.reload()
    assert other.text("played") == "In 3 rounds"


def test_only_the_first_try_counts(tab):
    tab.open("problem=1&round=3").probe(0, 0)
    tab.declare(0)
    tab.part("again").click()
    tab.declare(1)
    assert tab.scoreboard()["You"][:2] == ["1.02", "1"]
    assert "Your first try, at 1.02, still counts" in tab.text("news")


def test_cleared_scores_can_be_brought_back(tab, storage):
    tab.open("problem=1&round=3").declare(0)
    before = tab.scoreboard(), tab.text("news")
    tab.part("clear").click()
    tab.page.reload()
    assert tab.text("played") == "In 0 rounds"
    tab.part("undo").click()
    assert (tab.scoreboard(), tab.text("news")) == before


def test_scores_from_the_released_lab_still_count(tab):
    """The file is a browser's storage after rounds 3 and 7 of each problem."""
    released = json.loads(RELEASED_SCORES.read_text())
    store(tab, released)
    for place, stored in enumerate(released.values(), 1):
        costs = [each["cost"] for each in json.loads(stored).values()]
        tab.open(f"problem={place}&round=3")
        assert float(tab.scoreboard()["You"][0]) == pytest.approx(sum(costs) / 2, rel=0.005)
    mean = tab.scoreboard()["You"]
    tab.declare(0)
    assert tab.scoreboard()["You"] == mean
    tab.open("problem=4&round=4").declare(0)
    for button, played in (("clear", "In 0 rounds"), ("undo", "In 3 rounds")):
        tab.part(button).click()
        assert tab.text("played") == played


@pytest.mark.parametrize(
    "damage",
    ["{", "7", '{"moves": [[9], 3], "declared": 9, "tries": [null, {}], "rule": "]", "line": -4}'],
)
def test_damaged_storage_does_no_harm(tab, damage):
    addresses = [*(f"chapter={number}" for number in range(1, 8)), "problem=1&round=1"]
    for address in addresses[:-1]:
        tab.open(address).part("skip").click()
    tab.open(addresses[-1]).declare(0)
    store(tab, dict.fromkeys(tab.page.evaluate("Object.keys(localStorage)"), damage))
    for address in addresses:
        assert tab.open(address).nonsense() == []
    tab.probe(0)
    assert tab.text("steps") == "1"


def test_it_works_in_a_frame_without_an_address_or_storage(tab):
    source = html.escape(tab.lab.read_text("utf-8"))
    tab.page.set_content(
        f'<iframe sandbox="allow-scripts" height="600" srcdoc="{source}"></iframe>'
    )
    frame = tab.page.frame_locator("iframe")
    frame.get_by_role("link", name="Free play").click()
    frame.locator("#play .cell").first.click()
    frame.get_by_role("link", name="Learn").click()
    frame.get_by_role("link", name="Play", exact=True).click()
    expect(frame.locator('#play [data-text="cost"]')).to_have_text("0.01")
