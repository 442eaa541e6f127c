"""Any daily bundle as a feed, through zipline's adjusted history."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.data.market import MAX_GAP, Market, Source
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.bars import INDEX_EXCHANGE
from zipline_ssd.plugin.feeds import ingestion_in_use
from zipline_ssd.plugin.universe import Stock, Universe, find_asset
from zipline_ssd.strategy.implied import fitted_changes
from zipline_ssd.strategy.schedule import backtest_sessions
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.text import some_of


def has_unpaid_dividends(context: TradingAlgorithm) -> bool:
    """Whether a dividend of this run has no pay date, as in csvdir. zipline never pays those."""
    run, adjustments = context.sim_params, context.data_portal.adjustment_reader
    query = "SELECT 1 FROM dividend_payouts WHERE ex_date BETWEEN ? AND ? AND pay_date < ex_date"
    span = (run.start_session.timestamp(), run.end_session.timestamp())
    return bool(adjustments and adjustments.conn.execute(query, span).fetchone())


class HistoryFeed:
    """Builds a small market for each decision, from what zipline knows at that close."""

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
        self.benchmark = find_asset(context, benchmark)
        self._indices = {
            str(name): find_asset(context, symbol) for name, symbol in sector_benchmarks.items()
        }
        self._all_indices = list(dict.fromkeys([self.benchmark, *self._indices.values()]))
        self._tickers: dict[Equity, str] = {}
        self._taken: Counter[str] = Counter()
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

    def market_on(self, day: pd.Timestamp, data: Any, lookback: int) -> Market:
        members = [
            asset
            for asset in self._universe.members_on(day)
            if asset not in self._all_indices and asset.exchange != INDEX_EXCHANGE
        ]
        pairs = [(self.ticker(each), name) for each, name in self._universe.sectors_today(members)]
        names = list(dict.fromkeys([*self._indices, *sorted(name for _, name in pairs)]))
        unmatched = [name for name in names if name not in self._indices]
        if unmatched and self._needs_sector_indices:
            raise DataError(
                f"On {day:%Y-%m-%d} these sectors have no index: {some_of(unmatched)}. Add them "
                "to sector_benchmarks, or set model to standard."
            )
        wanted = max(lookback, fitted_changes(len(names))) + 1 + MAX_GAP
        bars = min(wanted, self._sessions.get_loc(day) + 1)
        closes = data.history([*members, *self._all_indices], "close", bars, "1d")
        prices = closes[members].set_axis([self.ticker(asset) for asset in members], axis=1)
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

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        before, now = data.history(self._all_indices, "price", 2, "1d").to_numpy()
        returns = dict(zip(self._all_indices, (now / before - 1).tolist(), strict=True))
        sectors = {name: returns[asset] for name, asset in self._indices.items()}
        return returns[self.benchmark], sectors

    def risk_free(self, day: pd.Timestamp) -> float:
        return np.nan
