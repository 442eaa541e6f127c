"""Placing a decision's orders, and seeing them through to their fills."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.order import Order

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.plugin.seam import unknown_zipline
from zipline_ssd.plugin.trading.account import Account, close_of
from zipline_ssd.plugin.trading.fills import Models
from zipline_ssd.plugin.trading.own_orders import OwnOrders
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import Purse, account_orders, cost_rate_of, weights_of


@dataclass(frozen=True)
class _Promise:
    """The terms of a same-close decision, whose orders zipline fills a session later.

    ``cash`` is what they may spend, apart from the user's orders; ``counted`` are the ids of those.
    """

    day: pd.Timestamp
    closes: Mapping[Equity, float]
    cash: float
    counted: set[str]


class Trading:
    """Places an algorithm's orders for each decision."""

    def __init__(
        self,
        context: TradingAlgorithm,
        settings: Settings,
        own: OwnOrders,
        report: Callable[[Iterable[Diagnostic]], None],
    ) -> None:
        self._context, self._settings, self._own, self._report = context, settings, own, report
        self.models = Models(context, cost_rate_of(settings))
        self._placed: list[Order] = []
        self._promise: _Promise | None = None
        fill_orders = getattr(context.blotter, "get_transactions", None)
        if fill_orders is None:
            raise unknown_zipline("fills orders in another way")

        def prepare_and_fill(data: Any) -> Any:
            if context.blotter.open_orders:
                self._before_filling(data)
            self._promise = None
            return fill_orders(data)

        # No event of zipline's comes after all of one day's orders and before the next day's fills.
        context.blotter.get_transactions = prepare_and_fill

    def cancel_open_orders(self) -> None:
        """Withdraw our unfilled orders, which would otherwise stack up behind a halt."""
        for order in self._placed:
            self._context.cancel_order(order.id)
        self._placed = []

    def cancel_leftovers(self) -> None:
        """Withdraw what a same-close fill had to leave, so that it does not fill a day late."""
        if self._promise is not None:
            raise unknown_zipline("fills orders without the closes that we give it")
        if self._same_close:
            self.cancel_open_orders()

    def place(
        self, wanted: Mapping[Equity, float], account: Account, day: pd.Timestamp
    ) -> dict[Equity, float]:
        """Order what takes ``account`` to the weights ``wanted``; give those that it reaches."""
        context, settings = self._context, self._settings
        new = {each: close_of(context, each) for each in wanted if each not in account.closes}
        closes = account.closes | new
        prices = np.array(list(closes.values()))
        weights = np.array([wanted.get(asset, 0.0) for asset in closes])
        held = np.array([account.shares.get(asset, 0.0) for asset in closes])
        amounts = account_orders(weights, prices, held, account.cash, settings)
        for asset, amount in zip(closes, amounts, strict=True):
            if amount and (order_id := context.order(asset, int(amount))):
                self._own.ours.add(order_id)
                self._placed.append(context.blotter.orders[order_id])
        self._report(self._own.reversed_by(self._placed, f"{day:%Y-%m-%d}"))
        if self._same_close:
            counted = {order.id for order in self._own.market_orders() if order.asset in closes}
            cash = Purse.of(prices, held, account.cash, settings).cash - account.pending_cash
            self._promise = _Promise(day, closes, cash, counted)
        left = Purse(prices, account.cash, cost_rate_of(settings)).after(amounts)
        return dict(zip(closes, weights_of((held + amounts) * prices, left), strict=True))

    @property
    def _same_close(self) -> bool:
        return self._settings.fill == "same-close" and not self.models.own_slippage

    def _before_filling(self, data: Any) -> None:
        day = self._context.trading_calendar.minute_to_session(self._context.get_datetime())
        self._report(self._own.settle(data, f"{day:%Y-%m-%d}"))
        if self._promise is not None:
            self._keep(self._promise, data, day)

    def _keep(self, promise: _Promise, data: Any, day: pd.Timestamp) -> None:
        """Price the last close's orders, in the terms that any split or dividend since has set."""
        orders = [order for order in self._placed if order.open]
        assets, rate = [order.asset for order in orders], cost_rate_of(self._settings)
        adjusted = self._context.data_portal.get_adjustments(assets, "close", promise.day, day)
        prices = np.array([promise.closes[asset] for asset in assets]) * adjusted
        cash = promise.cash
        for order in self._own.market_orders():
            # A purchase that came after the decision is the user's to pay for.
            if order.amount < 0 or order.id in promise.counted:
                value = np.nan_to_num(order.open_amount * data.current(order.asset, "close"))
                cash -= value + rate * abs(value)
        # The cash can be short, as a seller gets a dividend later than the price drops, and the
        # user's orders fill at another close than the decision's.
        amounts = np.array([order.open_amount for order in orders], dtype=float)
        amounts = Purse(prices, cash, rate).affordable(amounts)
        self.models.fills.promised = {
            order.id: (float(price), int(amount))
            for order, price, amount in zip(orders, prices, amounts, strict=True)
        }
