"""Raw prices beside their splits, dividends or returns give the holder's returns, once."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import assert_same, read_aloud, warnings_of, write, write_folder
from zipline_ssd import SsdWarning, read_prices

DAYS = pd.bdate_range("2023-01-23", periods=6, name="date")
# A 3-for-2 split on the third day, and a dividend of 1.50 on the fifth.
RAW = np.array([90, 91.5, 60.25, 61, 59.75, 60.5])
SPLIT = np.array([1, 1, 1.5, 1, 1, 1])
PAID = np.array([0, 0, 0, 0, 1.5, 0])
RETURNS = np.append(np.nan, (SPLIT * (RAW + PAID))[1:] / RAW[:-1] - 1)
GROWTH = np.cumprod(1 + np.nan_to_num(RETURNS))
ADJUSTED = GROWTH / GROWTH[-1] * RAW[-1]
TO_COME = 1.5 / np.cumprod(SPLIT)


def table(**fields):
    return pd.DataFrame(fields, DAYS)


RAW_FORMS = {
    "csvdir": table(close=RAW, dividend=PAID, split=SPLIT),
    "old shares for new": table(close=RAW, dividend=PAID, split=1 / SPLIT),
    "sparse, as a ratio": table(
        Close=RAW, Dividends=["", "", "", "", "$1.50", ""], Splits=["", "", "3:2", "", "", ""]
    ),
    "numbered": table(
        **{"4. close": RAW, "7. dividend amount": PAID, "8. split coefficient": SPLIT}
    ),
    "CRSP": table(PERMNO=1, TICKER="AAA", PRC=RAW * [1, -1, 1, 1, 1, 1], RET=["C", *RETURNS[1:]]),
    "CRSP from SAS": table(permno=1, ticker="AAA", prc=RAW, ret=[".B", *RETURNS[1:]]),
    "CRSP's second format": table(Ticker="AAA", DlyPrc=RAW, DlyRet=RETURNS).rename_axis("DlyCalDt"),
    "no return on the day of the split": table(
        PRC=RAW, RET=np.where(SPLIT > 1, -99, RETURNS), CFACPR=TO_COME
    ),
    "returns without dividends": table(PRC=RAW, RETX=RETURNS - PAID / np.roll(RAW, 1), DIVAMT=PAID),
    "percent": table(close=RAW, total_return=100 * RETURNS),
    "logarithms": table(close=RAW, ret=np.log1p(RETURNS)),
    "Compustat": table(
        gvkey=7, iid="01", tic="AAA", prccd=RAW, ajexdi=TO_COME, trfd=3 * np.cumprod(1 + PAID / RAW)
    ).rename_axis("datadate"),
    "one running factor": table(close=RAW, adj_factor=GROWTH / RAW, dividend=PAID),
    "each day's factor": table(Close=RAW, AdjustmentFactor=RAW / (RAW + PAID) / SPLIT),
    "dividends, and a previous close for the split": table(
        close=RAW, dividend=PAID, prev_close=np.append(89, RAW[:-1]) / SPLIT - PAID
    ),
    "splits, and a previous close for the dividend": table(
        close=RAW, split=SPLIT, prev_close=RAW / (1 + RETURNS)
    ),
    "a column for each field": table(AAA_close=RAW, AAA_dividend=PAID, AAA_split=SPLIT),
}


@pytest.mark.parametrize("form", RAW_FORMS)
def test_raw_prices_are_adjusted_aloud(tmp_path, form):
    with pytest.warns(SsdWarning, match="taken to be raw, and adjusted by"):
        prices = read_prices(write(tmp_path / "AAA.csv", RAW_FORMS[form].to_csv()))
    np.testing.assert_allclose(prices["AAA"], ADJUSTED, rtol=1e-12)
    assert prices["AAA"].iloc[-1] == RAW[-1]


@pytest.mark.parametrize(("form", "column"), [("csvdir", "close"), ("CRSP", "PRC")])
def test_price_column_reads_a_column_as_it_is(tmp_path, form, column):
    path = write(tmp_path / "AAA.csv", RAW_FORMS[form].to_csv())
    assert list(read_prices(path, price_column=column)["AAA"]) == list(RAW)


ADJUSTED_FORMS = {
    "yfinance": table(Close=ADJUSTED, Dividends=PAID, **{"Stock Splits": (SPLIT > 1) * SPLIT}),
    "yfinance, no split": table(Close=ADJUSTED, Dividends=PAID, **{"Stock Splits": 0}),
    "both closes": table(close=RAW, adjClose=ADJUSTED, divCash=PAID, splitFactor=SPLIT),
    "its own returns": table(close=ADJUSTED, ret=RETURNS.round(4)),
    "splits for information": table(close=ADJUSTED, split=SPLIT),
}


@pytest.mark.parametrize("form", ADJUSTED_FORMS)
def test_adjusted_prices_are_left_alone(tmp_path, form):
    prices = read_prices(write(tmp_path / "AAA.csv", ADJUSTED_FORMS[form].to_csv()))
    assert list(prices["AAA"]) == list(ADJUSTED)


@pytest.mark.parametrize("decimals", [2, 12])
def test_a_factor_that_was_applied_is_named_and_left_alone(tmp_path, decimals):
    close = ADJUSTED.round(decimals)
    text = table(close=close, adj_factor=np.cumprod(1 + PAID / RAW)).to_csv()
    with pytest.warns(SsdWarning, match="adj_factor was not applied"):
        assert list(read_prices(write(tmp_path / "AAA.csv", text))["AAA"]) == list(close)


def test_dividends_beside_prices_that_had_their_splits_are_applied_on_request(tmp_path):
    text = table(close=RAW / TO_COME, dividend=PAID, split=SPLIT).to_csv()
    with pytest.warns(SsdWarning, match="dividend was not applied.*rename close to raw_close"):
        assert list(read_prices(write(tmp_path / "A.csv", text))["A"]) == list(RAW / TO_COME)
    with pytest.warns(SsdWarning, match="adjusted by dividend;"):
        prices = read_prices(write(tmp_path / "A.csv", text.replace("close", "raw_close")))
    np.testing.assert_allclose(prices["A"], ADJUSTED)


@pytest.mark.parametrize("is_raw", [True, False])
def test_a_long_history_shows_whether_prices_fall_on_ex_days(tmp_path, is_raw):
    days = pd.bdate_range("2015-01-01", periods=1000)
    adjusted = 50 * np.cumprod(1 + np.random.default_rng(0).normal(0, 0.005, len(days)))
    yields = np.where(np.arange(len(days)) % 63 == 30, 0.015, 0)
    raw = adjusted / np.cumprod(1 + yields)
    # Each has the other's decimals, so only the ex-days tell.
    close = raw if is_raw else adjusted.round(2)
    text = pd.DataFrame({"close": close, "dividend": raw * yields}, days).to_csv()
    with pytest.warns(SsdWarning, match="adjusted by" if is_raw else "not applied"):
        prices = read_prices(write(tmp_path / "A.csv", text))["A"]
    np.testing.assert_allclose(prices / prices.iloc[0], adjusted / adjusted[0], rtol=1e-3)


def test_dividends_are_not_added_to_a_close_that_its_total_returns_follow(tmp_path):
    close = pd.Series(ADJUSTED, DAYS).round(2)
    text = table(close=close, total_return=close.pct_change(), dividend=PAID).to_csv()
    with pytest.warns(SsdWarning, match="dividend was not applied"):
        assert list(read_prices(write(tmp_path / "A.csv", text))["A"]) == list(close)


def test_returns_of_another_day_are_not_applied(tmp_path):
    text = table(close=ADJUSTED, ret=np.roll(RETURNS, -1)).to_csv()
    with pytest.warns(SsdWarning, match="ret does not follow"):
        assert list(read_prices(write(tmp_path / "A.csv", text))["A"]) == list(ADJUSTED)


def test_a_split_on_a_day_without_a_price(tmp_path):
    text = table(close=np.where(SPLIT > 1, np.nan, RAW), dividend=PAID, split=SPLIT).to_csv()
    with pytest.warns(SsdWarning, match="adjusted by"):
        prices = read_prices(write(tmp_path / "A.csv", text))["A"]
    np.testing.assert_allclose(prices, np.where(SPLIT > 1, np.nan, ADJUSTED))


def test_a_folder_of_several_vendors_with_a_history_in_two_files(tmp_path):
    crsp = RAW_FORMS["CRSP"].assign(CFACPR=TO_COME, VOL=100 * np.cumprod(SPLIT))
    files = {"early": crsp[:2], "late": crsp[2:], "BBB": RAW_FORMS["csvdir"]}
    write_folder(tmp_path / "prices", CCC=ADJUSTED_FORMS["yfinance"], **files)
    reading = read_aloud(tmp_path)
    np.testing.assert_allclose(reading.market.prices.T, [ADJUSTED] * 3)
    np.testing.assert_allclose(reading.market.volumes["AAA"], 150)
    assert "adjusted by split and dividend" in warnings_of(reading)


def test_each_ticker_shows_for_itself_whether_it_is_raw(tmp_path):
    both = pd.concat(
        table(ticker=ticker, close=close, split=SPLIT)
        for ticker, close in (("A", RAW), ("B", RAW / TO_COME))
    )
    with pytest.warns(SsdWarning, match="adjusted by split"):
        prices = read_prices(write(tmp_path / "p.csv", both.to_csv()))
    np.testing.assert_allclose(prices.T, [RAW / TO_COME] * 2)


def test_what_the_columns_do_not_make_up_for_is_told(tmp_path):
    text = table(PERMNO=7, PRC=RAW, CFACPR=TO_COME, DLRET="").to_csv()
    said = warnings_of(read_aloud(write_folder(tmp_path, prices=text)))
    assert "raw price, so dividends will read as losses" in said
    assert "under DLRET, were not applied" in said


def test_a_raw_price_alone_is_called_raw(tmp_path):
    path = write(tmp_path / "p.csv", table(PERMNO=7, PRC=RAW).to_csv())
    with pytest.warns(SsdWarning, match="PRC is a raw price"):
        assert_same(read_prices(path), table(**{"7": RAW}).rename_axis(None))


@pytest.mark.parametrize(("last", "told"), [(-0.3, True), (-1, True), (-99, False), (0, False)])
def test_a_return_after_the_last_price_is_told(tmp_path, last, told):
    gone = table(Ticker="GONE", DlyPrc=[*RAW[:-1], np.nan], DlyRet=[*RETURNS[:-1], last])
    text = pd.concat([table(Ticker="AAA", DlyPrc=RAW, DlyRet=RETURNS), gone]).to_csv()
    said = warnings_of(read_aloud(write_folder(tmp_path, prices=text)))
    assert ("as on delisting, were not applied: GONE." in said) == told


def test_splits_and_dividends_under_unknown_names_are_told(tmp_path):
    text = table(Close=RAW, Div=PAID, **{"Split Adj": SPLIT, "Dividend Yield": 0.02}).to_csv()
    said = warnings_of(read_aloud(write_folder(tmp_path, prices=text)))
    assert "Close was not adjusted by Div, Split Adj. If" in said


@pytest.mark.parametrize("gain", [1.15, 1.25, 0.8])
@pytest.mark.parametrize(("name", "options"), [("raw_close", {}), ("close", {"adjusted": False})])
def test_a_raw_close_takes_its_split_whatever_the_day_did(tmp_path, gain, name, options):
    close = np.where(np.arange(6) < 2, 100, 100 * gain / 1.25)
    text = table(**{name: close}, split=np.where(SPLIT > 1, 1.25, 1), dividend=0).to_csv()
    with warnings.catch_warnings(action="ignore" if not options else "error"):
        prices = read_prices(write(tmp_path / "A.csv", text), **options)["A"]
    assert prices.iloc[2] / prices.iloc[1] == pytest.approx(gain)


@pytest.mark.parametrize("decimals", [2, 9])
def test_decimals_do_not_decide_whether_dividends_are_applied(tmp_path, decimals):
    close = (RAW / TO_COME * np.pi).round(decimals)
    path = write(tmp_path / "A.csv", table(close=close, dividend=PAID * np.pi).to_csv())
    with pytest.warns(SsdWarning, match="adjusted by dividend.*adjusted = true"):
        np.testing.assert_allclose(read_prices(path)["A"], ADJUSTED * np.pi, rtol=1e-4)
    assert list(read_prices(path, adjusted=True)["A"]) == list(close)


@pytest.mark.parametrize("name", ["pre_close", "昨收", "pct_chg", "涨跌幅"])
def test_an_exchanges_own_change_adjusts_the_close(tmp_path, name):
    days = pd.bdate_range("2023-03-01", periods=12)
    true = pd.Series(20 + np.arange(12) % 3 * 0.4, days)
    close = true * np.where(np.arange(12) < 7, 1.1, 1)
    beside = (
        close / true * true.shift() if name in ("pre_close", "昨收") else 100 * true.pct_change()
    )
    rows = pd.DataFrame({"close": close, name: beside})
    with pytest.warns(SsdWarning, match=f"adjusted by {name}"):
        np.testing.assert_allclose(read_prices(write(tmp_path / "A.csv", rows.to_csv()))["A"], true)
    with pytest.warns(SsdWarning) as warned:
        prices = read_prices(write(tmp_path / "A.csv", rows.drop(days[4]).to_csv()))
    assert "A on 2023-03-08. A row was taken to be missing" in str(warned[0].message)
    np.testing.assert_allclose(prices["A"], true.drop(days[4]))


@pytest.mark.parametrize("name", ["split", "AdjustmentFactor"])
def test_a_small_split_written_as_old_shares_for_new(tmp_path, name):
    ratio = np.where(SPLIT > 1, 1.1, 1)
    text = table(close=(100 + np.arange(6)) / np.cumprod(ratio), **{name: 1 / ratio}).to_csv()
    with pytest.warns(SsdWarning, match=f"adjusted by {name}"):
        prices = read_prices(write(tmp_path / "A.csv", text))["A"]
    np.testing.assert_allclose(prices * 1.1, 100 + np.arange(6))


def test_payments_and_splits_under_foreign_names_are_told_and_can_be_stated(tmp_path):
    path = write(tmp_path / "A.csv", table(close=RAW, 配当=PAID, 分割=SPLIT).to_csv())
    with pytest.warns(SsdWarning) as warned:
        read_prices(path)
    said = " ".join(str(each.message) for each in warned)
    assert 'dividend = "配当"' in said and 'split = "分割"' in said
    prices = read_prices(path, columns={"dividend": "配当", "split": "分割"}, adjusted=False)
    np.testing.assert_allclose(prices["A"], ADJUSTED)
