"""Generated tables come back exactly, whichever way they are written."""

import csv
import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.helpers import as_long, assert_same, write
from zipline_ssd import DataError, SsdWarning, read_prices

TICKERS = ["0700", "7203", "AAA", "BRK.B", "LOW", "M&M", "NA", "NAN", "TRUE", "ÉLAN", "X,Y"]
CLOSES = st.integers(1, 10**11).map(lambda n: n / 10**4) | st.floats(1e-6, 1e9)


@st.composite
def price_tables(draw, closes=CLOSES):
    tickers = sorted(draw(st.sets(st.sampled_from(TICKERS), min_size=1)))
    # The 25th settles the order of day and month.
    first = pd.Timestamp(draw(st.integers(1965, 2023)), draw(st.integers(1, 12)), 25)
    days = pd.date_range(first, periods=draw(st.integers(2, 12)))
    rows = st.lists(closes | st.just(np.nan), min_size=len(tickers), max_size=len(tickers))
    table = pd.DataFrame([draw(rows) for _ in days], days, tickers, dtype=float)
    table.iat[0, 0] = 12.5  # And this settles the decimal mark.
    return table


@st.composite
def as_text(draw, prices):
    separator, mark, thousands = draw(
        st.sampled_from(
            [
                (",", ".", ""),
                (",", ".", ","),
                (";", ",", ""),
                (";", ",", "."),
                ("\t", ",", "\xa0"),
                ("\t", ".", ""),
                (",", ",", ""),
            ]
        )
    )
    missing, currency = (
        draw(st.sampled_from(["", "N/A", "#N/A"])),
        draw(st.sampled_from(["", "", "$"])),
    )
    style = draw(st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y", "%Y%m%d"]))

    def cell(value):
        if isinstance(value, float):
            digits = f"{Decimal(repr(value)):,f}".translate({ord(","): thousands, ord("."): mark})
            return missing if np.isnan(value) else currency + digits
        return value.strftime(style) if isinstance(value, pd.Timestamp) else value

    table = as_long(prices) if draw(st.booleans()) else prices.rename_axis("Date").reset_index()
    rows = draw(st.permutations(table.to_numpy(object).tolist()))
    out = io.StringIO()
    writer = csv.writer(
        out,
        delimiter=separator,
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
    )
    writer.writerows(draw(st.sampled_from([[], [["Closing prices"], []]])))
    writer.writerows([table.columns, *([cell(value) for value in row] for row in rows)])
    return out.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


@settings(max_examples=120)
@given(st.data(), price_tables())
def test_text_forms(tmp_path_factory, data, prices):
    path = write(tmp_path_factory.getbasetemp() / "forms.csv", data.draw(as_text(prices)))
    assert_same(read_prices(path), prices)


@settings(max_examples=40)
@given(price_tables())
def test_the_quick_and_the_careful_parser_agree(tmp_path_factory, prices):
    path, text = tmp_path_factory.getbasetemp() / "parsers.csv", prices.to_csv()
    # An empty line between rows is enough to rule out the quick parser.
    for content in (text, text.replace("\n", "\n\n")):
        assert_same(read_prices(write(path, content)), prices)


@settings(max_examples=20)
@given(price_tables(st.integers(1, 10**9).map(lambda n: n / 100)), st.booleans(), st.booleans())
def test_workbooks_and_parquet(tmp_path_factory, prices, long, excel):
    path = tmp_path_factory.getbasetemp() / "typed.xlsx"
    table = as_long(prices) if long else prices.rename_axis("date").reset_index()
    (table.to_excel if excel else table.to_parquet)(path, index=False)
    assert_same(read_prices(path), prices)


PIECES = [
    "date",
    "ticker",
    "close",
    "Price",
    "AAA",
    "2023-01-13",
    "1/2/23",
    "1.5",
    "-2",
    "7",
    "N/A",
]


@settings(max_examples=300)
@given(
    st.lists(
        st.lists(st.sampled_from([*PIECES, "", "", '"', "Total", "1;2"]), max_size=4), max_size=5
    )
)
def test_any_jumble_is_read_or_refused_plainly(tmp_path_factory, rows):
    path = write(tmp_path_factory.getbasetemp() / "jumble.csv", "\n".join(map(",".join, rows)))
    try:
        with warnings.catch_warnings(action="ignore", category=SsdWarning):
            prices = read_prices(path)
    except DataError as error:
        assert "jumble.csv" in error.message
    else:
        assert set(prices.stack()) <= {1.5, 2, 7}
