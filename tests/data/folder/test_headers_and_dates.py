"""Terminals' spreadsheets: series with their own dates, and headers of several rows."""

import csv
import io
import warnings

import pandas as pd
import pytest

from tests.data.helpers import PRICES, as_long, assert_same, write
from zipline_ssd import DataError, SsdWarning, read_prices

PAIRS = """\
2023-01-11,1010.5,,2023-01-11,20.25
2023-01-12,1011.25,,2023-01-13,21.75
2023-01-13,1009.75,,2023-01-17,21.1
2023-01-17,1020.5,,,
"""
ROWS = PRICES.to_csv(header=False)


def swapped(line):
    first, price, _, second, other = line.split(",")
    return f"{price},{first},{other},{second}\n"


OWN_DATES = {
    "tickers beside Date": "Date,AAA,,Date,BBB\n" + PAIRS,
    "no gap, renamed by pandas": "Date,AAA,Date.1,BBB\n"
    + PAIRS.replace(",,", ",", 3).replace(",,,", ",,"),
    "dates unnamed": ",AAA,,,BBB\n" + PAIRS,
    "tickers over dates": "AAA,,,BBB,\n" + PAIRS,
    "tickers over dates, beside fields": "AAA,PX_LAST,,BBB,PX_LAST\n" + PAIRS,
    "tickers over Date": "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n" + PAIRS,
    "tickers over fields": ",AAA,,,BBB\nTimestamp,TRDPRC_1,,Timestamp,TRDPRC_1\n" + PAIRS,
    "settings under each ticker": "Security,AAA,,Security,BBB\nStart,2023-01-02,,Start,2023-01-03\n"
    "Period,D,,Period,D\nDate,PX_LAST,,Date,PX_LAST\n" + PAIRS,
    "the first starts late": "Date,AAA,,Date,BBB\n,,,2023-01-11,20.25\n"
    + PAIRS.replace("2023-01-11,20.25", ","),
    "compact dates": "Datum,AAA,,Datum.1,BBB\n" + PAIRS.replace("-", ""),
    "joined names": "AAA Date,AAA Close,,BBB Date,BBB Close\n" + PAIRS,
    "dates on the right": "AAA,date,BBB,date\n" + "".join(map(swapped, PAIRS.splitlines())),
    "serial numbers": "Date,AAA,,Date,BBB\n"
    + PAIRS.replace("2023-01-11", "44937").replace("2023-01-13", "44939"),
    "padded": "Date,AAA,,Date,BBB\n" + PAIRS.replace(",,,", ",,#N/A,#N/A"),
}
STACKED = {
    "a description over the field": "Start Date,2023-01-11\nEnd Date,2023-01-17\n\n,AAA,BBB\n"
    ",Last Price,Last Price\nDates,PX_LAST,PX_LAST\n",
    "a tall header": "Security,AAA,BBB\nName,A Inc,B Inc\nCurrency,USD,USD\nPeriod,D,D\n"
    "Date,PX_LAST,PX_LAST\n",
    "an unknown field": ",AAA,BBB\nDates,PX_MID,PX_MID\n",
    "name, code and currency": "Start,2023-01-11\nEnd,2023-01-17\nFrequency,D\n"
    "Name,A INC,B PLC\nCode,AAA,BBB\nCURRENCY,U$,E\n",
    "a title that names a period": "Period,Daily\nSymbol,AAA,BBB\n",
    "units": ",AAA,BBB\ndate,USD,USD\n",
}
FORMS = OWN_DATES | {name: header + ROWS for name, header in STACKED.items()}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("form", FORMS)
def test_each_series_has_its_name_and_its_dates(tmp_path, form, suffix):
    path = write(tmp_path / f"prices.{suffix}", FORMS[form])
    if suffix == "xlsx":
        rows = pd.DataFrame(csv.reader(io.StringIO(FORMS[form])))
        rows.to_excel(path, header=False, index=False)
    assert_same(read_prices(path), PRICES)


def test_one_ticker_over_a_described_field(tmp_path):
    text = ",AAA\n,Last Price\nDates,PX_LAST\n" + PRICES[["AAA"]].to_csv(header=False)
    assert_same(read_prices(write(tmp_path / "prices.csv", text)), PRICES[["AAA"]])


def test_a_request_that_failed_is_left_out(tmp_path):
    text = "Name,A,B,#ERROR\nCode,AAA,BBB,\nCURRENCY,U$,U$,\n" + ROWS.replace("\n", ",$$ER: 1\n")
    with pytest.warns(SsdWarning, match="Column 4 has no name or numbers"):
        assert_same(read_prices(write(tmp_path / "p.csv", text)), PRICES)


@pytest.mark.parametrize("long", [True, False])
def test_dates_that_belong_to_no_series_move_nothing(tmp_path, long):
    table = as_long(PRICES) if long else PRICES.rename_axis("date").reset_index()
    table.insert(1, "settled", table["date"] + pd.Timedelta(days=2))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*settled has no numbers")
        assert_same(read_prices(write(tmp_path / "p.csv", table.to_csv(index=False))), PRICES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Date,Close,,Date,Close\n" + PAIRS, {}, "several columns are named Close"),
        ("Date,Close,,Date,Close\n" + PAIRS, {"price_column": "Close"}, "several columns"),
        ("Date,AAA,,Date,BBB\n" + PAIRS.replace(",,,", ",,,9"), {}, "line 5: '9' .* no date"),
        ("date,AAA\n202301,5\n202302,6\n", {}, "line 2: its dates are months, not daily"),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, text, options, message):
    with pytest.raises(DataError, match=message):
        read_prices(write(tmp_path / "p.csv", text), **options)


def test_unknown_fields_under_tickers_are_chosen_by_price_column(tmp_path):
    fields = pd.concat({"BID": PRICES, "ASK": PRICES + 1}, axis=1).swaplevel(axis=1)
    rows = fields.sort_index(axis=1).to_csv(header=False)
    path = write(tmp_path / "p.csv", ",AAA,,BBB,\nDates,ASK,BID,ASK,BID\n" + rows)
    with pytest.raises(DataError, match=r"among ASK, BID\. Put price_column"):
        read_prices(path)
    assert_same(read_prices(path, price_column="BID"), PRICES)


@pytest.mark.parametrize(("name", "unit"), [("window_start", 1), ("t", 1), ("timestamp", 1000)])
def test_unix_times_in_billionths_and_millionths(tmp_path, name, unit):
    table = as_long(PRICES).assign(open=1, high=1, low=1)
    stamps = (table.pop("date") + pd.Timedelta(hours=5)).astype("int64") // unit
    table = table.assign(**{name: stamps}, trades=7)
    assert_same(read_prices(write(tmp_path / "p.csv", table.to_csv(index=False))), PRICES)


HOURLY = pd.concat([(PRICES + hour).shift(hour, freq="h") for hour in (10, 15)]).sort_index()


@pytest.mark.parametrize(
    "text",
    [
        HOURLY.to_csv(),
        as_long(HOURLY).to_csv(index=False),
        HOURLY.set_axis(HOURLY.index.astype("int64")).to_csv(index_label="timestamp"),
        "<DATE>,<TIME>,<CLOSE>\n20230111,153000,5\n20230111,153500,6\n",
    ],
)
def test_intraday_rows_are_called_so(tmp_path, text):
    with pytest.raises(DataError, match="intraday, not daily: lines 2 and 3"):
        read_prices(write(tmp_path / "p.csv", text))
