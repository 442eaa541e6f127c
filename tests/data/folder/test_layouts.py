"""Wide, long and one-file-a-ticker prices, in each file format."""

import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tests.data.helpers import DAYS, PRICES, WIDE, as_long, assert_same, write, write_folder
from zipline_ssd import DataError, SsdWarning, read_prices
from zipline_ssd.data.folder.assembly import read_folder
from zipline_ssd.data.folder.summary import short_report

VOLUMES = PRICES * 0 + [5e9, 700]
FIELDS = pd.concat({"Close": PRICES + 1, "Adj Close": PRICES, "Volume": VOLUMES}, axis=1)
FIELDS = FIELDS.rename_axis(index="Date", columns=["Price", "Ticker"])
TABLES = {
    "wide": PRICES.rename_axis("Date"),
    "long": as_long(PRICES).set_index(["date", "ticker"]),
    "long, by name": as_long(PRICES).rename(columns={"ticker": "Name"}).set_index("date"),
    "field over ticker": FIELDS,
    "ticker over field": FIELDS.swaplevel(axis=1).sort_index(axis=1),
    "joined names": FIELDS.set_axis([f"{t}.{f}" for f, t in FIELDS.columns], axis=1),
}


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_each_layout_in_each_format(tmp_path, layout, suffix):
    path, table = tmp_path / f"prices.{suffix}", TABLES[layout]
    if suffix == "xlsx":
        table.to_excel(path, merge_cells=layout != "long")
    else:
        getattr(table, f"to_{suffix}")(path)
    assert_same(read_prices(path), PRICES)


def test_old_excel_format():
    assert_same(read_prices(Path(__file__).with_name("excel97.xls")), PRICES)


def test_text_saved_under_an_excel_name(tmp_path):
    assert_same(read_prices(write(tmp_path / "prices.xls", WIDE)), PRICES)


def test_parquet_time_zone_does_not_move_the_date(tmp_path):
    PRICES.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "p.parquet")
    assert_same(read_prices(tmp_path / "p.parquet"), PRICES)


def test_adjusted_close_is_preferred_and_named(tmp_path):
    reading = read_folder(write_folder(tmp_path, prices=FIELDS.to_csv()))
    assert_same(reading.market.prices, PRICES)
    assert_same(reading.market.volumes, VOLUMES)
    assert "prices.csv: Prices are from the column Adj Close." in short_report(reading)
    assert_same(read_prices(tmp_path / "prices.csv", price_column="close"), PRICES + 1)


def test_one_stock_is_named_by_its_header_or_else_its_file(tmp_path):
    one = FIELDS.loc[:, (slice(None), "AAA")]
    assert_same(read_prices(write(tmp_path / "x.csv", one.to_csv())), PRICES[["AAA"]])
    for name in ("aaa.csv", "aaa_us_d.csv", "AAA Historical Data.csv"):
        path = write(tmp_path / name, one.droplevel(1, axis=1).to_csv())
        assert_same(read_prices(path), PRICES[["AAA"]])


def test_abbreviated_and_adjusted_volumes(tmp_path):
    write(tmp_path / "prices/A.csv", "Date,Price,Vol.,Change %\n01/13/2023,5.5,39.42M,-0.1%\n")
    write(tmp_path / "prices/B.csv", "date,close,volume,adjClose,adjVolume\n2023-01-13,8,1,4,2\n")
    market = read_folder(tmp_path).market
    assert market.prices.iloc[0].to_dict() == {"A": 5.5, "B": 4}
    assert market.volumes.iloc[0].to_dict() == {"A": 39_420_000, "B": 2}


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_tickers_that_look_like_something_else(tmp_path, long, suffix):
    tickers = sorted(["NA", "TRUE", "0700", "NAN", "NULL", "1E3", "OPEN", "LOW", "DAY", "ID"])
    prices = pd.DataFrame({t: PRICES["AAA"] + k for k, t in enumerate(tickers)})
    table = as_long(prices) if long else prices.rename_axis("date").reset_index()
    path = tmp_path / f"p.{suffix}"
    getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    assert_same(read_prices(path), prices)


def test_tickers_that_excel_turned_into_numbers_and_truths(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "ticker", "close"])
    for price, ticker in enumerate([700, True, 1], 1):
        book.active.append([DAYS[0], ticker, price])
    book.active["B2"].number_format = "0000"
    book.save(tmp_path / "p.xlsx")
    assert read_prices(tmp_path / "p.xlsx").iloc[0].to_dict() == {"0700": 1, "TRUE": 2, "1": 3}


def test_several_sheets(tmp_path):
    path = tmp_path / "p.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.Series(["Ask the desk"]).to_excel(book, sheet_name="Notes", index=False)
        PRICES.to_excel(book, sheet_name="USD")
    with pytest.warns(SsdWarning, match="only USD is a table"):
        assert_same(read_prices(path), PRICES)
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * PRICES).to_excel(book, sheet_name="EUR")
    with pytest.raises(DataError, match=r'several sheets.*sheet = "USD"'):
        read_prices(path)
    assert_same(read_prices(path, sheet="EUR"), 2 * PRICES)


@pytest.mark.parametrize(
    ("module", "extra", "writer"),
    [("openpyxl", "excel", "to_excel"), ("pyarrow.parquet", "parquet", "to_parquet")],
)
def test_missing_extra_gives_its_install_command(tmp_path, monkeypatch, module, extra, writer):
    path = tmp_path / "p.xlsx"
    getattr(PRICES, writer)(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf'pip install "zipline-ssd\[{extra}\]"'):
        read_prices(path)


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"])
def test_damaged_binary_file(tmp_path, start):
    with pytest.raises(DataError, match="may be damaged"):
        read_prices(write(tmp_path / "p.xlsx", start + b"cut short"))


def test_a_file_a_ticker_among_stray_files(tmp_path):
    PRICES["AAA"].rename("Close").to_excel(tmp_path / "AAA.xlsx")
    PRICES["BBB"].dropna().rename("Close").to_csv(tmp_path / "bbb.CSV")
    for hidden in (".DS_Store", "~$AAA.xlsx", "Thumbs.db"):
        write(tmp_path / hidden, b"\0\1")
    assert_same(read_prices(tmp_path), PRICES)
    write(tmp_path / "README.txt", '"Adjusted" closes, from the desk')
    write(tmp_path / "CCC.csv", "Date,Close\n")
    with pytest.warns(SsdWarning, match="no dated prices: CCC.csv, README.txt"):
        assert_same(read_prices(tmp_path), PRICES)


def test_files_may_share_a_ticker_only_if_they_agree(tmp_path):
    write_folder(tmp_path, early=PRICES[:3], late=PRICES[2:])
    assert_same(read_prices(tmp_path), PRICES)
    write_folder(tmp_path, late=2 * PRICES[2:])
    with pytest.raises(DataError, match=r"early.csv and late.csv disagree about AAA on 2023-01-13"):
        read_prices(tmp_path)


LONG = as_long(PRICES).to_csv(index=False)


def test_long_repeats_are_counted_once(tmp_path):
    with pytest.warns(SsdWarning, match="Repeated rows.*line 10"):
        assert_same(
            read_prices(write(tmp_path / "p.csv", LONG + "2023-01-11,aaa,1010.5\n")), PRICES
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "2023-01-11,BBB,9\n", "lines 6 and 10 disagree about BBB on 2023-01-11"),
        (LONG + "2023-01-18,,9\n", "line 10: the empty cell under ticker"),
        (LONG + "2023-01-18,AAA,-9\n", "line 10: '-9' under close is negative"),
        (LONG.replace("close", "mid"), r"among mid\. Put price_column"),
        (PRICES.set_axis(["close", "id"], axis=1).to_csv().replace(",\n", ",7\n"), "same id"),
    ],
)
def test_bad_long_files(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_prices(write(tmp_path / "p.csv", text))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (LONG + "2023-01-18,A-AA,9\n", "differ only in punctuation"),
        (PRICES.assign(PRICE=1).to_csv(), "read as one stock, without AAA, BBB"),
        ("date,close,split_adj_close\n2023-01-11,2,1\n", "may be the adjusted close"),
    ],
)
def test_doubtful_layouts_are_warnings(tmp_path, text, notice):
    with pytest.warns(SsdWarning, match=notice):
        read_prices(write(tmp_path / "p.csv", text))


@pytest.mark.parametrize(
    ("name", "date", "close", "skip"),
    [
        ("investing_com_AAPL", "Date", "Price", None),
        ("nasdaq_com_AAPL", "Date", "Close/Last", None),
        ("stooq_aapl_us_d", "Date", "Close", None),
        ("tiingo_datareader_AAPL", "date", "adjClose", None),
        ("yahoo_old_KO", "Date", "Adj Close", None),
        ("yfinance_history_ATVI", "Date", "Close", None),
        ("yfinance_two_row_header_SP500-45", "Date", "Adj Close", [1]),
    ],
)
def test_vendors_files(shared_data, name, date, close, skip):
    path = shared_data / "vendor" / f"{name}.csv"
    raw = pd.read_csv(path, dtype=str, skiprows=skip)
    closes = [float(text.lstrip("$")) for text in raw[close]]
    expected = pd.Series(closes, pd.to_datetime(raw[date].str[:10].to_numpy())).sort_index()
    prices = read_prices(path)
    assert_same(prices, expected.to_frame(prices.columns[0]))
