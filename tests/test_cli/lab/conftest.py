"""The lab in headless Chromium, on a small phone."""

import re
from pathlib import Path

import pytest

from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab
from browsers import chromium

PHONE = {"width": 360, "height": 640}


class Tab:
    """One tab of a student's browser. A fault is anything logged, or asked of the network."""

    def __init__(self, context, lab, faults):
        self.page, self.lab, self.faults = context.new_page(), lab, faults
        self.page.on("console", lambda message: faults.append(message.text))
        self.page.on("pageerror", faults.append)
        self.page.on(
            "request", lambda asked: asked.is_navigation_request() or faults.append(asked.url)
        )

    def another(self):
        return Tab(self.page.context, self.lab, self.faults)

    def open(self, address=""):
        self.page.bring_to_front()
        self.page.goto(f"{self.lab.as_uri()}#{address}")
        self.settle()
        return self

    def settle(self):
        """Wait until the page has played and drawn all that it shows."""
        self.page.wait_for_function("() => lab.simulator.timer === null && !lab.frame", timeout=1e5)

    def part(self, name):
        return self.page.locator(f'[data-part="{name}"]:visible')

    def blank(self, name):
        return self.page.locator(f'[data-text="{name}"]:visible').first

    def text(self, name):
        return self.blank(name).text_content()

    def numbers(self, name):
        return self.numbers_in(self.text(name))

    @staticmethod
    def numbers_in(text):
        plain = re.sub(r"(?<=\d),(?=\d)", "", text.replace("\N{MINUS SIGN}", "-"))
        return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", plain)]

    @property
    def cells(self):
        return self.page.locator(".cell:visible")

    def on_cells(self, style):
        return self.cells.locator(style).all_text_contents()

    def tagged(self, tag):
        return [cell for cell, text in enumerate(self.on_cells(".tag")) if text == tag]

    def probe(self, *cells):
        for cell in cells:
            self.cells.nth(cell).click()

    def declare(self, cell):
        self.part("declare").click()
        self.cells.nth(cell).click()
        self.part("confirm").click()

    def scoreboard(self):
        rows = self.part("scores").locator("tr").all()
        fields = [row.locator("th, td").all_text_contents() for row in rows]
        return {name: rest for name, *rest in fields}

    def overflows(self):
        """Whatever reaches past the side of the screen, or of the box that it is in."""
        return self.page.evaluate(
            """() => [...document.querySelectorAll("html, body *")]
                .filter((each) => !each.closest("option, svg *") && each.checkVisibility())
                .filter((each) => each.getBoundingClientRect().right > innerWidth + 0.5
                    || (each.matches("html, .card, .scrolls")
                        && each.scrollWidth > each.clientWidth))
                .map((each) => each.outerHTML.slice(0, 80))"""
        )

    def shows_the_round_at_a_glance(self):
        """Whether the cost, the board, the last measurement and the hint need no scrolling."""
        parts = self.blank("cost"), self.part("board"), self.blank("news"), self.blank("advice")
        boxes = [part.bounding_box() for part in parts]
        is_seen = [0 <= box["y"] < box["y"] + box["height"] <= PHONE["height"] for box in boxes]
        return all(is_seen) and self.page.evaluate("scrollY") == 0

    def nonsense(self):
        """The signs of a figure that was not computed."""
        shown = self.page.evaluate(
            "document.querySelector('main > :not([hidden], noscript)').outerHTML"
        )
        return re.findall(r"NaN|undefined|Infinity|null|10,?000\.00", shown)


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    write_lab(PROBLEMS, path := tmp_path_factory.mktemp("lab") / "lab.html")
    return path


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def tab(browser, lab):
    with browser.new_context(viewport=PHONE, offline=True, reduced_motion="reduce") as context:
        tab = Tab(context, lab, faults=[])
        yield tab
    assert tab.faults == []


@pytest.fixture
def build(command, tab):
    """Builds a lecturer's lab from these flags, for `tab` to open."""

    def run(*flags):
        done = command("lab", *flags)
        assert not done.code, done.err
        tab.lab = Path("lab.html").resolve()
        return done

    return run
