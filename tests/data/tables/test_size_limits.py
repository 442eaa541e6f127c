import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import PRICES, WIDE, write
from zipline_ssd import DataError, read_prices
from zipline_ssd.data.tables import size_limits


def wide(tickers):
    return "date" + "".join(f",T{k}" for k in range(tickers)) + "\n2023-01-11" + ",1.5" * tickers


def test_twenty_thousand_tickers_for_sixty_years_are_within_the_limits(tmp_path):
    text = wide(20_000) + "\n1963-01-11" + ",2.5" * 20_000
    prices = read_prices(write(tmp_path / "p.csv", text))
    assert prices.shape == (2, 20_000)
    assert list(prices.mean(axis=1)) == [2.5, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (wide(size_limits.MAX_TICKERS + 1), "50,001 tickers is past the limit of 50,000"),
        (WIDE.replace("2023-01-11", "1903-01-11"), "limit of 100 years"),
        (
            "date,ticker,close\n1930-01-02,T0,1\n"
            + "".join(f"2023-01-11,T{k},1\n" for k in range(30_000)),
            r"prices \(days x tickers\) is past the limit",
        ),
    ],
    ids=["tickers", "years", "prices"],
)
def test_past_a_limit(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_prices(write(tmp_path / "p.csv", text))


def test_workbook_is_refused_before_it_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 30_000_000)
    with pytest.raises(DataError, match="30,000,000 bytes, unpacked from this workbook"):
        read_prices(tmp_path / "p.xlsx")


@pytest.mark.parametrize(
    ("limit", "writer", "message"),
    [
        ("MAX_FILE_BYTES", "to_csv", "bytes"),
        ("MAX_CELLS", "to_csv", "cells"),
        ("MAX_WORKBOOK_CELLS", "to_excel", "cells in a sheet"),
        ("MAX_CELLS", "to_parquet", "cells"),
    ],
)
def test_each_format_enforces_its_limit(tmp_path, monkeypatch, limit, writer, message):
    getattr(PRICES, writer)(tmp_path / "p.xlsx")
    monkeypatch.setattr(size_limits, limit, 10)
    with pytest.raises(DataError, match=f"{message} is past the limit of 10"):
        read_prices(tmp_path / "p.xlsx")


def test_small_parquet_file_is_judged_by_its_unpacked_size(tmp_path, monkeypatch):
    path = tmp_path / "p.parquet"
    pd.DataFrame({"close": np.ones(100_000)}).to_parquet(path, use_dictionary=False)
    monkeypatch.setattr(size_limits, "MAX_FILE_BYTES", 2 * path.stat().st_size)
    with pytest.raises(DataError, match="bytes, unpacked, is past"):
        read_prices(path)
