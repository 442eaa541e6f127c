"""The market's and each sector's index: a supplied one that fits, or else one that is built."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_ssd.data.checks import longest_run, not_daily
from zipline_ssd.data.folder.calendar_fit import listed_days, usual_step
from zipline_ssd.data.folder.constituents.composition import (
    Composition,
    ConstituentTables,
)
from zipline_ssd.data.folder.constituents.sectors import alike
from zipline_ssd.data.folder.prices import read_price_table
from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.data.sector_names import gics_sector, is_market_name
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.options import how_to_set
from zipline_ssd.data.tickers import (
    bare_symbol,
    is_currency_or_future,
    is_index_symbol,
    loose_key,
)
from zipline_ssd.text import some_of


class IndexSet:
    """Hands out each index's levels on the sessions, under a symbol that no stock has.

    Attributes
    ----------
    not_stocks
        The columns of the prices that are indices, currencies or futures.
    used, built
        The market's symbol for each supplied index that it uses; the name of each built one.
    """

    def __init__(
        self, origins: dict[str, ReadContext], prices: pd.DataFrame, tables: ConstituentTables
    ) -> None:
        self.origin = origin = origins["benchmarks"]
        levels = read_price_table(origin).prices if origin.given else prices.iloc[:0, :0]
        named = list(filter(None, [origin.options.market_index, *tables.subsets["benchmark"]]))
        self.not_stocks = _indices_among_prices(
            origins["prices"], prices, levels, named, tables.stocks
        )
        keys = {loose_key(symbol) for symbol in levels.columns}
        extra = [symbol for symbol in self.not_stocks if loose_key(symbol) not in keys]
        self.supplied = levels.join(prices[extra].abs(), how="outer") if extra else levels
        # The benchmarks table is searched before the prices.
        self._own, self._among_prices = list(levels.columns), extra
        self.used: dict[str, str] = {}
        self.built: dict[str, str] = {}

    def choose(self, held: Composition) -> tuple[pd.Series, dict[str, pd.Series]]:
        """The market's index, and each sector's."""
        matched = self._match_sectors(held.subsets)
        symbol = self._match_market(matched, held.subsets.index.drop(list(matched)))

        def levels(name: str, symbol: str | None, spans: pd.DataFrame | None) -> pd.Series:
            if symbol:
                return self._take(symbol, held.prices)
            symbol = self._new_symbol(name, held.prices)
            self.built[symbol] = name
            return held.build(self.origin, name, spans).rename(symbol)

        market, sectors = levels("market", symbol, None), held.sectors.groupby("sector")
        by_sector = {name: levels(name, matched.get(name), spans) for name, spans in sectors}
        self._report(held)
        return market, by_sector

    def _match_sectors(self, subsets: pd.DataFrame) -> dict[str, str]:
        """The supplied index of each sector that has one."""
        matched = {}
        for sector, given in subsets["benchmark"].items():
            if given:
                matched[sector] = self._named(given, f"The subsets table gives {sector}")
            elif found := alike(sector, self._own) or alike(sector, self._among_prices):
                if len(found) > 1:
                    raise self.origin.error(
                        f"{' and '.join(found)} could each be the index of {sector}. Choose in "
                        "subsets.csv, with the columns subset and benchmark."
                    )
                for other in [other for other, symbol in matched.items() if symbol == found[0]]:
                    self.origin.warn(
                        f"{other} and {sector} both have the index {found[0]}. If they are one "
                        "sector, spell them alike."
                    )
                matched[sector] = found[0]
        return matched

    def _match_market(self, matched: dict[str, str], unmatched: pd.Index) -> str | None:
        """The supplied index of the whole market, if there is one."""
        if wanted := self.origin.options.market_index:
            return self._named(wanted, "The option market_index gives the market")
        spare = [s for s in self._own if s not in matched.values() and not gics_sector(s)]
        # An unknown index among the prices, such as ^VIX, is no sign that it is the benchmark.
        own, other = ([*filter(is_market_name, each)] for each in (self._own, self._among_prices))
        found = own or spare or other
        if len(found) > 1:
            raise self.origin.error(
                f"it is not clear which is the market index, of {some_of(found, 12)}. "
                + how_to_set("market_index", found[0])
            )
        if spare and not own and matched and len(unmatched):
            self.origin.warn(
                f"{found[0]} was taken for the market index. If it is the index of "
                f"{some_of(unmatched)}, say so in subsets.csv."
            )
        return found[0] if found else None

    def _named(self, wanted: str, who: str) -> str:
        symbols = self.supplied.columns
        if (found := self.origin.match_tickers([wanted], symbols).get(wanted, "")) not in symbols:
            raise self.origin.error(
                f"{who} the index {wanted}, which has no levels here. Add them, or choose from: "
                f"{some_of(symbols, 15) or 'none'}."
            )
        return found

    def _take(self, symbol: str, prices: pd.DataFrame) -> pd.Series:
        levels = self.supplied[symbol].reindex(prices.index)
        if levels.isna().all():
            first, last = prices.index[[0, -1]].date
            raise self.origin.error(
                f"{symbol} has no level from {first} to {last}, when the stocks have prices. Add "
                "its levels, or remove it so that an index is built."
            )
        if (step := usual_step(levels)) > 1:
            raise self.origin.error(
                f"{symbol} is not daily: it has a level about every {step} sessions. Give one for "
                "each trading day, or remove it so that an index is built."
            )
        if symbol not in self.used:
            self.used[symbol] = symbol
            if symbol in prices.columns:
                self.used[symbol] = self._new_symbol(symbol, prices)
                self.origin.warn(f"{symbol} is a stock too, so the index is {self.used[symbol]}.")
        return levels.rename(self.used[symbol])

    def _report(self, held: Composition) -> None:
        """Note what was built, what went unused, and the gaps in what was supplied."""
        origin, sessions = self.origin, held.prices.index
        if self.built:
            weights = "with equal weights" if held.index_weights is None else "by index_weights"
            # Weights and no indices at all can only mean that the user wants them built.
            intended = held.index_weights is not None and self.supplied.empty
            (origin.tell if intended else origin.warn)(
                f"No index was supplied for {some_of(self.built.values(), 12)}, so each was built "
                f"from its members, {weights}.",
                "built-indices",
            )
            if len(lacking := held.unweighted()):
                origin.warn(f"Members without a weight are in no built index: {some_of(lacking)}.")
        if unused := [symbol for symbol in self.supplied.columns if symbol not in self.used]:
            origin.tell(f"Indices not used: {some_of(unused, 12)}.")
        levels = self.supplied[list(self.used)].dropna(how="all")
        if len(closed := levels.loc[sessions[0] : sessions[-1]].index.difference(sessions)):
            days = listed_days(closed)
            origin.warn(f"Levels on days that are not sessions were left out: {days}.")
        levels = levels.reindex(sessions)
        for sparse in not_daily(levels):
            origin.warn(f"{sparse.text}, so it is not daily. {sparse.remedy}", sparse.code)
        gaps = levels.isna().loc[:, levels.isna().any()]
        by_gaps: dict[str, list[str]] = {}
        for symbol, longest in zip(gaps.columns, longest_run(gaps.to_numpy()), strict=True):
            effect = (
                f"The longest gap is {longest:,} sessions, and only {MAX_GAP} are carried forward"
                if longest > MAX_GAP
                else "The level before, if any, is carried forward"
            )
            days = listed_days(sessions[gaps[symbol]])
            by_gaps.setdefault(f"{days}. {effect}.", []).append(symbol)
        for text, names in by_gaps.items():
            origin.warn(f"No level for {some_of(names)} on {text}", "index-levels-carried-forward")

    def _new_symbol(self, name: str, prices: pd.DataFrame) -> str:
        taken = {*prices.columns, *self.supplied.columns, *self.used.values(), *self.built}
        wanted = re.sub(r"\W+", "_", f"{name} index").strip("_").upper()
        numbered = (wanted if k == 1 else f"{wanted}_{k}" for k in range(1, len(taken) + 2))
        return next(symbol for symbol in numbered if symbol not in taken)


def _indices_among_prices(
    origin: ReadContext,
    prices: pd.DataFrame,
    levels: pd.DataFrame,
    named: Collection[str],
    listed: Collection[str],
) -> list[str]:
    """The columns of ``prices`` that are no stocks, given the benchmarks' ``levels``.

    The user has ``named`` some symbols as indices, and ``listed`` some as members or in a sector.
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
