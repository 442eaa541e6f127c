"""From target weights to orders that the cash can pay for."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from zipline_ssd.strategy.settings import Settings

# Less than this is no money to a broker.
HALF_CENT = 0.005
# With more than this share of an account idle, rounding up beats keeping to the nearest share.
_MOST_IDLE = 0.005


@dataclass(frozen=True)
class OrderRules:
    """Which orders may be placed. ``kept`` marks the stocks that are never traded."""

    fractional: bool = False
    lot: int = 1
    min_trade: float = 0.0
    buy_only: bool = False
    kept: np.ndarray | bool = False

    @property
    def step(self) -> float:
        """An order is a multiple of this many shares, or a fractional sale of all that is held."""
        return 1e-6 if self.fractional else self.lot

    def rounded_down(self, orders: np.ndarray) -> np.ndarray:
        return np.floor(orders / self.step + 1e-9) * self.step

    def rounded_up(self, orders: np.ndarray) -> np.ndarray:
        return -self.rounded_down(-orders)


def cost_rate_of(settings: Settings) -> float:
    """The cost of a trade, as a fraction of its value."""
    return settings.cost_bps / 1e4


def weights_of(values: np.ndarray, cash: float) -> np.ndarray:
    """Positions' values as fractions of their sum plus cash."""
    total = values.sum() + cash
    return values / total if total > 0 else np.zeros(len(values))


@dataclass(frozen=True, eq=False)
class Purse:
    """The ``cash`` that orders at ``prices`` may spend, and the cost of each unit traded."""

    prices: np.ndarray
    cash: float
    cost_rate: float

    @classmethod
    def of(cls, prices: np.ndarray, shares: np.ndarray, cash: float, settings: Settings) -> "Purse":
        """What an account may spend: its cash, less the buffer."""
        buffer = settings.cash_buffer * max(shares @ prices + cash, 0.0)
        return cls(prices, cash - buffer, cost_rate_of(settings))

    def outlays(self, orders: np.ndarray) -> np.ndarray:
        return (orders + self.cost_rate * np.abs(orders)) * self.prices

    def after(self, orders: np.ndarray) -> float:
        return float(self.cash - self.outlays(orders).sum())

    def exact_orders(
        self,
        weights: np.ndarray,
        shares: np.ndarray,
        least: np.ndarray | None = None,
        most: np.ndarray | float = np.inf,
    ) -> np.ndarray:
        """Signed shares that spend it all, each from ``least`` to ``most``.

        The positions that these bounds leave free end in proportion to ``weights``, so they share
        whatever the others cannot give or take.
        """

        def orders(invested: float) -> np.ndarray:
            wanted = weights * invested / self.prices - shares
            return wanted.clip(-shares if least is None else least, most)

        if self.after(orders(0.0)) <= 0:
            return orders(0.0)
        for enough in (np.abs(shares) @ self.prices + abs(self.cash)) * np.logspace(1, 9, 3):
            if self.after(orders(enough)) <= 0:
                spent = brentq(lambda x: self.after(orders(x)), 0, enough, xtol=1e-300, maxiter=500)
                return orders(spent)
        return orders(enough)

    def topped_up(
        self, orders: np.ndarray, exact: np.ndarray, step: np.ndarray | float, most_idle: float
    ) -> np.ndarray:
        """``orders`` with a ``step`` more wherever that is nearer to ``exact`` and can be paid.

        While more than ``most_idle`` is left, the next nearest are rounded up too.
        """
        missing, left = (exact - orders) / step, self.after(orders)
        costs, raised = self.outlays(orders + step) - self.outlays(orders), np.zeros(len(orders))
        for stock in np.argsort(-missing, kind="stable")[: np.count_nonzero(missing > 1e-6)]:
            if missing[stock] <= 0.5 and left <= most_idle:
                break
            if costs[stock] <= left:
                raised[stock], left = 1, left - costs[stock]
        return orders + raised * step

    def affordable(self, orders: np.ndarray) -> np.ndarray:
        """Whole-share ``orders``, with the purchases cut in proportion to what can be paid."""
        short, bought = -self.after(orders), self.outlays(orders.clip(min=0)).sum()
        if short <= 0 or not bought:
            return orders
        exact = np.where(orders > 0, orders * max(1 - short / bought, 0.0), orders)
        return self.topped_up(np.floor(exact), exact, 1.0, 0.0)


def account_orders(
    weights: np.ndarray,
    prices: np.ndarray,
    shares: np.ndarray,
    cash: float,
    settings: Settings,
    rules: OrderRules = OrderRules(),
) -> np.ndarray:
    """Signed shares to trade, alike for a zipline run and a trade list.

    The arrays have an entry for each stock that is held or wanted. `check_orders` states what the
    orders promise. If all that can be sold does not cover a withdrawal, they sell that much.
    """
    purse, step = Purse.of(prices, shares, cash, settings), rules.step
    down, up = rules.rounded_down, rules.rounded_up

    # First the exact orders, in any size, of what may be traded.
    sellable = shares if rules.fractional else np.floor(shares / step) * step
    unsold = rules.kept | rules.buy_only | (np.abs(sellable) * prices < rules.min_trade)
    lowest = np.where(unsold, 0.0, -sellable)
    exact = purse.exact_orders(weights, shares, lowest, np.where(rules.kept, 0.0, np.inf))
    invested = (shares + exact) @ prices
    most_idle = 0.0 if rules.fractional else _MOST_IDLE * invested
    up_to_cap = down((settings.max_weight or 1.0) * invested / prices - shares)

    # Those that are too small are dropped. A position that the optimiser left alone comes back
    # with a hair of rounding error, which is too small whatever the minimum trade.
    hair = max(1e-8 * invested, HALF_CENT) * (weights > 0)
    min_shares = np.maximum(rules.min_trade, hair) / prices
    min_order = np.maximum(up(min_shares), step)
    dropped = np.abs(exact) < np.where(min_order > step, min_order, min_shares)
    if (np.abs(exact) < min_order).all() and not rules.fractional and purse.cash > -HALF_CENT:
        dropped |= exact < 0  # The holdings are already one rounding of the targets.

    def leeway(aim: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each order may go from ``aim``, to make up for those that were dropped."""
        # Short of a whole minimum trade, or the next request would trade it back.
        least = np.minimum(down(aim), up(exact - 0.99 * min_shares))
        most = np.maximum(up(aim), down(exact + 0.99 * min_shares))
        from_zero = np.where(min_order > step, min_order, 0.0)
        least = np.maximum(least, np.where(aim > 0, from_zero, lowest))
        most = np.minimum(most, np.maximum(up_to_cap, aim))
        most = np.maximum(np.where(aim < 0, np.minimum(most, -from_zero), most), least)
        return np.where(aim == 0, 0.0, least), np.where(aim == 0, 0.0, most)

    # Where the others cannot make up for them, the largest dropped sales grow to the minimum, and
    # then the largest dropped purchases.
    aim = np.where(dropped, 0.0, exact)
    short = -purse.after(leeway(aim)[0])
    for stock in np.argsort(exact * prices, kind="stable"):
        if dropped[stock] and exact[stock] < 0 and short > HALF_CENT:
            aim[stock] = max(-min_order[stock], lowest[stock])
            short += aim[stock] * prices[stock] * (1 - purse.cost_rate)
    may_grow = dropped & (min_order <= up_to_cap) & (exact * prices > hair)
    growing = np.where(may_grow, exact, -np.inf)
    aim = purse.topped_up(aim, growing, min_order, most_idle)

    # The orders that remain share the cash. They are rounded down, and then up while it lasts.
    least, most = leeway(aim)
    shared = purse.exact_orders(weights, shares, least, most)
    orders = np.maximum(down(shared), least)
    for wanted in (np.minimum(shared, down(most)), np.minimum(exact, down(most))):
        orders = purse.topped_up(orders, np.where(aim == 0, -np.inf, wanted), step, most_idle)
    orders = purse.topped_up(orders, growing, min_order, most_idle)
    return np.where(orders == lowest, orders, orders.round(6)) + 0.0  # Never minus zero.
