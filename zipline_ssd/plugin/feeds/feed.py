"""What the rebalancer needs of any bundle."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.data.market import Source
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.window import Window


class Feed(Protocol):
    """What the rebalancer needs of a bundle. ``to_change_index`` is advice for the user."""

    to_change_index: str
    source: Source
    benchmark: Equity
    sector_symbols: dict[str, str]

    def run_sessions(
        self, settings: Settings, start: pd.Timestamp, end: pd.Timestamp
    ) -> pd.DatetimeIndex:
        """The sessions from ``start`` to ``end``. Raises if the data cannot serve them."""

    def has_prices(self, day: pd.Timestamp, data: Any) -> bool:
        """False if none of the stocks has a close on ``day``."""

    def window_on(self, day: pd.Timestamp, data: Any, settings: Settings) -> Window:
        """What a decision at the close of ``day`` may know."""

    def findings(self, sessions: pd.DatetimeIndex, data: Any, lookback: int) -> list[Diagnostic]:
        """At the last of a run's ``sessions``: what is doubtful since its first lookback began."""

    def ticker(self, asset: Equity) -> str:
        """The market's name for ``asset``."""

    def assets(self, tickers: Iterable[str]) -> list[Equity]:
        """zipline's assets for tickers of the latest window."""

    def returns_since(self, first: pd.Timestamp, day: pd.Timestamp, data: Any) -> pd.Series:
        """By ticker, from the decision on ``first`` to the last close by ``day``."""

    def index_returns(self, day: pd.Timestamp, data: Any) -> tuple[float, dict[str, float]]:
        """The day's return of the market index, and of each sector's."""

    def risk_free(self, day: pd.Timestamp) -> float:
        """The annual rate, or NaN if there is none."""


def ingestion_in_use(context: TradingAlgorithm) -> Path:
    return Path(context.asset_finder.engine.url.database or "").parent
