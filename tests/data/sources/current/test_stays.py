"""Making today's list of members agree with the history."""

import pandas as pd
import pytest

from zipline_ssd.data.sources.current.lists import (
    FIRST_DAY,
    Stay,
    membership_table,
    published_stays,
    updated_stays,
)

CLOSE = pd.Timestamp("2025")


def history(text):
    """``A 2001 2005, B 2005`` is A from 2001 to 2005, and B since."""
    rows = (row.split() for row in text.split(", ") if row)
    return [
        Stay(symbol, pd.Timestamp(start), pd.Timestamp(end[0]) if end else None, (symbol,))
        for symbol, start, *end in rows
    ]


def as_text(stays):
    table = membership_table(stays, FIRST_DAY)
    return ", ".join(
        f"{ticker} {start.year}{'' if pd.isna(end) else f' {end.year}'}"
        for ticker, start, end in table.itertuples(index=False)
    )


CASES = {
    "two renames": ("2003", "A 2003 2010, B 2010 2015, X 2015", "X 2003"),
    "a rename on a day of other changes": (
        "2003",
        "A 2003 2015, B 2008 2015, X 2015",
        "B 2008 2015, X 2003",
    ),
    "a rename that the history lacks": ("2003", "A 2003, B 2008", "B 2008 2025, X 2003"),
    "a return to an old symbol": ("2003", "X 2003 2010, A 2010", "X 2003"),
    "two possible forerunners": (
        "1980",
        "A 1996-01-02 2015, B 1996-01-02 2015, X 2015",
        "A 1996 2015, B 1996 2015, X 1996",
    ),
    "a fork before two certain renames": (
        "1980",
        "A 1996-01-02 2015, B 1996-01-02 2006, C 2006 2015, D 2015 2018, E 2018 2020, X 2020",
        "A 1996 2015, B 1996 2006, C 2006 2015, X 1996",
    ),
    "a fork after a certain first symbol": (
        "2003",
        "A 2003 2010, B 2010 2015, C 2010 2015, X 2015",
        "B 2010 2015, C 2010 2015, X 2003",
    ),
    "a symbol taken over in a rename": (
        "2003",
        "A 2003 2015, X 2000 2008, X 2015",
        "X 2003, X_20080101 2000 2008",
    ),
    "a list that gives the first of two entries": (
        "2003",
        "X 2003 2008, X 2015",
        "X 2003 2008, X 2015",
    ),
    "a list with too late a date": ("2015", "X 2003", "X 2003"),
    "a history that is weeks early": ("2015-01-10", "X 2014-11-10", "X 2015"),
    "no date in the list": (None, "X 2003", "X 2003"),
    "no history": ("2003", "", "X 2003"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_stays_of_a_member(case):
    added, known, expected = CASES[case]
    published = published_stays({"X": added and pd.Timestamp(added)}, history(known))
    first = updated_stays([], published, None, CLOSE)
    assert as_text(first) == expected
    assert updated_stays(first, published, CLOSE, CLOSE) == first


def test_an_absence_between_two_fetches_is_recorded():
    published = published_stays({"X": pd.Timestamp("2024")}, history("X 2003 2022, X 2024"))
    stays = updated_stays(history("X 2003"), published, pd.Timestamp("2020"), CLOSE)
    assert as_text(stays) == "X 2003 2022, X 2024"


def test_a_renamed_member_that_leaves_does_not_bring_back_its_old_symbol():
    known = history("A 2003 2015, X 2015")
    before = pd.Timestamp("2020")
    stored = updated_stays([], published_stays({"X": pd.Timestamp("2003")}, known), None, before)
    assert (
        as_text(updated_stays(stored, published_stays({}, known), before, CLOSE)) == "X 2003 2025"
    )
