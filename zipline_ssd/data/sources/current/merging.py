"""What the sources say today, added to the record without loss."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from zipline_ssd.data.sources.current.bars import Listing, spliced
from zipline_ssd.data.sources.current.companies import (
    new_tickers,
    with_new_tickers,
    without_strangers,
)
from zipline_ssd.data.sources.current.members import MemberList
from zipline_ssd.data.sources.current.record import FUNDS, MARKET_FUND, RATE, Record
from zipline_ssd.data.sources.current.stays import FIRST_DAY, Stay, updated_stays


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
