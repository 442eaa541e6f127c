import json
import re
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market
from zipline_ssd import DataError, Settings, replay, sweep
from zipline_ssd.model.solving import separated
from zipline_ssd.research import workers
from zipline_ssd.research.sweep_result import findings

MARKET = small_market()
QUICK = {"lookback": 30, "rebalance": 20, "targets": "count"}
GRID = {"band": [0.01, 0.3], "offset": [0, 5, 10]}


@pytest.fixture(scope="module")
def serial():
    return sweep(MARKET, GRID, **QUICK)


def test_each_row_is_that_combinations_replay(serial):
    assert list(zip(serial.table["band"], serial.table["offset"], strict=True)) == [
        (band, offset) for band in GRID["band"] for offset in GRID["offset"]
    ]
    assert set(serial.table["solver"]) == {"highs"}
    for row in serial.table.itertuples():
        alone = replay(MARKET, Settings(band=row.band, **QUICK), offset=row.offset)
        np.testing.assert_allclose(serial.returns[row.Index], alone.returns, atol=1e-8)
        assert row.sharpe == pytest.approx(alone.statistics.loc["strategy", "sharpe"], abs=1e-6)
    assert serial.table["fv"].nunique() == 6


def test_sectors_are_solved_once_across_bands(monkeypatch):
    solved, solve = [], separated._unit_portfolios
    monkeypatch.setattr(separated, "_unit_portfolios", lambda *a: solved.append(1) or solve(*a))
    sweep(MARKET, {"band": [0.01, 0.02, 0.03], "cost_bps": [0, 10]}, **QUICK)
    assert len(solved) == 5


def test_rows_share_their_dates_and_failures_are_rows():
    grid = {"lookback": [20, 40, 999], "max_weight": [None, 0.001]}
    result = sweep(MARKET, grid, rebalance=30)
    assert result.returns.index[0] == MARKET.sessions[41]
    assert list(result.returns.columns) == [0, 2]
    assert "Every decision failed" in result.table["error"][1]
    assert "needs 1000 closes" in result.table["error"][4]
    assert result.table["fv"].isna().tolist() == (result.table["error"] != "").tolist()


def test_clarabel_is_kept_where_highs_would_differ_or_cannot_serve():
    table = sweep(
        MARKET, {"max_tracking_error": [None, 0.1], "refine": [True, False]}, **QUICK
    ).table
    assert table["solver"].tolist() == ["highs", "clarabel", "clarabel", "clarabel"]
    clash = sweep(MARKET, {"solver": ["highs", "clarabel"]}, max_tracking_error=0.1, **QUICK).table
    assert ["conic" in error for error in clash["error"]] == [True, False]


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"ofset": [1]}, {}, "Did you mean 'offset'"),
        ({"band": ["wide"]}, {}, "band cannot be 'wide'"),
        ({"offset": [0.5]}, {}, "whole number"),
        ({"band": []}, {}, "no values for band"),
        ({"band": [0.1]}, {"band": 0.2}, "both fixed and in the grid"),
        ({"band": [0.1]}, {"jobs": 0}, "jobs cannot be 0"),
        ({"band": [0.1]}, {"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, options, message):
    with pytest.raises(DataError, match=message):
        sweep(MARKET, grid, **options)


def test_it_resumes_after_an_interruption(serial, tmp_path):
    def interrupt(done, total):
        if done >= 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(MARKET, GRID, out=tmp_path, progress=interrupt, **QUICK)
    saved = sorted((tmp_path / "trials").iterdir())
    assert len(saved) == 4
    saved[0].write_text(saved[0].read_text()[:100])
    resumed = sweep(MARKET, GRID, out=tmp_path, **QUICK)
    assert resumed.reused == 3
    pd.testing.assert_frame_equal(resumed.table, serial.table, check_exact=True)
    written = pd.read_csv(tmp_path / "results.csv")
    six = ["fv", "cagr", "vol", "sharpe", "sortino", "mdd"]
    assert list(written.loc[:, "offset":"mdd"]) == ["offset", *six]
    np.testing.assert_allclose(written["fv"], serial.table["fv"])


def test_changed_data_dates_or_settings_never_reuse_results(tmp_path):
    def reused(market=MARKET, **changes):
        return sweep(market, {"band": [0.1]}, out=tmp_path, **QUICK | changes).reused

    prices = MARKET.prices.copy()
    prices.iloc[70, 3] += 1e-9
    assert [reused(), reused()] == [0, 1]
    assert reused(replace(MARKET, prices=prices)) == 0
    assert reused(cost_bps=1) == 0
    assert reused(end="2023-12-01") == 0


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    sweep(MARKET, {"band": [0.1]}, out=tmp_path, **QUICK)
    (path,) = (tmp_path / "trials").iterdir()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 3}))
    with pytest.raises(DataError, match="format 3"):
        sweep(MARKET, {"band": [0.1]}, out=tmp_path, **QUICK)


def test_the_page_keeps_users_text_as_text(tmp_path):
    market = replace(MARKET, source=replace(MARKET.source, name="<b>&"))
    sweep(market, {"max_weight": [None, 0.001], "offset": [0, 5]}, out=tmp_path, **QUICK)
    page = (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;" in page
    assert "<b>" not in page
    for expected in ("Synthetic data", "Every decision failed", "across offsets", "deflated"):
        assert expected in page
    assert page.count("<img") == 2


def test_local_cores_give_the_same(serial):
    parallel = sweep(MARKET, GRID, jobs=2, **QUICK)
    pd.testing.assert_frame_equal(parallel.table, serial.table)


def test_a_cluster_gives_the_same_although_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    grid = {"offset": range(12)}
    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, distributed.Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        killed_at = []

        def kill_one(done, total):
            if done and not killed_at:
                processes[0].kill()
                killed_at.append(done)

        try:
            client.wait_for_workers(2, timeout=120)
            address = cluster.scheduler_address
            result = sweep(MARKET, grid, scheduler=address, progress=kill_one, **QUICK)
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert killed_at == [1]
    pd.testing.assert_frame_equal(result.table, sweep(MARKET, grid, **QUICK).table)


def test_a_scheduler_that_is_not_there(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.2)
    # A port of our own, bound but not listening.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(DataError, match="No Dask scheduler answers"):
            sweep(MARKET, GRID, scheduler=address, **QUICK)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(DataError, match=r"pip install .*\[dask\]"):
        sweep(MARKET, GRID, scheduler="tcp://127.0.0.1:1", **QUICK)


@pytest.mark.parametrize("skill", [True, False])
def test_skill_is_told_from_luck(skill):
    market = small_market(seed=1, stocks=30, sessions=400)
    if skill:
        # A third of the stocks gain 0.3% a day on their indices, which any window shows.
        drift = np.exp(0.003 * np.outer(np.arange(400), np.arange(30) % 3 == 0))
        market = replace(market, prices=market.prices * drift)
    result = sweep(market, {"offset": range(0, 60, 10)}, lookback=60, rebalance=60, targets="count")
    spread = result.offset_spread().iloc[0]
    assert (spread["min"], spread["max"]) == (result.table["fv"].min(), result.table["fv"].max())
    assert (spread["ahead"] == 6) == skill
    assert (result.deflated_sharpe().probability > 0.95) == skill
    assert ("That is evidence" in findings(result)[1]) == skill


def test_the_table_has_tracking_error_and_information_ratio(serial):
    active = serial.returns[0] - serial.benchmark
    row = serial.table.iloc[0]
    assert row["tracking_error"] == pytest.approx(100 * active.std() * 252**0.5)
    assert row["information_ratio"] == pytest.approx(active.mean() / active.std() * 252**0.5)


def test_a_market_that_never_closes_has_a_longer_year():
    market = replace(MARKET, calendar="24/7")
    result = sweep(market, {"band": [0.1]}, **QUICK)
    volatility = 100 * result.returns[0].std() * 365**0.5
    assert result.table["vol"][0] == pytest.approx(volatility)
    alone = replay(market, Settings(band=0.1, **QUICK))
    assert alone.statistics.loc["strategy", "vol"] == pytest.approx(volatility)


def test_a_suspect_price_in_a_held_stock_reaches_the_page_also_on_resuming(tmp_path, monkeypatch):
    stock = replay(MARKET, Settings(**QUICK)).weights.iloc[0].idxmax()
    prices = MARKET.prices.copy()
    prices.loc[MARKET.sessions[35:38], stock] /= 100
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    for _ in range(2):
        sweep(replace(MARKET, prices=prices), {"offset": [0, 15]}, out="~/out", **QUICK)
        assert re.search(rf"{stock}[^<]*, held at ", (tmp_path / "out/sweep.html").read_text())


def test_a_sweep_and_a_replay_display_as_short_tables(serial):
    assert "6 combinations, 0 failed" in serial._repr_html_()
    assert serial._repr_html_().count("<tr") == 7
    shown = replay(MARKET, Settings(**QUICK))._repr_html_()
    assert "5 decisions: 5 optimal" in shown
    assert shown.count("<tr") == 3


def test_only_the_rows_that_use_a_signal_start_again_with_another(tmp_path):
    sweep(MARKET, {"signal": ["none"]}, out=tmp_path, **QUICK)
    for scores, reused in ((MARKET.prices, 1), (MARKET.prices, 2), (-MARKET.prices, 1)):
        market = replace(MARKET, signal=scores)
        assert sweep(market, {"signal": ["none", "data"]}, out=tmp_path, **QUICK).reused == reused
