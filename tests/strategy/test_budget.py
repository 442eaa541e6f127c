from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import scrambled_after, small_market, without_prices
from tests.told import told
from zipline_ssd import Settings, read_market, replay, trades
from zipline_ssd.strategy.budget import closest_portfolio
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.risk import risk_model
from zipline_ssd.strategy.window import Window

MARKET = small_market(stocks=60, sectors=6, sessions=330)
DAY = MARKET.sessions[300]
INDEX = MARKET.index_weights_on(DAY)
CASH = pd.Series(dtype=float)


def decision(market=MARKET, holdings=CASH, own=None, **settings):
    return decide(Window(market, DAY, 40), Settings(**settings), holdings, own_constraints=own)


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
@pytest.mark.parametrize("model", ["subset", "standard"])
@pytest.mark.parametrize("budget", [0.01, 0.04])
def test_the_budget_is_used_and_not_passed(solver, model, budget):
    made = decision(tracking_budget=budget, model=model, solver=solver)
    assert (made.status, made.news()) == ("optimal", [])
    assert 0.97 * budget <= made.active_risk.forecast <= budget


def test_the_objective_is_still_ssd_under_a_cap_on_active_weights():
    made = decision(tracking_budget=0.03)
    cap = (made.solution.weights - INDEX).abs().max()
    capped = decision(max_active_weight=cap)
    assert (capped.solution.weights - INDEX).abs().max() <= cap + 1e-8
    assert made.solution.objective == pytest.approx(capped.solution.objective, abs=1e-8)
    assert capped.to_record()["forecast_tracking_error"] is None


def test_a_budget_that_does_not_bind_changes_nothing():
    free, budgeted = decision(), decision(tracking_budget=0.5)
    assert budgeted.weights.sub(free.weights, fill_value=0).abs().sum() < 1e-5


@pytest.mark.parametrize(
    "limits",
    [
        {"max_weight": 0.7 * INDEX.max()},
        {"own": lambda weights, tickers: [weights[tickers == INDEX.nlargest(5).index[-1]] == 0]},
        {"refine": False},
        {"max_tracking_error": 0.02},
        {"max_holdings": 35},
        {"min_position": 0.015},
    ],
    ids=lambda limits: next(iter(limits)),
)
def test_the_budget_holds_beside_other_limits(limits):
    made = decision(tracking_budget=0.03, **limits)
    assert made.status in ("optimal", "feasible")
    assert 0.02 < made.active_risk.forecast <= 0.03
    assert made.weights.max() <= limits.get("max_weight", 1) + 1e-8
    assert made.weights.min() >= limits.get("min_position", 0) - 1e-8
    assert len(made.weights) <= limits.get("max_holdings", 60)


@pytest.mark.parametrize("model", ["subset", "standard"])
@pytest.mark.parametrize(
    "more",
    [{}, {"min_position": 0.03}, {"refine": False}, {"max_tracking_error": 0.03}],
    ids=lambda more: next(iter(more), "alone"),
)
def test_a_small_fund_keeps_every_limit_and_spends_its_budget(model, more):
    settings = Settings(
        tracking_budget=0.05, max_holdings=22, max_turnover=0.15, model=model, **more
    )
    held = decide(Window(MARKET, MARKET.sessions[279], 40), settings, CASH).weights
    made = decide(Window(MARKET, DAY, 40), settings, held)
    assert made.status in ("optimal", "feasible")
    assert len(made.weights) <= 22
    assert made.weights.min() >= more.get("min_position", 0) - 1e-10
    assert made.turnover <= 0.15 + 1e-8
    assert 0.04 < made.active_risk.forecast <= 0.05
    any_number = replace(settings, tracking_budget=None, max_holdings=None, min_position=None)
    best = decide(made.window, any_number, held).solution.objective
    assert made.solution.objective <= made.solution.bound <= best + 1e-8


def test_stocks_are_chosen_for_their_margins_and_not_only_to_track():
    made = decision(tracking_budget=0.05, max_holdings=22)
    closest = closest_portfolio(
        risk_model(made.window), made.window.instance("subset", True), made.mandate
    )
    trackers = decision(tracking_budget=0.05, own=lambda weights, _: [weights[closest == 0] == 0])
    assert made.solution.objective > trackers.solution.objective + 1e-5


@pytest.mark.parametrize(
    ("binding", "idle"),
    [
        ({"max_holdings": 12}, {"tracking_budget": 0.5}),
        ({"tracking_budget": 0.04}, {"max_holdings": 58}),
    ],
)
def test_of_a_budget_and_a_count_the_one_that_does_not_bind_changes_nothing(binding, idle):
    alone, both = decision(**binding), decision(**binding, **idle)
    assert both.weights.sub(alone.weights, fill_value=0).abs().sum() < 1e-5
    assert both.status == alone.status


def test_other_limits_win_and_the_least_forecast_is_taken():
    held = decision().weights
    made = decision(holdings=held, tracking_budget=0.02, max_turnover=0.05)
    assert (made.status, made.relaxed) == ("relaxed", ("budget",))
    assert made.turnover <= 0.05 + 1e-8
    assert f"{made.active_risk.forecast:.2%}, was taken" in made.notes[-1]
    risk = risk_model(made.window)
    closest = closest_portfolio(risk, made.window.instance("subset", True), made.mandate)
    assert made.active_risk.forecast == pytest.approx(risk.forecast(closest), rel=1e-3)
    towards = held.mul(0.95).add(0.05 * INDEX, fill_value=0).reindex(made.window.returns.columns)
    assert made.active_risk.forecast < risk.forecast(towards.fillna(0))


def test_forced_sales_and_a_budget_can_both_give_way():
    held = pd.concat([0.8 * decision().weights, pd.Series({"LEFT": 0.2})])
    made = decision(holdings=held, tracking_budget=0.01, max_turnover=0.05)
    assert made.relaxed == ("turnover", "budget")
    assert made.turnover == pytest.approx(0.2, abs=1e-5)


def test_conflicting_limits_still_fail_with_their_own_message():
    made = decision(tracking_budget=0.03, max_weight=0.001)
    assert made.status == "failed"
    assert "0.1%" in made.notes[-1]


@pytest.mark.parametrize(
    "market", [MARKET, replace(MARKET, index_weights=None)], ids=["given", "estimated"]
)
def test_neither_weights_nor_forecast_use_anything_later(market):
    settings = {"tracking_budget": 0.03, "max_active_weight": 0.02, "solver": "highs"}
    ours, other = decision(market, **settings), decision(scrambled_after(market, DAY), **settings)
    pd.testing.assert_series_equal(ours.weights, other.weights, check_exact=True)
    assert ours.active_risk.to_record() == other.active_risk.to_record()


def test_the_forecast_is_the_stated_factor_model():
    steady = MARKET.prices.notna().all() & MARKET.members.all()
    market = replace(MARKET, members=MARKET.members & steady)
    made = decision(market, tracking_budget=0.03)
    returns = market.prices.loc[:DAY, steady].pct_change().iloc[-252:]
    recency = 0.5 ** (np.arange(251, -1, -1) / 126)
    covariance = np.cov(returns.T, aweights=recency, ddof=0)
    sizes = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    common = (vectors[:, -15:] * values[-15:]) @ vectors[:, -15:].T
    model = (common + np.diag(np.maximum(1 - np.diag(common), 0.1))) * np.outer(sizes, sizes)
    active = (made.solution.weights - market.index_weights_on(DAY))[returns.columns]
    assert made.active_risk.forecast == pytest.approx(1.35 * np.sqrt(252 * active @ model @ active))
    record = made.to_record()
    assert record["active_share"] == pytest.approx(active.abs().sum() / 2)
    ticker, weight, in_index = record["underweights"][0]
    assert (
        weight - in_index == pytest.approx(active[ticker]) == pytest.approx(active.min(), abs=1e-7)
    )


@pytest.mark.parametrize("estimated", [False, True])
def test_a_forecast_from_few_returns_is_warned_of_if_the_weights_are_too(estimated):
    market = replace(MARKET, index_weights=None) if estimated else MARKET
    made = decide(Window(market, MARKET.sessions[20], 20), Settings(tracking_budget=0.03), CASH)
    assert ("forecast-from-a-short-history" in told(made)) == estimated


def test_stocks_that_cannot_make_up_the_index_are_warned_of():
    whole = replace(MARKET, index_weights=None)
    few = replace(whole, members=whole.members & (np.arange(60) % 10 == 0))
    warned = [
        "stocks-do-not-explain-the-index" in told(decision(each, tracking_budget=0.03))
        for each in (whole, few)
    ]
    assert warned == [False, True]


def test_a_short_history_does_not_make_a_stock_look_safe():
    stock = MARKET.prices.columns[MARKET.prices.notna().all() & MARKET.members.all()][0]
    windows = [
        Window(each, DAY, 40) for each in (MARKET, without_prices(MARKET, stock, slice(240)))
    ]
    whole, short = (
        risk_model(each).specific_risk[each.returns.columns.get_loc(stock)] for each in windows
    )
    assert short > 0.7 * whole


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_on_real_funds_the_budget_is_what_follows(shared_data):
    settings = Settings(tracking_budget=0.03, max_turnover=0.1, solver="highs")
    run = replay(read_market(shared_data / "funds"), settings, start="2019-09-30")
    assert 0.75 <= (run.returns - run.benchmark).std() * 252**0.5 / 0.03 <= 1.25
    assert "failed" not in set(run.decisions["status"])


def test_a_halted_stock_is_no_underweight():
    halted = without_prices(MARKET, INDEX.idxmax(), slice(299, 301))
    made = decision(halted, tracking_budget=0.005, band=1)
    assert made.status == "optimal"


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_on_real_funds_rounding_does_not_steer_the_choice_of_stocks(shared_data):
    market = read_market(shared_data / "funds")
    settings = Settings(tracking_budget=0.04, max_turnover=0.15, max_holdings=40, solver="highs")
    held = trades(market, settings, cash=1e9, date="2023-08-31").holdings
    noise = np.random.default_rng(0).normal(1, 1e-5, (2, len(held)))
    one, other = (trades(market, settings, holdings=held * each).decision for each in noise)
    assert one.held_back
    assert one.weights.sub(other.weights, fill_value=0).abs().sum() < 1e-3
