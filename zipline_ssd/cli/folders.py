"""The commands for a data folder: ``check`` and ``fetch``."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zipline_ssd.cli.console import read_data, say, warn
from zipline_ssd.text import for_shell, some_of, visible

if TYPE_CHECKING:
    from rich.console import Console

    from zipline_ssd.data.market import Market
    from zipline_ssd.diagnostics import Diagnostic

_MOST_CASES = 5
# A large market has a few real crashes that look like faults, but their effect is less than this.
_TO_MEND = 0.01


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--calendar", metavar="CODE", help="The trading calendar, such as XLON.")
@click.option("--all", "every_case", is_flag=True, help="List every suspect, not the first few.")
def check(folder: Path, calendar: str | None, every_case: bool) -> None:
    """Say how a data folder is read, what in it looks wrong, and whether it is ready.

    Nothing is written. The exit status is 1 only if the folder cannot be read. Options that settle
    an ambiguous file go in DIR/ssd.toml.

    \b
    Example:
      zipline-ssd check my-data
    """
    from rich.console import Console

    from zipline_ssd.data.checks import find_suspects
    from zipline_ssd.data.folder.assembly import read_folder
    from zipline_ssd.data.folder.summary import summary
    from zipline_ssd.data.tables.context import as_lines
    from zipline_ssd.data.tables.plan import plan_lines

    reading = read_folder(folder, calendar=calendar)
    market = reading.market
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(summary(market), style="bold")
    _section(console, "How it was read", plan_lines(reading.notes))
    _section(console, "Coverage", _coverage(market))
    _section(console, "Indices", _indices(market))
    warnings = as_lines(note for note in reading.notes if note.warning)
    caveats = [("caveat", d.text) for d in market.source.findings if d.code == "about-this-data"]
    _section(console, "Dropped or assumed", caveats + [("warning", line) for line in warnings])
    suspects = []
    for cases in find_suspects(market).values():
        named = some_of((each.text for each in cases), len(cases) if every_case else _MOST_CASES)
        suspects.append((cases[0].title.lower(), f"{named}. {cases[0].remedy}"))
    _section(console, "Suspects", suspects)
    console.print(f"\n{visible(_verdict(market, reading.notes))}", style="bold", soft_wrap=True)


def _verdict(market: "Market", notes: Iterable["Diagnostic"]) -> str:
    from zipline_ssd.data.checks import findings_between
    from zipline_ssd.diagnostics import FLATTERING
    from zipline_ssd.report.caveats import data_caveats, has_own_targets, method_caveats
    from zipline_ssd.strategy.ranking import market_stakes, ranked

    found = [
        *findings_between(market, *market.sessions[[0, -1]]),
        *data_caveats(vars(market.source), market.benchmark.name),
        *method_caveats({}, ["data"] * has_own_targets(market)),
        *(note for note in notes if note.code == "signal-with-hindsight"),
    ]
    causes = [cause for cause in ranked(found, market_stakes(market)) if cause.level == "warning"]
    for cause in causes:
        if cause.cases[0].kind.fault and cause.effect >= _TO_MEND:
            return f"Mend first: {cause.title.lower()}, such as {cause.cases[0].text}."
    if obstacle := _obstacle(market):
        return f"Mend first: {obstacle}"
    kinds = [cause.cases[0].kind for cause in causes]
    flattery = " and by ".join(kind.cause for kind in kinds if kind.cause in FLATTERING)
    doubts = some_of((kind.title.lower() for kind in kinds if kind.orders), 2)
    return (
        f"Ready{flattery and f', but flattered by {flattery}'}{doubts and f'; look into {doubts}'}."
    )


def _obstacle(market: "Market") -> str:
    """What would stop a backtest with the default settings, as far as the data is to blame."""
    from zipline_ssd.errors import DataError
    from zipline_ssd.strategy.schedule import decision_days, market_sessions
    from zipline_ssd.strategy.settings import Settings
    from zipline_ssd.strategy.window import Window

    model = "subset" if len(market.subsets) else "standard"
    lookback = max(min(Settings.lookback, len(market.sessions) // 2), 2)
    try:
        sessions = market_sessions(market, Settings(model=model, lookback=lookback))
        for day in decision_days(sessions, Settings.rebalance, 0, market):
            if (window := Window(market, day, lookback)).eligible.any():
                window.instance(model, scaled=True)
    except DataError as error:
        return str(error)
    return ""


def _section(console: "Console", title: str, rows: Iterable[tuple[str, str]]) -> None:
    from rich.table import Table

    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="cyan", overflow="fold", max_width=28)
    table.add_column(overflow="fold")
    above = None
    for label, text in rows:
        table.add_row("" if label == above else visible(label), visible(text))
        above = label
    console.print(f"\n{title}", style="bold")
    console.print(table if table.row_count else "  Nothing.")


def _coverage(market: "Market") -> list[tuple[str, str]]:
    from zipline_ssd.data.checks import price_coverage

    priced = market.prices.notna()
    members = (market.members & priced).sum(axis=1)
    members = members[members.cummax() > 0]
    ever = priced.any()
    late, early = ((ever & ~priced.iloc[day]).sum() for day in (0, -1))
    return [
        ("prices", f"{priced.mean(axis=None):.1%} of all days and tickers"),
        ("tickers", f"{ever.sum():,} with prices; {late:,} start late and {early:,} end early"),
        ("priced members", f"{members.min():,} to {members.max():,} a day"),
        *((each.title.lower(), f"{each.text}. {each.remedy}") for each in price_coverage(market)),
        ("volumes", "not given" if market.volumes is None else "given"),
    ]


def _indices(market: "Market") -> list[tuple[str, str]]:
    def origin(symbol: str) -> str:
        return f"{symbol}, {'built' if symbol in market.source.built_indices else 'supplied'}"

    sizes = market.sectors.groupby("sector")["ticker"].nunique()
    rows = [("market", origin(market.benchmark.name))]
    for sector, subset in market.subsets.iterrows():
        given = subset[["target", "lower", "upper"]].dropna()
        shares = "".join(f", {name} {share:.1%}" for name, share in given.items())
        rows.append((sector, f"{origin(subset['benchmark'])}; tickers: {sizes[sector]:,}{shares}"))
    if market.source.price_indices:
        rows.append(("note", "These indices leave out dividends, which adjusted closes include."))
    return rows


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--start",
    metavar="DATE",
    help="The first day, such as 2015-01-01.  [default: seven years ago, or the folder's own]",
)
def fetch(folder: Path, start: str | None) -> None:
    """Make or update a data folder with the S&P 500, up to the last close.

    Prices are Yahoo's, and for personal use only. Run it again to update the folder, or to go on
    after an interruption: nothing is lost. Free data lacks delisted stocks, which flatters a
    backtest.

    \b
    Example:
      zipline-ssd fetch sp500
      zipline-ssd trades --data sp500 --cash 100000 --max-holdings 40
    """
    from zipline_ssd.data.sources.current.update import as_lines, update_folder

    try:
        lines = as_lines(update_folder(folder, start))
    except KeyboardInterrupt:
        say("Stopped. Run the same command to go on from here.")
        raise
    for line in lines:
        say(line)
    for finding in read_data(folder).source.findings:
        if finding.code == "about-this-data":
            warn(finding.text)
    data = for_shell(folder)
    click.echo(visible(f"Next: zipline-ssd trades --data {data} --cash 100000 --max-holdings 40"))
