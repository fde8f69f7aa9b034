"""The look of the tables that `plans` and `compare` print."""

from rich import box
from rich.console import Console
from rich.table import Table


def plain_console() -> Console:
    """It reads no markup in what it prints."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # one row a line, for grep
    return console


def titled_table(title: str) -> Table:
    return Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
