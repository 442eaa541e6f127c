"""The prices at which orders fill, and what they cost."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.blotter import SimulationBlotter
from zipline.finance.commission import PerDollar
from zipline.finance.slippage import SlippageModel
from zipline.finance.transaction import create_transaction

# The setters that each running algorithm has called.
_setters_called: WeakKeyDictionary[TradingAlgorithm, set[str]] = WeakKeyDictionary()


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
