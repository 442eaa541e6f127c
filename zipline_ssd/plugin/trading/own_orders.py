"""Sharing one account with the algorithm's own orders, so that no share is sold twice.

A decision counts the user's market orders as filled. Stop and limit orders may never fill, and an
order may come after ours, so the rest is settled just before each day's fills.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import Any

import numpy as np
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.order import Order

from zipline_ssd.diagnostics import Diagnostic


class OwnOrders:
    """The open orders that the algorithm placed itself. ``ours`` has the ids of all the others."""

    def __init__(self, context: TradingAlgorithm, ticker: Callable[[Equity], str]) -> None:
        self._context, self._ticker = context, ticker
        self.ours: set[str] = set()
        # Stop and limit sales that were covered by the shares held, until we sold some of those.
        self._undercut: set[str] = set()

    def market_orders(self) -> list[Order]:
        """Those that fill at the next chance, whatever the price."""
        return [order for order in self._open() if order.triggered]

    def pending(self) -> Counter[Equity]:
        """The shares that ``market_orders`` will add to each position."""
        shares: Counter[Equity] = Counter()
        for order in self.market_orders():
            shares[order.asset] += order.open_amount
        return shares

    def reversed_by(self, placed: Iterable[Order], day: str) -> Iterator[Diagnostic]:
        """Where a decision's orders go against the user's."""
        pending = self.pending()
        for order in placed:
            if pending[order.asset] * order.amount < 0:
                undid = "bought back" if order.amount > 0 else "sold"
                ticker = self._ticker(order.asset)
                yield _finding(f"{ticker} {undid} on {day}, against your order", day)

    def settle(self, data: Any, day: str) -> list[Diagnostic]:
        """Cut the sales that would take a position below zero because of ours."""
        blotter, found = self._context.blotter, []
        for asset in dict.fromkeys(order.asset for order in self._open()):
            position = self._context.metrics_tracker.positions.get(asset)
            held, close = position.amount if position else 0, data.current(asset, "close")
            orders = blotter.open_orders[asset]
            ours = [order for order in orders if order.id in self.ours]
            market = [order for order in orders if order not in ours and order.triggered]
            waiting = [order for order in orders if not order.triggered and order.amount < 0]
            if any(order.amount < 0 for order in ours):
                self._undercut |= {order.id for order in waiting if -order.open_amount <= held}

            # In a halt the user's purchases wait, and a same-close sale of ours does not.
            sure = [order for order in market if order.amount < 0 or not np.isnan(close)]
            left = held + sum(order.open_amount for order in sure)
            for order in ours:
                left += self._cut(order, left, "Your own order sold these shares.")
            for order in waiting:
                if order.id in self._undercut and _triggers(order, close, data.current_dt):
                    asked = order.open_amount
                    left += (kept := self._cut(order, left, "A decision sold these shares."))
                    if kept != asked:
                        sale = f"{self._ticker(asset)} sale of {-asked:,} shares"
                        found.append(_finding(f"{sale} cut to {-kept:,} on {day}", day))
        return found

    def _open(self) -> Iterator[Order]:
        for asset, orders in self._context.blotter.open_orders.items():
            if isinstance(asset, Equity):
                yield from (order for order in orders if order.id not in self.ours)

    def _cut(self, order: Order, most: float, reason: str) -> int:
        """Let ``order`` sell no more than ``most``. Returns what it will still trade."""
        kept = max(order.open_amount, -int(max(most, 0)))
        if kept != order.open_amount:
            order.reason = reason
            if kept:
                order.amount = order.filled + kept
            else:
                self._context.cancel_order(order.id)
        return kept


def _triggers(order: Order, close: float, now: Any) -> bool:
    trial = copy(order)
    if not np.isnan(close):
        trial.check_triggers(close, now)
    return trial.triggered


def _finding(case: str, day: str) -> Diagnostic:
    return Diagnostic("own-orders", case, first=day, last=day)
