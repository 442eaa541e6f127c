"""The last check of a list of orders, apart from the code that made it. NaN fails it."""

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.strategy.settings import Settings
from zipline_ssd.strategy.shares import HALF_CENT, OrderRules


def check_orders(
    orders: np.ndarray,
    weights: np.ndarray,
    prices: np.ndarray,
    shares: np.ndarray,
    cash: float,
    settings: Settings,
    rules: OrderRules,
) -> None:
    """Raise unless the account can place ``orders``, and they take each position to its part.

    A position's part is its weight times one amount, the same for all, or else what cannot be sold
    of it. The amount is that at which the parts spend all the cash beyond the buffer.
    """
    before, after = shares * prices, (shares + orders) * prices
    value = max(before.sum() + cash, 0.0)
    slack, lot = HALF_CENT + 1e-12 * before.sum(), rules.step * prices
    spendable = cash - settings.cash_buffer * value

    def outlay(ends: np.ndarray) -> float:
        return (ends - before).sum() + settings.cost_bps / 1e4 * np.abs(ends - before).sum()

    sellable = before if rules.fractional else shares // rules.lot * lot
    stays = np.where(
        rules.kept | rules.buy_only | (sellable < rules.min_trade), before, before - sellable
    )
    near = np.ceil(np.maximum(rules.min_trade, 1e-8 * value + slack) / lot) * lot + slack
    # Each position is near its part only for amounts in a range, and the ranges must meet.
    free, above = (weights > 0) & ~np.asarray(rules.kept), after - near > stays
    with np.errstate(divide="ignore"):
        least = ((after - near)[above] / weights[above]).max(initial=0.0)
    most = ((after + near)[free] / weights[free]).min(initial=1e30)
    least_outlay, most_outlay = (
        outlay(np.where(free, np.maximum(weights * min(amount, 1e30), stays), stays))
        for amount in (least, most)
    )
    lots, traded = orders / rules.step, orders != 0
    in_lots = np.abs(lots - lots.round()) <= 1e-15 * np.abs(lots)
    promises = {
        "sell only what is held": shares + orders >= 0,
        "stay within the cash": outlay(after) <= cash + slack,
        "leave the buffer alone": outlay(after) <= spendable + slack or (orders <= 0).all(),
        "come in whole lots": in_lots | (rules.fractional & (orders == -shares)),
        "reach the minimum trade": np.abs(orders * prices)[traded] >= rules.min_trade * (1 - 1e-9),
        "only buy": not rules.buy_only or (orders >= 0).all(),
        "leave what is kept alone": ~(traded & rules.kept),
        "share the account in proportion to the targets": least <= most
        and (least == 0 or least_outlay <= spendable + slack)
        and (not free.any() or most_outlay >= spendable - slack),
    }
    for promise, held in promises.items():
        if not np.all(held):
            raise SolverError(
                f"The orders failed their last check, for they do not {promise}. None are listed. "
                "This is a fault in zipline-ssd: please report it."
            )
