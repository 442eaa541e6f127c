"""Sector targets from the index's weights, and estimates where the data has none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

from tests.markets import small_market, without_prices
from tests.told import told
from zipline_ssd import Settings, read_market, replay
from zipline_ssd.strategy.decision import decide
from zipline_ssd.strategy.index_weights import _ridge_fit, index_weights, recent_fit, yearly_fit
from zipline_ssd.strategy.schedule import decision_days
from zipline_ssd.strategy.targets import choose_targets
from zipline_ssd.strategy.window import Window

MARKET = small_market(stocks=60, sectors=6, sessions=330)
UNWEIGHTED = replace(MARKET, index_weights=None)
NOISE = np.random.default_rng(0).normal(1, 0.001, MARKET.sector_indices.shape)
FUNDS = replace(UNWEIGHTED, sector_indices=MARKET.sector_indices * NOISE)
DAY = MARKET.sessions[-1]


def decision(market, **settings):
    return decide(Window(market, DAY, 40), Settings(**settings), pd.Series(dtype=float))


def true_sectors(market, day):
    pairs = market.sectors_on(day).join(market.index_weights_on(day).rename("weight"), "ticker")
    return pairs.groupby("sector")["weight"].sum().reindex(market.subsets.index).to_numpy()


@pytest.mark.parametrize("targets", ["auto", "index"])
def test_index_targets_are_the_sectors_sums(targets):
    made = decision(MARKET, targets=targets)
    assert (made.targets.method, made.news()) == ("index", [])
    assert made.targets.weights == pytest.approx(true_sectors(MARKET, DAY))


def test_noisy_funds_give_sound_targets_and_the_cause_is_told_once():
    windows = [Window(FUNDS, day, 40) for day in MARKET.sessions[260::10]]
    truth = np.array([true_sectors(MARKET, window.date) for window in windows])
    ours = np.array([choose_targets(window, "auto").weights for window in windows]) - truth
    short = np.array([recent_fit(window).weights for window in windows]) - truth
    assert np.abs(ours).sum() < np.abs(short).sum()
    assert np.abs(np.diff(ours, axis=0)).sum() < np.abs(np.diff(short, axis=0)).sum() / 2
    notes = replay(FUNDS, Settings(solver="highs"), start=MARKET.sessions[260]).decisions["notes"]
    assert "as sector funds are" in notes.iloc[0]
    assert list(notes.iloc[1:].unique()) == [""]


def test_exact_parts_keep_the_short_fit_across_a_reclassification():
    shares = np.where(np.arange(330)[:, None] < 320, np.ones(6), np.arange(1, 7))
    levels = MARKET.sector_indices
    growth = (levels * shares).sum(axis=1) / (levels.shift() * shares).sum(axis=1)
    market = replace(UNWEIGHTED, benchmark=growth.iloc[1:].cumprod().reindex(levels.index))
    made = decision(market)
    assert made.targets.weights == pytest.approx(recent_fit(made.window).weights)
    assert "reclassification" in made.notes[0]
    assert list(told(made)) == ["poor-fit-of-targets"]
    # Bounds that only the poor fit puts out of reach do not fail the decision.
    steady = yearly_fit(made.window).weights
    sector = np.argmax(steady - made.targets.weights)
    own = made.window.returns.columns.isin(made.window.members[made.window.sectors[sector]])
    assert steady[sector] > made.mandate.upper[sector]
    again = decide(
        made.window,
        Settings(),
        pd.Series(dtype=float),
        own_constraints=lambda weights, _: [sum(weights[own]) >= steady[sector]],
    )
    assert again.status == "optimal"
    assert "no portfolio could meet them" in again.notes[0]


def test_a_supplied_market_over_built_sectors_is_fitted_to_the_stocks():
    source = replace(MARKET.source, built_indices=tuple(MARKET.subsets["benchmark"]))
    made = decision(replace(FUNDS, source=source))
    assert "some were supplied and some built" in told(made)["estimated-targets"]
    assert np.abs(made.targets.weights - true_sectors(MARKET, DAY)).sum() / 2 < 0.05


def test_missing_weights_are_estimated_and_it_is_said():
    made = decision(FUNDS, targets="index")
    assert "estimated-index-weights" in told(made)
    assert made.to_record()["index_weights"] == "estimated"
    estimate, truth = index_weights(made.window).weights, MARKET.index_weights_on(DAY)
    assert estimate.sum() == pytest.approx(1)
    assert estimate.sub(truth, fill_value=0).abs().sum() < (truth - truth.mean()).abs().sum() / 3
    assert decision(FUNDS).to_record()["active_share"] is None


def test_the_ridge_fit_is_least_squares():
    rng = np.random.default_rng(0)
    parts, freedom = rng.normal(0, 3, (15, 40)), rng.uniform(0.5, 4, 40)
    whole = parts @ rng.dirichlet(np.full(40, 0.1))
    system = np.vstack([parts, np.diag(freedom**-0.5), np.full(40, 1e5)])
    expected = nnls(system, np.concatenate([whole, freedom**-0.5 / 40, [1e5]]))[0]
    assert (expected == 0).any()
    assert _ridge_fit(parts, whole, freedom, np.ones(40, bool)) == pytest.approx(expected, abs=1e-7)


def test_old_weights_are_warned_of_where_they_are_used():
    old = replace(MARKET, index_weights=MARKET.index_weights.loc[:"2023-08-31"])
    (warning,) = decision(old).news()
    assert "2023-08-31 are over a quarter old" in warning
    assert not decision(old, targets="count").news()


def test_an_index_that_cannot_be_bought_is_warned_of():
    index = MARKET.index_weights_on(DAY)
    largest = index.nlargest(3)
    window = Window(MARKET, DAY, 40, ~MARKET.prices.columns.isin(largest.index))
    made = decide(window, Settings(), pd.Series(dtype=float))
    assert made.to_record()["index_ineligible"] >= largest.sum() - 1e-12 > 0.05
    assert "outside the universe" in told(made)["index-partly-out-of-reach"]
    young = without_prices(MARKET, largest.index[0], slice(MARKET.sessions.get_loc(DAY) - 9))
    assert "no eligible price" in told(decision(young))["index-partly-out-of-reach"]


def test_a_decision_that_fails_still_says_how_much_is_out_of_reach():
    market = replace(MARKET, index_weights=None)
    window = Window(market, DAY, 40, np.arange(MARKET.prices.shape[1]) % 2 == 0)
    made = decide(window, Settings(max_active_weight=0.001), pd.Series(dtype=float))
    assert made.status == "failed"
    assert "outside the universe" in told(made)["index-partly-out-of-reach"]


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_on_real_funds_the_estimates_are_near_and_steady(shared_data):
    market = read_market(shared_data / "funds")
    withheld = replace(market, index_weights=None)
    days = decision_days(market.sessions[market.sessions >= "2019-09-30"], "monthly")
    ours = np.array([choose_targets(Window(withheld, day, 84), "auto").weights for day in days])
    truth = np.array([true_sectors(market, day) for day in days])
    assert np.abs(ours - truth).sum(axis=1).mean() / 2 <= 0.06
    assert np.abs(np.diff(ours, axis=0)).sum(axis=1).mean() / 2 <= 0.04


def test_exact_parts_with_frequent_changes_of_members_are_still_exact():
    market = replace(small_market(stocks=8, sectors=2, sessions=40), index_weights=None)
    windows = [Window(market, day, 20) for day in market.sessions[20::5]]
    assert max(recent_fit(window).misfit for window in windows) > 0.01
    codes = {code for window in windows for code in told(choose_targets(window, "auto"))}
    assert codes <= {"poor-fit-of-targets"}
