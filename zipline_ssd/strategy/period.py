"""The dates that a market can serve, and its index over them."""

import numpy as np
import pandas as pd

from zipline_ssd.data.checks import findings_between
from zipline_ssd.data.market import MAX_GAP, DateLike, Market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index.history import MOST_RETURNS
from zipline_ssd.strategy.index.implied import fitted_changes
from zipline_ssd.strategy.schedule import backtest_sessions
from zipline_ssd.strategy.settings import Settings, uses_index_weights


def market_sessions(
    market: Market, settings: Settings, start: DateLike | None = None, end: DateLike | None = None
) -> pd.DatetimeIndex:
    """The sessions of a backtest: by default from the first possible decision to the last close."""
    history = _history(market, settings)
    sessions = backtest_sessions(market.sessions, settings.lookback, start, end, history)
    if market.prices.loc[sessions[0] : sessions[-2]].isna().all(axis=None):
        raise DataError(
            f"No stock has a price from {sessions[0]:%Y-%m-%d} to {sessions[-2]:%Y-%m-%d}. Widen "
            "the dates, or supply the prices."
        )
    missing = sessions[market.benchmark.ffill(limit=MAX_GAP).loc[sessions].isna()]
    if len(missing):
        last = market.benchmark.loc[: missing[0]].last_valid_index()
        raise DataError(
            f"The market index {market.benchmark.name} has no level for more than {MAX_GAP} "
            f"sessions after {last:%Y-%m-%d}, so a run cannot be compared with it. Supply the "
            "missing levels, or end the run on that date."
        )
    return sessions


def returns_needed(settings: Settings, sectors: int) -> int:
    """How many past returns a decision can use, for a feed that fetches them each time."""
    estimates = uses_index_weights(settings) or settings.targets == "implied"
    return max(settings.lookback, fitted_changes(sectors), MOST_RETURNS * estimates)


def index_returns(market: Market, sessions: pd.DatetimeIndex) -> pd.Series:
    """The market index's returns over what ``market_sessions`` gave, from the second on."""
    levels = market.benchmark.ffill().loc[sessions]
    return (levels / levels.shift() - 1).iloc[1:]


def findings_from(
    market: Market, lookback: int, first: pd.Timestamp, last: pd.Timestamp
) -> list[Diagnostic]:
    """What is doubtful from the window of a decision on ``first`` to ``last``."""
    opening = market.sessions[max(market.sessions.get_loc(first) - lookback, 0)]
    return findings_between(market, opening, last)


def _history(market: Market, settings: Settings) -> tuple[int, str]:
    """The row of the first possible decision, and what is lacking before it."""
    lookback, name = settings.lookback, market.benchmark.name
    supplied = name not in market.source.built_indices
    in_window = supplied and (
        settings.model == "standard" or settings.max_tracking_error is not None
    )
    row, lacking = max(
        (lookback, f"a lookback of {lookback} returns"),
        (_first((market.members & market.prices.notna()).any(axis=1)), "the index's membership"),
        (_first(market.benchmark.notna()) + lookback * in_window, f"the market index {name}"),
        key=lambda need: need[0],
    )
    if settings.model == "subset" and row < len(market.sessions):
        # A sector that is founded later does not hold up the start.
        present = set(market.sectors_on(market.sessions[row])["sector"])
        for sector, symbol in market.subsets["benchmark"].items():
            ready = _first(market.sector_indices[sector].notna()) + lookback
            if sector in present and symbol not in market.source.built_indices and ready > row:
                row, lacking = ready, f"the index {symbol}"
    return row, lacking


def _first(flags: pd.Series) -> int:
    return int(np.argmax(flags.to_numpy())) if flags.any() else len(flags)
