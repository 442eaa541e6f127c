"""The prices at which orders fill, and what they cost."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.blotter import SimulationBlotter
from zipline.finance.commission import PerDollar
from zipline.finance.slippage import SlippageModel
from zipline.finance.transaction import create_transaction

from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import affordable, cost_rate_of

# The setters that each running algorithm has called.
_setters_called: WeakKeyDictionary[TradingAlgorithm, set[str]] = WeakKeyDictionary()


def _note_calls(setter: Callable[..., None]) -> Callable[..., None]:
    @wraps(setter)
    def noting(
        algorithm: TradingAlgorithm, us_equities: Any = None, us_futures: Any = None
    ) -> None:
        setter(algorithm, us_equities, us_futures)
        if us_equities is not None:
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
        self.before_filling: Callable[[], None] = lambda: None

    def process_order(self, data: Any, order: Any) -> tuple[float, int]:
        return data.current(order.asset, "close"), order.open_amount

    def simulate(self, data: Any, asset: Equity, orders_for_asset: list[Any]) -> Iterator[Any]:
        # zipline's own loop would wait for a bar with volume, even to keep a promise.
        self.before_filling()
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


class Trading:
    """Sets an algorithm's fills and costs, but for those the user sets, and places its orders."""

    def __init__(self, context: TradingAlgorithm, settings: Settings) -> None:
        self._context, self._fill = context, settings.fill
        self.cost_rate = cost_rate_of(settings)
        self._fills, self._commission = CloseFills(), PerDollar(self.cost_rate)
        self._fills.before_filling = self._keep_promises
        self._unpriced: tuple[list[Any], np.ndarray, float, pd.Timestamp] | None = None
        self._placed: list[Any] = []
        called, blotter = _setters_called.get(context, set()), context.blotter
        default = SimulationBlotter()
        if "set_slippage" not in called and _alike(
            blotter.slippage_models, default.slippage_models
        ):
            context.set_slippage(self._fills)
        unchanged = _alike(blotter.commission_models, default.commission_models)
        if "set_commission" not in called and unchanged:
            context.set_commission(self._commission)

    def own_models(self) -> dict[str, str | None]:
        """The names of the user's own slippage and commission models, where those are in force."""
        slippage = self._context.blotter.slippage_models[Equity]
        commission = self._context.blotter.commission_models[Equity]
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
        if self._fill == "same-close" and not self.own_models()["own_slippage"]:
            self.cancel_open_orders()

    def place(
        self, assets: list[Equity], amounts: np.ndarray, closes: np.ndarray, cash: float
    ) -> None:
        context, prices = self._context, []
        for asset, amount, close in zip(assets, amounts, closes, strict=True):
            if amount and (order_id := context.order(asset, int(amount))):
                self._placed.append(context.blotter.orders[order_id])
                prices.append(close)
        if self._fill == "same-close" and prices:
            self._unpriced = (self._placed, np.array(prices), cash, context.get_datetime())

    def _keep_promises(self) -> None:
        """Price the last close's orders, in the terms that any split or dividend since has set."""
        if self._unpriced is None:
            return
        (orders, closes, cash, placed_at), self._unpriced = self._unpriced, None
        context = self._context
        assets = [order.asset for order in orders]
        now = context.get_datetime()
        prices = closes * context.data_portal.get_adjustments(assets, "close", placed_at, now)
        # A seller gets a dividend later than the price drops, which can leave the cash short.
        amounts = np.array([order.open_amount for order in orders], dtype=float)
        amounts = affordable(amounts, prices, cash, self.cost_rate)
        self._fills.promised = {
            order.id: (float(price), int(amount))
            for order, price, amount in zip(orders, prices, amounts, strict=True)
        }


def _alike(models: dict[type, Any], defaults: dict[type, Any]) -> bool:
    model, default = models[Equity], defaults[Equity]
    return type(model) is type(default) and vars(model) == vars(default)
