"""Making or updating a data folder with the S&P 500 up to the last close."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd
from rich.console import Console

from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.sources.current import lists, merging
from zipline_ssd.data.sources.current.lists import FIRST_DAY, MemberList
from zipline_ssd.data.sources.current.merging import MOST_NAMES, naming
from zipline_ssd.data.sources.current.record import (
    FUNDS,
    JOURNAL,
    MARKET_FUND,
    NEW_YORK,
    RATE,
    Record,
    as_files,
    from_files,
    opened,
    publish,
)
from zipline_ssd.data.sources.current.yahoo import HOST, Gatherer, Listing, connected
from zipline_ssd.data.tickers import is_retired
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.text import counted, some_of

_YEARS = 7
# The closing auction's prices take some minutes to arrive.
_FINAL = pd.Timedelta(hours=16, minutes=15)
# A day is unfinished if it lacks more than this, by count or by weight, of the members that have
# lately traded. Takeovers and halts take fewer.
_MOST_UNPRICED = 0.02
# After so many sessions without it, a stock is not waited for, nor is a fund by a new folder.
_LONGEST_LAG = 10


def update_folder(
    folder: str | Path, start: str | None = None, show_progress: bool = True
) -> list[Diagnostic]:
    """Make ``folder``, or bring it up to the last close; and say what was fetched and what was not.

    ``start`` is the first day: by default the folder's own, or seven years ago. It is a `DataError`
    if today's members or their prices cannot be had, or if the folder holds a user's own tables.
    Its tables are then as they were.
    """
    folder = Path(folder).expanduser()
    close = last_close()
    first = _first_day(start, close)
    console = Console(stderr=True, highlight=False, quiet=not show_progress)
    try:
        with opened(folder) as written, connected() as yahoo:
            record = from_files(written) if written else Record(first)
            if start is not None:
                record.start = min(record.start, first)
            gatherer = Gatherer(yahoo, folder / JOURNAL, record.start, close, console)
            said = _fetch(record, close, gatherer, console)
            publish(folder, written, as_files(record))
            # With nothing newer to be had, the next fetch need ask only for what failed.
            if not (gatherer.warnings and record.close == close):
                gatherer.forget()
    except OSError as error:
        raise DataError(
            f"{folder} could not be written: {error}. Its tables are unchanged. Check permissions "
            "and free space, close its files in other programs, and fetch again."
        ) from error
    if start is not None and record.start < first:
        kept = f"The folder keeps its earlier days, from {record.start:%Y-%m-%d}."
        said.append(Diagnostic("fetched", kept))
    return said


def as_lines(said: list[Diagnostic]) -> list[str]:
    """What `update_folder` returned, for a terminal."""
    return ["Warning: " * each.warning + each.sentence for each in said]


def now() -> pd.Timestamp:
    """The time in New York."""
    return pd.Timestamp.now(NEW_YORK)


def last_close() -> pd.Timestamp:
    """The last session that has ended."""
    return lists.session_by((now().tz_localize(None) - _FINAL).normalize())


def _first_day(start: str | None, close: pd.Timestamp) -> pd.Timestamp:
    """The day that the user asks to start from; by default seven years before ``close``."""
    if start is None:
        return close - pd.DateOffset(years=_YEARS)
    try:
        day = date.fromisoformat(str(start).strip())
    except ValueError:
        raise DataError(f"The start {start!r} is not a date. Write it like 2020-01-31.") from None
    if not FIRST_DAY.year <= day.year or day >= close.date():
        raise DataError(
            f"The start cannot be {day}. Give a day from {FIRST_DAY.year}, when the history of "
            f"members begins, to before the last close, {close:%Y-%m-%d}."
        )
    return pd.Timestamp(day)


def _fetch(record: Record, close: pd.Timestamp, yahoo: Gatherer, log: Console) -> list[Diagnostic]:
    """Ask every source, and add the answers to ``record``. ``close`` is the last by the clock."""
    old = replace(record)
    log.out("Fetching the members and the index weights")
    members, said = lists.todays_members(record.members, log.out)
    history, history_faults = lists.earlier_members(log.out)
    weights, weight_faults = lists.latest_weights(members, log.out)
    published = lists.published_stays(members.added, history)

    former = record.tickers | {stay.ticker for stay in published if stay.lasts_past(record.start)}
    symbols = [*FUNDS, RATE, *members.added, *sorted(t for t in former if not is_retired(t))]
    listings = yahoo.listings(list(dict.fromkeys(symbols)))
    priced = _priced_members(members, listings, close, yahoo)
    # A new folder does not wait for a fund that has stopped trading.
    for fund in (listings.keys() - record.funds.keys()) & set(FUNDS):
        if listings[fund].bars.index[-1] < priced.index[-_LONGEST_LAG:][0]:
            del listings[fund]
    last, lacking = _last_day(record, members, listings, priced, weights)
    if last < close:
        said.append(_incomplete(close, last, lacking))
    listings = {
        symbol: replace(listing, bars=listing.bars[:last])
        for symbol, listing in listings.items()
        if listing.bars.index[0] <= last
    }

    changes = merging.new_tickers(record, members, listings)
    merging.rename(record, changes)
    record.stays = lists.updated_stays(record.stays, published, record.close, last)
    record.close, record.first_close = last, record.first_close or last
    record.has_history |= bool(history)
    said += merging.drop_doubles(record, history, published)
    said += merging.add_prices(record, members, listings)
    record.funds = _funds(record, listings)
    if RATE in listings:
        rates = listings[RATE].bars["adj_close"]
        record.rates = rates.combine_first(record.rates) if len(record.rates) else rates
    # A day's weights that it has already stay as they are.
    if weights is not None and not weights["date"].isin(record.weights["date"]).any():
        tables = [table for table in (record.weights, weights) if len(table)]
        record.weights = pd.concat(tables, ignore_index=True)

    placed = members.sectors.keys() | set(record.sectors["ticker"]) - record.guessed_sectors
    asked = sorted(ticker for ticker in record.prices.keys() - placed if not is_retired(ticker))
    answers = yahoo.sectors(asked)
    sectors = {ticker: sector for ticker, sector in answers.items() if sector} | members.sectors
    merging.add_sectors(record, sectors, asked - answers.keys())
    return [
        *(Diagnostic("fetched", line) for line in _changes(old, record, changes)),
        *said,
        *yahoo.warnings,
        *_shortfalls(record, members, changes, asked - record.prices.keys()),
        *_about_history(record, history_faults),
        *_about_weights(record, weights is not None, weight_faults),
    ]


def _priced_members(
    members: MemberList, listings: dict[str, Listing], close: pd.Timestamp, yahoo: Gatherer
) -> pd.DataFrame:
    """Whether each member has a close, by day up to ``close``, if there are enough to go on."""
    closes = {s: listings[s].bars["adj_close"][:close] for s in members.added if s in listings}
    closes = {symbol: each for symbol, each in closes.items() if len(each)}
    if len(closes) < len(members.added) / 2:
        yahoo.forget()
        raise DataError(
            f"{HOST} gave prices for only {len(closes)} of the {len(members.added)} members, "
            "so it is not to be believed now. The folder's tables are unchanged. Try again later."
        )
    return pd.DataFrame(closes).sort_index().notna()


def _funds(record: Record, listings: dict[str, Listing]) -> dict[str, pd.DataFrame]:
    return merging.continued(record.funds, {f: listings[f].bars for f in FUNDS if f in listings})


def _last_day(
    record: Record,
    members: MemberList,
    listings: dict[str, Listing],
    priced: pd.DataFrame,
    weights: pd.DataFrame | None,
) -> tuple[pd.Timestamp, list[str]]:
    """The last day with all that a decision needs, and the symbols that lack the latest.

    Yahoo can lack the latest bars for days. Orders would pass such a stock over, and would compare
    its sector with an index that has not moved.
    """
    vanished = priced.rolling(_LONGEST_LAG + 1, min_periods=1).max().astype(bool) & ~priced
    lost = vanished.mean(axis=1)
    if weights is not None:
        sizes = weights.set_index("ticker")["weight"].reindex(priced.columns, fill_value=0.0)
        lost = lost.clip(lower=vanished.astype(float) @ sizes)
    is_full = lost <= _MOST_UNPRICED
    lacking = [] if is_full.iloc[-1] else sorted(priced.columns[~priced.iloc[-1]])
    sectors = {*members.sectors.values(), *record.sectors["sector"]}
    for fund, bars in _funds(record, listings).items():
        if fund == MARKET_FUND or gics_sector(fund) in sectors:
            is_full &= priced.index.isin(bars.index)
            lacking = [fund] * (priced.index[-1] not in bars.index) + lacking
    last = priced.index[is_full].max() if is_full.any() else record.close or priced.index[-1]
    return max(last, record.close or last), lacking


def _incomplete(close: pd.Timestamp, last: pd.Timestamp, lacking: list[str]) -> Diagnostic:
    text = (
        f"{HOST} does not yet have the closes of {close:%Y-%m-%d} for "
        f"{some_of(lacking) or 'the members'}, so the data ends on {last:%Y-%m-%d}."
    )
    remedy = "Fetch again later."
    if not set(lacking).isdisjoint(FUNDS):
        remedy += " If a fund is gone for good, a new folder builds its index."
    return Diagnostic("last-close-incomplete", text, tuple(lacking), own_remedy=remedy)


def _changes(old: Record, new: Record, tickers: Mapping[str, str]) -> Iterator[str]:
    """Lines on what ``new`` holds, and on how it differs from ``old`` and its ``tickers``."""
    members = set(new.members)
    former = new.tickers - members
    line = (
        f"Fetched to the close of {new.close:%Y-%m-%d}: {counted(len(members), 'member')}, and "
        f"prices for {len(former & new.prices.keys()):,} of {counted(len(former), 'former member')}"
    )
    weighed = new.weights["date"].max()
    yield line + ("." if pd.isna(weighed) else f"; index weights of {weighed:%Y-%m-%d}.")
    if old.close is None:
        return
    earlier = {tickers.get(ticker, ticker) for ticker in old.members}
    moved = new.sectors["ticker"].value_counts() - old.sectors["ticker"].value_counts()
    news = {
        "Joined": members - earlier,
        "Left": earlier - members,
        "Renamed": [f"{was} to {now}" for was, now in tickers.items() if not is_retired(now)],
        "Changed sector": moved.index[moved > 0],
    }
    for title, names in news.items():
        if len(names):
            yield f"{title}: {some_of(sorted(names), MOST_NAMES)}."


def _shortfalls(
    record: Record, members: MemberList, tickers: Mapping[str, str], sectorless: set[str]
) -> Iterator[Diagnostic]:
    """What ``record`` lacks at its last close."""
    day = f"{record.close:%Y-%m-%d}"
    closed = {t for t, bars in record.prices.items() if record.close in bars.index}
    if unpriced := sorted(members.added.keys() - closed - sectorless):
        text = f"These members got no price for {day}, so `trades` cannot buy them"
        yield naming("last-close-incomplete", text, unpriced, len(unpriced))
    if sectorless:
        names = sorted(sectorless, key=lambda ticker: (ticker not in members.added, ticker))
        most = MOST_NAMES + len(members.added.keys() & sectorless)
        text = "Stocks without a sector were left out, and count as members without prices"
        yield naming("sectors-unknown", text, names, most)
    if guessed := sorted(record.guessed_sectors):
        text = "Until Yahoo gives their sectors, these have that of the stock they move most like"
        yield naming("sectors-unknown", text, guessed)
    if reused := [was for was, now in tickers.items() if is_retired(now)]:
        names = [f"{was} as {tickers[was]}" for was in reused]
        text = (
            "Yahoo now gives another history under these symbols, so the stored one is kept under "
            f"a new name: {some_of(names, MOST_NAMES)}."
        )
        yield Diagnostic("another-company", text, tuple(reused))
    if absent := [fund for fund in FUNDS if fund not in record.funds]:
        text = f"{HOST} gave no prices for {', '.join(absent)}: indices are built in their place."
        yield Diagnostic("source-failed", text, tuple(absent))
    if behind := [fund for fund, bars in record.funds.items() if record.close not in bars.index]:
        text = f"{HOST} gave no level for {day} of {', '.join(behind)}. Fetch again later."
        yield Diagnostic("last-close-incomplete", text, tuple(behind))
    if record.rates.empty:
        yield Diagnostic("source-failed", f"{HOST} gave no {RATE}, so the risk-free rate is 0.")


def _about_weights(record: Record, fetched: bool, faults: list[str]) -> Iterator[Diagnostic]:
    """Where the index's weights are from, and whether `trades` can use them."""
    dates = record.weights["date"]
    usable = dates[dates <= record.close].max()
    instead = "they are estimated" if pd.isna(usable) else f"those of {usable:%Y-%m-%d} are used"
    if not fetched:
        text = f"Today's index weights could not be had, so {instead}. {'. '.join(faults)}."
        yield Diagnostic("source-failed", text)
    elif faults:
        yield Diagnostic("source-failed", f"{faults[0]}. The index weights are SPY's.")
    weighed = set(record.weights["ticker"][dates == usable])
    if fetched and weighed and (absent := sorted(record.members.keys() - weighed)):
        text = f"These members have no weight in the fund's holdings of {usable:%Y-%m-%d}"
        yield naming("old-index-weights", text, absent, own_level="detail")
    if dates.max() > record.close:
        yield Diagnostic(
            "old-index-weights",
            f"The index weights of {dates.max():%Y-%m-%d} are later than the last close, and a "
            f"decision never uses what came after it, so {instead}. Fetch again once Yahoo has "
            "that day's closes.",
        )


def _about_history(record: Record, faults: list[str]) -> Iterator[Diagnostic]:
    if faults:
        effect = "The folder's own stand."
        if not record.has_history:
            effect = "Without them a backtest has survivorship bias; `trades` is not affected."
        text = f"The earlier members could not be had. {faults[0]}. {effect}"
        yield Diagnostic("source-failed", text)
    if undated := sorted({s.ticker for s in record.stays if s.guessed and s.end == record.close}):
        text = (
            f"No source yet says when {some_of(undated)} left the index, so they count as "
            f"members until {record.close:%Y-%m-%d}."
        )
        yield Diagnostic("exits-undated", text, tuple(undated))
