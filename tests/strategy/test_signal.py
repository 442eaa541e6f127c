"""A signal, from the data or from Pipeline, against the method as written."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, spearmanr
from zipline.pipeline.factors import Returns

from tests.markets import scrambled_after, small_market
from tests.plugin.vendor import DAYS, HALVES, closes, run_vendor, vendor_bundle
from tests.runs import backtest, decisions, run_initialize, shared_bundle
from zipline_ssd import DataError, Rebalancer, Settings, Subset, replay, subset_ssd
from zipline_ssd.strategy.signal import placebo

PLAIN = small_market()
SCORES = pd.DataFrame(
    np.random.default_rng(3).normal(size=PLAIN.prices.shape), PLAIN.sessions, PLAIN.prices.columns
)
MARKET = replace(PLAIN, signal=SCORES)
DAY = MARKET.sessions[-2]
QUICK = {"lookback": 30, "rebalance": 40, "signal": "data"}


def test_scores_replace_the_means_of_the_scenarios():
    scores = SCORES.loc[[MARKET.sessions[-9]]].iloc[:, 2:]
    scores.iloc[0, :2] = 0.5
    market = replace(MARKET, signal=scores)
    settings = Settings(signal="data", signal_strength=0.2, targets="count", lookback=30)
    run = replay(market, settings, start=DAY)

    prices = MARKET.prices.loc[:DAY].iloc[-31:].loc[:, MARKET.members.loc[DAY]].dropna(axis=1)
    returns = prices.pct_change().iloc[1:]
    returns, subsets = returns - returns.mean(), []
    for name, stocks in MARKET.sectors_on(DAY).groupby("sector")["ticker"]:
        stocks = returns.columns.intersection(stocks)
        ranks = scores.iloc[0].reindex(stocks).dropna().rank()
        returns[ranks.index] += 0.2 * norm.ppf((ranks - 0.5) / len(ranks)) / 252
        index = MARKET.sector_indices[name].pct_change().loc[returns.index]
        target = len(stocks) / returns.shape[1]
        subsets.append(Subset(name, stocks, index - index.mean(), 0.95 * target, 1.05 * target))
    expected = subset_ssd(returns, subsets)
    assert run.decisions["objective"].iloc[0] == pytest.approx(expected.objective, abs=1e-9)
    assert run.weights.iloc[0].sub(expected.weights, fill_value=0).abs().sum() < 1e-5
    assert run.decisions["scored"].iloc[0] == len(scores.columns.intersection(returns.columns))


@pytest.mark.parametrize("model", ["subset", "standard"])
def test_later_scores_change_nothing_and_that_days_do(model):
    day, settings = MARKET.sessions[70], Settings(model=model, max_active_beta=0.05, **QUICK)
    ours, later, today = (
        replay(market, settings, start=day).weights.iloc[0]
        for market in (
            MARKET,
            scrambled_after(MARKET, day),
            replace(MARKET, signal=SCORES.drop(day)),
        )
    )
    assert ours[ours > 0].equals(later[later > 0])
    assert ours.sub(today, fill_value=0).abs().sum() > 0.01


@pytest.mark.parametrize(
    ("signal", "code"),
    [
        (SCORES, None),
        (SCORES.iloc[:1], "old-scores"),
        (SCORES * 0 + 7, "equal-scores"),
        (SCORES.iloc[:, :5], "few-scores"),
        (SCORES.iloc[-1:], "few-scores"),
    ],
)
def test_doubtful_scores_are_told(signal, code):
    perf = backtest(replace(MARKET, signal=signal), start=DAY, **QUICK)
    codes = {each["code"] for each in decisions(perf)[DAY]["diagnostics"]}
    assert {each for each in codes if each.endswith("-scores")} == {code} - {None}


def test_a_run_records_how_well_the_scores_ranked_the_next_returns():
    records = decisions(backtest(MARKET, **QUICK))
    days = [*records, MARKET.sessions[-1]]
    for (day, record), end in zip(records.items(), days[1:], strict=True):
        past = MARKET.prices.loc[:day].ffill(limit=5).iloc[-31:]
        eligible = past.notna().all() & MARKET.members.loc[day] & MARKET.prices.loc[day].notna()
        returns = (MARKET.prices.ffill().loc[end] / MARKET.prices.loc[day])[eligible]
        expected = spearmanr(SCORES.loc[day, returns.index], returns).statistic
        assert record["signal"]["rank_correlation"] == pytest.approx(expected)
        assert record["signal"]["scored"] == record["eligible"]


def with_factor(factor, market=PLAIN, **settings):
    def initialize(context):
        Rebalancer(context, Settings(lookback=30, rebalance=40, **settings), signal=factor)

    return run_initialize(initialize, shared_bundle(market), PLAIN.sessions[40], PLAIN.sessions[-1])


def test_a_factor_does_what_a_table_of_its_values_does():
    market = replace(PLAIN, prices=PLAIN.prices.round(3))
    table = market.prices.pct_change(19, fill_method=None).shift()
    run = replay(replace(market, signal=table), Settings(**QUICK), start=PLAIN.sessions[40])
    record = decisions(with_factor(Returns(window_length=20), market))[PLAIN.sessions[40]]
    assert record["signal"]["source"] == "pipeline"
    assert run.weights.iloc[0].sub(pd.Series(record["weights"]), fill_value=0).abs().sum() < 1e-6


def test_a_factor_on_another_bundle():
    prices, settings = closes("A", "B", "C", "D"), replace(HALVES, signal_strength=1)
    factor = Returns(window_length=10)
    perf = run_vendor(vendor_bundle(prices), settings, 30, universe=list("ABCD"), signal=factor)
    stocks = prices[list("ABCD")]
    scores, returns = stocks.iloc[14] / stocks.iloc[5], stocks.iloc[30] / stocks.iloc[15]
    assert decisions(perf)[DAYS[15]]["signal"] == {
        "source": "pipeline",
        "scored": 4,
        "rank_correlation": pytest.approx(spearmanr(scores, returns).statistic),
    }


@pytest.mark.parametrize(
    ("factor", "settings", "message"),
    [
        (None, {"signal": "data"}, "the data has no signal"),
        (SCORES, {}, "must be a Pipeline factor"),
        (Returns(window_length=5), {"signal": "data"}, "two signals"),
        (Returns(window_length=252), {}, "looks back beyond"),
    ],
)
def test_bad_signals(factor, settings, message):
    with pytest.raises(DataError, match=message):
        with_factor(factor, **settings)


def test_a_placebo_is_seeded_noise_that_keeps_most_of_each_month():
    market = small_market(stocks=200, sessions=756)
    noise = placebo(market, 1)
    assert noise.equals(placebo(market, 1))
    assert not noise.equals(placebo(market, 2))
    assert noise.index[0] == market.sessions[0]
    values = noise.to_numpy()
    assert values.std() == pytest.approx(1, abs=0.05)
    assert np.mean(values[1:] * values[:-1]) / values.var() == pytest.approx(0.8, abs=0.03)
