"""The account as a decision sees it, and the money that zipline leaves out of its reach."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity

from zipline_ssd.diagnostics import Diagnostic

_PAYOUTS = """
    SELECT sid, ex_date, pay_date, amount FROM dividend_payouts
    WHERE ex_date > :first AND ex_date <= :last AND amount > 0
    UNION ALL
    SELECT sid, ex_date, pay_date, NULL FROM stock_dividend_payouts
    WHERE ex_date > :first AND ex_date <= :last
"""


@dataclass
class Account:
    """What can be traded at one close, once the orders that are sure to fill have done so.

    Attributes
    ----------
    shares, closes
        Of the stocks that traded that day.
    halted, ended
        Holdings with no close, which stand outside the decision: those that will trade again, and
        those that never will, and that zipline has yet to cash.
    pending_cash
        The part of ``cash`` that the user's own orders have yet to bring in, or to spend.
    """

    cash: float
    shares: dict[Equity, float] = field(default_factory=dict)
    closes: dict[Equity, float] = field(default_factory=dict)
    halted: list[Equity] = field(default_factory=list)
    ended: list[Equity] = field(default_factory=list)
    pending_cash: float = 0.0

    @property
    def values(self) -> np.ndarray:
        return np.array([amount * self.closes[asset] for asset, amount in self.shares.items()])


def close_of(context: TradingAlgorithm, asset: Equity) -> float:
    """Today's close, or NaN: ``data.current`` without the cost of its checks."""
    return context.data_portal.get_scalar_asset_spot_value(
        asset, "close", context.datetime, "daily"
    )


def read_account(
    context: TradingAlgorithm, day: pd.Timestamp, pending: Mapping[Equity, int]
) -> Account:
    """``pending`` is the shares that the user's open orders add to each position."""
    account, positions = Account(context.portfolio.cash), context.portfolio.positions
    for asset in dict.fromkeys([*positions, *pending]):
        position = positions.get(asset)
        if not np.isnan(close := close_of(context, asset)) and not _is_cashed(asset, day):
            coming = pending.get(asset, 0)
            account.shares[asset] = float(coming + (position.amount if position else 0))
            account.closes[asset] = close
            account.pending_cash -= coming * close
        elif position and _is_cashed(asset, day):
            account.cash += position.amount * position.last_sale_price
        elif position:
            (account.ended if asset.end_date < day else account.halted).append(asset)
    account.cash += account.pending_cash
    return account


def _is_cashed(asset: Equity, day: pd.Timestamp) -> bool:
    """Whether zipline cashes it tonight, before any of today's orders fill."""
    return asset.auto_close_date is not None and asset.auto_close_date <= day


def cash_delisted(context: TradingAlgorithm, day: pd.Timestamp) -> None:
    """Cash what has no ``auto_close_date``, and would be held for ever, as zipline does others."""
    tracker = context.metrics_tracker
    for asset in list(tracker.positions):
        if asset.auto_close_date is None and asset.end_date < day:
            tracker.process_close_position(asset, context.get_datetime(), context.data_portal)
            context.blotter.cancel_all_orders_for_asset(asset)


def stuck_money(
    context: TradingAlgorithm, ended: Iterable[Equity], ticker: Callable[[Equity], str]
) -> Iterator[Diagnostic]:
    """Findings for holdings that a decision could not spend. Each decision gives the same case."""
    for asset in ended:
        position, name = context.portfolio.positions[asset], ticker(asset)
        value = position.amount * position.last_sale_price
        first, last = f"{asset.end_date:%Y-%m-%d}", f"{asset.auto_close_date:%Y-%m-%d}"
        case = f"{value:,.0f} in {name}, whose prices end on {first}, is not cashed until {last}"
        size = float(value / context.portfolio.portfolio_value)
        yield Diagnostic("money-in-delisted-stocks", case, (name,), first, last, size)


class UnpaidDividends:
    """Finds those that the portfolio earns. ``found`` is whether there has been one."""

    def __init__(self, context: TradingAlgorithm, ticker: Callable[[Equity], str]) -> None:
        self._context, self._ticker = context, ticker
        self.found = False
        # By the last close before the ex-date: the sid, the ex-date and any cash a share.
        self._lost: dict[pd.Timestamp, list[tuple[int, str, float | None]]] = defaultdict(list)
        if (adjustments := context.data_portal.adjustment_reader) is None:
            return
        sessions = context.sim_params.sessions
        # zipline stores dates as seconds, and matches them to sessions exactly.
        seconds = sessions.as_unit("s").asi8
        exact, span = set(seconds.tolist()), {"first": int(seconds[0]), "last": int(seconds[-1])}
        for sid, ex_date, pay_date, cash in adjustments.conn.execute(_PAYOUTS, span):
            payable = pay_date > span["last"] or (pay_date in exact and pay_date >= ex_date)
            if not (ex_date in exact and payable):
                day = f"{pd.Timestamp(ex_date, unit='s'):%Y-%m-%d}"
                self._lost[sessions[seconds.searchsorted(ex_date) - 1]].append((sid, day, cash))

    def after(self, close: pd.Timestamp) -> Iterator[Diagnostic]:
        """What the stocks that are held at ``close`` lose by the next session."""
        for sid, day, cash in self._lost.get(close, ()):
            portfolio = self._context.portfolio
            position = portfolio.positions.get(sid)
            if position is None or position.amount <= 0:
                continue
            self.found, ticker = True, self._ticker(position.asset)
            size = position.amount * (cash or 0.0) / portfolio.portfolio_value
            worth = "in stock" if cash is None else f"worth {size:.2%} of the portfolio"
            case = f"{ticker} on {day}, {worth}"
            yield Diagnostic("unpaid-dividends", case, (), day, day, float(size))
