from dataclasses import replace

import pandas as pd
import pytest

from tests.report.cases import Page, levels, warned
from tests.runs import backtest
from zipline_ssd import print_statistics, sample_market, write_report

BUDGET = {"lookback": 20, "rebalance": 10, "tracking_budget": 0.03, "solver": "highs"}


def reported(perf, out):
    return Page(write_report(perf, out).read_text()), pd.read_csv(out / "rebalances.csv")


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, None), ({"capital": 1500}, "whole shares raised"), ({"cash_buffer": 0.4}, "cash buffer")],
)
def test_shares_and_cash_that_break_the_budget_are_named(options, cause, tmp_path):
    market = sample_market(stocks=40, sectors=3, sessions=150)
    perf = backtest(market, start=market.sessions[-25], **BUDGET, **options)
    assert ("Shares beyond the budget" in warned(perf)) == bool(cause)
    if cause:
        assert cause in warned(perf)["Shares beyond the budget"]
        assert "warning" in {levels(perf).get(f"{c}over-budget") for c in ("", "rounding-")}
        page, decided = reported(perf, tmp_path)
        assert decided["held_forecast"].mean() > decided["forecast_tracking_error"].mean()
        assert page.tables["budget"][2][1] == f"{decided['held_forecast'].mean():.2%}"
        assert page.tables["active"][1][1] == f"{decided['held_active_share'].mean():.1%}"


def test_a_signal_that_knows_the_future_and_both_exposures_are_shown(market, tmp_path, capsys):
    prices = market.prices.ffill()
    knowing = replace(market, signal=prices.shift(-10).ffill() / prices)
    limits = {"max_active_beta": 0.05, "max_active_size": 0.5, "exclude": prices.columns[0]}
    start = market.sessions[-31]
    perf = backtest(knowing, start=start, lookback=20, rebalance=10, signal="data", **limits)
    page, decided = reported(perf, tmp_path)
    assert decided["rank_correlation"].dropna().tolist() == pytest.approx([1, 1, 1])
    assert decided["active_beta"].abs().max() <= 0.05 + 1e-6
    assert {"Active beta", "Active size", "Rank correlation"} <= set(page.charts)
    for words in ("altered scenarios", "beta within 0.05", f"never {prices.columns[0]}"):
        assert words in page.text
    print_statistics(perf)
    assert "returns was +1.000" in " ".join(capsys.readouterr().out.split())


def test_without_a_signal_the_page_is_silent_on_it(perf, tmp_path):
    assert "signal" not in reported(perf, tmp_path)[0].text.lower()
