import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zipline.data import bundles

from tests.markets import small_market, with_subsets, without_prices, write_folder
from tests.runs import backtest, ingest
from zipline_ssd import DataError, Settings, make_market, register_folder, replay
from zipline_ssd.data.sources import authors
from zipline_ssd.data.sources.current import update
from zipline_ssd.data.store import fingerprint, load_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.plugin import bundles as our_bundles
from zipline_ssd.plugin.backtest import run_backtest
from zipline_ssd.plugin.ingestions import newest_ingestion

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


def test_todays_index_is_updated_at_each_ingest_and_a_failure_keeps_the_last(
    zipline_root, monkeypatch, capsys
):
    markets = [small_market(seed=1), MARKET]

    def update_folder(folder, show_progress):
        assert folder == zipline_root / "ssd-downloads" / "sp500-current"
        if not markets:
            raise DataError("There is no connection.")
        write_folder(markets.pop(0), folder)
        return [Diagnostic("fetched", "Fetched the last close.")]

    monkeypatch.setattr(update, "update_folder", update_folder)
    our_bundles.register_defaults()
    for _ in range(2):
        bundles.ingest("ssd-sp500-current")
    assert "Fetched the last close.\nsp500-current: 24 tickers" in capsys.readouterr().err
    with pytest.raises(DataError, match=r"^There is no connection"):
        bundles.ingest("ssd-sp500-current")
    newest = load_market(newest_ingestion("ssd-sp500-current"))
    np.testing.assert_allclose(newest.benchmark, MARKET.benchmark)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv("SSD_DATA_DIR", "~/mine")
    write_folder(MARKET, tmp_path / "mine")
    our_bundles.register_defaults()
    our_bundles.register_folder("at-home", "~/mine")
    for name in ("at-home", "ssd-folder"):
        bundles.ingest(name)
        assert load_market(newest_ingestion(name)).source.name == "mine"


def test_the_extension_files_register_their_bundles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(MARKET, tmp_path / "data" / "sp500")
    for path in (ROOT / "bundles").glob("*.py"):
        runpy.run_path(str(path))
    assert {"large-sample", "sp500", "ff49", "london", "current"} <= set(bundles.bundles)
    bundles.ingest("sp500")
    assert load_market(newest_ingestion("sp500")).source.name == "sp500"


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_a_market_of_frames_is_registered_as_a_bundle():
    market = make_market(MARKET.prices, sectors=MARKET.sectors, signal=MARKET.prices.iloc[::20])
    register_folder("frames", market)
    bundles.ingest("frames")
    assert fingerprint(load_market(newest_ingestion("frames"))) == fingerprint(market)
    returns = run_backtest("frames", QUICK, capital=1e9)["returns"].iloc[1:]
    np.testing.assert_allclose(returns, replay(market, QUICK).returns, atol=1e-4)
    with pytest.raises(DataError, match="Give them to make_market"):
        register_folder("frames", market, "XLON")
