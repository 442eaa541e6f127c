"""What looks wrong in a market: for ``check`` over all of it, and for reports over their dates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.gaps import days_without, iso_dates, not_daily, stale_prices
from zipline_ssd.data.jumps import find_jumps
from zipline_ssd.data.market import Market
from zipline_ssd.data.tickers import is_index_symbol
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.text import counted

# zipline's daily bars hold thousandths of a price, and volumes, as unsigned 32-bit integers.
BAR_PRICES = (0.0005, 4_294_967)
BAR_VOLUME = 2**32 - 1


def find_suspects(market: Market) -> dict[str, list[Diagnostic]]:
    """Likely unadjusted splits, stale prices, members without prices and the like, by code.

    Nothing is changed: some of what is found will be real market events.
    """
    cases: dict[str, list[Diagnostic]] = {}
    for finding in (*_suspects(market, *market.sessions[[0, -1]]), *_never_priced(market.prices)):
        cases.setdefault(finding.code, []).append(finding)
    return cases


def findings_between(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> list[Diagnostic]:
    """All that reading or checking ``market`` finds from ``first`` to ``last``, or with no date.

    What the flags of its `Source` say is not repeated.
    """
    first, last = pd.Timestamp(first), pd.Timestamp(last)
    found = [
        *price_coverage(market, first.year, last.year),
        *_touching(market.source.findings, first, last),
        *_index_gaps(market, first, last),
        *_suspects(market, first, last),
    ]
    # A member's halt is a gap, and days without prices too. The later of the two is kept.
    once = {finding.text: finding for finding in found}
    return [_placed(finding, market.members) for finding in once.values()]


def price_coverage(market: Market, first: int = 0, last: int = 9999) -> list[Diagnostic]:
    """The share of the members that had prices in these years, if the data lacks some."""
    shares = {year: share for year, share in market.source.priced_members if first <= year <= last}
    if min(shares.values(), default=1) == 1:
        return []
    # Rounding must not make 100% of less.
    years = (
        f"{min(share, 0.999) if share < 1 else 1:.1%} in {year}" for year, share in shares.items()
    )
    return [
        Diagnostic(
            "share-of-members-with-prices",
            ", ".join(years),
            first=f"{min(shares)}-01-01",
            last=f"{max(shares)}-12-31",
            size=1 - min(shares.values()),
        )
    ]


def _suspects(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> Iterator[Diagnostic]:
    rows = market.sessions.slice_indexer(first, last)
    prices, indices = market.prices.iloc[rows], _indices(market)
    if prices.empty:
        return
    yield from _touching(find_jumps(market.prices), first, last)
    for jump in _touching(find_jumps(indices), first, last):
        yield replace(jump, code="jumps-in-an-index")
    yield from not_daily(prices)
    yield from not_daily(indices.iloc[rows])
    yield from stale_prices(prices)
    priced = market.prices.notna().to_numpy()
    # A day on which nothing has a price is one gap, and not one in each stock.
    blank = prices.isna().all(axis=1)
    for gap in days_without(blank.to_frame("All stocks"), "gaps-in-prices"):
        yield replace(gap, tickers=())
    lacking = prices.isna() & ~blank.to_numpy()[:, None]
    yield from days_without(lacking & market.members.iloc[rows], "members-without-prices")
    begun = np.logical_or.accumulate(priced)
    unfinished = np.logical_or.accumulate(priced[::-1])[::-1]
    yield from days_without(lacking & (begun & unfinished)[rows], "gaps-in-prices")
    yield from _touching(list(_thin_last_day(market.prices)), first, last)
    yield from _odd_targets(market)
    for ticker in filter(is_index_symbol, prices.columns):
        yield Diagnostic("funds-among-the-stocks", ticker, (ticker,))
    yield from _out_of_range(prices, None if market.volumes is None else market.volumes.iloc[rows])


def _placed(finding: Diagnostic, members: pd.DataFrame) -> Diagnostic:
    """``finding``, marked if its stock was no member on its dates or at the close before."""
    if len(finding.tickers) != 1 or finding.tickers[0] not in members or finding.first is None:
        return finding
    start, end = members.index.searchsorted([finding.first, finding.last or finding.first])
    inside = members[finding.tickers[0]].to_numpy()[max(start - 1, 0) : end + 1]
    return finding if inside.any() else replace(finding, outside_index=True)


def _touching(
    findings: Sequence[Diagnostic], first: pd.Timestamp, last: pd.Timestamp
) -> list[Diagnostic]:
    start, end = iso_dates(pd.DatetimeIndex([first, last]))
    return [
        each for each in findings if (each.first or start) <= end and (each.last or end) >= start
    ]


def _indices(market: Market) -> pd.DataFrame:
    """Every index's levels, by its symbol."""
    sectors = market.sector_indices.rename(columns=market.subsets["benchmark"].to_dict())
    levels = pd.concat([market.benchmark, sectors], axis=1)
    return levels.loc[:, ~levels.columns.duplicated()]


def _index_gaps(market: Market, first: pd.Timestamp, last: pd.Timestamp) -> Iterator[Diagnostic]:
    levels = _indices(market).drop(columns=list(market.source.built_indices), errors="ignore")
    missing = (levels.isna() & levels.notna().cummax()).loc[first:last]
    return days_without(missing, "index-levels-carried-forward")


def _thin_last_day(prices: pd.DataFrame) -> Iterator[Diagnostic]:
    before, last = prices.iloc[-2:].count(axis=1).iloc[[0, -1]]
    if last < 0.8 * before:
        (day,) = iso_dates(prices.index[-1:])
        case = f"{counted(last, 'close')} on {day}, after {before:,} the day before"
        yield Diagnostic("a-thin-last-day", case, (), day, day)


def _odd_targets(market: Market) -> Iterator[Diagnostic]:
    total = market.subsets["target"].sum(skipna=False)
    disjoint = market.sectors_on(market.sessions[-1])["ticker"].is_unique
    if len(market.subsets) and disjoint and abs(total - 1) > 0.01:
        yield Diagnostic("targets-that-miss-100", f"they sum to {total:.1%}")


def _never_priced(prices: pd.DataFrame) -> Iterator[Diagnostic]:
    for ticker in prices.columns[prices.isna().all()]:
        yield Diagnostic("tickers-without-any-price", ticker, (ticker,))


def _out_of_range(prices: pd.DataFrame, volumes: pd.DataFrame | None) -> Iterator[Diagnostic]:
    lowest, highest = prices.min(), prices.max()
    cases = [
        (ticker, f"prices from {lowest[ticker]:g} to {highest[ticker]:g}")
        for ticker in lowest.index[(lowest < BAR_PRICES[0]) | (highest > BAR_PRICES[1])]
    ]
    if volumes is not None:
        most = volumes.max()
        cases += [
            (ticker, f"volumes up to {most[ticker]:,.0f}")
            for ticker in most.index[most > BAR_VOLUME]
        ]
    for ticker, case in cases:
        yield Diagnostic("outside-ziplines-range", f"{ticker} {case}", (ticker,))
