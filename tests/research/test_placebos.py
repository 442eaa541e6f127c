from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.markets import small_market, write_folder
from zipline_ssd import DataError, sweep
from zipline_ssd.cli.main import main

MARKET = small_market()
QUICK = {"lookback": 30, "rebalance": 20, "targets": "count"}


def test_placebos_are_seeded_resume_and_stay_out_of_the_deflated_ratio(tmp_path):
    grid = {"band": [0.01, 0.3]}
    plain = sweep(MARKET, grid, out=tmp_path, **QUICK)
    fewer = sweep(MARKET, grid, placebos=2, out=tmp_path, **QUICK)
    more = sweep(MARKET, grid, placebos=3, out=tmp_path, **QUICK)
    assert (fewer.reused, more.reused) == (2, 6)
    pd.testing.assert_frame_equal(more.table, plain.table)
    assert more.deflated_sharpe() == plain.deflated_sharpe()
    table = pd.read_csv(tmp_path / "results.csv")
    assert table["fv"].nunique() == 8 and table["placebo_of"][2:].tolist() == [1, 1, 1, 2, 2, 2]
    anew = sweep(MARKET, placebos=3, jobs=2, band=0.3, **QUICK)
    assert anew.placebos["fv"].tolist() == pytest.approx(table["fv"][5:].tolist(), abs=1e-9)


def test_a_signal_that_knows_the_future_beats_every_placebo(tmp_path):
    prices = MARKET.prices.ffill()
    knowing = replace(MARKET, signal=prices.shift(-20).ffill() / prices)
    sweep(knowing, placebos=4, signal="data", signal_strength=1, out=tmp_path, **QUICK)
    page = (tmp_path / "sweep.html").read_text()
    assert "beat 4 of 4 placebos" in page and "20% of the time" in page
    assert 'alt="Among placebos"' in page


@pytest.mark.parametrize("placebos", [-1, 1.5, "many", True])
def test_a_bad_number_is_refused(placebos):
    with pytest.raises(DataError, match="placebos cannot be"):
        sweep(MARKET, placebos=placebos)


def test_the_command_needs_a_grid_or_placebos(tmp_path):
    words = ["sweep", "--data", write_folder(MARKET, tmp_path / "data"), "--out", tmp_path / "out"]
    words = [*map(str, words), "--lookback", "30", "--exclude", ",".join(MARKET.prices.columns[:2])]
    assert CliRunner().invoke(main, words).exit_code == 2
    done = CliRunner().invoke(main, [*words, "--placebos", "2"])
    assert done.exit_code == 0 and "of 2 placebos" in done.stdout
    assert f"exclude = {words[-1]}" in (tmp_path / "out" / "sweep.html").read_text()


def test_a_sweep_warns_of_fixed_targets_as_a_run_does(tmp_path):
    fixed = replace(MARKET, subsets=MARKET.subsets.assign(target=1 / len(MARKET.subsets)))
    for targets, told in (("auto", True), ("count", False)):
        sweep(fixed, {"targets": [targets]}, lookback=30, rebalance=60, out=tmp_path)
        table = pd.read_csv(tmp_path / "warnings.csv")
        assert (table["code"][table["level"] == "warning"] == "fixed-targets").any() == told


@pytest.mark.parametrize(("first", "told"), [(0, True), (-25, False)])
def test_a_sweep_warns_of_a_sector_left_out_if_a_run_would(first, told):
    members, sector = MARKET.members.copy(), MARKET.subsets.index[0]
    stocks = MARKET.sectors["ticker"][MARKET.sectors["sector"] == sector]
    members.loc[MARKET.sessions[first] :, stocks] = False
    count = len(MARKET.subsets)
    targets = [0.02] + [0.98 / (count - 1)] * (count - 1)
    market = replace(MARKET, members=members, subsets=MARKET.subsets.assign(target=targets))
    result = sweep(market, {"band": [0.1]}, lookback=30, rebalance=10)
    warned = {case.code for cause in result.warnings for case in cause.cases if case.warning}
    assert sector in result.table["warnings"][0]
    assert ("sectors-left-out" in warned) == told
