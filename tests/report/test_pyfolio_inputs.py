import pickle

import matplotlib.pyplot as plt
import pandas as pd
import pyfolio
import pytest

from zipline_ssd import to_pyfolio
from zipline_ssd.report.run import read_run


@pytest.fixture
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def titles():
    return {axes.get_title() for number in plt.get_fignums() for axes in plt.figure(number).axes}


def test_pyfolios_full_tear_sheet_runs_with_sectors(perf, headless, recwarn):
    before = pickle.dumps(perf)
    pyfolio.create_full_tear_sheet(**to_pyfolio(perf))
    assert {"Sector allocation over time", "Daily turnover"} <= titles()
    assert not [each for each in recwarn if "sector" in str(each.message).lower()]
    assert pickle.dumps(perf) == before


def test_it_also_runs_without_trades(idle_perf, headless):
    pyfolio.create_full_tear_sheet(**to_pyfolio(idle_perf))
    assert "Cumulative returns" in titles()


def test_the_inputs_agree_with_the_run_and_with_pyfolios_own_reading(perf):
    given = to_pyfolio(perf)
    _, positions, transactions = pyfolio.utils.extract_rets_pos_txn_from_zipline(perf.copy())
    positions = positions.rename(columns=lambda asset: getattr(asset, "asset_name", asset))
    pd.testing.assert_frame_equal(
        given["positions"], positions.iloc[1:], check_like=True, check_names=False, check_freq=False
    )
    assert given["transactions"]["txn_dollars"].equals(transactions["txn_dollars"])
    assert set(given["transactions"]["symbol"]) == set(given["sector_mappings"])
    assert given["benchmark_rets"].index.equals(given["returns"].index)
    cagr = pyfolio.timeseries.perf_stats(given["returns"])["Annual return"]
    assert 100 * cagr == pytest.approx(read_run(perf).statistics.at["strategy", "cagr"])


def test_sectors_account_for_every_position_even_one_called_cash(awkward_perf):
    given = to_pyfolio(awkward_perf)
    exposures = pyfolio.pos.get_sector_exposures(given["positions"], given["sector_mappings"])
    assert "cash (name)" in given["sector_mappings"]
    assert exposures["cash"].tolist() == awkward_perf["ending_cash"].iloc[1:].tolist()
    total = awkward_perf["portfolio_value"].iloc[1:]
    assert exposures.sum(axis=1).tolist() == pytest.approx(total.tolist())
