from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline import run_algorithm
from zipline.data import bundles

from tests.report.cases import Page, run_with
from tests.runs import backtest
from zipline_ssd import Rebalancer, Settings, write_report
from zipline_ssd.report.run import read_run
from zipline_ssd.report.sectors import read_sectors, weakest


def taken_apart(perf):
    run = read_run(perf)
    return run, {sector.name: sector for sector in read_sectors(run)}


def page_of(perf, out):
    return Page(write_report(perf, out).read_text(encoding="utf-8"))


@pytest.mark.parametrize("which", ["perf", "costly_perf"])
def test_the_sectors_returns_add_up_to_the_portfolios(which, request):
    run, sectors = taken_apart(request.getfixturevalue(which))
    parts = [each.exposure.shift() * each.returns["strategy"] for each in sectors.values()]
    costs = run.commissions / run.days["portfolio_value"].shift()
    total = (pd.concat(parts, axis=1).sum(axis=1) - costs).iloc[1:]
    assert total.tolist() == pytest.approx(run.returns.tolist(), abs=1e-12)
    assert run.as_return(run.income).sum() == pytest.approx(0, abs=1e-12)


def test_a_sector_earns_its_chosen_stocks_returns_from_the_next_day(perf, market):
    run, sectors = taken_apart(perf)
    moves = market.prices.ffill().pct_change().shift(-1)
    for day, record in run.decisions.items():
        after = run.sessions[run.sessions > day][0]
        for name, tickers in record["members"].items():
            weights = [record["weights"][ticker] for ticker in tickers]
            expected = np.average(moves.loc[day, tickers], weights=weights)
            assert sectors[name].returns.at[after, "strategy"] == pytest.approx(expected, abs=1e-4)
            index = market.sector_indices[name].pct_change()[after]
            assert sectors[name].returns.at[after, "benchmark"] == pytest.approx(index)
            assert sectors[name].exposure[day] == pytest.approx(record["exposures"][name], abs=2e-4)


def test_turnover_is_the_decisions_own_without_the_first_purchase(perf):
    run = read_run(perf)
    assert run.turnover == pytest.approx(perf["ssd_turnover"].sum(), rel=0.02)


def test_a_stock_that_the_algorithm_bought_itself_is_named_and_in_no_sector(market, perf):
    chosen = perf["ssd_decision"].iloc[0]["weights"]
    stray = next(name for name in market.prices.iloc[20:30].dropna(axis=1) if name not in chosen)

    def prepare(context):
        context.schedule_function(lambda algo, data: algo.order(algo.symbol(stray), 10))

    run, sectors = taken_apart(run_with(market, prepare, rebalance=50, fill="next-close"))
    last = run.positions.values.iloc[-1] / run.days["portfolio_value"].iloc[-1]
    assert last[stray] > 0
    in_sectors = sum(sector.exposure.iloc[-1] for sector in sectors.values())
    assert in_sectors == pytest.approx(last.drop(stray).sum())


def test_ties_for_the_weakest_are_shared():
    margins = pd.DataFrame({"a": [1e-4, np.nan], "b": [1e-4 + 1e-10, np.nan], "c": [2e-4, np.nan]})
    assert weakest(margins).to_numpy().tolist() == [[True, True, False], [False] * 3]


def test_a_stock_counts_in_each_of_its_sectors_while_the_sector_exists(market, tmp_path):
    start, end = market.sessions[[30, 40]]
    everything = market.sectors.drop_duplicates("ticker").assign(sector="All", start=start, end=end)
    bounds = pd.DataFrame({"benchmark": "ALL", "lower": 0.0, "upper": 1.0}, ["All"])
    overlapping = replace(
        market,
        sectors=pd.concat([market.sectors, everything], ignore_index=True),
        sector_indices=market.sector_indices.assign(All=market.benchmark),
        subsets=pd.concat([market.subsets, bounds]),
    )
    perf = backtest(
        overlapping, end=market.sessions[45], lookback=20, rebalance=10, targets="count"
    )
    run, sectors = taken_apart(perf)
    whole = sectors["All"].returns["strategy"]
    assert whole.index.equals(market.sessions[31:41])
    assert whole.tolist() == pytest.approx(run.returns[whole.index].tolist(), abs=1e-5)
    rows = {row[0].split()[0]: row for row in page_of(perf, tmp_path).tables["sectors"]}
    assert rows["All"][3] == "10"


@pytest.fixture(scope="module")
def foreign(market):
    """Another bundle, where AAA splits just after a decision and BBB pays a dividend."""
    sessions = market.sessions[:45]
    moves = np.random.default_rng(0).normal(0, 0.01, (45, 3))
    true = pd.DataFrame(100 * (1 + moves).cumprod(axis=0), sessions, ["AAA", "BBB", "IDX"])
    quoted = true.copy()
    quoted.loc[:, "AAA"] *= np.where(sessions < sessions[36], 2, 1)
    dates = dict.fromkeys(["ex_date", "record_date", "declared_date", "pay_date"], sessions[40])

    def ingest(environ, assets, minutes, days, adjustments, *rest):
        table = {"symbol": true.columns, "start_date": sessions[0], "end_date": sessions[-1]}
        exchanges = pd.DataFrame({"exchange": ["X"], "country_code": ["US"]})
        assets.write(pd.DataFrame(table | {"exchange": "X"}), exchanges=exchanges)
        fields = ("open", "high", "low", "close")
        bars = [pd.DataFrame(dict.fromkeys(fields, quoted[name])) for name in quoted]
        days.write(enumerate(each.assign(volume=1e8) for each in bars))
        adjustments.write(
            splits=pd.DataFrame([{"sid": 0, "ratio": 0.5, "effective_date": sessions[36]}]),
            dividends=pd.DataFrame([{"sid": 1, "amount": 1.0} | dates]),
        )

    def initialize(context):
        Rebalancer(
            context,
            Settings(model="standard", lookback=20, rebalance=5, targets="count"),
            universe=["AAA", "BBB"],
            sectors={"AAA": "Indexed", "BBB": "Bare"},
            benchmark="IDX",
            sector_benchmarks={"Indexed": "IDX"},
        )

    bundles.register("report-foreign", ingest, start_session=sessions[0], end_session=sessions[-1])
    try:
        bundles.ingest("report-foreign")
        start, end = sessions[[30, -1]]
        options = {"bundle": "report-foreign", "default_extension": False}
        return true, run_algorithm(start, end, initialize, 1e7, **options)
    finally:
        bundles.unregister("report-foreign")


def test_a_split_is_no_loss(foreign):
    true, perf = foreign
    earned = taken_apart(perf)[1]["Indexed"].returns["strategy"]
    assert earned.tolist() == pytest.approx(true["AAA"].pct_change().iloc[31:].tolist(), abs=1e-4)


def test_the_page_owns_up_to_dividends_and_a_sector_without_an_index(foreign, tmp_path):
    run = read_run(foreign[1])
    assert run.as_return(run.income).sum() == pytest.approx(
        0.5 / foreign[0]["BBB"].iloc[39], rel=0.1
    )
    page = page_of(foreign[1], tmp_path)
    assert "Dividends and other cash, 0." in page.text
    bare = next(row for row in page.tables["sectors"] if row[0] == "Bare no index")
    assert bare[-1] == "n/a" and bare[-2].endswith("%")
