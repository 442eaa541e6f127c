from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import scrambled_after, small_market, with_subsets, without_prices
from tests.told import told
from zipline_ssd import DataError, InfeasibleError, Settings
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.window import Window

MARKET = small_market()
UNWEIGHTED = replace(MARKET, index_weights=None)
ROW, LOOKBACK = 60, 30
DAY = MARKET.sessions[ROW]
CASH = pd.Series(dtype=float)
ELIGIBLE = Window(MARKET, DAY, LOOKBACK).returns.columns
STOCK = ELIGIBLE[0]
FIRST, SECOND, THIRD = MARKET.subsets.index


def decision(market=MARKET, holdings=CASH, day=DAY, **settings):
    return decide(Window(market, day, LOOKBACK), Settings(lookback=LOOKBACK, **settings), holdings)


def in_sector(name):
    return MARKET.sectors.loc[MARKET.sectors["sector"] == name, "ticker"]


@pytest.mark.parametrize(
    ("missing", "eligible"),
    [
        (slice(40, 45), True),
        (slice(40, 46), False),
        (slice(28, 33), True),  # The window opens in the gap, and the price before it carries in.
        (slice(20, 30), True),
        (slice(20, 31), False),
        (slice(60, 61), False),
    ],
)
def test_eligibility_across_gaps(missing, eligible):
    window = Window(without_prices(MARKET, STOCK, missing), DAY, LOOKBACK)
    assert (STOCK in window.returns) == eligible


def test_only_todays_membership_counts_and_the_returns_end_today():
    members = MARKET.members.copy()
    members[STOCK] = members.index == DAY
    returns = Window(replace(MARKET, members=members), DAY, LOOKBACK).returns[STOCK]
    expected = MARKET.prices[STOCK].iloc[ROW - LOOKBACK : ROW + 1].pct_change().iloc[1:]
    pd.testing.assert_series_equal(returns, expected)
    members[STOCK] = members.index != DAY
    assert STOCK not in Window(replace(MARKET, members=members), DAY, LOOKBACK).returns


@pytest.mark.parametrize("model", ["subset", "standard"])
@pytest.mark.parametrize("targets", ["auto", "index", "implied", "paper", "count"])
def test_nothing_later_is_used(model, targets):
    ours = decision(model=model, targets=targets)
    other = decision(scrambled_after(MARKET, DAY), model=model, targets=targets)
    pd.testing.assert_series_equal(ours.weights, other.weights, check_exact=True)


def test_implied_targets_recover_a_fixed_share_index():
    shares = np.array([3.0, 0.5, 1.0])
    market = replace(UNWEIGHTED, benchmark=(MARKET.sector_indices @ shares).rename("SUM"))
    values = MARKET.sector_indices.loc[DAY] * shares
    made = decision(market)
    assert (made.targets.method, made.notes) == ("implied", ())
    assert made.targets.weights == pytest.approx((values / values.sum()).to_numpy(), abs=1e-9)
    assert made.mandate.lower == pytest.approx(0.95 * made.targets.weights)
    assert made.mandate.upper == pytest.approx(1.05 * made.targets.weights)


@pytest.mark.parametrize(("noise", "automatic"), [(0.0003, "implied"), (0.02, "count")])
def test_an_inexact_fit_is_reported_and_a_hopeless_one_is_not_chosen(noise, automatic):
    shake = np.random.default_rng(0).normal(1, noise, len(MARKET.sessions))
    market = replace(UNWEIGHTED, benchmark=MARKET.benchmark * shake)
    assert "do not add up" in told(decision(market, targets="implied"))["estimated-targets"]
    assert decision(market).targets.method == automatic


def test_count_and_paper_targets():
    counts = [in_sector(name).isin(ELIGIBLE).sum() for name in MARKET.subsets.index]
    assert decision(targets="count").targets.weights == pytest.approx(
        np.divide(counts, sum(counts))
    )
    table = {"Information Technology": 26.0, "Health Care": 14.5, "Financials": 12.9}
    published = np.array([table[name] for name in MARKET.subsets.index])
    assert decision(targets="paper").targets.weights == pytest.approx(published / published.sum())


def test_the_datas_own_targets_and_bounds():
    market = with_subsets(MARKET, target=[0.5, 0.3, 0.2], upper=[np.nan, 0.4, np.nan])
    made = decision(market)
    assert made.targets.method == "data"
    assert made.mandate.upper == pytest.approx([0.525, 0.4, 0.21])
    partial = decision(with_subsets(UNWEIGHTED, target=[0.5, np.nan, np.nan])).targets
    assert (partial.method, partial.weights[0]) == ("data and implied", 0.5)
    assert partial.weights.sum() == pytest.approx(1)


def test_a_sector_without_eligible_stocks_is_left_out_with_a_warning():
    members = MARKET.members.copy()
    members[in_sector(SECOND)] = False
    made = decision(with_subsets(replace(MARKET, members=members), target=[0.5, 0.3, 0.2]))
    assert made.targets.weights == pytest.approx([5 / 7, 2 / 7])
    assert f"No eligible stock in {SECOND}" in made.notes[0]
    assert list(made.solution.exposures.index) == [FIRST, THIRD]


@pytest.mark.parametrize("targets", ["index", "implied", "paper", "count"])
def test_a_whole_market_subset_leaves_the_other_targets_as_they_were(targets):
    members = MARKET.members.copy()
    members[in_sector(SECOND)] = False
    plain = replace(MARKET, members=members)
    whole = pd.DataFrame({"benchmark": [MARKET.benchmark.name]}, ["All"])
    market = replace(
        plain,
        sectors=pd.concat([MARKET.sectors, MARKET.sectors.assign(sector="All")], ignore_index=True),
        sector_indices=MARKET.sector_indices.assign(All=MARKET.benchmark),
        subsets=pd.concat([MARKET.subsets, whole]),
    )
    made = decision(market, targets=targets)
    assert made.targets.weights == pytest.approx(
        [*decision(plain, targets=targets).targets.weights, 1]
    )
    assert list(made.solution.margins.index) == [FIRST, THIRD, "All"]


def test_todays_members_stand_in_for_the_past_of_a_young_built_index():
    indices = MARKET.sector_indices.copy()
    indices.iloc[:50, 1] = np.nan
    source = replace(MARKET.source, built_indices=(MARKET.subsets["benchmark"][SECOND],))
    made = decision(replace(MARKET, sector_indices=indices, source=source))
    assert f"built index of {SECOND} had no members" in made.notes[-1]
    own = made.window.returns[made.window.members[SECOND]].mean(axis=1)
    expected = indices[SECOND].pct_change().loc[own.index].fillna(own)
    tails = made.window.instance("subset", True).tails[1]
    assert tails.benchmark_sums == pytest.approx(np.sort(expected).cumsum())


def test_overlapping_sectors_fall_back_to_counts():
    extra = pd.DataFrame({"ticker": [in_sector(FIRST).iloc[0], STOCK], "sector": [SECOND, THIRD]})
    market = replace(UNWEIGHTED, sectors=pd.concat([MARKET.sectors, extra], ignore_index=True))
    made = decision(market)
    assert made.targets.method == "count"
    assert made.solution.exposures.sum() > 1
    with pytest.raises(DataError, match="the sectors overlap"):
        decision(market, targets="implied")


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_the_turnover_limit_holds_or_gives_way_by_the_least(solver):
    first = decision(day=MARKET.sessions[40], max_turnover=0.1, band=0.5)
    assert first.status == "optimal"
    assert np.isnan(first.turnover)
    held = first.weights[first.weights.index.isin(ELIGIBLE)]
    held /= held.sum()
    limited = decision(holdings=held, max_turnover=0.1, band=0.5, solver=solver)
    assert limited.status == "optimal"
    assert limited.turnover == pytest.approx(0.1, abs=1e-9)
    assert limited.weights.sub(held, fill_value=0).abs().sum() / 2 == pytest.approx(0.1, abs=1e-9)
    departed = pd.concat([0.7 * held, pd.Series({"LEFT": 0.3})])
    relaxed = decision(holdings=departed, max_turnover=0.1, band=0.5, solver=solver)
    assert relaxed.status == "relaxed"
    assert relaxed.turnover == pytest.approx(0.3, abs=1e-6)
    assert "30.00%, more than the limit of 10.00%" in relaxed.notes[-1]


def test_cap_and_tracking_error_settings_reach_the_model():
    made = decision(max_weight=0.12, max_tracking_error=0.05)
    active = made.window.returns @ made.solution.weights - made.window.market_returns
    assert made.weights.max() <= 0.12 < decision().weights.max()
    assert active.std() * 252**0.5 <= 0.05 + 1e-8


def test_a_failure_holds_or_stops():
    held = decision(max_weight=0.001)
    assert (held.status, held.weights.empty) == ("failed", True)
    assert "capped at 0.1%" in held.notes[-1]
    with pytest.raises(InfeasibleError, match=f"decision on {DAY:%Y-%m-%d} failed"):
        decision(max_weight=0.001, on_failure="stop")
    assert decision(replace(MARKET, members=MARKET.members & False)).status == "failed"


def test_faults_in_the_data_always_stop():
    unclassified = replace(MARKET, sectors=MARKET.sectors[MARKET.sectors["ticker"] != STOCK])
    with pytest.raises(DataError, match=f"in no sector: {STOCK}"):
        decision(unclassified)
    assert decision(unclassified, model="standard").status == "optimal"
    with pytest.raises(DataError, match="upper bounds sum to 63%"):
        decision(with_subsets(MARKET, target=0.2))
    indices = MARKET.sector_indices.copy()
    indices.iloc[40:46, 1] = np.nan
    with pytest.raises(DataError, match=f"{SECOND}.* on {MARKET.sessions[46]:%Y-%m-%d}"):
        decision(replace(MARKET, sector_indices=indices))


def test_stocks_that_are_not_allowed_are_not_eligible():
    window = Window(MARKET, DAY, LOOKBACK, allowed=MARKET.prices.columns != STOCK)
    assert window.returns.columns.equals(ELIGIBLE[1:])


def test_holdings_limits_reach_the_model_and_are_not_called_optimal():
    made = decision(max_holdings=4, min_position=0.1)
    assert len(made.weights) <= 4 < len(decision().weights)
    assert made.weights.min() >= 0.1 - 1e-9
    unproved = decision(small_market(stocks=200), max_holdings=5)
    assert (unproved.status, unproved.to_record()["gap"] > 1e-8) == ("feasible", True)
    assert decision(max_holdings=len(ELIGIBLE)).status == "optimal"


def test_a_turnover_limit_gives_way_to_the_count():
    held = pd.Series(1 / len(ELIGIBLE), ELIGIBLE)
    made = decision(holdings=held, max_holdings=5, max_turnover=0.05)
    assert (made.status, made.relaxed) == ("relaxed", ("turnover",))
    assert len(made.weights) <= 5


def test_holdings_bought_on_credit_do_not_stop_a_decision():
    made = decision(holdings=1.4 * decision().weights, max_turnover=0.4)
    assert made.status == "optimal"
    assert 0.2 - 1e-9 <= made.turnover <= 0.4 + 1e-9


def test_limits_apply_to_what_the_buffer_leaves():
    held = decision().weights
    made = decision(holdings=0.7 * held, cash_buffer=0.3, max_turnover=1e-6)
    assert made.status == "optimal"
    assert made.weights.sub(held, fill_value=0).abs().sum() < 1e-5
