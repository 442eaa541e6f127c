"""Rates for a day or a month, and one yield of a curve."""

import re

import numpy as np
import pytest

from tests.data.helpers import WIDE, read_aloud, warnings_of, write, write_folder
from zipline_ssd import DataError

MONTHS = """\
Made up, with a table of years beneath.

,Mkt-RF,SMB,RF
202212,  -6.1,  -0.7,  0.30
202301,   6.5,   5.0,  0.35

 Annual Factors
,Mkt-RF,SMB,RF
  2022, -21.0,  -7.0,  1.50
"""
CURVE = "Date,1 Mo,3 Mo,30 Yr\n01/13/2023,0.04,0.06,1.9\n01/11/2023,0.03,0.05,1.8\n"


@pytest.fixture
def read(tmp_path):
    return lambda rates, **options: read_aloud(
        write_folder(tmp_path, prices=WIDE, risk_free=rates), **options
    )


@pytest.mark.parametrize(
    ("text", "options", "annual"),
    [
        (",Mkt-RF,SMB,RF\n20230110,0.7,-0.3,0.016\n20230111,1.2,0.4,0.016\n", {}, 0.04032),
        ("date,mktrf,smb,rf\n20230110,0.007,-0.003,0.00016\n", {}, 0.04032),
        (",Mkt-RF,RF\n20230110,0.7,0.016\n", {"rate_unit": "percent"}, 0.04032),
        (",Mkt-RF,RF\n20230110,0.7,0.000\n", {}, 0),
        (",Mkt-RF,RF\n20221230,0.7,0.08\n20230106,-2,0.08\n", {}, 0.0416),
        ("date,mktrf,rf\n20230110,0.007,0.04\n", {"rate_period": "year"}, 0.04),
        (MONTHS, {}, 0.042),
        ("month,rate\n2022-12,4.1\n2023-01,4.2\n", {}, 0.042),
        ("date,daily rate\n2023-01-10,0.00016\n", {}, 0.04032),
        ("date,daily yield\n2023-01-10,4.2\n", {}, 0.042),
        ("date,% per month\n2023-01-01,0.35\n", {}, 0.042),
        ("Data;Selic - % a.d.\n10/01/2023;0,05\n13/01/2023;0,05\n", {}, 0.126),
        ("国債金利 (単位 : %)\n基準日,1年\n2023/01/10,0.057\n", {}, 0.00057),
        ("As decimals: 0.05 is 5%\ndate,rate\n2023-01-10,0.042\n", {}, 0.042),
        ("Bills, 100% federal\ndate,rate\n2023-01-10,0.042\n", {}, 0.042),
        ("Datum;Zins\n2023-01-10;3,906\n", {}, 0.03906),
        ("date;rate;volume\n2023-01-10;3.906%;1200,50\n", {}, 0.03906),
        ("date,rate\n2023-01-10,0.016%\n", {"rate_period": "day"}, 0.04032),
        ("date,rate\n2023-01-01,0.0035\n", {"rate_period": "month"}, 0.042),
    ],
)
def test_the_rate_becomes_a_fraction_for_a_year(read, text, options, annual):
    np.testing.assert_allclose(read(text, **options).market.risk_free, annual)


@pytest.mark.parametrize(
    ("text", "annual"),
    [
        ("date,RF\n2023-01-10,0.016\n2023-01-11,0.016\n", 0.04032),
        ("date,rate\n2023-01-10,0.00016\n2023-01-11,0.00016\n", 0.04032),
        ("date,CDI (% ao dia)\n2023-01-10,0.05\n2023-01-11,0.05\n", 0.126),
        ("date,rate\n2022-12-01,0.003\n2023-01-01,0.0035\n", 0.042),
    ],
)
def test_a_rate_that_may_be_for_less_than_a_year_names_its_remedy(read, tmp_path, text, annual):
    (remedy,) = re.findall(r'If it is \w+: Put (rate_period = "\w+")', warnings_of(read(text)))
    write(tmp_path / "ssd.toml", f"[risk_free]\n{remedy}\n")
    np.testing.assert_allclose(read(text).market.risk_free, annual)


def test_a_months_percentage_alone_needs_both_options(read):
    text = "date,RF\n202212,0.30\n202301,0.35\n"
    with pytest.raises(DataError, match=r'rate_unit = "percent".*rate_period = "month"'):
        read(text)
    rates = read(text, rate_unit="percent", rate_period="month").market.risk_free
    np.testing.assert_allclose(rates, 0.042)


def test_one_yield_of_a_curve_is_chosen_and_takes_the_curves_unit(read):
    with pytest.raises(DataError, match=r'among 1 Mo, 3 Mo, 30 Yr.*rate_column = "3 Mo"'):
        read(CURVE)
    rates = read(CURVE, rate_column="3 mo").market.risk_free
    np.testing.assert_allclose(rates, [0.0005, 0.0005, 0.0006, 0.0006])
    with pytest.raises(DataError, match="no column is named 9 Mo"):
        read(CURVE, rate_column="9 Mo")


def test_no_rate_is_minus_eleven_percent(read):
    reading = read("date,rate\n2023-01-03,-0.112\n")
    np.testing.assert_allclose(reading.market.risk_free, -0.00112)
    assert "read as a percentage" in warnings_of(reading)


def test_a_bad_month_names_its_line(read):
    with pytest.raises(DataError, match="line 3: '202213' under date is not a month"):
        read("date,rate\n202211,4\n202213,4\n202301,4\n")
