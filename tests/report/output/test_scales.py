import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import MonthLocator, YearLocator, date2num
from matplotlib.ticker import MaxNLocator

from zipline_ssd.report.output.scales import (
    date_scale,
    log_scale,
    number_scale,
    percent_scale,
    span,
)


@pytest.mark.parametrize("most", [3, 5, 7])
def test_round_numbers_are_matplotlibs_and_their_labels_are_exact(most):
    rng = np.random.default_rng(most)
    for size in 10 ** rng.uniform(-6, 6, 300):
        start = size * rng.normal(0, 3)
        end = start + size
        theirs = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(start, end)
        ticks = number_scale(start, end, most).ticks
        expected = pytest.approx(theirs[(start <= theirs) & (theirs <= end)], abs=1e-9 * size)
        assert list(ticks) == expected
        assert [float(label.replace(",", "")) for label in ticks.values()] == expected


def test_labels():
    assert list(percent_scale(-0.006, 0.011, 5).ticks.values()) == ["-0.5%", "0.0%", "0.5%", "1.0%"]
    assert list(number_scale(0, 1.1, whole=True).ticks.values()) == ["0", "1"]
    assert list(log_scale(0.2, 12).ticks.values()) == ["0.3", "1", "3", "10"]
    assert np.diff(log_scale(1, 100).fractions([1, 10, 100])) == pytest.approx([1 / 2.2] * 2)


@pytest.mark.parametrize(
    ("days", "locator"),
    [(200, MonthLocator()), (600, MonthLocator([1, 4, 7, 10])), (9000, YearLocator(5))],
)
def test_months_and_years_are_matplotlibs(days, locator):
    dates = pd.date_range("1998-03-17", periods=days)
    start, end = date2num(dates[[0, -1]])
    theirs = locator.tick_values(*dates[[0, -1]].tz_localize("UTC").to_pydatetime())
    assert list(date_scale(dates).ticks) == [day for day in theirs if start <= day <= end]


@pytest.mark.parametrize("values", [[], [np.nan, np.inf], [0.0], [1.0, 1.0 + 1e-15], [-3e7]])
def test_values_without_a_range_still_get_an_axis(values):
    scale = number_scale(*span(values))
    places = scale.fractions([value for value in values if np.isfinite(value)])
    assert len(scale.ticks) >= 2 and places == pytest.approx([0.5] * len(places))


def test_a_single_day_gets_an_axis():
    day = pd.to_datetime(["2020-03-02"])
    assert date_scale(day).fractions(day) == [0.5] and "02 Mar" in date_scale(day).ticks.values()
