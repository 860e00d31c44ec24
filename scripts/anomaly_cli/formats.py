"""Figures and tables as text: for a terminal, in Markdown or in LaTeX. Users' text stays text."""

import math
import re
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

Fields = Sequence[Sequence[str]]
"""The heads, and then the rows."""

_Z95 = 1.96
_PLAIN_NAME = re.compile(r"[\w:./{}-]+")
_MARKDOWN = str.maketrans(  # Dialects differ on what a backslash escapes.
    {sign: f"\\{sign}" for sign in "\\`*_[]|#"}
    | {"<": "&lt;", ">": "&gt;", "&": "&amp;", "$": "&#36;", "~": "&#126;"}
)
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # After a row's end, they would be its options.
    | {"±": r"$\pm$", "\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", "`": r"\`{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_FIGURE = re.compile(r"(below |at least )?[-+]?\d[-+\d.e]*( (±|to) [-+\d.e]+)?")


class Name(str):
    """An agent's name, which Markdown sets as code."""


def with_margin(value: float | None, se: float | None) -> str:
    """The value and its 95% margin, to the digits that the margin warrants."""
    if value is None or math.isnan(value):
        return ""
    margin = _Z95 * (se or 0)
    if not margin > 0:  # No spread, or a lone episode.
        return f"{value:.4g}"
    if abs(value) >= 1e6:
        return f"{value:.3g} ± {margin:.1g}"
    most = max(4, 2 - math.floor(math.log10(max(abs(value), margin))))
    decimals = min(max(-math.floor(math.log10(margin / 2)), 0), most)
    return f"{value:.{decimals}f} ± {max(margin, 10**-decimals):.{decimals}f}"


def as_share(value: float) -> str:
    return f"{value:#.3g}" if value >= 0.01 else f"{value:.1e}".replace("e-0", "e-")


def as_markdown(table: Fields) -> str:
    head, *lines = (f"| {' | '.join(map(markdown_text, row))} |" for row in table)
    return "\n".join([head, "|---" * len(table[0]) + "|", *lines])


def markdown_text(text: str) -> str:
    if isinstance(text, Name) and _PLAIN_NAME.fullmatch(text):
        return f"`{text}`"
    return " ".join(text.splitlines()).translate(_MARKDOWN)


def as_latex(table: Fields, text_columns: int = 1) -> str:
    def field(text: str, column: int) -> str:
        if column >= text_columns and not isinstance(text, Name) and _FIGURE.fullmatch(text):
            text = re.sub(r"([\d.]+)e\+?(-?)0?(\d+)", r"$\1 \\times 10^{\2\3}$", text)
            return re.sub("^-", "$-$", text).replace("±", r"$\pm$")
        return " ".join(text.splitlines()).translate(_LATEX).replace("--", "-{}-")

    head, *lines = (" & ".join(map(field, row, range(len(row)))) + r" \\" for row in table)
    begin = r"\begin{tabular}{" + "l" * text_columns + "r" * (len(table[0]) - text_columns) + "}"
    return "\n".join([begin, r"\hline", head, r"\hline", *lines, r"\hline", r"\end{tabular}"])


def for_terminal(fields: Fields) -> Table:
    (first, *heads), *rows = fields
    table = Table(
        first, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True
    )
    for head in heads:
        table.add_column(head, justify="right")
    for row in rows:
        table.add_row(*row)
    return table


def plain_console() -> Console:
    # So wide that no figure is ever cut or folded; the usual table needs under 80 columns.
    return Console(width=500, markup=False, highlight=False, emoji=False)
