import pytest

from zipline_ssd.data.market import MAX_GAP
from zipline_ssd.diagnostics import CATALOGUE, Diagnostic


def test_a_record_gives_the_diagnostic_back():
    plain = Diagnostic("stale-prices", "A", ("A",), "2023-01-03", "2023-01-10", 6.0)
    own = Diagnostic("reading", "B", own_level="detail", own_remedy="", outside_index=True)
    assert [Diagnostic.from_record(each.to_record()) for each in (plain, own)] == [plain, own]


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("Likely changes of unit", "likely-changes-of-unit"),
        ("Outside zipline's range", "outside-ziplines-range"),
        ("Targets that miss 100%", "targets-that-miss-100"),
        ("Reading of the folder", "reading"),
        ("Never heard of", "other"),
    ],
)
def test_a_finding_of_format_2_gets_its_code_and_keeps_its_words(title, code):
    found = Diagnostic.from_record(
        {"kind": title, "case": "A", "advice": "Look.", "symbols": ["A"]}
    )
    assert (found.code, found.tickers) == (code, ("A",))
    assert found.sentence == f"{title}: " * (code == "other") + "A. Look."


def test_the_catalogue_knows_how_far_prices_are_carried():
    assert f"Up to {MAX_GAP} sessions" in CATALOGUE["gaps-in-prices"].remedy
