"""The orders that take a user's real holdings to a day's decision."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_ssd.data.market import DateLike, Market, as_day
from zipline_ssd.errors import DataError
from zipline_ssd.strategy.decision import Decision, decide
from zipline_ssd.strategy.index.standing import Standing
from zipline_ssd.strategy.order_proof import check_orders
from zipline_ssd.strategy.schedule import run_sessions, sessions_missed
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import OrderRules, Purse, account_orders, cost_rate_of, weights_of
from zipline_ssd.strategy.window import Window
from zipline_ssd.text import counted, some_of

# Sessions from the last close to today beyond which data is stale; a long weekend is within it.
_FRESH_SESSIONS = 2
_CENT = 0.005
_NOTICEABLE = 0.001


@dataclass(frozen=True, eq=False)
class TradeList:
    """``positions`` has a row for each stock held before or after; ``shares`` is its order.

    ``value`` is the account's, after any withdrawal. ``standing`` is that of the target weights.
    The weights before are of the account before a withdrawal.
    """

    decision: Decision
    positions: pd.DataFrame
    sectors: pd.DataFrame
    value: float
    turnover: float
    cost: float
    cash_left: float
    standing: Standing | None
    warnings: tuple[str, ...]

    @property
    def orders(self) -> pd.DataFrame:
        return self.positions[self.positions["shares"] != 0]


def plan_trades(
    market: Market,
    settings: Settings,
    shares: pd.Series,
    cash: float,
    date: DateLike | None = None,
    fractional: bool = False,
) -> TradeList:
    """Orders at the close of ``date``, by default the data's last. Negative cash is withdrawn."""
    if not np.isfinite(cash):
        raise DataError(f"The cash cannot be {cash}. Give an amount, negative to withdraw it.")
    day = _decision_day(market, settings.lookback, date)
    closes = market.prices.loc[day].dropna()
    shares = shares[shares > 0]
    unpriced = shares.index.difference(closes.index, sort=False)
    shares = shares.drop(unpriced)
    values = shares * closes.loc[shares.index]
    value = float(values.sum() + cash)
    if value <= 0 and cash < 0:
        raise DataError(
            f"{-cash:,.2f} cannot be withdrawn: the holdings that have a price on {day:%Y-%m-%d} "
            f"are worth {values.sum():,.2f}. Withdraw less, or check the holdings."
        )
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
        orders = account_orders(target, prices, held, cash, settings, OrderRules(fractional))
    traded, cash_left = float(np.abs(orders) @ prices), Purse(prices, cash, rate).after(orders)
    if cash_left < -_CENT:
        remedy = "Withdraw less, or sell fractions of shares with --fractional."
        if (1 - rate) * values.sum() + cash < -_CENT:
            remedy = "Withdraw less, to leave room for the cost of selling."
        if decision.solution is None:
            remedy = decision.notes[-1]
        raise DataError(f"The orders fall {-cash_left:,.2f} short of the withdrawal. {remedy}")
    if decision.solution is not None:
        check_orders(orders, target, prices, held, cash, settings, OrderRules(fractional))
    cash_left = max(cash_left, 0.0)
    positions = pd.DataFrame(
        {
            "shares": orders if fractional else orders.astype("int64"),
            "price": prices,
            "value": orders * prices,
            "shares_before": held,
            "shares_after": held + orders,
            "weight_before": weights_of(held * prices, max(cash, 0.0)),
            "weight_target": target,
            "weight_after": weights_of((held + orders) * prices, cash_left),
        },
        tickers.rename("ticker"),
    ).sort_values("value", kind="stable")  # Sales first: they pay for the purchases.
    sectors = _sectors(decision, positions)
    warnings = [
        *_warnings(market, day, date is None, unpriced),
        *_rounding(positions, sectors, settings),
        *decision.news(),
    ]
    spare = cash / value - settings.cash_buffer
    if "turnover" in decision.relaxed and abs(spare) > 2 * _NOTICEABLE:
        cause = "Investing the cash" if spare > 0 else "Raising the cash"
        warnings.append(f"{cause} counts as turnover, of {abs(spare) / 2:.1%}.")
    return TradeList(
        decision,
        positions,
        sectors,
        value,
        traded / 2 / value,
        rate * traded,
        cash_left,
        decision.standing,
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


def _warnings(market: Market, day: pd.Timestamp, latest: bool, unpriced: pd.Index) -> list[str]:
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
    return warnings


def _rounding(positions: pd.DataFrame, sectors: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """What whole shares did to the decision."""
    after, wanted = positions["weight_after"], positions["weight_target"] > 0
    if not wanted.any():
        return
    if (idle := 1 - settings.cash_buffer - after.sum()) > 0.01:
        yield (
            f"Whole shares leave {idle:.1%} of the portfolio in cash"
            f"{' beyond the buffer' * bool(settings.cash_buffer)}. Use --fractional, or fewer "
            "stocks with --max-holdings."
        )
    if (missed := positions["weight_target"][wanted & (after == 0)]).sum() > 0.01:
        yield (
            f"{counted(len(missed), 'chosen stock')}, {missed.sum():.1%} of the target, got no "
            f"whole share: {some_of(missed.sort_values(ascending=False).index)}. Use --fractional, "
            "or a larger --min-position."
        )
    exposures = sectors["weight_after"] / (1 - settings.cash_buffer)
    outside = (exposures - exposures.clip(sectors["lower"], sectors["upper"])).abs()
    if len(strays := outside[outside > _NOTICEABLE].sort_values(ascending=False)):
        yield (
            f"Whole shares put {some_of(strays.index, 3)} outside the bounds, by up to "
            f"{strays.max():.1%} of the portfolio. --fractional avoids that."
        )
    if len(remains := positions.index[~wanted & (after > 0)]):
        yield f"Parts of a share are left of {some_of(remains)}. --fractional sells them."
