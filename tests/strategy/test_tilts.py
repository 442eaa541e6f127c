"""max_active_beta and max_active_size, against their definitions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market
from tests.runs import backtest, decisions, positions
from zipline_ssd import InfeasibleError, Settings, replay

MARKET = small_market(stocks=60, sectors=4, sessions=300)
DAY = MARKET.sessions[-2]


def tilts(weights):
    index = MARKET.index_weights_on(DAY)
    market = MARKET.benchmark.loc[:DAY].pct_change().iloc[-252:]
    returns = MARKET.prices[index.index].ffill(limit=5).pct_change(fill_method=None)
    returns = returns.loc[market.index].apply(lambda stock: stock.fillna(market))
    recency = 0.5 ** (np.arange(252)[::-1] / 126)
    covariance = np.cov(np.column_stack([market, returns]).T, aweights=recency)[0]
    size = np.log(index.clip(lower=1e-5))
    eligible = size[MARKET.prices[index.index].loc[:DAY].ffill(limit=5).iloc[-85:].notna().all()]
    active = weights.reindex(index.index, fill_value=0.0) - index
    return active @ covariance[1:] / covariance[0], active @ size / eligible.std(ddof=0)


def weights_under(market=MARKET, **settings):
    return replay(market, Settings(on_failure="stop", **settings), start=DAY).weights.iloc[0]


@pytest.mark.parametrize(
    "others",
    [{}, {"model": "standard"}, {"tracking_budget": 0.03}, {"max_holdings": 12, "solver": "highs"}],
    ids=str,
)
def test_both_limits_hold(others):
    free_beta, free_size = map(abs, tilts(weights_under(**others)))
    limits = {"max_active_beta": free_beta / 4, "max_active_size": free_size / 4}
    beta, size = map(abs, tilts(weights_under(**limits, **others)))
    assert beta <= free_beta / 4 + 1e-7
    assert size <= free_size / 4 + 1e-7
    assert max(beta / free_beta, size / free_size) == pytest.approx(0.25, abs=0.05)


def test_they_work_with_estimated_index_weights():
    estimated = replace(MARKET, index_weights=None)
    free, limited = (weights_under(estimated, max_active_beta=most) for most in (None, 0.0))
    assert abs(tilts(limited)[0]) < abs(tilts(free)[0]) / 3


def test_a_conflict_names_the_limit_and_a_value_that_works():
    with pytest.raises(InfeasibleError, match=r"the max_active_size of 0\.01") as error:
        weights_under(max_active_size=0.01, max_weight=0.02, band=1)
    least = float(error.value.message.split("raise max_active_size to ")[1].rstrip("."))
    size = tilts(weights_under(max_active_size=least, max_weight=0.02, band=1))[1]
    assert abs(size) == pytest.approx(least, abs=2e-5)


def test_a_run_records_its_tilts_and_what_whole_shares_reached():
    perf = backtest(MARKET, start=DAY, capital=2_000, tracking_budget=0.02)
    record = decisions(perf)[DAY]
    recorded = (record["active_beta"], record["active_size"])
    assert recorded == pytest.approx(tilts(pd.Series(record["weights"])))
    held = positions(perf).iloc[-1] * MARKET.prices.loc[DAY] / 2_000
    shared = pd.concat([held, MARKET.index_weights_on(DAY)], axis=1).fillna(0).min(axis=1).sum()
    assert record["held_active_share"] == pytest.approx(1 - shared, abs=1e-4)
    assert record["held_forecast"] > 0.02 >= record["forecast_tracking_error"]
