"""A run's statistics and warnings, for the terminal."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from zipline_ssd.report.attribution import attribute
from zipline_ssd.report.caveats import caveats
from zipline_ssd.report.run import Run, read_run
from zipline_ssd.report.sectors import read_sectors
from zipline_ssd.report.statistics import PAPER_STATISTICS
from zipline_ssd.report.tracking import (
    read_active_weights,
    read_budget,
    read_signal,
    signal_sentence,
)
from zipline_ssd.strategy.ranking import MOST_SHOWN, Cause, sentence_of, the_others
from zipline_ssd.text import number, percent, visible

_MOST_LINES = 3


def print_statistics(perf: pd.DataFrame) -> None:
    """Print the paper's six statistics beside the index's, then the weightiest warnings.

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
    causes = caveats(run)
    console = Console(markup=False, emoji=False, highlight=False)

    first, last = run.sessions[[0, -1]].strftime("%Y-%m-%d")
    model, data = run.settings["model"].capitalize(), run.facts["source"]["name"]
    console.print(_plain(console, f"{model} SSD on {data}, {first} to {last}", "bold"))
    table = Table(box=None, padding=(0, 0, 0, 2))
    table.add_column()
    for heading in ("Strategy", run.facts["benchmark"]):
        table.add_column(_plain(console, heading), justify="right", overflow="fold")
    for name, (label, decimals, unit) in PAPER_STATISTICS.items():
        table.add_row(label, *(number(value, decimals, unit) for value in run.statistics[name]))
    console.print(table)
    for line in textwrap.wrap(" ".join(_against_the_index(run)), console.width - 2):
        console.print(_plain(console, f"  {line}"))

    if causes:
        console.print("\nWarnings", style="bold")
    for title, lines in first_warnings(causes, console.width):
        text = _plain(console, lines[0])
        text.stylize("yellow", 0, len(title) + 3)
        console.print(text, *(_plain(console, line) for line in lines[1:]), sep="\n")
    for line in textwrap.wrap(where_the_others_are(causes), console.width - 2):
        console.print(f"  {line}")


def first_warnings(causes: list[Cause], width: int) -> Iterator[tuple[str, list[str]]]:
    """The title of each of the first few warnings, and the few lines that tell it."""
    wrapper = textwrap.TextWrapper(
        width, "  ", "    ", max_lines=_MOST_LINES, placeholder=" ...", break_on_hyphens=False
    )
    for cause in causes[:MOST_SHOWN]:
        if cause.level == "warning":
            for text in _ever_shorter(cause):
                lines = wrapper.wrap(visible(f"{cause.title}. {text}"))
                if not lines[-1].endswith(wrapper.placeholder):
                    break
            yield cause.title, lines


def _ever_shorter(cause: Cause) -> Iterator[str]:
    """Fewer cases, then less of the first, and last no remedy. Every kind of case is named."""
    yield from map(cause.text, (3, 2, 1))
    (first, *alike), *kinds = (cases for cases in cause.by_kind().values() if cases[0].warning)
    also = ", ".join(
        case.title.lower() + "".join(f" ({ticker})" for ticker in case.tickers[:1])
        for case, *_ in kinds
    )
    also, words = also and f" Also {also}.", first.text.split()
    # A case ends in the weight that it touched or in its own remedy, so its middle goes.
    for kept in range(22, 4, -1):
        if len(words) > 2 * kept:
            first = replace(first, text=_ends_of(words, kept))
        yield sentence_of([first, *alike], 1) + also
    if also:
        yield sentence_of([replace(first, own_remedy=""), *alike], 1) + also


def _ends_of(words: list[str], kept: int) -> str:
    """The first and last ``kept``, less a word or two that the cut would leave of a list's item."""
    start = re.sub(r"(?<=,)( [^ ,]+){1,2}$", "", " ".join(words[:kept]))
    end = re.sub(r"^([^ ,]+ )?[^ ,]+, ", "", " ".join(words[-kept:]))
    return f"{start} ... {end}"


def where_the_others_are(causes: list[Cause]) -> str:
    return (others := the_others(causes)) and f"{others} The report's warnings.csv has all."


def _plain(console: Console, text: str, style: str = "") -> Text:
    # Output redirected on Windows may have an encoding that lacks some of a name's letters.
    encoded = visible(text).encode(console.encoding, "backslashreplace")
    return Text(encoded.decode(console.encoding), style)


def _against_the_index(run: Run) -> Iterator[str]:
    if budget := read_budget(run):
        asked, realised = percent(budget.asked, 2), percent(budget.realised, 2)
        yield f"Tracking error: {asked} asked, {realised} realised."
    if active := read_active_weights(run):
        basis = ", against estimated index weights" if active.estimated else ""
        yield f"Active share: {percent(active.shares.mean())} on average{basis}."
    if len(signal := read_signal(run)):
        yield signal_sentence(signal)
    yield attribute(run, read_sectors(run)).sentence(run.facts["benchmark"])
