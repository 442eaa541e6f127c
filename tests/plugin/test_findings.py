"""What a run knew to be doubtful reaches its results."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.markets import small_market
from tests.plugin.vendor import DAYS, closes, run_vendor, vendor_bundle
from tests.runs import backtest, decisions, findings
from zipline_ssd import write_report
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.plugin import rebalancer

MARKET = small_market()


def about(perf, ticker):
    return {each["first"] for each in findings(perf) if ticker in each["symbols"]}


def test_suspects_from_the_first_lookback_to_the_end_are_recorded():
    prices = MARKET.prices.copy()
    early, seen, late, after = prices.dropna(axis=1).columns[:4]
    for ticker, row in {early: 20, seen: 45, late: 90, after: 91}.items():
        prices.loc[MARKET.sessions[row] :, ticker] *= 100
    start, end = MARKET.sessions[[60, 90]]
    perf = backtest(replace(MARKET, prices=prices), start=start, end=end, lookback=30)
    assert perf["ssd_run"].iloc[-1]["format"] == 3
    assert about(perf, seen) == {f"{MARKET.sessions[45]:%Y-%m-%d}"}
    assert about(perf, late) == {f"{end:%Y-%m-%d}"}
    assert not about(perf, early) | about(perf, after)


def test_another_bundles_suspects_are_recorded_once_and_its_known_splits_are_not():
    prices = closes("A", "B", "C", "OUTSIDER")
    prices.loc[DAYS[28] :, ["A", "OUTSIDER"]] /= 3
    prices.loc[DAYS[40] :, "B"] /= 2
    prices.loc[DAYS[50] :, "C"] = None
    splits = pd.DataFrame({"sid": [1], "effective_date": DAYS[40], "ratio": 0.5})
    perf = run_vendor(vendor_bundle(prices, splits=splits), universe=["A", "B", "C"])
    named = [(each["symbols"], each["first"]) for each in findings(perf) if each["symbols"]]
    assert named == [(("A",), f"{DAYS[28]:%Y-%m-%d}")]


def test_another_bundles_doubt_about_dividends_has_a_remedy_that_works_there(tmp_path):
    perf = run_vendor(vendor_bundle(closes("A", "B")), last=20, universe=["A", "B"])
    write_report(perf, tmp_path)
    (text,) = pd.read_csv(tmp_path / "warnings.csv").query("code == 'dividends-unknown'")["text"]
    assert "Give Rebalancer a benchmark" in text
    assert "ssd.toml" not in text


def test_a_caveat_is_logged_once_a_run(monkeypatch, caplog):
    def with_caveat(*arguments, decide=rebalancer.decide, **options):
        lasting = Diagnostic("targets-by-count", "It holds every day.")
        return replace(decide(*arguments, **options), diagnostics=(lasting,))

    monkeypatch.setattr(rebalancer, "decide", with_caveat)
    assert len(decisions(backtest(MARKET, rebalance=20))) == 3
    assert caplog.messages.count("Targets by count: It holds every day.") == 1


@pytest.mark.parametrize(
    ("sid", "ex_date", "pay_date", "lost"),
    [
        (0, "2023-08-09", "2023-08-18", False),
        (0, "2023-08-09", "2023-08-09", False),
        (0, "2023-08-09", "2023-08-19", True),  # A Saturday.
        (0, "2023-08-09", "2023-09-04", True),  # Labor Day.
        (0, "2023-08-09", "2023-08-18 16:00", True),
        (0, "2023-08-09", "2023-08-08", True),
        (0, "2023-08-09", None, True),
        (0, "2023-08-12", "2023-08-18", True),
        (2, "2023-08-09", "2023-08-19", None),  # Not held.
        (0, "2023-08-09", "2023-12-16", None),  # Not yet due.
    ],
)
def test_a_dividend_is_paid_or_reported(sid, ex_date, pay_date, lost):
    dates = {"ex_date": ex_date, "pay_date": pay_date, "record_date": None, "declared_date": None}
    dividends = pd.DataFrame([dates]).astype("datetime64[ns]").assign(sid=sid, amount=2.0)
    bundle = vendor_bundle(closes("A", "B", "C"), dividends=dividends)
    perf = run_vendor(bundle, last=55, universe=["A", "B"])
    spent = [sum(t["amount"] * t["price"] for t in day) for day in perf["transactions"]]
    received = perf["ending_cash"].iloc[-1] + sum(spent) - 1e7
    assert (received > 1) == (lost is False)
    assert perf["ssd_run"].iloc[0]["unpaid_dividends"] == bool(lost)
    told = findings(perf, "Unpaid dividends")
    assert [each["case"].partition(",")[0] for each in told] == [f"A on {ex_date}"] * bool(lost)
    assert all(each["size"] == pytest.approx(0.5 * 2 / 80, rel=0.15) for each in told)
