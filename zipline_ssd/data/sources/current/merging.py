"""What the sources say today, added to the record without loss.

Companies are renamed and symbols are used again, so each history is first matched to its company.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from zipline_ssd.data.sources.current.lists import (
    FIRST_DAY,
    SAME_EVENT,
    MemberList,
    Stay,
    set_apart,
)
from zipline_ssd.data.sources.current.record import MARKET_FUND, Record
from zipline_ssd.data.sources.current.yahoo import Listing
from zipline_ssd.data.tickers import is_retired, retired
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import some_of

MOST_NAMES = 10
# Of the median member's traded value. It loses none of 584 real members, whose volumes had to be
# modelled: over a stay's last month the least is 4.7% at equal turnover, and 2.6% at equal volumes.
_LEAST_TRADED = 0.01
_RUN_AGAIN = "Run your backtests on this folder again."


def naming(
    code: str, text: str, tickers: Sequence[str], most: int = MOST_NAMES, **fields: Any
) -> Diagnostic:
    """``text``, followed by the first of ``tickers``."""
    return Diagnostic(code, f"{text}: {some_of(tickers, most)}.", tuple(tickers), **fields)


def new_tickers(
    record: Record, members: MemberList, listings: Mapping[str, Listing]
) -> dict[str, str]:
    """The folder's tickers that must change, known by comparing its prices with Yahoo's.

    A renamed member takes its new symbol. A company whose symbol is now that of another member
    gets a retired one.
    """
    stocks, stored, current = _stocks(listings), record.prices, record.members.keys()
    intact = {t for t in stored.keys() & stocks.keys() if are_one_history(stored[t], stocks[t])}
    # Two classes of one company's shares move alike too, but a new class has a new date.
    possible = [
        symbol
        for symbol, added in members.added.items()
        if symbol in stocks
        and symbol not in (current & intact)
        and (added is None or (record.close and added <= record.close))
    ]
    changes = {}
    for ticker in sorted((current & stored.keys()) - (intact & members.added.keys())):
        heirs = [symbol for symbol in possible if are_one_history(stored[ticker], stocks[symbol])]
        if len(heirs) > 1:
            heirs.sort(key=lambda symbol: _distance(stored[ticker], stocks[symbol]))
        for heir in heirs[:1]:
            changes[ticker] = heir
            possible.remove(heir)
    for ticker, bars in stored.items():
        is_taken = ticker in members.added and ticker in stocks and ticker not in intact
        if ticker not in changes and (is_taken or ticker in changes.values()):
            changes[ticker] = retired(ticker, bars.index[-1])
    return changes


def rename(record: Record, changes: Mapping[str, str]) -> None:
    """Replace each ticker in ``changes``, in every table."""

    def new(ticker: str) -> str:
        return changes.get(ticker, ticker)

    def moved(stay: Stay) -> Stay:
        ticker = new(stay.ticker)
        if ticker == stay.ticker:
            return set_apart(stay) if stay.end and ticker in changes.values() else stay
        if stay.is_current and not is_retired(ticker):
            return replace(stay, ticker=ticker, symbols=(ticker, *stay.symbols))
        return replace(stay, ticker=ticker)

    record.stays = [moved(stay) for stay in record.stays]
    record.prices = {new(ticker): bars for ticker, bars in record.prices.items()}
    record.sectors = record.sectors.assign(ticker=record.sectors["ticker"].map(new))
    record.weights = record.weights.assign(ticker=record.weights["ticker"].map(new))
    record.guessed_sectors = frozenset(map(new, record.guessed_sectors))


def drop_doubles(record: Record, history: list[Stay], published: list[Stay]) -> list[Diagnostic]:
    """Drop the stored stays that now turn out to be a member's own, under an earlier symbol."""
    entries = {(stay.ticker, stay.start) for stay in history}
    renamed = [stay for stay in record.stays if stay.is_current and len(stay.symbols) > 1]
    doubles = {
        stay: member.ticker
        for member in renamed
        for stay in record.stays
        if (symbol := stay.symbols[0]) in member.symbols[1:]
        and stay.end
        and member.start <= stay.start + SAME_EVENT
        # The history has it, and yet it is no published stay, so a chain of renames took it in.
        and (symbol, stay.start) in entries
        and not any(other.symbols[0] == symbol and other.coincides(stay) for other in published)
        and (stay.ticker not in record.prices or member.ticker in record.prices)
    }
    record.stays = [stay for stay in record.stays if stay not in doubles]
    shown = {stay.ticker: new for stay, new in doubles.items() if stay.lasts_past(record.start)}
    if not shown:
        return []
    record.drop_prices(shown.keys() - record.tickers)
    text = (
        "The folder counted these companies twice, and now has each under today's symbol alone: "
        f"{some_of((f'{old} is {new}' for old, new in shown.items()), MOST_NAMES)}."
    )
    return [Diagnostic("another-company", text, tuple(shown), own_remedy=_RUN_AGAIN)]


def add_prices(
    record: Record, members: MemberList, listings: Mapping[str, Listing]
) -> list[Diagnostic]:
    """Add Yahoo's bars, and drop all that are not those of the stay's company.

    That company is no fund, began to trade before its stay, and traded as a member does.
    """
    stocks = _stocks(listings)
    peers = {symbol: _traded(stocks[symbol]) for symbol in members.added if symbol in stocks}
    usual = pd.DataFrame(peers).median(axis=1)
    # Old companies' histories at Yahoo begin where its data does, which is by the fund's first day.
    fund = listings.get(MARKET_FUND)
    complete_from = (fund and fund.first_trade) or FIRST_DAY

    def verdict(stay: Stay) -> Literal["fits", "too small", "other", "unpriced"]:
        stored, listing = record.prices.get(stay.ticker), listings.get(stay.ticker)
        if stay.end is None:
            return "fits"
        if stored is None or (bars := _during(stay, stored)).empty:
            if listing is None:
                return "unpriced"
            since = max(stay.start, complete_from) + SAME_EVENT
            if stay.ticker not in stocks or (listing.first_trade or since) > since:
                return "other"
            bars = _during(stay, listing.bars)
        return "unpriced" if bars.empty else "too small" if is_too_small(bars, usual) else "fits"

    verdicts = {stay: verdict(stay) for stay in record.stays if stay.lasts_past(record.start)}
    owned, small, other = (
        {stay.ticker for stay, found in verdicts.items() if found == wanted}
        for wanted in ("fits", "too small", "other")
    )
    said = []
    if small:
        text = (
            "Under these former members' symbols is a stock that traded far too little to be in "
            "the S&P 500, so they count as members without prices"
        )
        remedy = _RUN_AGAIN if small & record.prices.keys() else None
        said.append(naming("another-company", text, sorted(small), len(small), own_remedy=remedy))
    if other:
        text = "Former members without prices, as their symbol is now a fund's or a newer stock's"
        said.append(naming("another-company", text, sorted(other), own_level="detail"))
    shared = owned & (stocks.keys() | small)
    record.stays = [
        set_apart(stay) if stay.ticker in shared and verdicts.get(stay, "fits") != "fits" else stay
        for stay in record.stays
    ]
    record.drop_prices(small - owned)
    record.prices = continued(record.prices, {t: stocks[t] for t in owned & stocks.keys()})
    return said


def add_sectors(record: Record, sectors: Mapping[str, str], unanswered: Collection[str]) -> None:
    """Add today's ``sectors``, and drop the prices of stocks that have none.

    A stock's first sector stands for its whole past. A change is dated by the close at which it
    was first seen. Those that are ``unanswered`` get a guess: to drop every former member because
    a server failed would flatter a backtest far more.
    """
    rows = record.sectors[~record.sectors["ticker"].isin(record.guessed_sectors & sectors.keys())]
    known = dict(rows[["ticker", "sector"]].to_numpy()) | dict(sectors)
    guesses = likely_sectors(record.prices, set(unanswered) - known.keys(), known)
    guessed = (record.guessed_sectors - sectors.keys()) | guesses.keys()
    sectors = {**sectors, **guesses}
    todays = rows["ticker"].map(sectors).fillna(rows["sector"])
    moved = rows["end"].isna() & (todays != rows["sector"])
    starts = dict.fromkeys(sorted(sectors.keys() & record.prices.keys() - set(rows["ticker"])))
    starts |= dict.fromkeys(rows["ticker"][moved], record.close)
    rows = rows.assign(end=rows["end"].mask(moved, record.close))
    kept = rows[rows["start"] != rows["end"]].to_numpy().tolist()
    new = [[ticker, sectors[ticker], start, None] for ticker, start in starts.items()]
    record.sectors = pd.DataFrame(kept + new, columns=rows.columns).astype(rows.dtypes)
    placed = set(record.sectors["ticker"])
    record.drop_prices(record.prices.keys() - placed)
    record.guessed_sectors = frozenset(guessed & placed)


def likely_sectors(
    prices: Mapping[str, pd.DataFrame], tickers: Collection[str], known: Mapping[str, str]
) -> dict[str, str]:
    """For each ticker, the sector of the stock that it moves most like, apart from the market."""
    if not tickers:
        return {}
    returns = np.log(pd.DataFrame({t: bars["adj_close"] for t, bars in prices.items()})).diff()
    peers = [ticker for ticker in returns if ticker in known]
    own = returns.sub(returns[peers].mean(axis=1), axis=0).fillna(0.0)
    own /= np.linalg.norm(own, axis=0).clip(min=1e-12)
    likeness = own[peers].T @ own[sorted(tickers)]
    return {ticker: known[peer] for ticker, peer in likeness.idxmax().items()}


def continued(
    stored: Mapping[str, pd.DataFrame], fresh: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """The bars of each name in either, `spliced` if it is in both."""
    both = {name: spliced(stored[name], fresh[name]) for name in stored.keys() & fresh.keys()}
    return {**stored, **fresh, **both}


def _stocks(listings: Mapping[str, Listing]) -> dict[str, pd.DataFrame]:
    return {symbol: each.bars for symbol, each in listings.items() if each.kind == "EQUITY"}


def _distance(stored: pd.DataFrame, fresh: pd.DataFrame) -> float:
    return (stored["adj_close"] / fresh["adj_close"]).dropna().pct_change().abs().median()


def _during(stay: Stay, bars: pd.DataFrame) -> pd.DataFrame:
    return bars[(bars.index >= stay.start) & (bars.index < stay.end)]


def _traded(bars: pd.DataFrame) -> pd.Series:
    """The value traded each day. yfinance gives 0 also for a volume that is not known."""
    return bars["adj_close"] * bars["volume"].where(bars["volume"] > 0)


def is_too_small(bars: pd.DataFrame, usual: pd.Series) -> bool:
    """Whether on most days it did not trade, or traded a sliver of the ``usual`` value.

    A fall in price is no sign: members fail, and leaving them out would flatter a backtest.
    """
    idle = (bars["volume"] == 0) & (bars["adj_close"].diff() == 0)
    share = (_traded(bars) / usual).dropna()
    return bool(idle.mean() > 0.5 or (len(share) and share.median() < _LEAST_TRADED))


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
