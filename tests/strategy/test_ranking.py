from dataclasses import replace

import pandas as pd
import pytest

from zipline_ssd import sample_market
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.strategy.ranking import Stakes, order_diagnostics, ranked, the_others
from zipline_ssd.strategy.window import Window

HELD = pd.DataFrame(
    {"A": [0.6, 0.0, 0.0], "B": [0.4, 0.9, 0.5], "C": [None, 0.1, 0.5]},
    pd.to_datetime(["2023-01-03", "2023-02-01", "2023-09-01"]),
)
UNIT, JUMP, GAP = "likely-changes-of-unit", "other-large-jumps", "gaps-in-prices"


def case(ticker, day="2023-01-10", size=2.0, code=JUMP):
    return Diagnostic(code, f"{ticker} on {day}", (ticker,), day, day, size)


def told(*cases, held=HELD, built=()):
    return ranked(cases, Stakes(held, ["SPY", "XLE"], built, stocks=50, lookback=60))


def levels(*cases, **stakes):
    return [
        (each.tickers[0], each.level) for cause in told(*cases, **stakes) for each in cause.cases
    ]


@pytest.mark.parametrize(
    ("ticker", "day", "remark"),
    [
        ("A", "2023-01-10", "held at 60.0%"),
        ("A", "2023-02-01", "held at 60.0%"),
        ("C", "2023-02-01", "bought afterwards"),
        ("C", "2023-02-02", "held at 10.0%"),
        ("C", "2024-01-02", "held at 50.0%"),
        ("A", "2022-03-01", "bought afterwards"),
    ],
)
def test_a_case_says_what_was_held(ticker, day, remark):
    (cause,) = told(case(ticker, day))
    assert cause.level == "warning" and cause.cases[0].text == f"{ticker} on {day}, {remark}"


def test_what_touches_nothing_held_is_counted_as_details():
    causes = told(case("A", "2023-02-02"), case("Z", code=UNIT, size=100), case("C", "2022-03-01"))
    assert {cause.level for cause in causes} == {"detail"}
    assert the_others(causes) == "Only 3 details."


def test_the_level_is_the_fault_times_the_weight():
    held = HELD / 1000
    found = levels(case("A", code=UNIT, size=100), case("B"), held=held)
    assert found == [("A", "warning"), ("B", "detail")]
    assert levels(case("A", code=GAP, size=1)) == [("A", "detail")]
    assert levels(case("A", code=GAP, size=30)) == [("A", "warning")]


def test_an_index_outweighs_a_holding_and_that_a_later_purchase():
    assert [ticker for ticker, _ in levels(case("C"), case("B"), case("XLE"))] == ["XLE", "B", "C"]


def test_a_sectors_index_counts_for_its_share():
    stakes = Stakes(HELD, ["SPY", *"JKLM"], (), stocks=50)
    market, sector = (ranked([case(symbol)], stakes)[0].effect for symbol in ("SPY", "K"))
    assert sector == pytest.approx(market / 4)


def test_a_spike_does_not_inflate_the_weight_that_it_touched():
    spike = replace(case("B", "2023-02-01", 9, "spikes-that-revert"), last="2023-02-02")
    assert told(spike)[0].cases[0].text.endswith("held at 40.0%")


def test_a_likely_fault_leads_a_real_event_of_its_size():
    found = levels(case("A"), case("B", code="likely-unadjusted-splits"))
    assert found == [("B", "warning"), ("A", "warning")]


def test_crashes_elsewhere_do_not_bury_a_held_stock():
    (cause,) = told(*(case(f"Z{number}", size=9.0) for number in range(40)), case("B"), case("B"))
    assert cause.text() == "B on 2023-01-10, held at 40.0%. Check them against another source."
    assert len(cause.cases) == 41


def test_a_wild_price_reaches_a_built_index_and_a_gap_does_not():
    wild, jump = case("Z", code=UNIT, size=100), case("SPY", code="jumps-in-an-index", size=3)
    first, *others = told(case("B"), jump, wild, case("Y", code=GAP, size=99), built=["SPY"])
    assert [each.tickers for each in first.cases] == [("Z",), ("SPY",)]
    assert [cause.level for cause in others] == ["warning", "detail"]
    assert levels(replace(wild, outside_index=True), built=["SPY"]) == [("Z", "detail")]


def test_small_measured_effects_add_up_and_remarks_do_not():
    unpaid = [Diagnostic("unpaid-dividends", f"D{n}", size=n / 1e4) for n in range(50)]
    remarks = [Diagnostic("reading", f"Line {n}") for n in range(50)]
    first, second = told(*remarks, *unpaid)
    assert first.text().startswith("D49; D48; D47; and 42 more. zipline pays")
    assert second.effect == told(remarks[0])[0].effect


def test_a_case_without_dates_or_size_counts_if_the_stock_was_ever_held():
    funds = (Diagnostic("funds-among-the-stocks", ticker, (ticker,)) for ticker in "ZA")
    assert levels(*funds) == [("A", "warning"), ("Z", "detail")]


def test_nothing_held_unknown_holdings_and_nothing_found():
    found = levels(case("A"), case("SPY"), held=pd.DataFrame())
    assert found == [("SPY", "warning"), ("A", "detail")]
    assert levels(case("Z", code=UNIT, size=100), held=None) == [("Z", "warning")]
    assert told() == [] and the_others([]) == ""


def test_orders_are_told_every_doubt_in_their_stocks_and_faults_in_others():
    market = sample_market(stocks=12, sectors=3, sessions=100)
    whole = market.prices.columns[(market.prices.notna() & market.members).all()]
    held, wanted, gappy, wild, early = whole[:5]
    prices = market.prices.copy()
    prices.loc[market.sessions[-5], [held, wanted, gappy]] = None
    prices.loc[market.sessions[-9] :, wild] *= 100
    prices.loc[market.sessions[9] :, early] *= 100
    window = Window(replace(market, prices=prices), market.sessions[-1], 20)
    causes = order_diagnostics(
        window, pd.Series({held: 1e-4}), pd.Series({wanted: 1e-3, early: 0.5})
    )
    named = [(each.tickers[0], each.text.split(", ")[-1]) for c in causes for each in c.cases]
    assert named == [(wild, "not held"), (wanted, "to be bought"), (held, "held now")]
    assert {each.level for cause in causes for each in cause.cases} == {"warning"}
