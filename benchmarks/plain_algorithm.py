"""What a whole run is measured against: history and orders, with no optimiser."""

from typing import Any

from zipline.api import order_target, order_target_percent


def initialize(context: Any) -> None:
    context.stocks = context.asset_finder.retrieve_all(context.asset_finder.sids)
    context.day = -1


def handle_data(context: Any, data: Any) -> None:
    context.day += 1
    if context.day % 21:
        return
    prices = data.history(context.stocks, "price", 85, "1d").dropna(axis=1)
    gains = (prices.iloc[-1] / prices.iloc[0]).sort_values(ascending=False)
    chosen = [stock for stock in gains.index[:100] if data.can_trade(stock)][:70]
    for stock in context.portfolio.positions.keys() - set(chosen):
        order_target(stock, 0)
    for stock in chosen:
        order_target_percent(stock, 1 / len(chosen))
