"""Whose prices Yahoo gives under a symbol: companies are renamed, and symbols are used again."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from zipline_ssd.data.sources.current.bars import Listing, are_one_history
from zipline_ssd.data.sources.current.members import MemberList
from zipline_ssd.data.sources.current.record import Record
from zipline_ssd.data.sources.current.stays import SAME_EVENT, Stay, set_apart
from zipline_ssd.data.tickers import is_retired, retired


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
