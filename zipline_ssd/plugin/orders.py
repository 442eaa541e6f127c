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
    """Places each decision's orders, with our fills and costs unless the user has set others."""

    def __init__(
        self,
        context: TradingAlgorithm,
        settings: Settings,
        ticker: Callable[[Equity], str],
        report: Callable[[Iterable[Diagnostic]], None],
    ) -> None:
        self._context, self._settings, self._report = context, settings, report
        self.own, self._rate = OwnOrders(context, ticker), cost_rate_of(settings)
        self._placed: list[Order] = []
        self._promise: _Promise | None = None
        self._fills, self._commission = CloseFills(), PerDollar(self._rate)
        if not _has_chosen(context, "slippage"):
            context.set_slippage(self._fills)
        if not _has_chosen(context, "commission"):
            context.set_commission(self._commission)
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

    def own_models(self) -> dict[str, str | None]:
        """For the run's record: the name of each model of the user's that is in force."""
        blotter = self._context.blotter
        slippage, commission = blotter.slippage_models[Equity], blotter.commission_models[Equity]
        return {
            "own_slippage": None if slippage is self._fills else type(slippage).__name__,
            "own_commission": None if commission is self._commission else type(commission).__name__,
        }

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
                self.own.ours.add(order_id)
                self._placed.append(context.blotter.orders[order_id])
        self._report(self.own.reversed_by(self._placed, f"{day:%Y-%m-%d}"))
        if self._same_close:
            counted = {order.id for order in self.own.market_orders() if order.asset in closes}
            cash = Purse.of(prices, held, account.cash, settings).cash - account.pending_cash
            self._promise = _Promise(day, closes, cash, counted)
        left = Purse(prices, account.cash, self._rate).after(amounts)
        return dict(zip(closes, weights_of((held + amounts) * prices, left), strict=True))

    @property
    def _same_close(self) -> bool:
        return self._settings.fill == "same-close" and not self.own_models()["own_slippage"]

    def _before_filling(self, data: Any) -> None:
        day = self._context.trading_calendar.minute_to_session(self._context.get_datetime())
        self._report(self.own.settle(data, f"{day:%Y-%m-%d}"))
        if self._promise is not None:
            self._keep(self._promise, data, day)

    def _keep(self, promise: _Promise, data: Any, day: pd.Timestamp) -> None:
        """Price the last close's orders, in the terms that any split or dividend since has set."""
        orders = [order for order in self._placed if order.open]
        assets = [order.asset for order in orders]
        adjusted = self._context.data_portal.get_adjustments(assets, "close", promise.day, day)
        prices = np.array([promise.closes[asset] for asset in assets]) * adjusted
        cash = promise.cash
        for order in self.own.market_orders():
            # A purchase that came after the decision is the user's to pay for.
            if order.amount < 0 or order.id in promise.counted:
                value = np.nan_to_num(order.open_amount * data.current(order.asset, "close"))
                cash -= value + self._rate * abs(value)
        # The cash can be short, as a seller gets a dividend later than the price drops, and the
        # user's orders fill at another close than the decision's.
        amounts = np.array([order.open_amount for order in orders], dtype=float)
        amounts = Purse(prices, cash, self._rate).affordable(amounts)
        self._fills.promised = {
            order.id: (float(price), int(amount))
            for order, price, amount in zip(orders, prices, amounts, strict=True)
        }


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


class OwnOrders:
    """The open orders that the algorithm placed itself. ``ours`` has the ids of all the others.

    No share may be sold twice. A decision counts the user's market orders as filled. Stop and limit
    orders may never fill, and an order may come after ours, so the rest is settled just before each
    day's fills.
    """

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


def _has_chosen(context: TradingAlgorithm, kind: str) -> bool:
    """Whether the user has set the model of ``slippage`` or ``commission``, by any means."""
    blotters = context.blotter, SimulationBlotter()
    model, default = (getattr(each, f"{kind}_models")[Equity] for each in blotters)
    unchanged = type(model) is type(default) and vars(model) == vars(default)
    return not unchanged or f"set_{kind}" in _setters_called.get(context, ())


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
