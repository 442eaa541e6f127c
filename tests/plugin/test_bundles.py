import runpy
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zipline import get_calendar
from zipline.data import bundles

from tests.markets import small_market, with_subsets, without_prices, write_folder
from tests.runs import backtest, ingest, run_initialize
from zipline_ssd import DataError, Rebalancer, Settings, register_folder, replay
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.data.sources import authors
from zipline_ssd.data.store import fingerprint, load_market
from zipline_ssd.plugin import bundles as our_bundles
from zipline_ssd.plugin.backtest import ingest_if_changed, run_backtest
from zipline_ssd.plugin.ingestions import bundle_folder, ingestions, newest_ingestion

MARKET = small_market()
QUICK = Settings(lookback=30, rebalance=20)
ROOT = Path(__file__).parents[2]


def stored(name, field):
    """zipline's own view of a bundle, sessions by symbols."""
    with bundles.load(name) as data:
        assets, reader = (
            data.asset_finder.retrieve_all(data.asset_finder.sids),
            data.equity_daily_bar_reader,
        )
        days = reader.sessions
        (values,) = reader.load_raw_arrays([field], days[0], days[-1], [a.sid for a in assets])
    return pd.DataFrame(values, days, [asset.symbol for asset in assets])


def on_sessions(market, sessions, **changes):
    tables = ("prices", "members", "benchmark", "sector_indices", "risk_free", "volumes")
    return replace(market, **{t: getattr(market, t).set_axis(sessions) for t in tables}, **changes)


def test_stocks_and_indices_are_assets_and_the_exact_market_is_kept():
    stock, priceless = MARKET.prices.columns[:2]
    market = without_prices(without_prices(MARKET, stock, slice(40, 43)), priceless, slice(None))
    name = ingest(market)
    indices = market.sector_indices.set_axis(market.subsets["benchmark"], axis=1)
    expected = pd.concat([market.prices.drop(columns=priceless), market.benchmark, indices], axis=1)
    closes = stored(name, "close")
    assert list(closes.columns) == list(expected.columns)
    np.testing.assert_allclose(closes, expected, atol=0.0005001)
    assert fingerprint(load_market(newest_ingestion(name))) == fingerprint(market)


def test_subsets_may_share_the_markets_index():
    market = with_subsets(MARKET, benchmark=MARKET.benchmark.name)
    assert stored(ingest(market), "close").shape[1] == MARKET.prices.notna().any().sum() + 1


def test_prices_and_volumes_outside_ziplines_range_are_rescaled_and_reported(capsys):
    dear, cheap = replay(MARKET, QUICK).weights.iloc[0].nlargest(2).index
    factors = pd.Series({dear: 1e6, cheap: 1e-7}).reindex(MARKET.prices.columns, fill_value=1)
    market = replace(MARKET, prices=MARKET.prices * factors, volumes=MARKET.volumes * 1e7)
    perf = backtest(market, capital=1e11, lookback=30, rebalance=20)
    np.testing.assert_allclose(perf["returns"].iloc[1:], replay(MARKET, QUICK).returns, atol=2e-4)
    told = capsys.readouterr().err
    assert f"{dear} (x0." in told
    assert f"{cheap} (x1" in told
    assert "Volumes above 4,294,967,294" in told


def test_a_range_too_wide_to_store_is_refused():
    prices = MARKET.prices.copy()
    prices.iloc[50, 0] = 1e-12
    with pytest.raises(DataError, match=f"prices of {prices.columns[0]} run from 1e-12"):
        ingest(replace(MARKET, prices=prices))


def test_a_volume_of_zero_does_not_stop_a_fill():
    perf = backtest(replace(MARKET, volumes=MARKET.volumes * 0), lookback=30, fill="next-close")
    assert perf["gross_leverage"].iloc[1] > 0.9


def test_another_calendar():
    sessions = sessions_between("XLON", pd.Timestamp("2023-01-03"), pd.Timestamp("2023-12-29"))
    market = on_sessions(MARKET, sessions[:130], calendar="XLON")
    name = ingest(market)
    perf = run_backtest(name, QUICK, capital=1e9)
    np.testing.assert_allclose(perf["returns"].iloc[1:], replay(market, QUICK).returns, atol=1e-4)
    with pytest.raises(DataError, match="--trading-calendar XLON"):
        run_initialize(lambda context: Rebalancer(context, QUICK), name, *sessions[[40, 60]])


def test_history_from_before_ziplines_calendar_serves_the_lookback(capsys):
    sessions = sessions_between("XNYS", pd.Timestamp("1989-10-02"), pd.Timestamp("1990-12-31"))
    market = on_sessions(MARKET, sessions[:130])
    perf = backtest(market, capital=1e9, lookback=30, rebalance=20)
    assert "from 1990-01-02" in capsys.readouterr().err
    start = get_calendar("XNYS").sessions[1]
    expected = replay(market, QUICK, start=start).returns
    np.testing.assert_allclose(perf["returns"].iloc[1:], expected, atol=1e-4)


@pytest.fixture
def folder_bundle(tmp_path):
    name, folder = f"folder-{tmp_path.name}", write_folder(MARKET, tmp_path / "data")
    register_folder(name, folder)
    bundles.ingest(name)
    return name, folder, newest_ingestion(name)


def assert_still_runs(name, good):
    assert [each for each in bundle_folder(name).iterdir() if each.name[0] != "."] == [good]
    perf = run_initialize(lambda c: Rebalancer(c, QUICK), name, *MARKET.sessions[[30, 33]])
    assert perf["gross_leverage"].iloc[-1] > 0.99


def test_bad_data_leaves_the_previous_ingestion(folder_bundle):
    name, folder, good = folder_bundle
    (folder / "prices.csv").write_text("date,A\n2023-01-03,1\n2023-01-04,oops\n")
    with pytest.raises(DataError, match="oops"):
        bundles.ingest(name)
    assert_still_runs(name, good)


@pytest.mark.parametrize(("error", "seen"), [(KeyboardInterrupt,) * 2, (OSError, DataError)])
def test_an_interruption_or_a_full_disk_leaves_it_too(folder_bundle, monkeypatch, error, seen):
    def fail(market, folder):
        raise error

    name, _, good = folder_bundle
    monkeypatch.setattr(our_bundles, "save_market", fail)
    with pytest.raises(seen):
        bundles.ingest(name)
    assert_still_runs(name, good)


STALLING_INGEST = """
import sys
from zipline.data import bundles
from zipline_ssd.plugin import bundles as ours

def stall(market, folder):
    print("bars written", flush=True)
    sys.stdin.read()

ours.save_market = stall
ours.register_folder(*sys.argv[1:])
bundles.ingest(sys.argv[1])
"""


def test_a_kill_in_mid_ingest_leaves_it_too_and_the_next_ingest_clears_up(folder_bundle):
    name, folder, good = folder_bundle
    command = [sys.executable, "-c", STALLING_INGEST, name, str(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert b"bars written" in process.stdout.readline()
        process.kill()
    assert (bundle_folder(name) / ".staging" / "daily_equities.bcolz").exists()
    assert_still_runs(name, good)
    bundles.ingest(name)
    assert len(ingestions(bundle_folder(name))) == 2
    assert not (bundle_folder(name) / ".staging").exists()


def test_the_empty_folder_of_an_ingest_killed_at_once_is_cleared(folder_bundle):
    name, folder, good = folder_bundle
    (bundle_folder(name) / f"{good.name}9").mkdir()
    register_folder(name, folder)
    assert_still_runs(name, good)


def test_a_folder_is_ingested_again_only_if_it_changed(tmp_path):
    name, changed = ingest_if_changed(tmp_path, MARKET)
    assert changed
    assert ingest_if_changed(tmp_path, MARKET) == (name, False)
    for seed in (1, 2):
        assert ingest_if_changed(tmp_path, small_market(seed)) == (name, True)
    assert len(ingestions(bundle_folder(name))) == 2
    assert fingerprint(load_market(newest_ingestion(name))) == fingerprint(small_market(2))


def test_the_standard_bundles(tmp_path, monkeypatch):
    our_bundles.register_defaults()
    monkeypatch.delenv("SSD_DATA_DIR", raising=False)
    with pytest.raises(DataError, match="SSD_DATA_DIR, which is not set"):
        bundles.ingest("ssd-folder")
    with pytest.raises(DataError, match="ingest -b ssd-ff49"):
        newest_ingestion("ssd-ff49")
    asked = []

    def fetch(folder, name, cache_dir, show_progress):
        asked.append(name)
        return folder

    monkeypatch.setattr(authors, "fetch_dataset", partial(fetch, write_folder(MARKET, tmp_path)))
    bundles.ingest("ssd-sp500")
    assert asked == ["sp500"]
    assert load_market(newest_ingestion("ssd-sp500")).prices.shape == MARKET.prices.shape


def test_the_extension_files_register_their_bundles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(MARKET, tmp_path / "data" / "sp500")
    for path in (ROOT / "bundles").glob("*.py"):
        runpy.run_path(str(path))
    assert {"large-sample", "sp500", "ff49", "london"} <= set(bundles.bundles)
    bundles.ingest("sp500")
    assert load_market(newest_ingestion("sp500")).source.name == "sp500"
