"""A backtest without zipline: the same decisions and fills, with fractional shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_ssd.data.market import DateLike, Market, check_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.statistics import paper_statistics
from zipline_ssd.strategy.decision import Decision, decide
from zipline_ssd.strategy.limits import OwnConstraints, as_constraints
from zipline_ssd.strategy.schedule import decision_days, index_returns, market_sessions
from zipline_ssd.strategy.settings import Settings, as_settings
from zipline_ssd.strategy.shares import Purse, cost_rate_of, weights_of
from zipline_ssd.strategy.signal import placebo
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import counted
from zipline_ssd.year import sessions_a_year


@dataclass(frozen=True, eq=False)
class Replay:
    """A finished replay.

    Attributes
    ----------
    returns
        The strategy's daily returns, from the day after the first decision.
    benchmark
        The market index's returns on the same days.
    weights
        The chosen weights, decision dates by tickers; all 0 where a decision failed.
    decisions
        By decision date: ``status`` (optimal, feasible, relaxed or failed), ``objective``,
        ``turnover``, ``notes`` (that decision's warnings; one that recurs is given once), and
        ``forecast_tracking_error`` and ``active_share``, NaN where they were not worked out.
        With a signal, ``scored`` is the number of eligible stocks that had a score.
    statistics
        The paper's six statistics, in the rows ``strategy`` and ``benchmark``.
    """

    returns: pd.Series
    benchmark: pd.Series
    weights: pd.DataFrame
    decisions: pd.DataFrame
    statistics: pd.DataFrame

    def _repr_html_(self) -> str:
        first, last = self.decisions.index[0], self.returns.index[-1]
        statuses = self.decisions["status"].value_counts()
        warned = int((self.decisions["notes"] != "").sum())
        return (
            f"<p>Replay from {first:%Y-%m-%d} to {last:%Y-%m-%d}; "
            f"{counted(len(self.decisions), 'decision')}: "
            f"{', '.join(f'{count} {status}' for status, count in statuses.items())}; "
            f"{warned} with notes</p>{self.statistics.to_html(float_format='%.2f')}"
        )


def replay(
    market: Market,
    settings: Settings | None = None,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    offset: int = 0,
    constraints: OwnConstraints | None = None,
) -> Replay:
    """Backtest without zipline. The result is zipline's, up to its rounding of shares and prices.

    Parameters
    ----------
    market
        From :func:`read_market` or :func:`sample_market`.
    settings
        The defaults, if not given.
    start, end
        By default, the first date with enough history and the last of the data.
    offset
        Shifts the schedule by this many trading days; the first decision stays. With a decision
        every n days, the second is then ``offset`` modulo n days after the first.
    constraints
        A function of the CVXPY weights and their tickers, returning convex constraints.
    """
    check_market(market)
    trial = Trial(as_settings(settings), offset, constraints=as_constraints(constraints))
    (book,) = replay_together(market, [trial], start, end)
    if book.error:
        raise book.error
    returns, index = book.returns(), index_returns(market, book.sessions)
    decisions = pd.DataFrame(book.decisions).set_index("date")
    weights = pd.DataFrame(book.chosen, decisions.index, market.prices.columns)
    rows = {"strategy": returns, "benchmark": index}
    statistics = {name: statistics_on(market, row) for name, row in rows.items()}
    return Replay(
        returns, index, weights.loc[:, weights.any()], decisions, pd.DataFrame(statistics).T
    )


def statistics_on(market: Market, returns: pd.Series) -> dict[str, float]:
    """The paper's statistics, by the market's risk-free rate and its length of a year."""
    return paper_statistics(returns, market.risk_free, sessions_a_year(market.calendar))


@dataclass(frozen=True)
class Trial:
    """One replay's settings, the shift of its schedule, and the seed of its first cuts.

    ``placebo`` is the seed of a signal of noise, which takes the place of any other forecast.
    """

    settings: Settings
    offset: int = 0
    start_seed: int | None = None
    constraints: OwnConstraints | None = None
    placebo: int | None = None


def replay_together(
    market: Market, trials: Sequence[Trial], start: DateLike | None, end: DateLike | None
) -> list["Book"]:
    """Replay trials that have one lookback, schedule, universe and placebo side by side."""
    settings, offset = trials[0].settings, trials[0].offset
    if (seed := trials[0].placebo) is not None:
        market = replace(market, signal=placebo(market, seed))
        trials = [replace(each, settings=replace(each.settings, signal="data")) for each in trials]
    sessions = market_sessions(market, settings, start, end)
    days = decision_days(sessions, settings.rebalance, offset, market)
    closes = _Closes(market, sessions)
    books = [Book(trial, closes) for trial in trials]
    rows = [*sessions.get_indexer(days), len(sessions) - 1]
    for day, row, next_row in zip(days, rows, rows[1:], strict=False):
        window = Window(market, day, settings.lookback, exclude=settings.exclude)
        for book in books:
            book.advance(window, row, next_row)
    return books


class _Closes:
    """``latest`` is each stock's last close by each day; ``traded``, whether it is that day's."""

    def __init__(self, market: Market, sessions: pd.DatetimeIndex) -> None:
        self.sessions, self.tickers = sessions, market.prices.columns
        ahead = market.prices.loc[sessions[0] :]
        priced = ahead.notna().to_numpy()
        self.traded = priced[: len(sessions)]
        self.latest = ahead.iloc[: len(sessions)].ffill().to_numpy()
        self.final_row = len(priced) - 1 - priced[::-1].argmax(axis=0)


class Book:
    """The account of one trial, which starts with a cash of 1."""

    def __init__(self, trial: Trial, closes: _Closes) -> None:
        self.sessions = closes.sessions
        self.decisions: list[dict[str, Any]] = []
        self.chosen: list[np.ndarray] = []
        self.diagnostics: list[Diagnostic] = []
        self.error: Exception | None = None
        self._trial, self._closes = trial, closes
        self._shares, self._cash = np.zeros(len(closes.tickers)), 1.0
        self._values = np.ones(len(closes.sessions))

    def returns(self) -> pd.Series:
        return pd.Series(
            self._values[1:] / self._values[:-1] - 1, self.sessions[1:], name="strategy"
        )

    def advance(self, window: Window, row: int, next_row: int) -> None:
        """Decide at the close of ``row``, trade, and hold until the close of ``next_row``."""
        if self.error:
            return
        closes, shares = self._closes, self._shares
        prices, traded = closes.latest[row], closes.traded[row]
        ended = (shares != 0) & (closes.final_row < row)
        self._cash += shares[ended] @ prices[ended]
        shares[ended] = 0.0
        held = (shares != 0) & traded
        holdings = pd.Series(
            weights_of(shares[held] * prices[held], self._cash), closes.tickers[held]
        )
        settings, own, seed = self._trial.settings, self._trial.constraints, self._trial.start_seed
        try:
            decision = decide(window, settings, holdings, own_constraints=own, start_seed=seed)
        except Exception as error:  # One trial's failure must not end those beside it.
            self.error = error
            return
        weights, orders = self._note(decision), np.zeros(len(shares))
        if decision.solution is not None:
            used = held | (weights > 0)
            purse = Purse.of(prices[used], shares[used], self._cash, settings)
            orders[used] = purse.exact_orders(weights[used], shares[used])
        self._hold(orders, row, next_row)

    def _note(self, decision: Decision) -> np.ndarray:
        weights, solution = np.zeros(len(self._shares)), decision.solution
        if solution is not None:
            weights[decision.window.eligible] = solution.weights.to_numpy()
        self.chosen.append(weights)
        active_risk, forecast = decision.active_risk, decision.forecast
        self.decisions.append(
            {
                "date": decision.window.date,
                "status": decision.status,
                "objective": solution.objective if solution else np.nan,
                "turnover": decision.turnover,
                "notes": " ".join(decision.news({each.text for each in self.diagnostics})),
                "forecast_tracking_error": np.nan if forecast is None else forecast,
                "active_share": active_risk.active_share if active_risk else np.nan,
            }
            | ({"scored": len(decision.signal.scores)} if decision.signal else {})
        )
        self.diagnostics += decision.diagnostics
        return weights

    def _hold(self, orders: np.ndarray, row: int, next_row: int) -> None:
        settings, closes, days = self._trial.settings, self._closes, slice(row + 1, next_row + 1)
        used = np.flatnonzero((self._shares != 0) | (orders != 0))
        orders, prices = orders[used], closes.latest[days, used]
        if settings.fill == "same-close":
            filled, fill_prices = np.ones(prices.shape, dtype=bool), closes.latest[row, used]
        else:
            # An order waits for its stock's next close, and lapses at the next decision.
            filled = np.logical_or.accumulate(closes.traded[days, used])
            fill_prices = prices[filled.argmax(axis=0), np.arange(len(used))]
        outlays = fill_prices * (orders + cost_rate_of(settings) * np.abs(orders))
        cash, shares = self._cash - filled @ outlays, self._shares[used] + filled * orders
        self._values[days] = cash + (shares * prices).sum(axis=1)
        self._cash, self._shares[used] = cash[-1], shares[-1]
