"""Which supplied index is the market's and which each sector's."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.folder.subsets_table import alike
from zipline_ssd.data.sector_names import gics_sector, is_market_name
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.options import how_to_set
from zipline_ssd.data.tickers import (
    bare_symbol,
    is_currency_or_future,
    is_index_symbol,
    loose_key,
)
from zipline_ssd.text import some_of


def indices_among_prices(
    origin: Origin,
    prices: pd.DataFrame,
    levels: pd.DataFrame,
    named: Collection[str],
    listed: Collection[str],
) -> list[str]:
    """The columns of ``prices`` that are indices and not stocks.

    Parameters
    ----------
    levels
        The benchmarks table.
    named
        The symbols that the user has given as the market's or a subset's index.
    listed
        The tickers that the sectors or membership table has as stocks.
    """
    supplied = {loose_key(bare_symbol(symbol)): symbol for symbol in levels.columns}
    outside = [symbol for symbol in named if loose_key(bare_symbol(symbol)) not in supplied]
    wanted = set(replace(origin, notes=[]).match_tickers(outside, prices.columns).values())

    def is_index(ticker: str) -> bool:
        key = loose_key(bare_symbol(ticker))
        if key not in supplied:
            return ticker in wanted or (is_index_symbol(ticker) and ticker not in listed)
        # EW is the equally weighted index of some files, and a company in others.
        may_be_stock = ticker in listed or loose_key(ticker) != loose_key(supplied[key])
        namesake = may_be_stock and not is_index_symbol(ticker)
        return not namesake or _move_together(prices[ticker], levels[supplied[key]])

    found = [ticker for ticker in prices.columns if is_index(ticker)]
    if len(found) == prices.shape[1]:
        raise origin.error(
            f"it has only indices ({some_of(found)}). Add the stocks; to trade funds, list them in "
            "the sectors table and leave them out of the benchmarks."
        )
    if found:
        origin.warn(f"Taken to be indices, which are never bought: {some_of(found, 15)}.")
    rest = [ticker for ticker in prices.columns if ticker not in found]
    quotes = [ticker for ticker in rest if is_currency_or_future(ticker) and ticker not in listed]
    # Without any stocks beside them, they are what the user means to trade.
    if 0 < len(quotes) < len(rest):
        origin.warn(
            f"Taken to be currencies or futures, which are never bought: {some_of(quotes, 15)}."
        )
        return found + quotes
    return found


def _move_together(first: pd.Series, second: pd.Series) -> bool:
    logs = np.log(pd.concat([first, second], axis=1).dropna().abs().to_numpy())
    changes = np.diff(logs, axis=0)
    return bool(np.abs(changes[:, 0] - changes[:, 1]).sum() <= 0.1 * np.abs(changes).sum() / 2)


def match_sectors(origin: Origin, subsets: pd.DataFrame, groups: list[list[str]]) -> dict[str, str]:
    """The supplied index of each sector that has one, sought in each of ``groups`` in turn."""
    symbols = [symbol for group in groups for symbol in group]
    matched = {}
    for sector, given in subsets["benchmark"].items():
        if given:
            matched[sector] = _named(origin, given, symbols, f"The subsets table gives {sector}")
            continue
        found = next(filter(None, (alike(sector, group) for group in groups)), [])
        if len(found) > 1:
            raise origin.error(
                f"{' and '.join(found)} could each be the index of {sector}. Choose in "
                "subsets.csv, with the columns subset and benchmark."
            )
        if found:
            for other in [other for other, symbol in matched.items() if symbol == found[0]]:
                origin.warn(
                    f"{other} and {sector} both have the index {found[0]}. If they are one "
                    "sector, spell them alike."
                )
            matched[sector] = found[0]
    return matched


def match_market(
    origin: Origin, groups: list[list[str]], matched: dict[str, str], unmatched: Collection[str]
) -> str | None:
    """The supplied index of the whole market, if there is one."""
    if wanted := origin.options.market_index:
        symbols = [symbol for group in groups for symbol in group]
        return _named(origin, wanted, symbols, "The option market_index gives the market")
    for rank, group in enumerate(groups):
        known = [symbol for symbol in group if is_market_name(symbol)]
        # An unknown index among the prices, such as ^VIX, is no sign that it is the benchmark.
        spare = [s for s in group if not (rank or s in matched.values() or gics_sector(s))]
        candidates = known or spare
        if len(candidates) > 1:
            raise origin.error(
                f"it is not clear which is the market index, of {some_of(candidates, 12)}. "
                + how_to_set("market_index", candidates[0])
            )
        if candidates:
            if unmatched and not known and matched:
                origin.warn(
                    f"{candidates[0]} was taken for the market index. If it is the index of "
                    f"{some_of(unmatched)}, say so in subsets.csv."
                )
            return candidates[0]
    return None


def _named(origin: Origin, wanted: str, symbols: list[str], who: str) -> str:
    found = origin.match_tickers([wanted], symbols)
    if found.get(wanted) not in symbols:
        raise origin.error(
            f"{who} the index {wanted}, which has no levels here. Add them, or choose from: "
            f"{some_of(symbols, 15) or 'none'}."
        )
    return found[wanted]
