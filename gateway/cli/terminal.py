"""Consoles and tables on which text from the wire stays text."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table


def console(*, stderr: bool = False) -> Console:
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else 160
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def table(*titles: str, title: str | None = None) -> Table:
    """A title that starts with > is of a column of numbers."""
    made = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False
    )
    for each in titles:
        made.add_column(each.lstrip(">"), justify="right" if each.startswith(">") else "left")
    return made
