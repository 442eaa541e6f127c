"""The dates that a market can serve, and those on which a run decides."""

from datetime import timedelta

import numpy as np
import pandas as pd

from zipline_ssd.data.checks import findings_between
from zipline_ssd.data.market import MAX_GAP, DateLike, Market, as_day
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.index_weights import fitted_changes
from zipline_ssd.strategy.settings import Settings, uses_index_weights
from zipline_ssd.strategy.window import MOST_RETURNS

_FREQUENCIES = {"monthly": "M", "quarterly": "Q"}
_DAY = timedelta(days=1)
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def decision_days(
    sessions: pd.DatetimeIndex, rebalance: str | int, offset: int = 0, market: Market | None = None
) -> pd.DatetimeIndex:
    """The first of a run's ``sessions``, then those of the schedule, ``offset`` sessions later.

    A schedule of every n sessions counts from session ``offset`` modulo n, so that none is
    skipped. The last session is never one: its orders could not fill within the run. A day on which
    the ``market`` has no price passes its decision to the next that has.
    """
    if isinstance(rebalance, int):
        due = np.arange(offset % rebalance, len(sessions), rebalance)
    else:
        weeks = f"W-{last_weekday(sessions)}"
        periods = sessions.to_period(_FREQUENCIES.get(rebalance, weeks))
        due = np.flatnonzero(periods[1:] != periods[:-1]) + offset
    due = np.union1d([0], due)
    days = sessions[:-1]
    rows = np.arange(len(days))
    if market is not None:
        rows = rows[~np.isnan(market.prices.loc[days[0] : days[-1]].to_numpy()).all(axis=1)]
    places = np.unique(rows.searchsorted(due[due >= 0]))
    return days[rows[places[places < len(rows)]]]


def sessions_missed(sessions: pd.DatetimeIndex, day: pd.Timestamp) -> int:
    """How many days of the trading week follow the last of ``sessions``, up to ``day``."""
    after, until = sessions[-1].date() + _DAY, day.date() + _DAY
    return int(np.busday_count(after, until, _trading_week(sessions)))


def last_weekday(sessions: pd.DatetimeIndex) -> str:
    """The day that ends the week: Sunday, unless the market is open then and closed before."""
    counts = np.bincount(sessions.dayofweek, minlength=7)
    closed = [day for day in (6, 5, 4) if counts[day] <= counts.max() / 20]
    return _WEEKDAYS[closed[0] if closed else 6]


def run_sessions(
    sessions: pd.DatetimeIndex,
    lookback: int,
    start: DateLike | None = None,
    end: DateLike | None = None,
    history: tuple[int, str] | None = None,
) -> pd.DatetimeIndex:
    """The part of the data's ``sessions`` that a run covers: by default, as much as it can.

    ``history`` is the row of the first possible decision and what sets it, if not the lookback.
    """
    if len(sessions) <= lookback:
        raise DataError(
            f"A lookback of {lookback} returns needs {lookback + 1} closes, and the data has "
            f"{len(sessions)}. Supply more history, or set a shorter lookback."
        )
    row, lacking = history or (lookback, f"a lookback of {lookback} returns")
    if row >= len(sessions):
        raise DataError(
            f"No date has enough history for {lacking}. Supply more, or set a shorter lookback."
        )
    earliest, latest = sessions[row], sessions[-1]
    first = earliest if start is None else as_day(start, "start")
    last = latest if end is None else as_day(end, "end")
    # The weekend before the first possible session starts a run on that session.
    if first <= sessions[row - 1]:
        raise DataError(
            f"{first:%Y-%m-%d} has too little history for {lacking}. The first possible date is "
            f"{earliest:%Y-%m-%d}: use that or a later one, or supply earlier data."
        )
    if sessions_missed(sessions, max(first, last)) > 0:
        raise DataError(
            f"{max(first, last):%Y-%m-%d} is past the end of the data, {latest:%Y-%m-%d}. Use "
            "that date or an earlier one, or supply newer prices."
        )
    covered = sessions[sessions.slice_indexer(first, last)]
    if covered.empty:
        raise DataError(
            f"There is no trading day from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Give a start "
            "that is not after the end, with a trading day between them."
        )
    return covered


def backtest_sessions(
    sessions: pd.DatetimeIndex,
    lookback: int,
    start: DateLike | None,
    end: DateLike | None,
    history: tuple[int, str] | None = None,
) -> pd.DatetimeIndex:
    """``run_sessions``, if they are enough to earn a return."""
    covered = run_sessions(sessions, lookback, start, end, history)
    if len(covered) < 2:
        raise DataError(
            f"A backtest needs two trading days, and {covered[0]:%Y-%m-%d} is the only one. "
            "Widen the dates, or set a shorter lookback."
        )
    return covered


def _trading_week(sessions: pd.DatetimeIndex) -> np.ndarray:
    """For Monday to Sunday, whether the market opens then, going by its latest ``sessions``."""
    counts = np.bincount(sessions[-60:].dayofweek, minlength=7)
    if len(sessions) < 10 and not counts[5:].any():
        return np.arange(7) < 5
    # Some exchanges open on a weekend now and then.
    return counts > counts.max() / 3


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
