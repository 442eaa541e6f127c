"""The real data against the reference results of an independent solver."""

import shutil

import pandas as pd
import pytest

from tests.runs import decisions, ingest
from zipline_ssd import Settings, read_market, replay
from zipline_ssd.plugin.backtest import run_backtest
from zipline_ssd.report.run import read_run
from zipline_ssd.strategy.index_weights import implied_weights
from zipline_ssd.strategy.window import Window

SETTINGS = {"sp500": {"targets": "paper"}, "ff49": {"targets": "count", "lookback": 60}}
STRATEGIES = [(model, scaled) for model in ("subset", "standard") for scaled in (True, False)]


@pytest.fixture(scope="module", params=SETTINGS)
def dataset(request, shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    for path in [*(shared_data / request.param).iterdir(), shared_data / "sp500/riskFreeRate.csv"]:
        shutil.copyfile(path, folder / path.name)
    market = read_market(folder)
    return request.param, market, ingest(market)


def expected(shared_data, table, name, model, scaled):
    rows = pd.read_csv(shared_data / "expected" / f"{table}.csv")
    scaling = rows["scaled"].isna() if scaled is None else rows["scaled"] == scaled
    rows = rows[(rows["dataset"] == name) & (rows["model"] == model) & scaling]
    return rows.drop(columns=["dataset", "model", "scaled"])


@pytest.mark.parametrize(("model", "scaled"), STRATEGIES)
def test_zipline_with_clarabel_and_the_replay_with_highs(dataset, shared_data, model, scaled):
    name, market, bundle = dataset
    settings = {"model": model, "scaled": scaled, "rebalance": 21, **SETTINGS[name]}
    perf = run_backtest(bundle, Settings(**settings))
    replayed = replay(market, Settings(solver="highs", **settings))
    made = {f"{day:%Y-%m-%d}": each for day, each in decisions(perf).items()}

    def reference(table):
        return expected(shared_data, table, name, model, scaled)

    objectives = reference("objectives")
    assert list(made) == objectives["date"].tolist()
    assert [each["eligible"] for each in made.values()] == objectives["eligible"].tolist()
    for found in ([each["objective"] for each in made.values()], replayed.decisions["objective"]):
        assert list(found) == pytest.approx(objectives["objective"].tolist(), abs=1e-8)
    for row in reference("margins").itertuples():
        unit = made[row.date]["margins"][row.sector] / made[row.date]["exposures"][row.sector]
        assert unit == pytest.approx(row.unit_margin, abs=1e-8)
    for date, rows in reference("weights").groupby("date"):
        for weights in (pd.Series(made[date]["weights"]), replayed.weights.loc[date]):
            assert weights.sub(rows.set_index("ticker")["weight"], fill_value=0).abs().sum() < 1e-3
    statistics = reference("backtests").iloc[0]
    assert perf["portfolio_value"].iloc[-1] / 1e7 == pytest.approx(statistics["fv"], rel=0.005)
    assert perf["ending_cash"].min() >= 0
    assert replayed.statistics.loc["strategy"].tolist() == pytest.approx(list(statistics), abs=1e-4)
    index = expected(shared_data, "backtests", name, "index", None).iloc[0]
    assert read_run(perf).statistics.loc["benchmark"].tolist() == pytest.approx(
        list(index), abs=1e-4
    )


def test_implied_targets_and_costs(shared_data):
    market = read_market(shared_data / "sp500")
    fit = implied_weights(Window(market, pd.Timestamp("2018-12-31"), 84))
    assert fit.weights[market.subsets.index.get_loc("TECHNOLOGY")] == pytest.approx(0.202, abs=5e-4)
    settings = Settings(targets="paper", rebalance=21, cost_bps=10, solver="highs")
    assert round(replay(market, settings).statistics.loc["strategy", "fv"], 2) == 1.72
