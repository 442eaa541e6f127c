"""What users stored in each format still opens. The archives must never be regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from zipline_ssd import Settings, register_sample, sweep, write_report
from zipline_ssd.data.sources.current.record import as_files, from_files, opened
from zipline_ssd.data.store import load_market
from zipline_ssd.plugin.backtest import run_backtest
from zipline_ssd.plugin.ingestions import newest_ingestion

SAMPLES = Path(__file__).parent / "stored"
FIRST = {"lookback": 20, "rebalance": 10, "cost_bps": 10}
SETTINGS = {1: FIRST, 2: FIRST | {"tracking_budget": 0.03}, 3: FIRST | {"signal": "data"}}


@pytest.fixture(params=SETTINGS, ids="format {}".format)
def number(request):
    return request.param


@pytest.fixture
def stored(number, tmp_path, monkeypatch):
    """An ingestion of a generated market, and a run and a sweep on it."""
    shutil.unpack_archive(SAMPLES / f"format-{number}.zip", tmp_path)
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    (ingestion,) = (tmp_path / "zipline/data/stored").iterdir()
    # zipline passes over an ingestion that is dated after this machine's clock.
    ingestion.rename(ingestion.with_name("2024-01-01T00;00;00"))
    register_sample("stored")
    return tmp_path


def test_the_ingestion_still_gives_the_stored_run(stored, number):
    perf, before = (
        run_backtest("stored", Settings(**SETTINGS[number])),
        pd.read_pickle(stored / "perf.pickle"),
    )
    np.testing.assert_allclose(perf["portfolio_value"], before["portfolio_value"], rtol=1e-5)


def test_the_results_still_make_a_report(stored):
    perf = pd.read_pickle(stored / "perf.pickle")
    write_report(perf, stored / "report")
    statistics = pd.read_csv(stored / "report/statistics.csv", index_col=0)
    assert statistics.loc["strategy", "fv"] == pytest.approx(perf["portfolio_value"].iloc[-1] / 1e7)
    effects = pd.read_csv(stored / "report/attribution.csv")["effect"]
    assert effects.sum() == pytest.approx(statistics["fv"].diff(-1).iloc[0])
    assert "synthetic-data" in set(pd.read_csv(stored / "report/warnings.csv")["code"])


@pytest.mark.filterwarnings("ignore:These rows were computed by")
def test_the_sweep_still_resumes(stored, number):
    before = pd.read_csv(stored / "sweep/results.csv")
    market = load_market(newest_ingestion("stored"))
    result = sweep(market, {"band": [0.01, 0.05]}, out=stored / "sweep", **SETTINGS[number])
    assert result.reused == 2
    assert set(result.table["version"]) == {{1: "1.0.0", 2: "1.1.0", 3: "1.1.0"}[number]}
    np.testing.assert_allclose(result.table["fv"], before["fv"])


@pytest.mark.parametrize(("version", "guessed"), [(1, set()), (2, {"OLD"})])
def test_a_fetched_folder_still_opens_whole(tmp_path, version, guessed):
    shutil.unpack_archive(SAMPLES / f"fetched-format-{version}.zip", tmp_path)
    with opened(tmp_path / "sp500") as written:
        record = from_files(written)
    again = as_files(record)
    assert record.guessed_sectors == guessed
    tables = list((tmp_path / "sp500").glob("*.csv"))
    assert len(tables) == 6
    assert all(again[table.name] == table.read_bytes() for table in tables)
