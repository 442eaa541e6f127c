import pandas as pd

from tests.data.helpers import write
from zipline_ssd.data.tables.context import ReadContext
from zipline_ssd.data.tables.detection import open_table
from zipline_ssd.data.tables.options import Options


def opened(path):
    return open_table(ReadContext("membership", path, Options(), []), ["ticker"])


def test_a_title_that_says_stock_is_not_the_header(tmp_path):
    text = (
        'Some Fund\nHoldings as of,"Mar 01, 2023"\nStock,"-"\n\xa0\n'
        "Ticker,Name,Kind,Weight\nAAA,A Inc,Stock,60\nBBB,B Inc,Stock,40\n\xa0\n"
        '"Read the prospectus.\nThen read it again."\nAll rights reserved\n'
    )
    table = opened(write(tmp_path / "fund.csv", text))
    assert list(table.texts(0)) == ["AAA", "BBB"]
    assert table.titles == [["Some Fund"], ["Holdings as of", "Mar 01, 2023"], ["Stock", "-"]]
    (warning,) = [note.text for note in table.origin.notes if note.warning]
    assert "Line 9" in warning
    assert "line 11" in warning


def test_a_workbook_with_its_own_ticker_above_the_header(tmp_path):
    rows = [["Ticker Symbol:", "FUND"], [], ["Name", "Ticker"], ["A Inc", "AAA"], ["No advice."]]
    pd.DataFrame(rows).to_excel(tmp_path / "fund.xlsx", header=False, index=False)
    table = opened(tmp_path / "fund.xlsx")
    assert list(table.texts(1)) == ["AAA"]
    assert table.titles == [["Ticker Symbol:", "FUND"]]


def test_columns_may_be_asked_for_as_numbers(tmp_path):
    path = write(tmp_path / "list.csv", "A title\nticker,weight\n0700,0.25\nNA,0.75\n")
    origin = ReadContext("index_weights", path, Options(), [])
    table = open_table(origin, ["ticker"], numbers=["weight"])
    assert table.texts(0).to_dict() == {3: "0700", 4: "NA"}
    assert list(table.body[1]) == [0.25, 0.75]


def test_a_row_of_data_that_says_stock_is_not_the_header(tmp_path):
    table = opened(write(tmp_path / "list.csv", ",ticker,kind\n0,AAA,Stock\n1,ID,Stock\n"))
    assert list(table.texts(1)) == ["AAA", "ID"]
