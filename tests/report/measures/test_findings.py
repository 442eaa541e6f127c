from dataclasses import replace

import pandas as pd
import pytest

from zipline_ssd.catalogue import CATALOGUE, Kind
from zipline_ssd.diagnostics import Diagnostic
from zipline_ssd.report.measures.findings import finding_caveats

HELD = pd.DataFrame(
    {"A": [0.6, 0.0, 0.0], "B": [0.4, 0.9, 0.5], "C": [None, 0.1, 0.5]},
    pd.to_datetime(["2023-01-03", "2023-02-01", "2023-09-01"]),
)


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    for name in ("Jumps", "Gaps", "Remote", "Bought", "Held", "Index", "Funds", "C", "Z"):
        monkeypatch.setitem(CATALOGUE, name, Kind(name, remedy="Check them.", fault=len(name) == 1))
    for name in ("General", "Unpaid"):
        monkeypatch.setitem(CATALOGUE, name, Kind(name))


def jump(symbol, day="2023-01-10", size=2.0, kind="Jumps"):
    return Diagnostic(kind, f"{symbol} on {day}", (symbol,), day, day, size)


def told(*findings, held=HELD, built=()):
    return dict(finding_caveats(findings, held, ["SPY", "XLE"], built))


@pytest.mark.parametrize(
    ("symbol", "day", "remark"),
    [
        ("A", "2023-01-10", "held at 60.0%"),
        ("A", "2023-02-01", "held at 60.0%"),
        ("C", "2023-02-01", "bought afterwards"),
        ("C", "2023-02-02", "held at 10.0%"),
        ("C", "2024-01-02", "held at 50.0%"),
        ("A", "2022-03-01", "bought afterwards"),
    ],
)
def test_a_days_return_is_earned_by_the_weights_from_before_it(symbol, day, remark):
    assert told(jump(symbol, day)) == {"Jumps": f"{symbol} on {day}, {remark}. Check them."}


def test_kinds_that_touch_nothing_held_share_one_warning():
    found = told(jump("A", "2023-02-02"), jump("Z", kind="Gaps"), jump("C", "2022-03-01"))
    assert list(found) == ["Other suspect data"]
    assert "Jumps: A on 2023-02-02 and 1 more. Gaps: Z on" in found["Other suspect data"]


def test_what_affected_the_result_comes_first():
    found = told(
        jump("Z", kind="Remote"),
        Diagnostic("General", "Everything"),
        jump("C", kind="Bought"),
        jump("B", kind="Held"),
        jump("XLE", kind="Index"),
    )
    assert list(found) == ["Index", "Held", "Bought", "General", "Other suspect data"]


def test_a_likely_fault_leads_real_events_if_it_reaches_the_result():
    faults = [jump(symbol, kind=symbol) for symbol in "CZ"]
    assert list(told(jump("SPY"), *faults)) == ["C", "Jumps", "Other suspect data"]


def test_crashes_elsewhere_do_not_bury_a_held_stock():
    crashes = [jump(f"Z{number}", size=9.0) for number in range(40)]
    assert told(*crashes, jump("B"), jump("B"))["Jumps"] == (
        "B on 2023-01-10, held at 40.0%; and 40 more, not held. Check them."
    )


def test_a_wild_price_in_a_built_index_outranks_crashes_that_were_held():
    crashes = [jump("B", f"2023-03-{day}") for day in range(10, 20)]
    text = told(*crashes, jump("Z", size=100.0), built=["SPY"])["Jumps"]
    assert text.startswith("Z on 2023-01-10, not held; B on") and "and 8 more" in text


def test_a_built_index_is_not_touched_by_a_stock_that_has_left_it():
    found = told(replace(jump("Z"), outside_index=True), built=["SPY"])
    assert list(found) == ["Other suspect data"]


def test_repeats_of_a_general_finding_are_counted():
    unpaid = [Diagnostic("Unpaid", f"D{n}", (), "2023-01-10", "2023-01-10", n) for n in range(50)]
    assert told(*unpaid) == {"Unpaid": "D49; D48; D47; and 47 more."}


def test_a_finding_without_dates_counts_if_the_stock_was_ever_held():
    assert "held at 60.0%" in told(Diagnostic("Funds", "A", ("A",)))["Funds"]


def test_nothing_held_and_nothing_found():
    assert list(told(jump("A"), jump("SPY", kind="Index"), held=pd.DataFrame())) == [
        "Index",
        "Other suspect data",
    ]
    assert told() == {}
