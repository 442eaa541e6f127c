"""From weights to orders, and the proof of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zipline_ssd import Settings, SolverError
from zipline_ssd.strategy.order_proof import check_orders
from zipline_ssd.strategy.shares import OrderRules, Purse, account_orders


class Request(NamedTuple):
    weights: np.ndarray
    prices: np.ndarray
    shares: np.ndarray
    cash: float
    settings: Settings = Settings()
    rules: OrderRules = OrderRules()

    @property
    def value(self):
        return self.shares @ self.prices + self.cash

    def cash_after(self, orders):
        cost = self.settings.cost_bps / 1e4 * np.abs(orders) @ self.prices
        return self.cash - orders @ self.prices - cost


def random_request(seed):
    """Any mix of parts of shares, a deposit or a withdrawal, a buffer, costs and rules."""
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 8, 60])
    weights = rng.dirichlet(np.ones(count)) * (rng.random(count) < 0.8)
    weights[0] += 1 - weights.sum()
    prices, size = rng.lognormal(4, 1.2, count), rng.choice([2e3, 1e5, 1e8])
    near = weights * rng.normal(1, rng.choice([0.001, 0.1]), count)
    shares = size * (near if rng.random() < 0.5 else rng.dirichlet(np.ones(count))) / prices
    shares = shares.round(rng.choice([0, 1, 9])) * (rng.random() < 0.9)
    cash = size * rng.choice([0, 0.002, 0.05, 3]) - shares @ prices * rng.choice([0, 0, 0.01, 0.6])
    settings = Settings(
        cost_bps=rng.choice([0, 10, 1000]),
        cash_buffer=rng.choice([0, 0, 0.02]),
        max_weight=rng.choice([None, weights.max().clip(0, 1)]),
    )
    fractional = rng.random() < 0.4
    rules = OrderRules(
        fractional,
        lot=1 if fractional else rng.choice([1, 1, 10, 100]),
        min_trade=rng.choice([0, 0, 1, 50, 1000]),
        buy_only=bool(cash >= 0 and rng.random() < 0.2),
        kept=rng.random(count) < rng.choice([0, 0.2]),
    )
    return Request(weights, prices, shares, cash, settings, rules)


def parts(request):
    """Each position's part, by bisection; and whether what may be sold covers the withdrawal."""
    weights, prices, shares, _, settings, rules = request
    sellable = shares if rules.fractional else shares - shares % rules.lot
    sellable = sellable * (sellable * prices >= rules.min_trade) * ~(rules.kept | rules.buy_only)

    def orders(amount):
        return np.maximum(weights * amount / prices - shares, -sellable) * ~rules.kept

    low, high = 0.0, 1e15
    for _ in range(110):
        middle = (low + high) / 2
        enough = request.cash_after(orders(middle)) >= settings.cash_buffer * request.value
        low, high = (middle, high) if enough else (low, middle)
    return shares + orders(low), request.cash_after(orders(0)) >= 0


@pytest.mark.parametrize("seeds", [range(k, k + 500) for k in (0, 500, 1000)], ids=str)
def test_orders_keep_every_promise(seeds):
    for request in map(random_request, seeds):
        _, prices, shares, _, settings, rules = request
        fair, covered = parts(request)
        orders = account_orders(*request)
        if not covered:
            assert shares + orders == pytest.approx(fair)
            continue
        check_orders(orders, *request)
        lot = rules.step * prices
        near = np.maximum(np.ceil(max(rules.min_trade, 1e-8 * request.value) / lot) * lot, lot)
        assert (np.abs(shares + orders - fair) * prices <= near + 0.01).all()
        assert (shares + orders >= 0).all()
        assert (np.abs(orders * prices)[orders != 0] >= rules.min_trade - 1e-6).all()
        assert rules.fractional or not (orders % rules.lot).any()
        assert not orders[rules.kept].any()
        idle = request.cash_after(orders) - settings.cash_buffer * request.value
        assert request.cash_after(orders) >= -0.006
        assert idle >= -0.006 or (orders <= 0).all()
        if settings.max_weight is None and request.weights[~rules.kept].any():
            rounding = 0 if rules.fractional else 0.005 * request.value
            assert idle <= max(rounding, 1.1 * near.max()) + 0.02 + 1e-7 * request.value


@given(st.integers(0, 10**6))
def test_exact_orders_reach_the_weights_and_spend_the_cash(seed):
    request = random_request(seed)._replace(cash=50.0)
    weights, prices, shares, cash, settings, _ = request
    exact = Purse(prices, cash, settings.cost_bps / 1e4).exact_orders(weights, shares)
    after = (shares + exact) * prices
    assert after / after.sum() == pytest.approx(weights)
    assert request.cash_after(exact) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "rules", [{}, {"lot": 10}, {"min_trade": 100}, {"fractional": True, "min_trade": 100}], ids=str
)
def test_the_same_targets_again_order_next_to_nothing(rules):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        prices, settings = rng.lognormal(4.5, 0.8, 30), Settings(cost_bps=10, cash_buffer=0.01)
        held = rng.dirichlet(np.ones(30)) * 25_000 / prices
        first = Request(
            rng.dirichlet(np.ones(30)), prices, held, 500, settings, OrderRules(**rules)
        )
        orders = account_orders(*first)
        second = first._replace(shares=held + orders, cash=round(first.cash_after(orders), 2))
        assert np.abs(account_orders(*second)) @ prices / 2 < 0.002 * first.value, seed


GOOD = Request(
    np.array([0.5, 0.3, 0.2, 0.0]), np.full(4, 10.0), np.array([100.0, 100, 100, 100]), 6000
)


@pytest.mark.parametrize(
    ("orders", "change", "broken"),
    [
        ([400, 200, 100, -101], {}, "sell only what is held"),
        ([400, 200, np.nan, -100], {}, "sell only what is held"),
        ([401, 200, 100, -100], {}, "within the cash"),
        ([400, 200, 100, -100], {"settings": Settings(cost_bps=1)}, "within the cash"),
        ([400, 200, 100, -100], {"settings": Settings(cash_buffer=0.001)}, "buffer"),
        ([399.5, 200, 100, -100], {}, "whole lots"),
        ([400, 200, 100, -100], {"rules": OrderRules(lot=200)}, "whole lots"),
        ([400, 200, 100, -100], {"rules": OrderRules(min_trade=1001)}, "minimum trade"),
        ([400, 200, 100, -100], {"rules": OrderRules(buy_only=True)}, "only buy"),
        ([400, 200, 100, -100], {"rules": OrderRules(kept=np.arange(4) == 1)}, "kept"),
        ([402, 198, 100, -100], {}, "in proportion"),
        ([399, 199, 100, -98], {}, "in proportion"),
        ([350, 170, 80, -100], {}, "in proportion"),  # A tenth is left idle.
        ([300, 200, 100, -100], {"cash": 5000}, "in proportion"),  # One bears the shortfall.
    ],
)
def test_the_proof_refuses_each_broken_promise(orders, change, broken):
    check_orders(np.array([400.0, 200, 100, -100]), *GOOD)
    with pytest.raises(SolverError, match=broken):
        check_orders(np.array(orders, dtype=float), *GOOD._replace(**change))


def test_what_cannot_be_sold_is_shared_among_the_purchases():
    weights, prices = np.array([0.6, 0.4, 0.0]), np.array([1.0, 1.0, 1000.0])
    orders = account_orders(weights, prices, np.array([0, 0, 1.9]), 0, Settings())
    assert orders.tolist() == [600, 400, -1]


def test_purchases_that_the_cash_no_longer_covers_are_cut_in_proportion():
    orders = Purse(np.ones(3), 400, 0).affordable(np.array([600.0, 400, -100]))
    assert orders.tolist() == [300, 200, -100]


def test_a_position_left_alone_is_not_traded():
    prices, shares = np.array([3.0, 7.0]), np.array([1000.0, 1000.0])
    weights = np.array([0.3 - 1e-11, 0.7 + 1e-11])
    for rules in (OrderRules(), OrderRules(fractional=True)):
        assert not account_orders(weights, prices, shares, 0, Settings(), rules).any()


def test_a_small_account_is_rounded_up_until_little_is_idle():
    weights, prices = np.full(80, 1 / 80), np.full(80, 300.0)
    orders = account_orders(weights, prices, np.zeros(80), 10_000, Settings())
    assert (orders.sum(), orders.max()) == (33, 1)


def test_a_deposit_too_thin_to_spread_goes_to_a_few_orders():
    request = Request(np.full(100, 0.01), np.full(100, 20.0), np.full(100, 50.0), 1020)
    request = request._replace(rules=replace(request.rules, fractional=True, min_trade=100))
    orders = account_orders(*request)
    assert np.count_nonzero(orders) == 10
    assert request.cash_after(orders) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("fractional", [False, True])
def test_the_buffer_is_never_spent(fractional):
    request = Request(np.full(2, 0.5), np.array([3.0, 7.0]), np.array([3000.0, 0]), 1000)
    request = request._replace(settings=Settings(cash_buffer=0.2), rules=OrderRules(fractional))
    assert 2000 - 1e-9 <= request.cash_after(account_orders(*request)) < 2007


def test_parts_of_shares_that_stay_do_not_leave_a_withdrawal_short():
    prices, held = np.array([1.0, 1000.0]), np.array([2000.0, 1.9])
    orders = account_orders(np.array([1.0, 0.0]), prices, held, -2500, Settings())
    assert orders.tolist() == [-1500, -1]
