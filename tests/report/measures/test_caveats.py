import io
import subprocess
import sys
from dataclasses import asdict, replace

import pytest
from zipline.finance import commission, slippage

from tests.report.cases import run_with, with_facts, with_first_decision
from tests.runs import backtest
from zipline_ssd import print_statistics
from zipline_ssd.data.market import Source
from zipline_ssd.report.measures.assumptions import assumptions
from zipline_ssd.report.measures.caveats import caveats
from zipline_ssd.report.measures.run import read_run


def warned(perf):
    return dict(caveats(read_run(perf)))


def test_the_papers_trading_is_warned_of_and_a_funds_is_not(perf, costly_perf):
    assert {"Synthetic data", "Same-close fills", "No costs", "Short run"} <= set(warned(perf))
    assert not {"Same-close fills", "No costs"} & set(warned(costly_perf))
    assert {"Targets with hindsight", "Relaxed decisions"} <= set(warned(costly_perf))
    assert not {"Targets with hindsight", "Relaxed decisions", "Negative cash"} & set(warned(perf))


def test_negative_cash_is_counted(costly_perf):
    days = (costly_perf["ending_cash"] < -0.01).sum()
    assert f"below zero on {days} sessions" in warned(costly_perf)["Negative cash"]


def test_a_run_without_trades_says_so_and_nothing_of_fills(idle_perf):
    found = warned(idle_perf)
    assert "No trades" in found and not {"Same-close fills", "No costs"} & set(found)
    assert found["Failed decisions"].startswith("At 4 of 4 decisions")


@pytest.mark.parametrize(
    ("source", "added"),
    [
        ({}, set()),
        ({"synthetic": True}, {"Synthetic data"}),
        ({"has_membership": False}, {"No membership data"}),
        ({"price_indices": True}, {"Price index"}),
        ({"price_indices": None}, {"Dividends unknown"}),
        ({"price_indices": None, "built_indices": ("SIM_MARKET",)}, {"Built indices"}),
    ],
)
def test_each_weakness_of_the_data_adds_its_warning(perf, source, added):
    sound = asdict(Source("sound", price_indices=False))
    before = warned(with_facts(perf, source=sound))
    assert set(warned(with_facts(perf, source=sound | source))) - set(before) == added


def test_fixed_targets_fallbacks_and_one_stage(perf):
    changed = with_first_decision(perf, targets_method="data and count", fallback="clarabel")
    changed = with_facts(changed, settings=perf["ssd_run"].iloc[0]["settings"] | {"refine": False})
    added = {"Fixed targets", "Solver fallbacks", "One optimum of many"}
    assert set(warned(changed)) - set(warned(perf)) == added


def test_bounds_that_override_the_band_are_stated(perf):
    assert assumptions(read_run(perf))["Targets"].endswith("5% of each target")
    lower = dict.fromkeys(perf["ssd_decision"].iloc[0]["lower"], 0.0)
    assert "own bounds" in assumptions(read_run(with_first_decision(perf, lower=lower)))["Targets"]


def test_a_missing_rate_is_said(perf):
    rates = perf["ssd_risk_free"]
    assert "No risk-free rate" not in warned(perf)
    partly = perf.assign(ssd_risk_free=rates.where(rates.index > rates.index[5]))
    assert "none on 5 sessions" in warned(partly)["No risk-free rate"]
    assert "has none, so" in warned(perf.assign(ssd_risk_free=float("nan")))["No risk-free rate"]


def test_the_strategys_own_notes_are_recognised(market, perf):
    first, second = market.sessions[[20, 30]]
    record = perf["ssd_decision"].iloc[0]
    halted = record["members"][market.subsets.index[0]][0]
    emptied = market.sectors.set_index("ticker")["sector"].eq(market.subsets.index[1])
    prices, members = market.prices.copy(), market.members.copy()
    prices.loc[second, halted] = float("nan")
    members.loc[second:, emptied.index[emptied]] = False
    wobble = 1 + 0.001 * (market.sessions.day % 2) * (market.sessions > first)
    troubled = replace(
        market, prices=prices, members=members, benchmark=market.benchmark * wobble.to_numpy()
    )
    found = warned(
        backtest(troubled, end=market.sessions[35], lookback=20, rebalance=10, targets="implied")
    )
    for title in ("Halted holdings", "Sectors left out", "Poor fit of targets"):
        assert f"{second:%Y-%m-%d}" in found[title]


def test_own_slippage_replaces_the_same_close_fills(market):
    perf = run_with(market, lambda algo: algo.set_slippage(slippage.FixedBasisPointsSlippage()))
    found = warned(perf)
    assert not {"Same-close fills", "No costs"} & set(found)
    assert "FixedBasisPointsSlippage" in found["No commission"]
    assert "FixedBasisPointsSlippage" in assumptions(read_run(perf))["Fills"]


@pytest.mark.parametrize(
    ("model", "cost_bps", "free"),
    [(commission.PerShare, 0, False), (commission.NoCommission, 10, True)],
)
def test_own_commission_decides_whether_trading_was_free(market, model, cost_bps, free):
    perf = run_with(market, lambda algo: algo.set_commission(model()), cost_bps=cost_bps)
    assert ("No costs" in warned(perf)) == free
    assert model.__name__ in assumptions(read_run(perf))["Costs"]


def test_the_terminal_shows_the_statistics_then_the_warnings(perf, capsys):
    print_statistics(perf)
    text = " ".join(capsys.readouterr().out.split())
    ours, theirs = read_run(perf).statistics["cagr"]
    assert f"CAGR {ours:.2f}% {theirs:.2f}%" in text
    assert text.index("Maximum drawdown") < text.index("Warnings") < text.index("Synthetic data")


def test_names_reach_the_terminal_as_text_in_any_encoding(awkward_perf, monkeypatch):
    source = awkward_perf["ssd_run"].iloc[0]["source"] | {"name": "\u4e2d"}
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    print_statistics(with_facts(awkward_perf, source=source))
    printed = sys.stdout.buffer.getvalue()
    assert b"_[red]$\\i$\\x1b[2J" in printed and b"on \\u4e2d," in printed


def test_printing_needs_no_heavy_library():
    heavy = "{'zipline', 'pyfolio', 'matplotlib', 'arch', 'cvxpy'}"
    code = f"import sys, zipline_ssd.report.terminal; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
