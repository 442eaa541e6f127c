import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from zipline import get_calendar

from tests.report.cases import (
    AWKWARD_SECTORS,
    AWKWARD_TICKERS,
    Page,
    as_format_1,
    with_every_decision,
    with_facts,
    with_settings,
)
from tests.runs import backtest
from zipline_ssd import DataError, read_market, write_report
from zipline_ssd.diagnostics import CATALOGUE, Diagnostic
from zipline_ssd.report import run_files, tearsheet
from zipline_ssd.report.run import read_run
from zipline_ssd.report.statistics import paper_statistics, relative_statistics
from zipline_ssd.strategy.risk import UNDERSTATEMENT

FILES = {"statistics.csv", "returns.csv", "weights.csv", "rebalances.csv", "tearsheet.html"}
FILES |= {"warnings.csv", "attribution.csv"}


@pytest.fixture(scope="module")
def out(costly_perf, tmp_path_factory):
    return write_report(costly_perf, tmp_path_factory.mktemp("report")).parent


@pytest.fixture(scope="module")
def page(out):
    return Page((out / "tearsheet.html").read_text(encoding="utf-8"))


@pytest.fixture
def quietly(tmp_path, recwarn, capfd):
    """Writes a report that must raise no warning and print nothing, and returns its page."""

    def write(perf):
        recwarn.clear()
        capfd.readouterr()
        page = Page(write_report(perf, tmp_path).read_text(encoding="utf-8"))
        assert [str(each.message) for each in recwarn] == []
        assert tuple(capfd.readouterr()) == ("", "")
        assert {path.name for path in tmp_path.iterdir()} == FILES
        assert not re.search(r"\b(nan|NaN|NaT|inf|None)\b", page.text)
        return page

    return write


def test_the_statistics_can_be_recomputed_from_the_returns_file(out):
    returns = pd.read_csv(out / "returns.csv", index_col="date", parse_dates=True)
    statistics = pd.read_csv(out / "statistics.csv", index_col=0)
    assert list(statistics.index) == ["strategy", "benchmark"]
    assert list(statistics) == ["fv", "cagr", "vol", "sharpe", "sortino", "mdd"]
    for name, row in statistics.iterrows():
        assert row.to_dict() == pytest.approx(paper_statistics(returns[name], returns["risk_free"]))


def test_weights_and_rebalances_agree(out, costly_perf):
    weights = pd.read_csv(out / "weights.csv")
    rebalances = pd.read_csv(out / "rebalances.csv", index_col="date")
    assert rebalances["objective"].tolist() == pytest.approx(
        costly_perf["ssd_margin"].dropna().tolist()
    )
    assert weights.groupby("date").size().tolist() == rebalances["holdings"].tolist()
    for (day, sector), total in weights.groupby(["date", "sector"])["weight"].sum().items():
        row = rebalances.loc[day]
        assert total == pytest.approx(row[f"exposure:{sector}"])
        assert row[f"lower:{sector}"] - 1e-7 <= total <= row[f"upper:{sector}"] + 1e-7
        is_weakest = row[f"margin:{sector}"] < row["objective"] + 1e-8
        assert (sector in row["weakest"].split(" | ")) == is_weakest


def test_the_page_states_the_runs_figures(page, costly_perf):
    run = read_run(costly_perf)
    ours, theirs = run.statistics["mdd"]
    assert page.tables["statistics"][-1] == ["Maximum drawdown", f"{ours:.2f}%", f"{theirs:.2f}%"]
    assert page.tables["drawdowns"][1][0] == f"{ours:.2f}%"
    relative = relative_statistics(run.returns, run.benchmark, run.risk_free)
    assert ["Beta", f"{relative['beta']:.2f}"] in page.tables["relative"]
    assert page.tables["relative"][-1][1] == f"{run.commissions.sum():,.0f}"
    assert page.tables["intervals"][1][1] == f"{relative['active_return']:+.1f}%"
    assert page.tables["months"][1][-1] == f"{100 * (1 + run.returns['2023-12']).prod() - 100:.1f}"
    dominant = (costly_perf["ssd_margin"] >= 0).sum()
    assert f"own index at {dominant} of 8 solved decisions" in page.text
    assert "25 bp of each purchase" in page.text and "Targets with hindsight" in page.text


def test_the_page_has_every_chart_and_needs_nothing_else(page, market):
    by_sector = (
        "Exposure against its bounds",
        "Each sector against its own index",
        "Out-of-sample tail differences by sector",
    )
    assert set(page.charts) - {"Active share", "Active beta", "Active size"} == {
        "Where the difference came from",
        "Cumulative return",
        "Relative return",
        "Drawdowns",
        "Rolling Sharpe ratio",
        "Rolling volatility",
        "Number of holdings",
        "In-sample margins",
        "The weakest sector",
        "Out-of-sample tail differences",
        *(f"{title}, {name}" for title in by_sector for name in market.subsets.index),
    }
    assert all(link.startswith("data:") for link in page.links)
    assert not {"script", "link"} & page.tags


def test_five_days_with_awkward_names(awkward_perf, quietly, tmp_path):
    page = quietly(awkward_perf)
    assert "too short to tell" in page.text and "4 daily returns" in page.text
    assert not {"b", "script"} & page.tags
    assert all(name in page.text for name in [*AWKWARD_SECTORS, "<script>x</script>"])
    assert "_[red]$\\i$\\x1b[2J" in page.charts["Cumulative return"]
    assert set(AWKWARD_SECTORS) & set(page.charts["The weakest sector"])
    weights = pd.read_csv(tmp_path / "weights.csv")
    assert {name.removeprefix("'") for name in weights["ticker"]} <= set(AWKWARD_TICKERS)
    assert "'=1+1" in set(weights["sector"])
    for name in ("weights.csv", "rebalances.csv"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert not re.search(r'(^|,)"?([=+@]|-\D)', text, re.MULTILINE)


def test_a_budget_and_active_weights(perf, quietly, tmp_path):
    changed = with_every_decision(
        with_settings(perf, tracking_budget=0.03),
        forecast_tracking_error=0.029,
        active_share=0.3,
        held_active_share=0.4,
        gap=0.0,
        index_ineligible=0.02,
        index_weights="estimated",
        overweights=[["<b>", 0.3, 0.1]],
        underweights=[["B", 0.0, 0.25]],
    )
    page, run = quietly(changed), read_run(perf)
    realised = (run.returns - run.benchmark).std() * 252**0.5
    assert [row[1] for row in page.tables["budget"][1:]] == ["3.00%", "2.90%", f"{realised:.2%}"]
    assert [row[1] for row in page.tables["active"][1:]] == ["40.0%", "2.0%"]
    drawn = page.charts["Forecast and realised tracking error"]
    assert {"Budget", "Forecast", "Realised"} <= set(drawn)
    assert page.tables["overweights"][1] == ["<b>", "30.00%", "10.00%", "+20.00%"]
    assert page.tables["underweights"][1] == ["B", "0.00%", "25.00%", "-25.00%"]
    for words in (f"empirical factor of {UNDERSTATEMENT}", "estimated from past prices"):
        assert words in page.text
    added = pd.read_csv(tmp_path / "rebalances.csv").iloc[0, -9:-6].to_dict()
    assert added == {
        "forecast_tracking_error": 0.029,
        "active_share": 0.3,
        "gap": 0.0,
    }


def test_a_budget_in_a_run_that_never_found_a_portfolio(idle_perf, quietly):
    page = quietly(with_settings(idle_perf, tracking_budget=0.03).iloc[:5])
    assert page.tables["budget"][2][1] == "n/a" and "overweights" not in page.tables


def test_format_1_leaves_the_newer_columns_empty(perf, quietly, tmp_path):
    page = quietly(as_format_1(perf).iloc[:12])
    assert not {"budget", "overweights"} & set(page.tables)
    assert pd.read_csv(tmp_path / "rebalances.csv").iloc[:, -9:-6].isna().all(axis=None)


def test_the_page_lists_the_findings_that_its_warnings_only_count(perf, quietly):
    found = [Diagnostic("other", f"<i>{n}!", (f"Z{n}",), size=n) for n in range(25)]
    page = quietly(with_facts(perf, findings=[each.to_record() for each in found]).iloc[:3])
    (cases,) = [cases for kind, cases in page.tables["diagnostics"] if kind == "Other detail"]
    assert cases.startswith("<i>24!, not held; <i>23!") and "<i>5!, not held; and 5 more" in cases


def test_no_trades(idle_perf, quietly, tmp_path):
    page = quietly(idle_perf)
    assert page.tables["statistics"][4][:2] == ["Sharpe ratio", "n/a"]
    assert "Nothing was bought" in page.text and "capped at 1%" in page.text
    assert pd.read_csv(tmp_path / "weights.csv").empty
    assert set(pd.read_csv(tmp_path / "rebalances.csv")["status"]) == {"failed"}


def test_standard_ssd_without_sectors_over_two_years(market, quietly):
    sessions = get_calendar("XNYS").sessions_in_range("2023-01-03", "2024-01-12")[-100:]
    bare = replace(
        market,
        prices=market.prices.set_axis(sessions),
        members=market.members.set_axis(sessions),
        benchmark=market.benchmark.set_axis(sessions),
        sectors=market.sectors.iloc[:0],
        sector_indices=pd.DataFrame(index=sessions),
        subsets=market.subsets.iloc[:0],
        volumes=None,
        risk_free=None,
    )
    page = quietly(backtest(bare, start="2023-12-20", lookback=20, model="standard"))
    assert "the portfolio dominated the index at" in page.text and "no sectors" in page.text
    assert not {"sectors", "margins"} & set(page.tables)
    assert {"2023", "2024"} <= set(page.charts["Yearly returns"])


def test_two_sessions_and_more_sectors_than_are_charted(perf, quietly, monkeypatch):
    monkeypatch.setattr(tearsheet, "_MOST_CHARTED", 1)
    page = quietly(perf.iloc[:2])
    assert "leave out the smallest 2 sectors" in page.text and len(page.tables["sectors"]) == 4


def test_a_failure_leaves_the_earlier_report_whole(out, perf, monkeypatch):
    before = {path: path.read_bytes() for path in out.iterdir()}

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(run_files, "tearsheet", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_report(perf, out)
    with pytest.raises(DataError):
        write_report(pd.DataFrame(), out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_real_run_has_the_index_returns_of_its_data(shared_data, quietly, tmp_path):
    market = read_market(shared_data / "ff49")
    # The early close of 24 December follows a full day.
    quietly(backtest(market, start="2019-12-16", end="2019-12-31", lookback=60))
    returns = pd.read_csv(tmp_path / "returns.csv", index_col="date", parse_dates=True)
    expected = market.benchmark.pct_change().loc["2019-12-17":"2019-12-31"]
    assert returns["benchmark"].tolist() == pytest.approx(expected.tolist())


def test_the_manual_names_every_column(out):
    manual = (Path(__file__).parents[2] / "docs" / "reports.md").read_text(encoding="utf-8")
    for path in out.glob("*.csv"):
        for column in pd.read_csv(path):
            assert f"`{re.sub(':.*', ':SECTOR', column)}`" in manual


def test_a_report_needs_no_library_that_is_slow_to_import(perf, tmp_path):
    perf.to_pickle(tmp_path / "perf.pickle")
    slow = "{'pyfolio', 'arch', 'seaborn', 'sklearn', 'matplotlib.pyplot', 'cvxpy'}"
    code = (
        "import sys, pandas, zipline_ssd\n"
        "zipline_ssd.write_report(pandas.read_pickle(sys.argv[1] + '/perf.pickle'), sys.argv[1])\n"
        f"print({slow} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert printed.strip() == "set()"


def test_the_manual_lists_each_code_once():
    manual = (Path(__file__).parents[2] / "docs" / "reports.md").read_text(encoding="utf-8")
    rows = manual.split("### Codes")[1].split("###")[0].splitlines()
    listed = [code for row in rows for code in re.findall("`(.*?)`", row.split(" | ")[0])]
    assert sorted(listed) == sorted(CATALOGUE)
