"""A run's statistics and warnings, for the terminal."""

from collections.abc import Iterator

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from zipline_ssd.report.measures.caveats import caveats
from zipline_ssd.report.measures.run import Run, read_run
from zipline_ssd.report.measures.tracking import read_active_weights, read_budget
from zipline_ssd.report.output.figures_as_text import PAPER_STATISTICS, number, percent
from zipline_ssd.text import visible

_WIDEST_TITLE = 24


def print_statistics(perf: pd.DataFrame) -> None:
    """Print the paper's six statistics beside the index's, then the warnings that apply.

    Parameters
    ----------
    perf
        zipline's results for an algorithm with a ``Rebalancer``, as passed to ``analyze``.

    Raises
    ------
    DataError
        If ``perf`` is not such a frame.
    """
    run = read_run(perf)
    console = Console(markup=False, emoji=False, highlight=False)

    def plain(text: str, style: str = "") -> Text:
        # Output redirected on Windows may have an encoding that lacks some of a name's letters.
        encoded = visible(text).encode(console.encoding, "backslashreplace")
        return Text(encoded.decode(console.encoding), style)

    first, last = run.sessions[[0, -1]].strftime("%Y-%m-%d")
    model, data = run.settings["model"].capitalize(), run.facts["source"]["name"]
    console.print(plain(f"{model} SSD on {data}, {first} to {last}", "bold"))
    table = Table(box=None, padding=(0, 0, 0, 2))
    table.add_column()
    for heading in ("Strategy", run.facts["benchmark"]):
        table.add_column(plain(heading), justify="right", overflow="fold")
    for name, (label, decimals, unit) in PAPER_STATISTICS.items():
        table.add_row(label, *(number(value, decimals, unit) for value in run.statistics[name]))
    console.print(table)
    for line in _against_the_index(run):
        console.print(f"  {line}")

    warnings = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    warnings.add_column(style="yellow", overflow="fold", max_width=_WIDEST_TITLE)
    warnings.add_column(overflow="fold")
    for caveat in caveats(run):
        warnings.add_row(plain(caveat.title), plain(caveat.text))
    if warnings.row_count:
        console.print("\nWarnings", style="bold")
        console.print(warnings)


def _against_the_index(run: Run) -> Iterator[str]:
    if budget := read_budget(run):
        asked, realised = percent(budget.asked, 2), percent(budget.realised, 2)
        yield f"Tracking error: {asked} asked, {realised} realised."
    if active := read_active_weights(run):
        basis = ", against estimated index weights" if active.estimated else ""
        yield f"Active share: {percent(active.shares.mean())} on average{basis}."
