"""From target weights to orders that the cash can pay for."""

import numpy as np

from zipline_ssd.strategy.settings import Settings

# With more than this share of an account idle, rounding up beats keeping to the nearest share.
_MOST_IDLE = 0.005


def cost_rate_of(settings: Settings) -> float:
    """The cost of a trade, as a fraction of its value."""
    return settings.cost_bps / 1e4


def weights_of(values: np.ndarray, cash: float) -> np.ndarray:
    """Positions' values as fractions of their sum plus cash."""
    total = values.sum() + cash
    return values / total if total > 0 else np.zeros(len(values))


def account_orders(
    weights: np.ndarray,
    prices: np.ndarray,
    shares: np.ndarray,
    cash: float,
    settings: Settings,
    fractional: bool = False,
) -> np.ndarray:
    """Signed shares to trade, alike for a zipline run, a replay and a trade list.

    The arrays have an entry for each stock that is held or wanted. Whole shares are each within
    one of the exact number, and the orders never spend the cash buffer.
    """
    rate = cost_rate_of(settings)
    cash -= settings.cash_buffer * max(shares @ prices + cash, 0.0)
    exact = fractional_orders(weights, prices, shares, cash, rate)
    if fractional:
        return exact
    orders = whole_orders(weights, prices, shares, cash, rate)
    orders = _raising_cash(orders, exact, prices, shares, cash, rate)
    invested = (shares + exact) @ prices
    over_cap = (shares + orders + 1) * prices > (settings.max_weight or 1.0) * invested
    wanted = np.where(over_cap, orders, exact)
    return topped_up(orders, wanted, prices, cash, rate, _MOST_IDLE * invested)


def fractional_orders(
    weights: np.ndarray, prices: np.ndarray, shares: np.ndarray, cash: float, cost_rate: float
) -> np.ndarray:
    """Signed shares to trade so that, after costs, the portfolio has ``weights`` and no cash."""
    values = shares * prices
    wealth = invested = values.sum() + cash
    # The cost depends on the trades, and they on what the cost leaves. Each pass shrinks the error
    # by a factor of cost_rate, which is at most 0.1.
    for _ in range(16 if cost_rate else 0):
        invested = wealth - cost_rate * np.abs(weights * invested - values).sum()
    return weights * max(invested, 0.0) / prices - shares


def whole_orders(
    weights: np.ndarray, prices: np.ndarray, shares: np.ndarray, cash: float, cost_rate: float
) -> np.ndarray:
    """``fractional_orders`` rounded down to whole shares, never spending more than there is."""
    exact = fractional_orders(weights, prices, shares, cash, cost_rate)
    # A position that the optimiser left alone comes back with a hair of rounding error, which
    # must not turn into the sale of a share.
    untouched = (np.abs(exact * prices) < 1e-8 * (shares @ prices + cash)) & (weights > 0)
    orders = np.where(untouched, 0.0, np.maximum(np.floor(exact + 1e-9), -np.floor(shares)))
    return affordable(orders, prices, cash, cost_rate)


def topped_up(
    orders: np.ndarray,
    exact: np.ndarray,
    prices: np.ndarray,
    cash: float,
    cost_rate: float,
    most_idle: float = np.inf,
) -> np.ndarray:
    """``orders`` with a share more wherever that is nearer to ``exact`` and the cash allows it.

    While more than ``most_idle`` is left, the next nearest are rounded up too.
    """
    orders, missing = orders.copy(), exact - orders
    left = cash_after(orders, prices, cash, cost_rate)
    for stock in np.argsort(-missing, kind="stable")[: np.count_nonzero(missing > 1e-6)]:
        if missing[stock] <= 0.5 and left <= most_idle:
            break
        orders[stock] += 1
        if (after := cash_after(orders, prices, cash, cost_rate)) < 0:
            orders[stock] -= 1
        else:
            left = after
    return orders


def affordable(orders: np.ndarray, prices: np.ndarray, cash: float, cost_rate: float) -> np.ndarray:
    """``orders`` with the largest purchases cut by whole shares until the cash covers them."""
    orders = orders.copy()
    while (short := -cash_after(orders, prices, cash, cost_rate)) > 0 and (orders > 0).any():
        largest = (orders * prices).argmax()
        orders[largest] -= min(np.ceil(short / prices[largest]), orders[largest])
    return orders


def _raising_cash(
    orders: np.ndarray,
    exact: np.ndarray,
    prices: np.ndarray,
    shares: np.ndarray,
    cash: float,
    cost_rate: float,
) -> np.ndarray:
    """``orders`` with further sales, where unsold parts of shares leave a withdrawal short."""
    orders = orders.copy()
    while cash_after(orders, prices, cash, cost_rate) < -1e-6 and (shares + orders >= 1).any():
        orders[np.where(shares + orders >= 1, (orders - exact) * prices, -np.inf).argmax()] -= 1
    return orders


def cash_after(orders: np.ndarray, prices: np.ndarray, cash: float, cost_rate: float) -> float:
    return float(cash - orders @ prices - cost_rate * (np.abs(orders) @ prices))
