"""Printing tables, and telling of the files that a command writes."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rich.box
import rich.console
import rich.table

from anomaly_agents.studies.text_tables import Column, render, shown_columns, text_columns
from anomaly_gym.pictures.figure_files import save_figure


def print_table(rows: Sequence[Any], columns: Sequence[Column], form: str = "text") -> None:
    """Print a table as "text", which is ruled to suit the terminal, or in a form of `render`."""
    if form == "text":
        plain_console().print(_for_terminal(rows, columns))
    else:
        print(render(rows, columns, form))


def plain_console() -> rich.console.Console:
    """It is so wide that no figure is cut or folded. The usual table needs under 80 columns."""
    return rich.console.Console(width=500, markup=False, highlight=False, emoji=False)


def write_figure(figure: Any, path: Path) -> None:
    """Save a chart, and tell the user."""
    save_figure(figure, path)
    print(f"Wrote {path}", file=sys.stderr)


def counted(count: int, noun: str) -> str:
    """As in "1 cell" and "2 cells"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _for_terminal(rows: Sequence[Any], columns: Sequence[Column]) -> rich.table.Table:
    table = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True
    )
    columns = shown_columns(rows, columns)
    for column, is_text in zip(columns, text_columns(columns), strict=True):
        table.add_column(column.head, justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*(column.text(row) for column in columns))
    return table
