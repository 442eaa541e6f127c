"""What the commands print while they work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zipline_ssd.text import visible

if TYPE_CHECKING:
    import pandas as pd

    from zipline_ssd.data.market import Market


def say(text: str) -> None:
    """A line about the work in hand. It goes to stderr, which leaves stdout to the results."""
    click.echo(visible(text), err=True)


def warn(text: str) -> None:
    say(f"Warning: {text}")


def read_data(folder: Path, doubts: bool = True) -> "Market":
    """Read a data folder, and say so. A command that will rank the ``doubts`` leaves them out."""
    from zipline_ssd.data.folder.assembly import read_folder
    from zipline_ssd.data.folder.summary import short_report

    reading = read_folder(folder)
    for line in short_report(reading, doubts):
        say(line)
    return reading.market


def print_table(title: str, cells: "pd.DataFrame") -> None:
    """Print a frame of text, its index as the first column. Nothing in it acts as markup."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    table = Table(box=None, padding=(0, 0, 0, 2))
    table.add_column(cells.index.name or "")
    for heading in cells.columns:
        table.add_column(visible(heading), justify="right")
    for row in cells.itertuples():
        table.add_row(*(visible(str(cell)) for cell in row))
    # A line that runs over is easier to read than figures broken in two.
    unlimited = console.options.update_width(10_000)
    console.width = max(console.width, console.measure(table, options=unlimited).maximum)
    console.print(f"\n{title}", style="bold")
    console.print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of work done and work in all: a bar on a terminal, a few lines in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if console.is_terminal:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    fifths_shown = set()

    def log(done: int, total: int) -> None:
        if (fifths := 5 * done // max(total, 1)) not in fifths_shown:
            fifths_shown.add(fifths)
            say(f"{label}: {done} of {total}")

    yield log
