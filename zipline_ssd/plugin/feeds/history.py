"""Any daily bundle as a feed, through zipline's adjusted history."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.data.checks import findings_between
from zipline_ssd.data.market import MAX_GAP, Market, Source
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.bars import INDEX_EXCHANGE
from zipline_ssd.plugin.feeds.feed import ingestion_in_use
from zipline_ssd.plugin.feeds.universe import Stock, Symbols, Universe, sector_label
from zipline_ssd.strategy.schedule import backtest_sessions, returns_needed
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import some_of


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
        self._symbols = symbols = Symbols(context.asset_finder)
        end = context.sim_params.end_session
        self.benchmark = symbols.bearer(benchmark, end)
        self._indices = {
            sector_label(name): symbols.bearer(symbol, end)
            for name, symbol in sector_benchmarks.items()
        }
        self._all_indices = list(dict.fromkeys([self.benchmark, *self._indices.values()]))
        self._tickers: dict[Equity, str] = {}
        self._taken: Counter[str] = Counter()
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
                asset = self._symbols.bearer(symbol, day)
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
        return findings_between(market, market.sessions[0], sessions[-1])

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
            suffix = f" ({asset.sid})" if self._taken[asset.symbol] else ""
            self._tickers[asset] = asset.symbol + suffix
            self._taken[asset.symbol] += 1
        return self._tickers[asset]

    def assets(self, tickers: Iterable[str]) -> list[Equity]:
        by_ticker = {ticker: asset for asset, ticker in self._tickers.items()}
        return [by_ticker[ticker] for ticker in tickers]

    def returns_since(self, first: pd.Timestamp, day: pd.Timestamp, data: Any) -> pd.Series:
        bars = self._sessions.get_loc(day) - self._sessions.get_loc(first) + 1
        prices = data.history(self._members[first], "close", bars, "1d").ffill()
        return (prices.iloc[-1] / prices.iloc[0] - 1).rename(self.ticker)

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        before, now = data.history(self._all_indices, "price", 2, "1d").to_numpy()
        returns = dict(zip(self._all_indices, (now / before - 1).tolist(), strict=True))
        sectors = {name: returns[asset] for name, asset in self._indices.items()}
        return returns[self.benchmark], sectors

    def risk_free(self, day: pd.Timestamp) -> float:
        return np.nan
