import io
import re
import subprocess
import sys
from dataclasses import asdict, replace

import pandas as pd
import pytest
from zipline.finance import commission, slippage

from tests.report.cases import (
    as_format_1,
    as_format_2,
    levels,
    run_with,
    warned,
    with_every_decision,
    with_facts,
    with_first_decision,
    with_settings,
)
from tests.runs import backtest
from zipline_ssd import print_statistics, write_report
from zipline_ssd.data.market import Source
from zipline_ssd.diagnostics import CATALOGUE, Diagnostic
from zipline_ssd.report.caveats import caveats
from zipline_ssd.report.run import read_run
from zipline_ssd.report.tearsheet import assumptions


def test_the_papers_trading_is_warned_of_and_a_funds_is_not(perf, costly_perf):
    assert {"Synthetic data", "Same-close fills", "No costs", "Short run"} <= set(warned(perf))
    assert not {"Same-close fills", "No costs"} & set(warned(costly_perf))
    assert {"Targets with hindsight", "Turnover limit relaxed"} <= set(warned(costly_perf))
    assert not {"Targets with hindsight", "Turnover limit relaxed", "Negative cash"} & set(
        warned(perf)
    )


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
    fallback = [Diagnostic("solver-fallbacks", "Solved by another").to_record()]
    changed = with_first_decision(perf, targets_method="data and count", diagnostics=fallback)
    changed = with_settings(changed, refine=False)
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
    second = market.sessions[30]
    record = perf["ssd_decision"].iloc[0]
    halted = record["members"][market.subsets.index[0]][0]
    emptied = market.sectors.set_index("ticker")["sector"].eq(market.subsets.index[1])
    prices, members = market.prices.copy(), market.members.copy()
    prices.loc[second, halted] = float("nan")
    members.loc[second:, emptied.index[emptied]] = False
    troubled = replace(market, prices=prices, members=members)
    found = warned(backtest(troubled, end=market.sessions[35], lookback=20, rebalance=10))
    for title in ("Halted holdings", "Sectors left out"):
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


def test_a_bad_price_leads_the_warnings(market, perf, capsys):
    weights = perf["ssd_decision"].iloc[0]["weights"]
    ticker, prices = max(weights, key=weights.get), market.prices.copy()
    prices.loc[market.sessions[23:26], ticker] /= 100
    slipped = backtest(replace(market, prices=prices), lookback=20, end=market.sessions[30])
    text = caveats(read_run(slipped))[0].text()
    assert ticker in text and ", held at " in text and f"{market.sessions[23].date()}" in text
    print_statistics(slipped)
    assert ticker in capsys.readouterr().out


def test_findings_are_those_of_the_last_row(perf):
    facts = perf["ssd_run"].iloc[0]
    late = facts | {
        "findings": [Diagnostic("other", "It came last", own_remedy="Mind it.").to_record()]
    }
    changed = perf.assign(ssd_run=[facts] * (len(perf) - 1) + [late])
    assert warned(changed)["Other"] == "It came last. Mind it."


def test_format_1_is_warned_of_from_what_it_recorded(costly_perf):
    note = "The implied targets fit poorly: the sector indices leave 1.4% unexplained."
    old = with_first_decision(as_format_1(costly_perf), notes=[note])
    found = warned(with_facts(old, unpaid_dividends=True))
    assert {"Poor fit of targets", "Unpaid dividends"} <= set(found)
    assert "more than the limit of 1.00%" in found["Turnover limit relaxed"]
    assert assumptions(read_run(old))["Limits"] == "turnover of a decision up to 1%"


def test_a_decisions_caveat_of_format_2_is_told_once_with_its_count(perf):
    changed = as_format_2(perf, caveats={"Old index weights": "They are old."})
    (told,) = [
        cause.text()
        for cause in caveats(read_run(with_first_decision(changed, caveats={})))
        if cause.cases[0].code == "old-index-weights"
    ]
    assert told.startswith("At 7 of 8 decisions") and told.endswith("They are old.")


@pytest.mark.parametrize("width", [66, 74, 80])
def test_a_list_that_is_shortened_keeps_whole_items(perf, width, capsys, monkeypatch):
    years = ", ".join(f"97.5% in {year}" for year in range(2010, 2024))
    finding = Diagnostic("share-of-members-with-prices", years, size=0.025)
    monkeypatch.setenv("COLUMNS", str(width))
    print_statistics(with_facts(perf, findings=[finding.to_record()]))
    shown = " ".join(capsys.readouterr().out.split())
    assert re.search(r"prices\. (97.5% in \d+, )+\.\.\. (97.5% in \d+, )*97.5% in 2023\.", shown)


def test_each_limit_that_gave_way_is_named(perf):
    turnover, budget = (
        Diagnostic(f"relaxed-{n}", "So").to_record() for n in ("turnover", "budget")
    )
    changed = with_every_decision(perf, status="relaxed", diagnostics=[budget])
    found = warned(with_first_decision(changed, diagnostics=[turnover, budget]))
    assert found["Turnover limit relaxed"].startswith("At 1 of 8 decisions")
    assert found["Tracking budget relaxed"].startswith("At 8 of 8 decisions")


@pytest.mark.parametrize(("target", "level"), [(0.0, "detail"), (0.1, "warning")])
def test_a_sector_that_is_left_out_matters_by_its_target(perf, target, level):
    left_out = Diagnostic("sectors-left-out", "No eligible stock in Real Estate", size=target)
    changed = with_every_decision(perf, diagnostics=[left_out.to_record()])
    assert levels(changed)["sectors-left-out"] == level


def trivial(perf):
    """Twenty true and harmless things, half of them in stocks that were held."""
    day, held = f"{perf.index[3].date()}", list(perf["ssd_decision"].iloc[0]["weights"])
    tickers = [*held[:5], *"VWXYZ"]
    return [
        *(Diagnostic("gaps-in-prices", f"{t} on {day}", (t,), day, day, 1) for t in tickers),
        *(Diagnostic("reading", f"Line {line} was left out") for line in range(5)),
        *(Diagnostic("likely-changes-of-unit", t, (t,), day, day, 100) for t in "VW"),
        *(Diagnostic("stale-prices", t, (t,), day, day, 200) for t in "XYZ"),
    ]


def planted(perf, code):
    facts, record = perf["ssd_run"].iloc[0], perf["ssd_decision"].iloc[0]
    day, least = f"{perf.index[3].date()}", min(record["weights"], key=record["weights"].get)
    if code == "likely-changes-of-unit":
        case = Diagnostic(code, least, (least,), day, day, 100).to_record()
        return with_facts(perf, findings=[*facts["findings"], case])
    if code == "no-membership-data":
        return with_facts(perf, source=facts["source"] | {"has_membership": False})
    if code == "fixed-targets":
        return with_first_decision(perf, targets_method="data")
    if code == "failed-decisions":
        return with_first_decision(perf, diagnostics=[Diagnostic(code, "Oh. " * 99).to_record()])
    free = perf["orders"].map(lambda orders: [order | {"commission": 0} for order in orders])
    return perf.assign(orders=free)


SERIOUS = (
    *("likely-changes-of-unit", "no-membership-data", "fixed-targets", "failed-decisions"),
    "no-costs",
)


@pytest.fixture(scope="module")
def untidy(market):
    perf = backtest(market, lookback=20, rebalance=10, cost_bps=10, fill="next-close")
    return with_facts(perf, findings=[each.to_record() for each in trivial(perf)])


@pytest.mark.parametrize("code", SERIOUS)
def test_each_serious_fault_leads_twenty_trivial_ones(untidy, code):
    assert next(iter(levels(planted(untidy, code)).items())) == (code, "warning")
    assert {levels(untidy)[each] for each in ("gaps-in-prices", SERIOUS[0])} == {"detail"}


def test_all_serious_faults_stay_in_sight_in_a_short_summary(untidy, capsys, monkeypatch, tmp_path):
    perf = with_settings(untidy, tracking_budget=0.001, refine=False)
    for code in SERIOUS:
        perf = planted(perf, code)
    assert set(list(levels(perf))[:5]) == set(SERIOUS)
    monkeypatch.setenv("COLUMNS", "80")
    print_statistics(perf)
    printed = capsys.readouterr().out
    assert all(f"\n  {CATALOGUE[code].title}. " in printed for code in SERIOUS)
    assert "more warnings (Over budget" in printed and "warnings.csv" in printed
    assert "\n    " * 3 not in re.sub(r"(?m)^    .*", "    ", printed)
    assert len(printed.splitlines()) < 35 and max(map(len, printed.splitlines())) <= 80

    table = pd.read_csv(write_report(perf, tmp_path).with_name("warnings.csv"))
    assert list(table) == ["code", "level", "text"]
    assert list(dict.fromkeys(table["level"])) == ["warning", "assumption", "detail"]
    for each in trivial(perf):
        assert table["text"][table["code"] == each.code].str.startswith(each.text).any()


def test_the_terminal_names_every_kind_of_a_cause_and_keeps_a_long_cases_end(
    untidy, capsys, monkeypatch
):
    day, held = f"{untidy.index[3].date()}", untidy["ssd_decision"].iloc[0]["weights"]
    codes = ("spikes-that-revert", "likely-unadjusted-splits", "likely-changes-of-unit")
    faults = [
        Diagnostic(code, f"{ticker} -99% on {day} and back on {day}", (ticker,), day, day, size)
        for code, ticker, size in zip(codes, held, (1e6, 1e4, 100), strict=False)
    ]
    failure = Diagnostic("failed-decisions", "It is a long story. " * 20 + "Raise the cap.")
    perf = with_facts(untidy, findings=[each.to_record() for each in faults])
    monkeypatch.setenv("COLUMNS", "80")
    print_statistics(with_first_decision(perf, diagnostics=[failure.to_record()]))
    printed = " ".join(capsys.readouterr().out.split())
    assert f"likely changes of unit ({faults[2].tickers[0]})" in printed
    assert faults[0].tickers[0] in printed and "Raise the cap." in printed


@pytest.mark.parametrize("code", ["few-scores", "old-scores", "equal-scores"])
def test_a_signal_that_fails_for_part_of_a_run_is_warned_of(perf, code):
    changed = with_first_decision(perf, diagnostics=[Diagnostic(code, "So").to_record()])
    assert levels(changed)[code] == "warning"


def test_unproved_decisions_come_with_their_gap(perf):
    changed = with_every_decision(perf, status="feasible", gap=2e-6)
    text = warned(with_first_decision(changed, status="relaxed", gap=5e-5))["Not proved optimal"]
    assert "At 8 of 8 decisions" in text and "0.020 bp, and at worst 0.500 bp" in text
    assert "Not proved optimal" not in warned(with_every_decision(perf, status="relaxed", gap=1e-9))


def test_the_budget_is_stated_and_a_miss_warned_of(perf, capsys):
    run = read_run(perf)
    realised = (run.returns - run.benchmark).std() * 252**0.5
    assert "Over budget" not in warned(with_settings(perf, tracking_budget=realised / 1.2))
    missed = with_settings(perf, tracking_budget=0.001)
    assert f"was {realised:.2%}, where 0.10% was asked" in warned(missed)["Over budget"]
    print_statistics(missed)
    assert f"0.10% asked, {realised:.2%} realised" in capsys.readouterr().out


def test_every_limit_is_among_the_assumptions(perf):
    limits = {"max_active_weight": 0.02, "min_position": 0.015, "max_holdings": 30}
    changed = with_settings(perf, tracking_budget=0.03, cash_buffer=0.01, **limits)
    assert assumptions(read_run(changed))["Limits"] == (
        "a tracking budget of 3% a year; each weight within 2% of the index's; "
        "at most 30 holdings; positions of at least 1.5%; a cash buffer of 1%"
    )


def test_a_year_is_as_long_as_the_calendars(perf):
    run = read_run(with_facts(perf, calendar="24/7"))
    growth = (1 + run.returns).prod() ** (365 / len(run.returns))
    assert run.statistics.at["strategy", "cagr"] == pytest.approx(100 * (growth - 1))
