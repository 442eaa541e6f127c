"""What the sources say today, added to the record without loss.

Companies are renamed and symbols are used again, so each history is first matched to its company.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.sources.current.lists import MemberList
from zipline_ssd.data.sources.current.record import FUNDS, MARKET_FUND, RATE, Record
from zipline_ssd.data.sources.current.stays import (
    FIRST_DAY,
    SAME_EVENT,
    Stay,
    set_apart,
    updated_stays,
)
from zipline_ssd.data.sources.current.yahoo import Listing
from zipline_ssd.data.tickers import is_retired, retired


def with_prices(
    record: Record,
    members: MemberList,
    published: list[Stay],
    listings: Mapping[str, Listing],
    close: pd.Timestamp,
) -> tuple[Record, dict[str, str]]:
    """The record with its stays, prices, funds and rate as of ``close``; and changed tickers."""
    listings = {
        symbol: replace(listing, bars=listing.bars[:close])
        for symbol, listing in listings.items()
        if listing.bars.index[0] <= close
    }
    stocks = {symbol: each for symbol, each in listings.items() if each.kind == "EQUITY"}
    changes = new_tickers(record, members, stocks)
    record = with_new_tickers(record, changes)
    record = replace(record, stays=updated_stays(record.stays, published, record.close, close))
    # Old companies' histories at Yahoo begin where its data does, which is by the fund's first day.
    fund = listings.get(MARKET_FUND)
    stays, bars = without_strangers(record, stocks, (fund and fund.first_trade) or FIRST_DAY)
    funds = {symbol: listings[symbol].bars for symbol in FUNDS if symbol in listings}
    rates = listings[RATE].bars["adj_close"] if RATE in listings else record.rates
    return replace(
        record,
        close=close,
        first_close=record.first_close or close,
        stays=stays,
        prices=_continued(record.prices, bars),
        funds=_continued(record.funds, funds),
        rates=rates.combine_first(record.rates) if len(record.rates) else rates,
    ), changes


def _continued(
    stored: Mapping[str, pd.DataFrame], fresh: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    both = {name: spliced(stored[name], fresh[name]) for name in stored.keys() & fresh.keys()}
    return {**stored, **fresh, **both}


def with_sectors(record: Record, sectors: Mapping[str, str]) -> Record:
    """The record with today's ``sectors``, and without the prices of stocks that have none.

    A stock's first sector stands for its whole past. A change is dated by the close at which it
    was first seen.
    """
    rows = record.sectors
    moved = rows["end"].isna() & (
        rows["ticker"].map(sectors).fillna(rows["sector"]) != rows["sector"]
    )
    starts = dict.fromkeys(sorted(sectors.keys() & record.prices.keys() - set(rows["ticker"])))
    starts |= dict.fromkeys(rows["ticker"][moved], record.close)
    rows = rows.assign(end=rows["end"].mask(moved, record.close))
    kept = rows[rows["start"] != rows["end"]].to_numpy().tolist()
    new = [[ticker, sectors[ticker], start, None] for ticker, start in starts.items()]
    rows = pd.DataFrame(kept + new, columns=rows.columns).astype(rows.dtypes)
    placed = set(rows["ticker"])
    prices = {ticker: bars for ticker, bars in record.prices.items() if ticker in placed}
    return replace(record, sectors=rows, prices=prices)


def with_weights(record: Record, weights: pd.DataFrame | None) -> Record:
    """The record with another day's ``weights``. A day that it has already stays as it is."""
    if weights is None or weights["date"].isin(record.weights["date"]).any():
        return record
    tables = [table for table in (record.weights, weights) if len(table)]
    return replace(record, weights=pd.concat(tables, ignore_index=True))


def new_tickers(
    record: Record, members: MemberList, stocks: Mapping[str, Listing]
) -> dict[str, str]:
    """The folder's tickers that must change, known by comparing its prices with Yahoo's.

    A renamed member takes its new symbol. A company whose symbol is now that of another member
    gets a retired one.
    """
    intact = {
        ticker
        for ticker, bars in record.prices.items()
        if ticker in stocks and are_one_history(bars, stocks[ticker].bars)
    }
    current = {stay.ticker for stay in record.stays if stay.is_current}
    # Two classes of one company's shares move alike too, but a new class has a new date.
    possible = [
        symbol
        for symbol, added in members.added.items()
        if symbol in stocks
        and symbol not in (current & intact)
        and (added is None or (record.close and added <= record.close))
    ]
    changes = {}
    for ticker in sorted((current & record.prices.keys()) - (intact & members.added.keys())):
        bars = record.prices[ticker]
        heirs = [symbol for symbol in possible if are_one_history(bars, stocks[symbol].bars)]
        if len(heirs) > 1:
            heirs = [min(heirs, key=lambda symbol: _distance(bars, stocks[symbol].bars))]
        for heir in heirs:
            changes[ticker] = heir
            possible.remove(heir)
    for ticker, bars in record.prices.items():
        is_taken = ticker in members.added and ticker in stocks and ticker not in intact
        if ticker not in changes and (is_taken or ticker in changes.values()):
            changes[ticker] = retired(ticker, bars.index[-1])
    return changes


def _distance(stored: pd.DataFrame, fresh: pd.DataFrame) -> float:
    return (stored["adj_close"] / fresh["adj_close"]).dropna().pct_change().abs().median()


def with_new_tickers(record: Record, changes: Mapping[str, str]) -> Record:
    """The ``record`` with each ticker in ``changes`` replaced, in every table."""

    def moved(stay: Stay) -> Stay:
        ticker = changes.get(stay.ticker, stay.ticker)
        if ticker == stay.ticker:
            return set_apart(stay) if stay.end and ticker in changes.values() else stay
        if stay.is_current and not is_retired(ticker):
            return replace(stay, ticker=ticker, symbols=(ticker, *stay.symbols))
        return replace(stay, ticker=ticker)

    def renamed(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(ticker=table["ticker"].map(lambda old: changes.get(old, old)))

    return replace(
        record,
        stays=[moved(stay) for stay in record.stays],
        prices={changes.get(ticker, ticker): bars for ticker, bars in record.prices.items()},
        sectors=renamed(record.sectors),
        weights=renamed(record.weights),
    )


def without_strangers(
    record: Record, stocks: Mapping[str, Listing], complete_from: pd.Timestamp
) -> tuple[list[Stay], dict[str, pd.DataFrame]]:
    """The stays, and Yahoo's bars for the tickers whose company they belong to.

    A stock that began to trade after a stay began is not the company of that stay. Yahoo's first
    dates can be trusted only after ``complete_from``.
    """

    def fits(stay: Stay) -> bool:
        stored, listing = record.prices.get(stay.ticker), stocks[stay.ticker]
        if stay.end is None or (stored is not None and _has_bars(stay, stored)):
            return True
        since = max(stay.start, complete_from) + SAME_EVENT
        is_older = listing.first_trade is None or listing.first_trade <= since
        return is_older and _has_bars(stay, listing.bars)

    tested = {
        stay: fits(stay)
        for stay in record.stays
        if stay.ticker in stocks and stay.lasts_past(record.start)
    }
    owned = {stay.ticker for stay, fit in tested.items() if fit}
    stays = [
        set_apart(stay) if stay.ticker in owned and not tested.get(stay, True) else stay
        for stay in record.stays
    ]
    return stays, {ticker: stocks[ticker].bars for ticker in owned}


def _has_bars(stay: Stay, bars: pd.DataFrame) -> bool:
    return bool(((bars.index >= stay.start) & (bars.index < stay.end)).any())


def are_one_history(stored: pd.DataFrame, fresh: pd.DataFrame) -> bool:
    """Whether the two overlap and have the same returns on most days, as a restatement leaves."""
    closes = stored["adj_close"].align(fresh["adj_close"], join="inner")
    if len(closes[0]) < 2:
        return len(closes[0]) == 1
    old, new = np.diff(np.log(closes))
    return bool(np.median(np.abs(old - new)) <= 0.1 * np.median(np.abs(old)) + 1e-6)


def spliced(stored: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """The ``fresh`` bars, and the ``stored`` ones for days that they lack, restated to match.

    Every dividend and split rescales all earlier closes. Bars that are not the same history cannot
    be joined without a false jump, so then the stored ones stand.
    """
    if not are_one_history(stored, fresh):
        return stored
    only_stored = stored[~stored.index.isin(fresh.index)]
    if only_stored.empty:
        return fresh
    ratios = (fresh / stored.where(stored > 0)).dropna(subset="adj_close")
    # Single volumes are often revised; only a split moves them all.
    split = ratios["volume"].median() if (ratios["volume"] > 0).any() else 1.0
    scale = ratios["adj_close"].reindex(only_stored.index, method="nearest")
    restated = only_stored.assign(
        adj_close=only_stored["adj_close"] * scale, volume=only_stored["volume"] * split
    )
    return pd.concat([fresh, restated]).sort_index()
