"""How a run sees its market: in our own files, or through zipline's history of any other bundle.

The two feeds have the same public methods, which the first describes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.data.checks import findings_between
from zipline_ssd.data.market import MAX_GAP, Market, Source
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.bars import INDEX_EXCHANGE, benchmark_sid
from zipline_ssd.plugin.ingestions import ingestion_in_use, is_ours, stored_market
from zipline_ssd.plugin.universe import Members, Sectors, Stock, Universe, bearer, sector_label
from zipline_ssd.strategy.schedule import (
    backtest_sessions,
    findings_from,
    market_sessions,
    returns_needed,
)
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import some_of


class StoredFeed:
    """Exact prices, membership and sectors from our own files in the ingestion.

    zipline rounds its prices to thousandths, and loses the end dates of its own mappings.
    """

    to_change_index = (
        "To use another, put its levels in the data's benchmarks table, name it as market_index in "
        "ssd.toml, and ingest again."
    )

    def __init__(self, context: TradingAlgorithm, universe: Universe | None) -> None:
        self._market = market = stored_market(ingestion_in_use(context))
        self._finder, self._universe = context.asset_finder, universe
        if context.trading_calendar.name != market.calendar:
            raise DataError(
                f"The bundle trades on the calendar {market.calendar}, and this run uses "
                f"{context.trading_calendar.name}. Add --trading-calendar {market.calendar} to "
                f"zipline run, or trading_calendar=zipline.get_calendar({market.calendar!r}) to "
                "run_algorithm."
            )
        self._finder.retrieve_all(self._finder.sids)  # One query fills its cache for the run.
        self.source = market.source
        self.benchmark = self._finder.retrieve_asset(benchmark_sid(market))
        self.sector_symbols = market.subsets["benchmark"].to_dict()
        levels = pd.concat([market.benchmark, market.sector_indices], axis=1).ffill()
        self._index_returns = (levels / levels.shift() - 1).to_numpy()

    def run_sessions(
        self, settings: Settings, start: pd.Timestamp, end: pd.Timestamp
    ) -> pd.DatetimeIndex:
        """The sessions from ``start`` to ``end``. Raises if the data cannot serve them."""
        sessions = market_sessions(self._market, settings, start, end)
        if self.benchmark.start_date >= sessions[0]:
            raise DataError(
                f"zipline's calendar starts on {self.benchmark.start_date:%Y-%m-%d}. Start the run "
                "after that."
            )
        return sessions

    def has_prices(self, day: pd.Timestamp, data: Any) -> bool:
        return bool(self._market.prices.loc[day].notna().any())

    def window_on(self, day: pd.Timestamp, data: Any, settings: Settings) -> Window:
        """What a decision at the close of ``day`` may know."""
        # The membership stays whole, as the index's weights rest on it.
        allowed: np.ndarray | bool = True
        if self._universe is not None:
            members = map(self.ticker, self._universe.members_on(day))
            allowed = self._market.prices.columns.isin(members)
        return Window(self._market, day, settings.lookback, allowed, exclude=settings.exclude)

    def findings(self, sessions: pd.DatetimeIndex, data: Any, lookback: int) -> list[Diagnostic]:
        """At the last of a run's ``sessions``: what is doubtful since its first lookback began."""
        return findings_from(self._market, lookback, sessions[0], sessions[-1])

    def ticker(self, asset: Equity) -> str:
        return asset.asset_name

    def assets(self, tickers: Iterable[str]) -> list[Equity]:
        """zipline's assets for tickers of the latest window."""
        return self._finder.retrieve_all(self._market.prices.columns.get_indexer(tickers).tolist())

    def closes_since(self, first: pd.Timestamp, day: pd.Timestamp, data: Any) -> pd.DataFrame:
        """By ticker, from the decision on ``first`` to ``day``."""
        return self._market.prices.loc[first:day]

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        """The day's return of the market index, and of each sector's."""
        market, *sectors = self._index_returns[self._market.sessions.get_loc(day)].tolist()
        return market, dict(zip(self.sector_symbols, sectors, strict=True))

    def risk_free(self, day: pd.Timestamp) -> float:
        rates = self._market.risk_free
        return float("nan" if rates is None else rates.at[day])


class HistoryFeed:
    """Builds a small market for each decision, from what zipline knows at that close."""

    to_change_index = "To use another, give it to Rebalancer as benchmark."

    def __init__(
        self,
        context: TradingAlgorithm,
        universe: Universe,
        benchmark: Stock,
        sector_benchmarks: Mapping[Any, Stock],
        needs_sector_indices: bool,
    ) -> None:
        self._universe, self._calendar = universe, context.trading_calendar
        self._needs_sector_indices = needs_sector_indices
        # An index must last the run, so its symbol is the one of the run's end.
        self._finder, end = context.asset_finder, context.sim_params.end_session
        self.benchmark = bearer(self._finder, benchmark, end)
        self._indices = {
            sector_label(name): bearer(self._finder, symbol, end)
            for name, symbol in sector_benchmarks.items()
        }
        self._all_indices = list(dict.fromkeys([self.benchmark, *self._indices.values()]))
        self._tickers: dict[Equity, str] = {}
        self._taken: set[str] = set()
        self._members: dict[pd.Timestamp, list[Equity]] = {}
        self.sector_symbols = {name: asset.symbol for name, asset in self._indices.items()}
        name = ingestion_in_use(context).parent.name
        self.source = Source(name, has_membership=universe.changes_over_time)
        known = self._calendar.sessions
        self._sessions = known[
            known.slice_indexer(self.benchmark.start_date, self.benchmark.end_date)
        ]

    def run_sessions(
        self, settings: Settings, start: pd.Timestamp, end: pd.Timestamp
    ) -> pd.DatetimeIndex:
        return backtest_sessions(self._sessions, settings.lookback, start, end)

    def has_prices(self, day: pd.Timestamp, data: Any) -> bool:
        members = (each for each in self._universe.members_on(day) if each not in self._all_indices)
        listed = [each for each in members if each.start_date <= day <= each.end_date]
        # Where no member is even listed, the decision is made, to say so.
        return not listed or any(not np.isnan(data.current(each, "close")) for each in listed)

    def window_on(self, day: pd.Timestamp, data: Any, settings: Settings) -> Window:
        members = self._members[day] = [
            asset
            for asset in self._universe.members_on(day)
            if asset not in self._all_indices and asset.exchange != INDEX_EXCHANGE
        ]
        pairs = [
            (self.ticker(each), name) for each, name in self._universe.sectors_on(day, members)
        ]
        names = list(dict.fromkeys([*self._indices, *sorted(name for _, name in pairs)]))
        unmatched = [name for name in names if name not in self._indices]
        if unmatched and self._needs_sector_indices:
            raise DataError(
                f"On {day:%Y-%m-%d} these sectors have no index: {some_of(unmatched)}. Add them "
                "to sector_benchmarks, or set model to standard."
            )
        wanted = returns_needed(settings, len(names)) + 1 + MAX_GAP
        bars = min(wanted, self._sessions.get_loc(day) + 1)
        # This market has one day's members only, so the bundle is asked first.
        barred = []
        for symbol in settings.exclude or ():
            try:
                asset = bearer(self._finder, symbol, day)
                barred += [self.ticker(asset)] if asset in members else []
            except DataError:
                barred.append(symbol)
        market = self._history(data, bars, members, pairs, names)
        return Window(market, day, settings.lookback, exclude=barred)

    def findings(self, sessions: pd.DatetimeIndex, data: Any, lookback: int) -> list[Diagnostic]:
        stocks = list(dict.fromkeys(each for listed in self._members.values() for each in listed))
        market = self._history(data, lookback + len(sessions), stocks, [], list(self._indices))
        listed = np.zeros(market.prices.shape, dtype=bool)
        for day, members in self._members.items():
            listed[market.sessions.get_loc(day) :] = pd.Index(stocks).isin(members)
        # A list of symbols does not claim that a stock was a member before it began, or after.
        for column, stock in enumerate(stocks):
            listed[:, column] &= market.sessions >= stock.start_date
            listed[:, column] &= market.sessions <= stock.end_date
        market = replace(market, members=market.members & listed)
        dividends = Diagnostic(
            "dividends-unknown",
            f"The bundle does not say whether {self.benchmark.symbol} includes dividends",
            own_remedy="If only the stocks do, the strategy is flattered by about the dividend "
            "yield. Give Rebalancer a benchmark that has them, such as a fund's adjusted closes.",
        )
        return [*findings_between(market, market.sessions[0], sessions[-1]), dividends]

    def _history(
        self,
        data: Any,
        bars: int,
        stocks: list[Equity],
        pairs: list[tuple[str, str]],
        names: list[str],
    ) -> Market:
        """The last ``bars`` closes as a market. ``pairs`` puts tickers in the sectors ``names``."""
        closes = data.history([*stocks, *self._all_indices], "close", bars, "1d")
        prices = closes[stocks].set_axis([self.ticker(asset) for asset in stocks], axis=1)
        levels = {name: closes[asset] for name, asset in self._indices.items()}
        subsets = pd.DataFrame(np.nan, names, ["benchmark", "target", "lower", "upper"])
        return Market(
            prices=prices,
            members=pd.DataFrame(True, prices.index, prices.columns),
            sectors=pd.DataFrame(pairs, columns=["ticker", "sector"]).assign(
                start=pd.NaT, end=pd.NaT
            ),
            benchmark=closes[self.benchmark].rename(self.benchmark.symbol),
            sector_indices=pd.DataFrame(levels, prices.index, names, dtype=float),
            subsets=subsets.assign(benchmark=[self.sector_symbols.get(name) for name in names]),
            source=self.source,
            calendar=self._calendar.name,
        )

    def ticker(self, asset: Equity) -> str:
        if asset not in self._tickers:
            # Symbols are reused over the years.
            suffix = f" ({asset.sid})" if asset.symbol in self._taken else ""
            self._tickers[asset] = asset.symbol + suffix
            self._taken.add(asset.symbol)
        return self._tickers[asset]

    def assets(self, tickers: Iterable[str]) -> list[Equity]:
        by_ticker = {ticker: asset for asset, ticker in self._tickers.items()}
        return [by_ticker[ticker] for ticker in tickers]

    def closes_since(self, first: pd.Timestamp, day: pd.Timestamp, data: Any) -> pd.DataFrame:
        bars = self._sessions.get_loc(day) - self._sessions.get_loc(first) + 1
        return data.history(self._members[first], "close", bars, "1d").rename(columns=self.ticker)

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        before, now = data.history(self._all_indices, "price", 2, "1d").to_numpy()
        returns = dict(zip(self._all_indices, (now / before - 1).tolist(), strict=True))
        sectors = {name: returns[asset] for name, asset in self._indices.items()}
        return returns[self.benchmark], sectors

    def risk_free(self, day: pd.Timestamp) -> float:
        return np.nan


Feed: TypeAlias = StoredFeed | HistoryFeed


def choose_feed(
    context: TradingAlgorithm,
    model: str,
    universe: Members | None,
    sectors: Sectors | None,
    benchmark: Stock | None,
    sector_benchmarks: Mapping[Any, Stock] | None,
) -> Feed:
    """zipline's history if the user describes a whole market, and otherwise our stored one."""
    described = sectors is not None or (universe is not None and model == "standard")
    if benchmark is not None and (described or not is_ours(ingestion_in_use(context))):
        indices = {} if sector_benchmarks is None else sector_benchmarks
        stocks = Universe(context, universe, sectors)
        return HistoryFeed(context, stocks, benchmark, indices, model == "subset")
    if benchmark is None and (sectors is not None or sector_benchmarks is not None):
        raise DataError("With sectors of your own, also give Rebalancer a benchmark, like 'SPY'.")

    feed = StoredFeed(context, None if universe is None else Universe(context, universe, None))
    if benchmark is not None:
        own, given = feed.benchmark, getattr(benchmark, "symbol", benchmark)
        if str(given).upper() != own.symbol or sector_benchmarks is not None:
            raise DataError(
                f"This bundle has its own indices, and its market index is {feed.ticker(own)}. "
                f"{feed.to_change_index} Rebalancer's benchmark and sector_benchmarks are for "
                "a run that is also given its sectors."
            )
    return feed
