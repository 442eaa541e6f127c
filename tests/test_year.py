import pandas as pd
import pytest

from zipline_ssd.year import returns_a_year, sessions_a_year


@pytest.mark.parametrize(
    ("spacing", "year"), [("B", 252), ("D", 365), ("W-FRI", 52), ("BME", 12), ("QE", 4)]
)
def test_the_year_follows_the_dates(spacing, year):
    dates = pd.date_range("2020-01-01", periods=30, freq=spacing, tz="UTC")
    assert returns_a_year(dates) == returns_a_year(dates[::-1]) == year


def test_labels_that_are_not_dates_count_as_sessions():
    assert returns_a_year(pd.RangeIndex(30)) == 252


def test_only_calendars_without_holidays_have_another_year():
    assert [sessions_a_year(name) for name in ("XLON", "24/5", "24/7")] == [252, 261, 365]
