from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market, without_prices
from tests.told import told
from zipline_ssd import DataError, Settings, SsdError, replay, trades

MARKET = small_market()
NOTHING = pd.Series(dtype=float)
CLOSES = MARKET.prices.iloc[-1].dropna()
SECTORS = MARKET.sectors_on(MARKET.sessions[-1]).set_index("ticker")["sector"]


def plan_trades(market, settings, holdings, cash, date=None, **options):
    return trades(market, settings, holdings=holdings, cash=cash, date=date, **options)


def last_months(settings, cash=1e5, **options):
    """The shares of an account that was bought 21 sessions ago, and that still have prices."""
    held = trades(MARKET, settings, cash=cash, date=MARKET.sessions[-22], **options).holdings
    return held[held.index.isin(CLOSES.index)]


def test_targets_are_those_of_a_backtest_from_the_same_holdings():
    settings = Settings(lookback=30, rebalance=20, max_turnover=0.15, band=0.3, cost_bps=10)
    weights = replay(MARKET, settings).weights
    first, second = weights.index[:2]
    shares = (1e9 * weights.loc[first] / MARKET.prices.loc[first]).dropna().round()
    delisted = MARKET.prices.loc[second, shares.index].isna()
    cash = (shares * MARKET.prices.ffill().loc[second])[shares.index[delisted]].sum()
    plan = plan_trades(MARKET, settings, shares[~delisted], cash, second)
    target = plan.positions["weight_target"]
    assert target.sub(weights.loc[second], fill_value=0).abs().sum() < 1e-5
    assert plan.turnover == pytest.approx(0.15, abs=1e-3)
    assert plan.cost == pytest.approx(plan.orders["value"].abs().sum() / 1000)
    assert plan.cash_left == pytest.approx(cash - plan.orders["value"].sum() - plan.cost, abs=1e-4)
    assert plan.cash_left >= 0
    assert plan.sectors["weight_after"].sum() == pytest.approx(1, abs=1e-5)
    assert not any("stale" in warning for warning in plan.warnings)


def test_unpriced_holdings_are_named_and_old_data_is_called_stale():
    halted = MARKET.prices.iloc[-1].dropna().index[0]
    market = without_prices(MARKET, halted, slice(-1, None))
    plan = plan_trades(market, Settings(max_weight=0.15), pd.Series({halted: 5, "NOPE": 1}), 2e4)
    assert plan.decision.window.date == MARKET.sessions[-1]
    assert "stale: it ends on 2023-12-29" in plan.warnings[0]
    assert f"{halted}, NOPE" in plan.warnings[1]
    assert plan.value == 2e4
    assert plan.holdings[[halted, "NOPE"]].tolist() == [5, 1]
    assert halted not in plan.positions.index
    assert plan.positions["weight_after"].max() <= 0.15


@pytest.mark.parametrize(
    ("cash", "date", "message"),
    [
        (-1, None, "1.00 cannot be withdrawn"),
        (np.nan, None, "Give an amount"),
        (0, None, "nothing to invest"),
        (1e5, "2023-12-25", "The one before it is 2023-12-22"),
        (1e5, "2024-01-05", "past the end"),
    ],
)
def test_bad_requests(cash, date, message):
    with pytest.raises(DataError, match=message):
        plan_trades(MARKET, Settings(), NOTHING, cash, date)


@pytest.mark.parametrize("fractional", [False, True])
def test_a_withdrawal_is_raised_by_sales(fractional):
    settings = Settings(cost_bps=20, max_turnover=0.3)
    shares = plan_trades(MARKET, settings, NOTHING, 1e5).positions["shares_after"] + 0.5
    plan = plan_trades(MARKET, settings, shares, -4e4, fractional=fractional)
    raised = -plan.orders["value"].sum() - plan.cost
    assert raised - 4e4 == pytest.approx(plan.cash_left, abs=1e-6)
    assert 0 <= plan.cash_left < (0.01 if fractional else 300)
    assert (plan.positions["shares_after"] >= 0).all()
    assert plan.positions["weight_before"].sum() == pytest.approx(1)
    stood = shares @ CLOSES[shares.index]
    assert plan.turnover == pytest.approx(plan.orders["value"].abs().sum() / 2 / stood)
    assert plan.turnover <= 0.305
    tight = replace(settings, max_turnover=0.1)
    said = told(plan_trades(MARKET, tight, shares, -4e4, fractional=fractional))
    assert (
        f"Raising the cash counts as turnover, of {2e4 / stood:.1%}" in said["turnover-limit-bound"]
    )
    assert f"need turnover of {2e4 / stood:.2%}" in said["relaxed-turnover"]


def test_a_withdrawal_that_leaves_no_room_for_its_cost():
    plan = plan_trades(MARKET, Settings(), NOTHING, 1e5, fractional=True)
    with pytest.raises(DataError, match="room for the cost"):
        plan_trades(MARKET, Settings(cost_bps=100), plan.positions["shares_after"], -99_500)


def test_fractional_orders_meet_the_targets_of_a_tiny_account():
    whole = plan_trades(MARKET, Settings(), NOTHING, 300)
    assert "got no share" in told(whole)["rounding"]
    assert "are missed by" in told(whole)["rounding"]
    plan = plan_trades(MARKET, Settings(cash_buffer=0.1), NOTHING, 300, fractional=True)
    after, target = plan.positions["weight_after"], plan.positions["weight_target"]
    assert after.to_numpy() == pytest.approx(0.9 * target, abs=1e-6)
    assert not any("share" in warning for warning in plan.warnings)


def test_a_trade_list_has_a_forecast_where_the_index_is_known():
    free = plan_trades(MARKET, Settings(), NOTHING, 1e6).active_risk.forecast
    budgeted = plan_trades(
        MARKET, Settings(tracking_budget=0.02), NOTHING, 1e9
    ).active_risk.forecast
    assert budgeted <= 0.02 < free


def test_the_forecast_is_of_the_shares_after_the_orders_with_the_cash():
    settings = Settings(tracking_budget=0.02, cash_buffer=0.3)
    plan = plan_trades(MARKET, settings, NOTHING, 1e6)
    index = MARKET.index_weights_on(MARKET.sessions[-1])
    after = plan.holdings * CLOSES / 1e6
    assert plan.active_risk.active_share == pytest.approx(
        (after.sub(index, fill_value=0).abs().sum() + plan.cash_left / 1e6) / 2
    )
    market_risk = MARKET.benchmark.pct_change().std() * 252**0.5
    assert plan.active_risk.forecast > 0.3 * market_risk > 0.02 >= plan.decision.forecast
    assert "the cash buffer" in told(plan)["account-over-budget"]


@pytest.mark.parametrize("cost", [0, 25])
@pytest.mark.parametrize("fractional", [False, True])
def test_an_account_is_closed_with_the_amount_that_the_refusal_names(cost, fractional):
    settings = Settings(cost_bps=cost, cash_buffer=0.02, max_turnover=0.1)
    held = last_months(settings, fractional=fractional)
    with pytest.raises(DataError, match="cannot be withdrawn") as error:
        plan_trades(MARKET, settings, held, -1e6, fractional=fractional)
    cash = float(error.value.message.split("--cash ")[1].rstrip("."))
    plan = plan_trades(MARKET, settings, held, cash, fractional=fractional)
    assert plan.orders["shares"].sort_index().tolist() == (-held).tolist()
    assert plan.holdings.tolist() == [0] * len(held)
    assert (plan.turnover, plan.cash_left) == pytest.approx((0.5, 0), abs=0.01)


def test_parts_of_shares_need_fractional_orders_to_be_sold():
    held = pd.Series(10.5, CLOSES.index[:3])
    with pytest.raises(DataError, match="add --fractional to sell the rest"):
        plan_trades(MARKET, Settings(), held, -held @ CLOSES[:3])


def test_a_held_index_fund_is_left_alone_until_it_is_excluded():
    fund, level = MARKET.benchmark.name, MARKET.benchmark.iloc[-1]
    with pytest.raises(DataError, match=f"--exclude {fund} sells the index fund"):
        plan_trades(MARKET, Settings(), {fund: 100}, 0)
    alone, beside = (
        plan_trades(MARKET, Settings(), held, 100 * level, fractional=True)
        for held in ({}, {fund: 100})
    )
    assert "index-fund-held" in told(beside)
    assert beside.orders["shares"].to_dict() == pytest.approx(alone.orders["shares"].to_dict())
    assert beside.positions.loc[fund, "weight_after"] == pytest.approx(0.5)
    assert beside.active_risk.forecast == pytest.approx(alone.active_risk.forecast / 2)
    sold = plan_trades(MARKET, Settings(exclude=fund), {fund: 100}, 0, fractional=True)
    assert sold.holdings.to_dict() == pytest.approx(alone.holdings.to_dict())


def test_sales_that_only_refill_the_buffer_are_called_that():
    settings = Settings(cash_buffer=0.05)
    first = plan_trades(MARKET, settings, NOTHING, 1e5, fractional=True)
    again, forgotten = (
        plan_trades(MARKET, settings, first.holdings, cash, fractional=True)
        for cash in (first.cash_left, 0)
    )
    assert again.orders.empty
    assert "buffer-refilled" not in told(again)
    assert "Sales of 4,750.00 only refill" in told(forgotten)["buffer-refilled"]


def test_only_a_turnover_limit_that_bound_is_said_to_be_spent_again():
    held = last_months(Settings())
    tight, loose = (plan_trades(MARKET, Settings(max_turnover=x), held, 0) for x in (0.1, 0.99))
    assert "another run would spend it again" in told(tight)["turnover-limit-bound"]
    assert "turnover-limit-bound" not in told(loose)


LIMITS = [
    {},
    {"model": "standard", "max_weight": 0.12, "max_turnover": 0.2, "cash_buffer": 0.01},
    {"tracking_budget": 0.02, "cost_bps": 10},
    {"max_active_weight": 0.15, "solver": "highs"},
    {"max_holdings": 8, "min_position": 0.05, "solver": "highs"},
    {"max_tracking_error": 0.2},
]


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_a_kept_stock_counts_in_its_sector_and_the_bounds_give_way_by_the_least(limits):
    settings, stock = Settings(on_failure="stop", **limits), CLOSES.index[0]
    held = pd.Series({stock: 7e4 / CLOSES[stock]})
    plan = plan_trades(MARKET, settings, held, 3e4, keep=stock, fractional=True)
    assert stock not in plan.orders.index
    sectors = plan.sectors
    assert sectors.loc[SECTORS[stock], "weight_after"] == pytest.approx(0.7, abs=1e-3)
    others = sectors.drop(SECTORS[stock])
    filled = others["weight_after"] / others["lower"]
    assert "max_active_weight" in limits or filled.max() == pytest.approx(filled.min(), abs=1e-3)
    assert SECTORS[stock] in told(plan)["relaxed-bounds"]
    assert ("relaxed-budget" in told(plan)) == ("tracking_budget" in limits)
    capped = bool({"max_weight", "max_active_weight"} & set(limits))
    assert ("relaxed-positions" in told(plan)) == capped


@pytest.mark.parametrize("cap", [None, 0.12])
def test_bounds_give_way_by_the_least_that_the_least_position_allows(cap):
    settings, stock = (
        Settings(on_failure="stop", min_position=0.08, max_weight=cap),
        CLOSES.index[0],
    )
    held = {stock: 8.8e4 / CLOSES[stock]}
    plan = plan_trades(MARKET, settings, held, 1.2e4, keep=stock, fractional=True)
    assert plan.orders["weight_after"].tolist() == pytest.approx([0.12], abs=1e-6)
    assert plan.sectors.loc[SECTORS[stock], "weight_after"] == pytest.approx(0.88, abs=1e-6)


@pytest.mark.parametrize(
    ("limits", "own"), [({"max_holdings": 2}, None), ({}, lambda w, _: [w[1] >= 0.9])]
)
def test_a_kept_stock_is_not_blamed_for_limits_that_conflict_without_it(limits, own):
    settings, stock = Settings(on_failure="stop", **limits), CLOSES.index[0]
    with pytest.raises(SsdError, match="bound"):
        plan_trades(MARKET, settings, {stock: 1}, 1e5, keep=stock, constraints=own)


def test_underweights_share_a_deposit_that_cannot_close_them():
    index, stock = MARKET.index_weights_on(MARKET.sessions[-1]), CLOSES.index[0]
    settings = Settings(on_failure="stop", max_active_weight=0.02)
    held = {stock: 9e4 / CLOSES[stock]}
    plan = plan_trades(MARKET, settings, held, 1e4, buy_only=True, fractional=True)
    lacking = (index[plan.window.returns.columns].drop(stock) - 0.02).clip(lower=0)
    bought = plan.orders["value"].reindex(lacking.index, fill_value=0.0)
    assert bought.tolist() == pytest.approx((1e4 * lacking / lacking.sum()).tolist(), abs=0.2)
    assert "relaxed-positions" in told(plan)


def test_a_limit_that_the_locks_put_out_of_reach_is_named_and_the_bounds_are_not():
    settings, stock = Settings(on_failure="stop", max_active_size=0.001), CLOSES.index[0]
    with pytest.raises(SsdError, match="max_active_size") as raised:
        plan_trades(MARKET, settings, {stock: 1e5 / CLOSES[stock]}, 10, buy_only=True)
    assert "exposure bound" not in str(raised.value)


def test_a_withdrawal_from_holdings_that_are_all_kept():
    with pytest.raises(DataError, match=r"no holding can be sold.*--keep"):
        plan_trades(MARKET, Settings(), {CLOSES.index[0]: 100}, -5, keep=CLOSES.index[0])


def test_bounds_that_can_be_met_do_not_give_way():
    held = last_months(Settings())
    stock = (held * CLOSES).idxmin()
    plan = plan_trades(MARKET, Settings(), held, 0, keep=[stock], fractional=True)
    assert plan.holdings[stock] == held[stock]
    assert plan.decision.status == "optimal"
    sectors = plan.sectors
    assert sectors["weight_after"].between(sectors["lower"] - 1e-6, sectors["upper"] + 1e-6).all()


def test_a_kept_stock_that_left_the_index_still_counts():
    stock = CLOSES.index[0]
    market = replace(MARKET, members=MARKET.members.assign(**{stock: False}))
    held = {stock: 1e4 / CLOSES[stock]}
    plan = plan_trades(
        market, Settings(tracking_budget=0.05), held, 9e4, keep=stock, fractional=True
    )
    assert plan.positions.loc[stock, ["shares", "weight_after"]].tolist() == pytest.approx([0, 0.1])
    sectors = plan.sectors
    assert sectors["weight_after"].between(sectors["lower"] - 1e-6, sectors["upper"] + 1e-6).all()
    assert plan.active_risk.forecast == pytest.approx(plan.decision.forecast, abs=1e-6)


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("cash", [0, 1500, 1e5])
def test_buying_only_invests_the_cash_and_sells_nothing(limits, cash):
    settings = Settings(**limits)
    held = last_months(settings)
    plan = plan_trades(MARKET, settings, held, cash, buy_only=True, fractional=True)
    assert (plan.orders["shares"] > 0).all()
    assert plan.cash_left == pytest.approx(min(cash, settings.cash_buffer * plan.value), abs=0.02)
    assert len(plan.holdings) <= (settings.max_holdings or 99)
    assert ("nothing-to-trade" in told(plan)) == (not cash)


def test_a_crumb_below_the_minimum_trade_is_told_only_if_it_is_excluded():
    options = {"fractional": True, "min_trade": 5}
    crumb = CLOSES.index.difference(trades(MARKET, cash=1e5, **options).holdings.index)[0]
    for exclude in (None, crumb):
        plan = plan_trades(MARKET, Settings(exclude=exclude), {crumb: 1e-3}, 1e5, **options)
        assert any(f"unsold in {crumb}" in each for each in plan.warnings) == bool(exclude)


def test_lots_and_a_minimum_trade():
    held = last_months(Settings(tracking_budget=0.02))
    plan = plan_trades(MARKET, Settings(tracking_budget=0.02), held, 0, lot=10, min_trade=1500)
    assert not (plan.orders["shares"] % 10).any()
    assert plan.orders["value"].abs().min() >= 1500 > plan.cash_left


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"exclude": CLOSES.index[0]}, {"keep": CLOSES.index[:1]}, "both name"),
        ({"exclude": CLOSES.index[0]}, {"buy_only": True}, "--buy-only sells nothing"),
        ({"max_holdings": 4}, {"buy_only": True}, "Raise that to 5"),
        (
            {"max_active_size": 0.001, "on_failure": "stop"},
            {"buy_only": True, "cash": 1},
            "do without --buy-only",
        ),
        ({}, {"buy_only": True, "cash": -1}, "A withdrawal needs sales"),
        ({}, {"fractional": True, "lot": 10}, "Choose one"),
        ({}, {"lot": 0}, "--lot cannot be 0"),
        ({}, {"lot": 2.5}, "--lot cannot be 2.5"),
        ({}, {"min_trade": -1}, "--min-trade cannot be -1"),
        ({}, {"keep": 5}, "--keep cannot be 5"),
        ({}, {"cash": "much"}, "The cash cannot be"),
    ],
)
def test_options_that_conflict_get_one_error(settings, options, message):
    request = {"holdings": pd.Series(10, CLOSES.index[:5]), "cash": 1e4} | options
    with pytest.raises(SsdError, match=message):
        trades(MARKET, Settings(**settings), **request)


def test_tickers_that_name_nothing_are_warned_of():
    warnings = trades(MARKET, Settings(exclude="NOPE"), cash=1e5, keep="NADA").warnings
    assert [sum(name in each for each in warnings) for name in ("NOPE", "NADA")] == [1, 1]


def test_a_list_that_fails_its_proof_is_never_given(monkeypatch):
    monkeypatch.setattr(
        "zipline_ssd.strategy.trades.account_orders", lambda weights, *_: weights * 0
    )
    with pytest.raises(SsdError, match="failed their last check"):
        trades(MARKET, cash=1e5)
