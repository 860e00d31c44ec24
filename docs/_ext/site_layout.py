"""What turns plain Markdown pages into the site: its menu, its formulas and its copy of the lab."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.application import Sphinx

from anomaly_agents.teaching.lab.page import PROBLEMS, write_lab

PARTS = ("Start", "Guides", "Environments", "Reference")

_LISTED_PAGE = re.compile(r"^- \[(.+?)\]\(([\w/-]+)\.md\)", re.MULTILINE)
_LAB_MARKER = "<!-- link to the lab -->"


def _add_menu(app: Sphinx, page: str, source: list[str]) -> None:
    """The lists of pages in the two index.md files are the menu, so they stay plain Markdown."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            title = section.splitlines()[0]
            if title in PARTS:
                source[0] += _menu(section, f":caption: {title}")
    elif page.endswith("/index"):
        source[0] += _menu(source[0])


def _menu(text: str, option: str = "") -> str:
    entries = "\n".join(f"{title} <{page}>" for title, page in _LISTED_PAGE.findall(text))
    return f"\n```{{toctree}}\n:hidden:\n{option}\n\n{entries}\n```\n"


def _add_link_to_lab(app: Sphinx, page: str, source: list[str]) -> None:
    """Only the built site has the lab beside it."""
    address = "../" * page.count("/") + "lab.html"
    link = f'<p><a href="{address}"><b>Open the lab</b></a> to try the search in your browser.</p>'
    source[0] = source[0].replace(_LAB_MARKER, link)


def _write_lab(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        write_lab(PROBLEMS, Path(app.outdir) / "lab.html", manual="index.html")


def _as_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no script for it."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div class="formula">{formula}</div>')
    else:
        translator.body.append(convert(node.astext(), display="inline"))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _add_menu)
    app.connect("source-read", _add_link_to_lab)
    app.connect("build-finished", _write_lab)
