"""Tables of results in every format, and the figures in their fields.

A table is a list of rows and a list of columns, each of which turns a row into the text of one
field. Whatever users have written, such as an agent's label, is escaped so that it stays text.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from anomaly_gym.evaluation.report import Z95
from anomaly_gym.support.files import csv_text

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


@dataclass(frozen=True)
class Column:
    """A head, and the function that gives a row's field.

    Attributes:
        is_text: Whether it holds words, and no figures. The first column always does.
        is_optional: Whether it is left out if it is blank in every row.
    """

    head: str
    text: Callable[[Any], str]
    is_text: bool = False
    is_optional: bool = False


class Name(str):
    """An agent's name, which Markdown sets as code."""


def render(rows: Sequence[Any], columns: Sequence[Column], form: str) -> str:
    """A table as "plain" padded lines, or in "markdown", "latex", "json" or "csv".

    The last two are for programs. They need no columns, and give all that each row's dict holds.
    """
    if form == "json":
        return json.dumps(rows, indent=2, allow_nan=False)
    if form == "csv":
        return csv_text([dict(_flattened(row)) for row in rows]).removesuffix("\n")
    columns = shown_columns(rows, columns)
    lines = [[column.head for column in columns]]
    lines += [[column.text(row) for column in columns] for row in rows]
    if form == "markdown":
        return _as_markdown(lines)
    if form == "latex":
        return _as_latex(lines, text_columns(columns))
    return _as_plain(lines)


def with_margin(value: float | None, se: float | None) -> str:
    """The value and its 95% margin, to the digits that the margin warrants."""
    if value is None or math.isnan(value):
        return ""
    margin = Z95 * (se or 0)
    if not margin > 0:  # No spread, or a lone episode.
        return f"{value:.4g}"
    if abs(value) >= 1e6:
        return f"{value:.3g} ± {margin:.1g}"
    most = max(4, 2 - math.floor(math.log10(max(abs(value), margin))))
    decimals = min(max(-math.floor(math.log10(margin / 2)), 0), most)
    return f"{value:.{decimals}f} ± {max(margin, 10**-decimals):.{decimals}f}"


def as_share(value: float) -> str:
    return f"{value:#.3g}" if value >= 0.01 else f"{value:.1e}".replace("e-0", "e-")


def markdown_text(text: str) -> str:
    if isinstance(text, Name) and _PLAIN_NAME.fullmatch(text):
        return f"`{text}`"
    return " ".join(text.splitlines()).translate(_MARKDOWN)


def shown_columns(rows: Sequence[Any], columns: Sequence[Column]) -> list[Column]:
    return [each for each in columns if not each.is_optional or any(map(each.text, rows))]


def text_columns(columns: Sequence[Column]) -> list[bool]:
    return [place == 0 or column.is_text for place, column in enumerate(columns)]


def _as_plain(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _as_markdown(lines: Sequence[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(map(markdown_text, line))} |" for line in lines)
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body])


def _as_latex(lines: Sequence[Sequence[str]], are_text: Sequence[bool]) -> str:
    head, *body = (" & ".join(map(_latex_text, line, are_text)) + r" \\" for line in lines)
    alignment = "".join("l" if is_text else "r" for is_text in are_text)
    begin = r"\begin{tabular}{" + alignment + "}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _latex_text(text: str, is_text: bool) -> str:
    if not is_text and not isinstance(text, Name) and _FIGURE.fullmatch(text):
        text = re.sub(r"([\d.]+)e\+?(-?)0?(\d+)", r"$\1 \\times 10^{\2\3}$", text)
        return re.sub("^-", "$-$", text).replace("±", r"$\pm$")
    return " ".join(text.splitlines()).translate(_LATEX).replace("--", "-{}-")


def _flattened(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The entries of nested dicts as those of one. A list becomes JSON."""
    for key, value in row.items():
        if isinstance(value, Mapping):
            yield from _flattened(value)
        else:
            yield key, json.dumps(value) if isinstance(value, list) else value
