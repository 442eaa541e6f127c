"""From target weights to orders that the cash can pay for."""

import numpy as np

from zipline_ssd.strategy.settings import Settings


def cost_rate_of(settings: Settings) -> float:
    """The cost of a trade, as a fraction of its value."""
    return settings.cost_bps / 1e4


def weights_of(values: np.ndarray, cash: float) -> np.ndarray:
    """Positions' values as fractions of their sum plus cash."""
    total = values.sum() + cash
    return values / total if total > 0 else np.zeros(len(values))


def fractional_orders(
    weights: np.ndarray, prices: np.ndarray, shares: np.ndarray, cash: float, cost_rate: float
) -> np.ndarray:
    """Signed shares to trade so that, after costs, the portfolio has ``weights`` and no cash.

    The arrays have an entry for each stock that is held or wanted.
    """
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
) -> np.ndarray:
    """``orders`` with a share more wherever that is nearer to ``exact`` and the cash allows it."""
    orders, missing = orders.copy(), exact - orders
    for stock in np.argsort(-missing)[: np.count_nonzero(missing > 0.5)]:
        orders[stock] += 1
        if cash_after(orders, prices, cash, cost_rate) < 0:
            orders[stock] -= 1
    return orders


def affordable(orders: np.ndarray, prices: np.ndarray, cash: float, cost_rate: float) -> np.ndarray:
    """``orders`` with the largest purchases cut by whole shares until the cash covers them."""
    orders = orders.copy()
    while (short := -cash_after(orders, prices, cash, cost_rate)) > 0 and (orders > 0).any():
        largest = (orders * prices).argmax()
        orders[largest] -= min(np.ceil(short / prices[largest]), orders[largest])
    return orders


def cash_after(orders: np.ndarray, prices: np.ndarray, cash: float, cost_rate: float) -> float:
    return float(cash - orders @ prices - cost_rate * (np.abs(orders) @ prices))
