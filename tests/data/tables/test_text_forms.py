"""Encodings, separators, dates and numbers as people save them."""

import pandas as pd
import pytest

from tests.data.helpers import PRICES, WIDE, assert_same, write
from zipline_ssd import DataError, SsdWarning, read_prices

EUROPEAN = WIDE.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: read_prices(write(tmp_path / "p.csv", content), **options)


def dated(*dates):
    return "date,AAA\n" + "".join(f'"{date}",{k}\n' for k, date in enumerate(dates, 1))


SAME = {
    "clean": WIDE,
    **{
        name: WIDE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "crlf": WIDE.replace("\n", "\r\n"),
    "cr": WIDE.replace("\n", "\r"),
    "no final newline": WIDE.rstrip(),
    "tabs": WIDE.replace(",", "\t"),
    "bars": WIDE.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "titles with commas": "Prices, daily\nIn euros, adjusted\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace(";10", ";1.0"),
    "thousands spaces": EUROPEAN.replace(";10", ";1\xa00"),
    "thousands commas": WIDE.replace("1010.5", '"1,010.5"'),
    "thousands apostrophes": WIDE.replace("1010.5", "1'010.5"),
    "currency": WIDE.replace("1010.5", '"$1,010.50"').replace("20.25", "20.25 €"),
    "exponent": WIDE.replace("1010.5", "1.0105E+03"),
    "title": "My prices\n\n" + WIDE,
    "metadata": "Date,2024-02-01\nPeriod,Daily\n,,\n" + WIDE,
    "empty rows": WIDE.replace("\n2023-01-13", "\n\n  \n,,\n2023-01-13") + ",,\n\n",
    "letter case": WIDE.replace("date,AAA", "DATE,aaa"),
    "spaces": WIDE.replace(",", " , "),
    "quotes and spaces": WIDE.replace("AAA", ' "AAA" '),
    "trailing separator": WIDE.replace("\n", ",\n"),
    **{word: WIDE.replace("25,\n", f"25,{word}\n") for word in ("N/A", "#N/A", "n/A", "null", "-")},
    "newest first": PRICES[::-1].to_csv(index_label="Date"),
    "unnamed dates": PRICES.to_csv(),
    "row names from R": WIDE.replace("date,", ""),
    "row numbers": PRICES.rename_axis("date").reset_index().to_csv(),
    "dates last": PRICES.assign(date=PRICES.index).to_csv(index=False),
    "header repeated": WIDE.replace("2023-01-13", "date,AAA,BBB\n2023-01-13"),
}


@pytest.mark.parametrize("form", SAME)
def test_form_reads_like_the_clean_file(read, form):
    assert_same(read(SAME[form]), PRICES)


@pytest.mark.parametrize(
    "style",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d"),
        *("%d %b %Y", "%d-%b-%y", "%A, %B %d, %Y", "%m/%d/%Y 4:00:00 PM"),
        *("%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%dT00:00:00.000Z"),
    ],
)
def test_date_styles_and_time_zones_keep_the_date(read, style):
    assert_same(read(PRICES.to_csv(index_label="date", date_format=style)), PRICES)


@pytest.mark.parametrize("count", ["44937", "44937.75", "1673395200", "1673395200000"])
def test_spreadsheet_and_unix_counts_are_dates(read, count):
    assert read(dated(count)).index[0] == pd.Timestamp("2023-01-11")


def test_one_late_date_decides_the_order_for_the_whole_column(read):
    day_first = read(dated("01/02/2023", "02/03/2023", "13/03/2023")).index
    month_first = read(dated("01/02/2023", "02/03/2023", "03/13/2023")).index
    assert list(day_first.strftime("%b %d")) == ["Feb 01", "Mar 02", "Mar 13"]
    assert list(month_first.strftime("%b %d")) == ["Jan 02", "Feb 03", "Mar 13"]


def test_ambiguous_dates_name_the_option_that_settles_them(read):
    text = dated("01/02/2023", "02/02/2023")
    with pytest.raises(DataError, match=r'line 2.*date_order = "dmy".*\[prices\] in ssd.toml'):
        read(text)
    assert read(text, date_order="dmy").index[0] == pd.Timestamp("2023-02-01")
    assert read(text, date_order="mdy").index[0] == pd.Timestamp("2023-01-02")


def test_ambiguous_numbers_name_the_option_that_settles_them(read):
    text = "date;AAA\n2023-01-11;1.234\n"
    with pytest.raises(DataError, match=r"line 2: '1.234' under AAA.*decimal = "):
        read(text)
    assert read(text, decimal=".").iat[0, 0] == 1.234
    assert read(text, decimal=",").iat[0, 0] == 1234


def test_other_cells_settle_an_ambiguous_number(read):
    assert list(read("date;A;B\n2023-01-11;1.234;2,5\n").iloc[0]) == [1234, 2.5]
    assert list(read("date;A;B\n2023-01-11;1.234;2.5\n").iloc[0]) == [1.234, 2.5]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Nestlé", "cp1252"), ("Сбербанк России, привилегированные акции", "cp1251")],
)
def test_code_pages_are_guessed_aloud_or_given(read, name, encoding):
    content = WIDE.replace("AAA", f'"{name}"').encode(encoding)
    with pytest.warns(SsdWarning, match=f'encoding = "{encoding}"'):
        assert read(content).columns[0] == name.upper()
    assert read(content, encoding=encoding).columns[0] == name.upper()


NOTICED = {
    "Line 6, 'Total'": WIDE + "Total,4052,63.1\n",
    "Line 6, 'Source: a vendor'": WIDE + "Source: a vendor\n",
    "Line 2 has no date": WIDE.replace("BBB\n", "BBB\n,USD,USD\n"),
    "Repeated rows.*line 6": WIDE + "2023-01-11,1010.5,20.25\n",
    "Repeated columns.*AAA": pd.concat([PRICES, PRICES["AAA"]], axis=1).to_csv(),
    "Prices of 0.*line 3 under BBB": WIDE.replace("25,\n", "25,0\n"),
    "Spreadsheet errors.*line 3": WIDE.replace("25,\n", "25,#DIV/0!\n"),
    "fewer fields.*line 3": WIDE.replace("25,\n", "25\n"),
    "column remark has no numbers": PRICES.assign(remark="fine").to_csv(),
    "negative price.*BBB on 2023-01-11": WIDE.replace("20.25", "-20.25"),
}


@pytest.mark.parametrize("notice", NOTICED)
def test_what_is_dropped_or_assumed_is_a_warning(read, notice):
    with pytest.warns(SsdWarning, match=notice):
        assert_same(read(NOTICED[notice]), PRICES)


REFUSED = {
    "the file is empty": "",
    "header but no rows": "date,AAA\n",
    "every price in it is empty": "date,AAA\n2023-01-11,\n",
    "no column of dates": "ticker,close\nAAA,1\n",
    "dates run across": PRICES.T.to_csv(index_label="ticker"),
    "line 1: the row above this one should be a header": WIDE.partition("\n")[2],
    "line 2: 'about 1010.5' under AAA is not a number": WIDE.replace("1010.5", "about 1010.5"),
    "line 2: 'inf' under AAA is not a finite": WIDE.replace("1010.5", "inf"),
    "line 2: '5%' under AAA is not a number": WIDE.replace("1010.5", "5%"),
    "line 2: '5M' under AAA is not a number": WIDE.replace("1010.5", "5M"),
    "line 2: '1010,5' under AAA.*decimal mark": WIDE.replace("1010.5", '"1010,5"'),
    "line 2: the row has 4 fields": WIDE.replace("1010.5", "1,010.5"),
    "line 2: 'soon' is not a date": WIDE.replace("2023-01-11", "soon"),
    "line 3: '2023-02-30' under date is not a date": WIDE.replace("01-12", "02-30"),
    "line 4: the empty cell under date": WIDE.replace("2023-01-13", ""),
    "line 4: '01/15/2023'.*cannot be day first": dated("13/01/2023", "14/01/2023", "01/15/2023"),
    "lines 2 and 6 disagree about BBB on 2023-01-11": WIDE + "2023-01-11,1010.5,20.5\n",
    "two columns are named AAA": WIDE.replace("BBB", "AAA"),
    "column 3 has numbers but no name": WIDE.replace("BBB", ""),
    "line 5: the file ends in the middle": WIDE[:-9],
    "line 3: .*stray quotation mark": WIDE.replace("1011.25", '"1011.25'),
    "line 2: the file is UTF-8, but": "date,É,Ü\n".encode() + b"2023-01-11,1\xa3,2\n",
    "not text": bytes(range(256)),
    "web page": "<!DOCTYPE html><html>Too many requests</html>",
    "git lfs pull": "version https://git-lfs.github.com/spec/v1\n",
    "as returns do": pd.DataFrame(
        {"AAA": [0.01, -0.01] * 10}, pd.date_range("2023-01-01", periods=20)
    ).to_csv(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_the_file_and_the_cause(read, message):
    with pytest.raises(DataError, match=rf"p\.csv.*{message}"):
        read(REFUSED[message])
