from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.report.cases import Page, as_format_1, small_market
from tests.runs import backtest
from zipline_ssd import write_report
from zipline_ssd.report.attribution import attribute
from zipline_ssd.report.run import read_run
from zipline_ssd.report.sectors import read_sectors


def steady_market():
    """An index of one share of each stock, whose members never change."""
    sample = small_market()
    prices = sample.prices.ffill().bfill()
    sectors = sample.sectors.drop_duplicates("ticker").set_index("ticker")["sector"]
    parts = prices.T.groupby(sectors).sum().T[sample.subsets.index]
    return replace(
        sample,
        prices=prices,
        members=sample.members | True,
        sectors=sectors.reset_index().assign(start=pd.NaT, end=pd.NaT),
        benchmark=prices.sum(axis=1).rename("SIM_MARKET"),
        sector_indices=parts,
        index_weights=pd.Series(1.0, prices.columns),
        volumes=None,
    )


MARKET = steady_market()


@pytest.fixture(scope="module")
def perf():
    return backtest(MARKET, lookback=20, rebalance=10, targets="count")


def attribution_of(perf):
    run = read_run(perf)
    return attribute(run, read_sectors(run))


def effects(perf):
    """By part and sector, once they are seen to add up on every day."""
    attribution = attribution_of(perf)
    growth = (1 + read_run(perf).both).cumprod()
    lead = attribution.lead
    assert lead.notna().all(axis=None)
    assert np.allclose(lead.sum(axis=1), growth["strategy"] - growth["benchmark"], 0, 1e-12)
    return attribution.effects


def test_the_parts_are_those_worked_out_from_prices(perf):
    """With same-close fills, the shares that a row reports earned that row's return."""
    days = MARKET.sessions[-len(perf) :]
    found = effects(perf)
    value = perf["portfolio_value"].to_numpy()
    index = MARKET.benchmark[days].to_numpy()
    ticker_of = read_run(perf).positions.tickers
    expected = dict.fromkeys(found.index, 0.0)
    for row in range(1, len(days)):
        before, today = days[row - 1], days[row]
        shares = pd.Series(
            {ticker_of[p["sid"].sid]: p["amount"] for p in perf["positions"].iloc[row]}
        )
        start, end = (
            shares * MARKET.prices.ffill().loc[day, shares.index] for day in (before, today)
        )
        link = value[row - 1] / value[0] * index[-1] / index[row]
        in_index, whole = MARKET.index_weights_on(before), index[row] / index[row - 1] - 1
        for sector, tickers in MARKET.sectors_on(before).groupby("sector")["ticker"]:
            own = shares.index.intersection(tickers)
            weight = start[own].sum() / value[row - 1]
            theirs = (
                MARKET.sector_indices[sector][today] / MARKET.sector_indices[sector][before] - 1
            )
            active = weight - in_index.reindex(tickers).sum()
            expected["allocation", sector] += link * active * (theirs - whole)
            gain = (end - start)[own].sum() / value[row - 1]
            expected["selection", sector] += link * (gain - weight * theirs)
    assert found["selection"].abs().min() > 1e-3
    assert found.to_dict() == pytest.approx(expected, abs=1e-5)


def test_costs_and_cash_are_their_own_parts(perf, costly_perf, idle_perf):
    assert effects(perf)["costs", ""] == 0
    run = read_run(costly_perf)
    paid = run.commissions.sum() / run.days["portfolio_value"].iloc[0]
    assert effects(costly_perf)["costs", ""] == pytest.approx(-paid, rel=0.15)
    idle, run = effects(idle_perf), read_run(idle_perf)
    assert idle["cash", ""] == pytest.approx(1 - (1 + run.benchmark).prod())


def test_format_1_gets_the_indexs_weights_from_its_levels_and_not_from_the_targets(perf):
    old = as_format_1(perf)
    assert effects(old).to_dict() == pytest.approx(effects(perf).to_dict(), abs=1e-6)


def with_subset(perf, members):
    def widened(record):
        bounds = {name: record[name] | {"More": 1.0} for name in ("targets", "lower", "upper")}
        return record | bounds | {"members": record["members"] | {"More": members(record)}}

    records = perf["ssd_decision"].map(lambda each: each and widened(each))
    return perf.assign(ssd_decision=records)


def test_the_whole_market_beside_the_sectors_is_no_overlap(perf):
    assert effects(with_subset(perf, lambda each: list(each["weights"]))).equals(effects(perf))


def test_overlapping_sectors_and_none_give_selection_against_the_market(perf, tmp_path):
    bare = replace(
        MARKET,
        sectors=MARKET.sectors.iloc[:0],
        subsets=MARKET.subsets.iloc[:0],
        sector_indices=MARKET.sector_indices.iloc[:, :0],
    )
    overlapping = with_subset(perf, lambda each: list(each["weights"])[:1])
    for each in (overlapping, backtest(bare, lookback=20, model="standard")):
        found = effects(each)
        assert list(found.index) == [(p, "") for p in ("selection", "costs", "cash", "unexplained")]
        assert abs(found["unexplained", ""]) < 1e-12 < abs(found["selection", ""])
    page = Page(write_report(overlapping, tmp_path).read_text())
    assert "The sectors overlap" in page.text and page.tables["attribution"][1][0] == "All stocks"


def test_beta_explains_all_of_a_portfolio_that_is_half_the_index(perf):
    half = (perf["ssd_benchmark_return"] + perf["ssd_risk_free"].shift().bfill() / 252) / 2
    attribution = attribution_of(perf.assign(returns=half))
    assert attribution.beta == pytest.approx(0.5, abs=1e-3)
    assert attribution.by_beta == pytest.approx(attribution.effects.sum(), rel=1e-2)


def test_the_file_adds_up_and_the_page_says_why(costly_perf, tmp_path):
    page = Page(write_report(costly_perf, tmp_path).read_text())
    table, finals = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("attribution", "statistics"))
    lead = finals["fv"][0] - finals["fv"][1]
    assert list(table) == ["part", "sector", "effect"]
    assert table["effect"].sum() == pytest.approx(lead, abs=1e-12)
    assert set(table["part"]) == {"allocation", "selection", "costs", "cash", "unexplained"}
    assert f"SIM_MARKET by {abs(lead):.1%}: " in page.text and "alone would give" in page.text
    assert page.tables["attribution"][-1][-1] == f"{lead:+.2%}"
    assert "selection" in page.charts["Where the difference came from"]
