"""Makes consoles and tables that never take text from the wire for markup."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table


def console(*, stderr: bool = False) -> Console:
    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    width = None if is_terminal else 160
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def table(*titles: str) -> Table:
    """Makes a table. A title that starts with > is for numbers, and is aligned on the right."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for each in titles:
        made.add_column(each.lstrip(">"), justify="right" if each.startswith(">") else "left")
    return made
