"""One of our own bundles as a feed."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.plugin.bars import benchmark_sid
from zipline_ssd.plugin.feeds.feed import ingestion_in_use
from zipline_ssd.plugin.feeds.universe import Universe
from zipline_ssd.plugin.ingestions import is_ours, not_ours, stored_market
from zipline_ssd.strategy.schedule import findings_from, market_sessions
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window


def our_ingestion(context: TradingAlgorithm) -> Path:
    """The running algorithm's ingestion, which must be one of ours."""
    ingestion = ingestion_in_use(context)
    if not is_ours(ingestion):
        raise not_ours(ingestion.parent.name)
    return ingestion


class StoredFeed:
    """Exact prices, membership and sectors from our own files in the ingestion."""

    to_change_index = (
        "To use another, put its levels in the data's benchmarks table, name it as market_index in "
        "ssd.toml, and ingest again."
    )

    def __init__(self, context: TradingAlgorithm, universe: Universe | None) -> None:
        self._market = market = stored_market(our_ingestion(context))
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
        # The membership stays whole, as the index's weights rest on it.
        allowed: np.ndarray | bool = True
        if self._universe is not None:
            members = map(self.ticker, self._universe.members_on(day))
            allowed = self._market.prices.columns.isin(members)
        return Window(self._market, day, settings.lookback, allowed, exclude=settings.exclude)

    def findings(self, sessions: pd.DatetimeIndex, data: Any, lookback: int) -> list[Diagnostic]:
        return findings_from(self._market, lookback, sessions[0], sessions[-1])

    def ticker(self, asset: Equity) -> str:
        return asset.asset_name

    def assets(self, tickers: Iterable[str]) -> list[Equity]:
        return self._finder.retrieve_all(self._market.prices.columns.get_indexer(tickers).tolist())

    def returns_since(self, first: pd.Timestamp, day: pd.Timestamp, data: Any) -> pd.Series:
        prices = self._market.prices.loc[first:day].ffill()
        return prices.iloc[-1] / prices.iloc[0] - 1

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        market, *sectors = self._index_returns[self._market.sessions.get_loc(day)].tolist()
        return market, dict(zip(self.sector_symbols, sectors, strict=True))

    def risk_free(self, day: pd.Timestamp) -> float:
        rates = self._market.risk_free
        return float("nan" if rates is None else rates.at[day])
