from dataclasses import replace

import pandas as pd
import pytest

from tests.markets import small_market
from zipline_ssd import Settings, replay
from zipline_ssd.research.replay import Trial, replay_together
from zipline_ssd.research.reproduction import run_reproduction
from zipline_ssd.research.reproduction_files import write_reproduction

MARKET = small_market()
COLUMNS = ["dataset", "model", "scaled", "fv", "cagr", "vol", "sharpe", "sortino", "mdd"]


def test_tables_figures_and_page(tmp_path):
    result = run_reproduction(MARKET)
    page = write_reproduction(result, tmp_path).read_text(encoding="utf-8")
    table2, table3 = (pd.read_csv(tmp_path / f"table{n}.csv") for n in (2, 3))
    assert list(table2.columns) == COLUMNS + [f"paper_{name}" for name in COLUMNS[3:]]
    assert table2["paper_fv"].tolist() == [2.28, 1.57, 1.80, 1.58, 1.90]

    def final(**settings):
        statistics = replay(MARKET, Settings(rebalance=21, targets="paper", **settings)).statistics
        return statistics["fv"]

    unscaled = final(model="standard", scaled=False)
    assert table2["fv"].tolist()[3:] == pytest.approx(unscaled.tolist())
    finals = pd.Series([final(band=percent / 100)["strategy"] for percent in range(1, 11)])
    first = table3.iloc[0]
    assert (first["model"], first["statistic"], first["paper_mean"]) == ("subset", "fv", 2.18)
    summaries = ["mean", "median", "min", "max"]
    assert first[summaries].tolist() == pytest.approx(finals.agg(summaries).tolist())
    assert result.single_stage["fv"].round(6).nunique() >= 8
    for number in (1, 2, 3):
        assert (tmp_path / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
    assert "Not the paper&#39;s market" in page
    assert "Synthetic data" in page


def test_fama_french_has_its_own_settings_and_no_published_column(tmp_path):
    result = run_reproduction(replace(MARKET, benchmark=MARKET.benchmark.rename("EW")))
    page = write_reproduction(result, tmp_path).read_text(encoding="utf-8")
    assert (result.settings.lookback, result.settings.targets) == (60, "count")
    assert list(result.table2.columns) == COLUMNS
    assert not result.table3.columns.str.startswith("paper_").any()
    assert 'class="published"' not in page


def test_single_stage_runs_differ_but_are_equally_optimal():
    settings = Settings(refine=False, lookback=30, rebalance=20)
    trials = [Trial(settings, 0, seed) for seed in range(3)] + [
        Trial(replace(settings, refine=True))
    ]
    books = replay_together(MARKET, trials, None, None)
    objectives = pd.DataFrame([[each["objective"] for each in book.decisions] for book in books])
    assert (objectives.max() - objectives.min()).max() < 1e-9
    assert abs(books[0].chosen[0] - books[1].chosen[0]).sum() > 0.01
