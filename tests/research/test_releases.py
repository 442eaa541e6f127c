"""Saved trials across releases."""

import hashlib
import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.markets import small_market
from zipline_ssd import Settings, SsdWarning, replay, sweep
from zipline_ssd.data.store import first_format_fingerprint

SAMPLE = small_market()
EXACT = replace(SAMPLE, index_weights=None, benchmark=SAMPLE.sector_indices.sum(axis=1).rename("M"))
NOISE = np.random.default_rng(0).normal(1, 0.002, EXACT.sector_indices.shape)
FUNDS = replace(EXACT, sector_indices=EXACT.sector_indices * NOISE)
LATER = ("tracking_budget", "max_active_weight", "max_holdings", "min_position", "cash_buffer")


def run(market, out, **settings):
    return sweep(market, {"band": [0.1]}, out=out, lookback=30, rebalance=40, **settings)


def save_in_format_1(market, out, **settings):
    """The trial as release 1.0.0 named it, with a final value that shows whether it is reused."""
    run(market, out, **settings)
    (path,) = (out / "trials").iterdir()
    saved = json.loads(path.read_text())
    path.unlink()
    inputs = {name: saved[name] for name in ("start", "end", "settings", "offset")}
    assert not set(LATER) & set(inputs["settings"])
    inputs["market"] = first_format_fingerprint(market)
    name = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]
    outcome = {key: saved["outcome"][key] for key in ("statistics", "returns", "warnings", "error")}
    outcome["statistics"]["fv"] = 9.0
    content = {"format": 1, "version": "1.0.0", **inputs, "outcome": outcome}
    (path := path.with_stem(name)).write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    ("market", "targets"), [(EXACT, "auto"), (FUNDS, "count"), (SAMPLE, "paper")]
)
def test_what_would_be_the_same_is_reused_and_named(market, targets, tmp_path):
    save_in_format_1(market, tmp_path, targets=targets)
    remarked = replace(market, source=replace(market.source, has_membership=False))
    with pytest.warns(SsdWarning, match=r"computed by zipline-ssd 1\.0\.0.*: 1\."):
        row = run(remarked, tmp_path, targets=targets).table.iloc[0]
    assert (row["fv"], row["version"]) == (9.0, "1.0.0")
    assert row["tracking_error"] > 0
    assert "Rows from another release" in (tmp_path / "sweep.html").read_text()


@pytest.mark.filterwarnings("ignore::zipline_ssd.SsdWarning")
def test_a_row_of_an_earlier_search_is_reused_but_not_called_the_same(tmp_path):
    grid = {"tracking_budget": [None, 0.05]}
    sweep(SAMPLE, grid, out=tmp_path, lookback=30, rebalance=80)
    for path in (tmp_path / "trials").iterdir():
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": "1.1.0"}))
    result = sweep(SAMPLE, grid, out=tmp_path, lookback=30, rebalance=80)
    told = pd.read_csv(tmp_path / "warnings.csv").query("code == 'rows-from-another-release'")
    searched, alike = sorted(told["text"], key=lambda text: "the same way" in text)
    assert result.reused == 2
    assert "the same way: 1." in alike
    assert ": 2." in searched
    assert "new folder" in searched


@pytest.mark.parametrize("market", [FUNDS, SAMPLE])
def test_what_would_differ_is_run_again_and_the_old_file_kept(market, tmp_path):
    old = save_in_format_1(market, tmp_path)
    with pytest.warns(SsdWarning, match="computes them again: 1"):
        result = run(market, tmp_path)
    assert (result.reused, old.exists()) == (0, True)
    assert result.table["fv"][0] < 2
    assert run(market, tmp_path).reused == 1


@pytest.mark.parametrize(("targets", "reused"), [("auto", 0), ("count", 1)])
def test_other_index_weights_matter_only_to_rows_that_use_them(targets, reused, tmp_path):
    run(SAMPLE, tmp_path, targets=targets)
    other = replace(SAMPLE, index_weights=SAMPLE.index_weights**2)
    assert run(other, tmp_path, targets=targets).reused == reused


def test_a_row_saved_without_weights_does_not_clear_a_suspect_stock(tmp_path):
    prices = EXACT.prices.copy()
    stock = prices.dropna(axis=1).columns[0]
    prices.loc[prices.index[90] :, stock] /= 100
    market = replace(EXACT, prices=prices)
    save_in_format_1(market, tmp_path, targets="count")
    with pytest.warns(SsdWarning, match="reused"):
        run(market, tmp_path, targets="count")
    page = (tmp_path / "sweep.html").read_text()
    assert f"{stock} -99%" in page
    assert "not held" not in page


@pytest.mark.parametrize(("unpriced", "reused"), [(0, 0), (1, 1)])
def test_a_row_that_lost_a_decision_to_a_day_without_prices_is_run_again(
    unpriced, reused, tmp_path
):
    row = EXACT.sessions.get_loc(
        replay(EXACT, Settings(lookback=30, rebalance=40)).weights.index[1]
    )
    prices = EXACT.prices.copy()
    prices.iloc[row + unpriced] = np.nan
    market = replace(EXACT, prices=prices)
    with warnings.catch_warnings(action="ignore", category=SsdWarning):
        save_in_format_1(market, tmp_path, targets="count")
        assert run(market, tmp_path, targets="count").reused == reused
