"""Placing a decision's orders beside the algorithm's own, and the prices at which they fill."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import wraps
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.blotter import SimulationBlotter
from zipline.finance.commission import PerDollar
from zipline.finance.order import Order
from zipline.finance.slippage import SlippageModel
from zipline.finance.transaction import create_transaction

from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.plugin.account import Account, close_of
from zipline_ssd.plugin.seam import unknown_zipline
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import Purse, account_orders, cost_rate_of, weights_of

# The setters that each running algorithm has called.
_setters_called: WeakKeyDictionary[TradingAlgorithm, set[str]] = WeakKeyDictionary()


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
        own: "OwnOrders",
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


def _note_calls(setter: Callable[..., None]) -> Callable[..., None]:
    @wraps(setter)
    def noting(algorithm: TradingAlgorithm, *models: Any, **named: Any) -> None:
        setter(algorithm, *models, **named)
        if (models[0] if models else named.get("us_equities")) is not None:
            _setters_called.setdefault(algorithm, set()).add(setter.__name__)

    return noting


# A user who chose zipline's default model looks just like one who chose nothing, unless we listen.
TradingAlgorithm.set_slippage = _note_calls(TradingAlgorithm.set_slippage)
TradingAlgorithm.set_commission = _note_calls(TradingAlgorithm.set_commission)


class CloseFills(SlippageModel):
    """Fills an order in full at the next close there is, or at a close promised earlier.

    zipline fills an order of day t on day t + 1. A promise of day t's close turns that into the
    paper's same-close trading; the transaction is still dated t + 1.
    """

    def __init__(self) -> None:
        super().__init__()
        self.promised: dict[str, tuple[float, int]] = {}

    def process_order(self, data: Any, order: Any) -> tuple[float, int]:
        return data.current(order.asset, "close"), order.open_amount

    def simulate(self, data: Any, asset: Equity, orders_for_asset: list[Any]) -> Iterator[Any]:
        # zipline's own loop would wait for a bar with volume, even to keep a promise.
        for order in orders_for_asset:
            if order.id in self.promised:
                price, amount = self.promised.pop(order.id)
            else:
                price, amount = self.process_order(data, order)
                if np.isnan(price):
                    continue
                order.check_triggers(price, data.current_dt)
            if amount and order.triggered:
                yield order, create_transaction(order, data.current_dt, price, amount)


class Models:
    """Sets an algorithm's slippage and commission models, but for those that the user sets."""

    def __init__(self, context: TradingAlgorithm, cost_rate: float) -> None:
        self.fills, self._commission = CloseFills(), PerDollar(cost_rate)
        self._blotter = blotter = context.blotter
        called, default = _setters_called.get(context, set()), SimulationBlotter()
        unchanged = _alike(blotter.slippage_models, default.slippage_models)
        if "set_slippage" not in called and unchanged:
            context.set_slippage(self.fills)
        unchanged = _alike(blotter.commission_models, default.commission_models)
        if "set_commission" not in called and unchanged:
            context.set_commission(self._commission)

    @property
    def own_slippage(self) -> str | None:
        """The name of the user's own model, if that is in force."""
        model = self._blotter.slippage_models[Equity]
        return None if model is self.fills else type(model).__name__

    @property
    def own_commission(self) -> str | None:
        model = self._blotter.commission_models[Equity]
        return None if model is self._commission else type(model).__name__


def _alike(models: dict[type, Any], defaults: dict[type, Any]) -> bool:
    model, default = models[Equity], defaults[Equity]
    return type(model) is type(default) and vars(model) == vars(default)
