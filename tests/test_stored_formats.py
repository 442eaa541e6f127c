"""What users stored with format 1 still opens. The archive must never be regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zipline_ssd import Settings, SsdWarning, register_sample, sweep, write_report
from zipline_ssd.data.store import load_market
from zipline_ssd.plugin.backtest import run_backtest
from zipline_ssd.plugin.ingestions import newest_ingestion

SETTINGS = {"lookback": 20, "rebalance": 10, "cost_bps": 10}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """An ingestion of a generated market, and a run and a sweep on it."""
    shutil.unpack_archive(Path(__file__).parent / "stored" / "format-1.zip", tmp_path)
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    (ingestion,) = (tmp_path / "zipline/data/stored").iterdir()
    # zipline passes over an ingestion that is dated after this machine's clock.
    ingestion.rename(ingestion.with_name("2024-01-01T00;00;00"))
    register_sample("stored")
    return tmp_path


def test_the_ingestion_still_gives_the_stored_run(stored):
    perf, before = (
        run_backtest("stored", Settings(**SETTINGS)),
        pd.read_pickle(stored / "perf.pickle"),
    )
    np.testing.assert_allclose(perf["portfolio_value"], before["portfolio_value"], rtol=1e-5)


def test_the_results_still_make_a_report(stored):
    perf = pd.read_pickle(stored / "perf.pickle")
    write_report(perf, stored / "report")
    statistics = pd.read_csv(stored / "report/statistics.csv", index_col=0)
    assert statistics.loc["strategy", "fv"] == pytest.approx(perf["portfolio_value"].iloc[-1] / 1e7)


def test_the_sweep_still_resumes(stored):
    before = pd.read_csv(stored / "sweep/results.csv")
    market = load_market(newest_ingestion("stored"))
    with pytest.warns(SsdWarning, match=r"computed by zipline-ssd 1\.0\.0"):
        result = sweep(market, {"band": [0.01, 0.05]}, out=stored / "sweep", **SETTINGS)
    assert result.reused == 2
    np.testing.assert_allclose(result.table["fv"], before["fv"])
