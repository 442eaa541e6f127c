"""The orders that take a user's real holdings to a day's decision."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.market import Market
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.decision import Decision, decide
from zipline_ssd.strategy.schedule import DateLike, as_day, run_sessions, sessions_missed
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import (
    account_orders,
    cash_after,
    cost_rate_of,
    weights_of,
)
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import some_of

# Sessions from the last close to today beyond which data is stale; a long weekend is within it.
_FRESH_SESSIONS = 2


@dataclass(frozen=True, eq=False)
class TradeList:
    """``positions`` has a row for each stock held before or after; ``shares`` is its order."""

    decision: Decision
    positions: pd.DataFrame
    sectors: pd.DataFrame
    value: float
    turnover: float
    cost: float
    cash_left: float
    warnings: tuple[str, ...]

    @property
    def orders(self) -> pd.DataFrame:
        return self.positions[self.positions["shares"] != 0]


def plan_trades(
    market: Market, settings: Settings, shares: pd.Series, cash: float, date: DateLike | None = None
) -> TradeList:
    """Whole-share orders at the close of ``date``, by default the data's last."""
    if not 0 <= cash < np.inf:
        raise DataError(f"The cash cannot be {cash}. Give an amount of 0 or more.")
    day = _decision_day(market, settings.lookback, date)
    closes = market.prices.loc[day].dropna()
    shares = shares[shares > 0]
    unpriced = shares.index.difference(closes.index, sort=False)
    shares = shares.drop(unpriced)
    values = shares * closes.loc[shares.index]
    value = float(values.sum() + cash)
    if value <= 0:
        lacking = f"{some_of(unpriced)} cannot be priced" if len(unpriced) else "nothing is held"
        raise DataError(
            f"There is nothing to invest on {day:%Y-%m-%d}: {lacking}, and the cash is 0. Check "
            "the tickers, or give some cash."
        )
    holdings = pd.Series(weights_of(values.to_numpy(), cash), shares.index)
    decision = decide(Window(market, day, settings.lookback), settings, holdings)

    tickers = shares.index.union(decision.weights.index)
    prices = closes.loc[tickers].to_numpy()
    held = shares.reindex(tickers, fill_value=0.0).to_numpy()
    target = decision.weights.reindex(tickers, fill_value=0.0).to_numpy()
    rate, orders = cost_rate_of(settings), np.zeros(len(tickers))
    if decision.solution is not None:
        orders = account_orders(target, prices, held, cash, settings)
    traded, cash_left = float(np.abs(orders) @ prices), cash_after(orders, prices, cash, rate)
    positions = pd.DataFrame(
        {
            "shares": orders.astype("int64"),
            "price": prices,
            "value": orders * prices,
            "shares_before": held,
            "shares_after": held + orders,
            "weight_before": held * prices / value,
            "weight_target": target,
            "weight_after": weights_of((held + orders) * prices, cash_left),
        },
        tickers.rename("ticker"),
    ).sort_values("value", kind="stable")  # Sales first: they pay for the purchases.
    warnings = [*_warnings(market, day, date is None, unpriced, positions), *decision.notes]
    sectors = _sectors(decision, positions)
    return TradeList(
        decision,
        positions,
        sectors,
        value,
        traded / 2 / value,
        rate * traded,
        cash_left,
        tuple(warnings),
    )


def _decision_day(market: Market, lookback: int, date: DateLike | None) -> pd.Timestamp:
    sessions = market.sessions
    day = sessions[-1] if date is None else as_day(date, "date")
    if sessions[0] < day < sessions[-1] and day not in sessions:
        raise DataError(
            f"{day:%Y-%m-%d} is not a trading day. The one before it is "
            f"{sessions[sessions < day][-1]:%Y-%m-%d}."
        )
    return run_sessions(sessions, lookback, day, day)[0]


def _sectors(decision: Decision, positions: pd.DataFrame) -> pd.DataFrame:
    window = decision.window
    pairs = window.market.sectors_on(window.date).drop_duplicates()
    weights = pairs.join(positions[["weight_before", "weight_after"]], on="ticker", how="inner")
    exposures = weights.groupby("sector")[["weight_before", "weight_after"]].sum()
    bounds = {"lower": decision.mandate.lower, "upper": decision.mandate.upper}
    exposures = exposures.reindex(window.market.subsets.index, fill_value=0.0)
    return exposures.join(pd.DataFrame(bounds, window.sectors))


def _warnings(
    market: Market, day: pd.Timestamp, latest: bool, unpriced: pd.Index, positions: pd.DataFrame
) -> list[str]:
    warnings = []
    today = pd.Timestamp.now().normalize()
    if latest and sessions_missed(market.sessions, today) > _FRESH_SESSIONS:
        warnings.append(
            f"The data is stale: it ends on {day:%Y-%m-%d}, {(today - day).days} days ago. Update "
            "it before you trade."
        )
    if day < market.sessions[-1]:
        warnings.append(
            "Later splits and dividends have changed that day's adjusted closes, so the prices "
            "and share counts may not be those that were quoted."
        )
    if len(unpriced):
        warnings.append(
            f"These holdings have no price on {day:%Y-%m-%d}: {some_of(unpriced, len(unpriced))}. "
            "They get no orders, and are left out of the value and the weights."
        )
    uninvested = 1 - positions["weight_after"].sum()
    if uninvested > 0.01 and positions["weight_target"].any():
        warnings.append(f"Whole shares leave {uninvested:.1%} of the portfolio in cash.")
    return warnings
