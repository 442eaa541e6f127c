"""Minus signs, returns in place of levels, and securities that share a ticker."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import PRICES, WIDE, as_long, assert_same, read_aloud, write, write_folder
from zipline_ssd import DataError, SsdWarning, read_prices

RETURNS = pd.DataFrame(
    np.random.default_rng(3).normal(0, 0.01, (40, 2)),
    pd.bdate_range("2023-01-23", periods=40),
    ["AAA", "BBB"],
)


@pytest.mark.parametrize("table", ["prices", "benchmarks"])
@pytest.mark.parametrize(
    "text",
    [
        RETURNS.to_csv(),
        RETURNS[:5].to_csv(),
        (100 * RETURNS).to_csv(),
        RETURNS.abs().to_csv(),
        RETURNS.map("{:.2%}".format).to_csv(),
        RETURNS.to_csv() + "A second table\n" + RETURNS.to_csv(),
        (1 + RETURNS).to_csv(),
        RETURNS.assign(BBB=50).to_csv(),
        as_long(RETURNS).to_csv(index=False),
        as_long(RETURNS).rename(columns={"close": "RET"}).to_csv(index=False),
    ],
    ids=[
        "wide",
        "few",
        "percent",
        "gains",
        "marked",
        "two tables",
        "gross",
        "beside levels",
        "long",
        "named",
    ],
)
def test_returns_are_called_returns(tmp_path, table, text):
    write_folder(tmp_path, **{"prices": WIDE, table: text})
    with pytest.raises(DataError, match=rf"{table}\.csv.*returns.*cumprod"):
        read_aloud(tmp_path)


def test_the_running_product_of_returns_is_read(tmp_path):
    levels = (1 + RETURNS).cumprod()
    assert_same(read_prices(write(tmp_path / "p.csv", levels.to_csv())), levels)


def test_a_minus_in_crsp_is_a_quote_and_in_a_wide_file_a_non_member(tmp_path):
    signed = PRICES.assign(AAA=PRICES["AAA"] * [1, -1, 1, 1])
    crsp = as_long(signed).set_axis(["date", "TICKER", "PRC"], axis=1).assign(VOL=-99)
    market = read_aloud(write_folder(tmp_path, prices=crsp.to_csv(index=False))).market
    assert_same(market.prices, PRICES)
    assert market.members["AAA"].all()
    assert market.volumes.isna().all(axis=None)
    market = read_aloud(write_folder(tmp_path, prices=signed)).market
    assert list(market.members["AAA"]) == [True, False, True, True]


@pytest.mark.parametrize(
    ("beside", "names"),
    [
        ({"PERMNO": ["1", "2"], "SHRCLS": ["A", "B"]}, ["CO.A", "CO.B"]),
        ({"PERMNO": ["1", "2"], "SHRCLS": ["", "B"]}, ["CO", "CO.B"]),
        ({"PERMNO": ["1", "2"], "SHRCLS": ["", ""]}, ["CO.1", "CO.2"]),
        ({"PERMNO": ["1", "2"]}, ["CO.1", "CO.2"]),
        ({"ShareClass": ["A", "B"]}, ["CO.A", "CO.B"]),
    ],
)
def test_two_classes_are_two_stocks(tmp_path, beside, names):
    long = as_long(PRICES).assign(ticker="CO", **{k: np.repeat(v, 4) for k, v in beside.items()})
    with pytest.warns(SsdWarning, match="share a ticker were told apart"):
        prices = read_prices(write(tmp_path / "p.csv", long.to_csv(index=False)))
    assert_same(prices, PRICES.set_axis(names, axis=1))


def test_a_ticker_that_passed_to_another_company_is_not_one_history(tmp_path):
    text = "permno,date,ticker,close\n1,2023-01-11,CO,5\n1,2023-01-12,,6\n2,2023-01-13,CO,70\n"
    with pytest.warns(SsdWarning, match=r"told apart by permno: CO\.1\."):
        prices = read_prices(write(tmp_path / "p.csv", text))
    assert {name: list(own.dropna()) for name, own in prices.items()} == {
        "CO": [70],
        "CO.1": [5, 6],
    }


def test_a_change_of_ticker_is_told(tmp_path):
    text = "permno,date,ticker,close\n1,2023-01-11,OLD,5\n1,2023-01-12,NEW,6\n"
    with pytest.warns(SsdWarning, match="changed its ticker.*OLD to NEW"):
        assert list(read_prices(write(tmp_path / "p.csv", text))) == ["NEW", "OLD"]
