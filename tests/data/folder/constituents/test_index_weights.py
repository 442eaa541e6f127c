"""Index weights: long tables, a fund's holdings files, and what they stand in for."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests import markets
from tests.data.helpers import DAYS, warnings_of, write, write_folder
from zipline_ssd import DataError
from zipline_ssd.data.folder.assembly import read_folder

STOCKS = pd.DataFrame({"A": [10, 20, 20, 30], "B": [500, 500, 250, 250], "C": [4, 4, 5, 10]}, DAYS)
DATED = (
    "date,ticker,sector,weight\n2023-01-11,A,Telecom,0.25\n2023-01-11,B,Energy,0.75\n"
    "2023-01-13,A,Communication,0.5\n2023-01-13,C,Communication,0.5\n"
)


@pytest.fixture
def read(tmp_path):
    return lambda **tables: read_folder(write_folder(tmp_path, **{"prices": STOCKS} | tables))


def weights(market, day):
    return pytest.approx(market.index_weights_on(day).to_dict())


def kinds(reading):
    return {finding.title for finding in reading.market.source.findings}


def fund_file(day, *holdings):
    rows = [
        f'"{ticker}","{ticker} INC","Energy","Equity","{value:,.2f}","{value / 100:.2f}","7","NYSE"'
        for ticker, value in holdings
    ]
    return "\n".join(
        [
            "A Tracker Fund",
            f'Fund Holdings as of,"{day}"',
            'Inception Date,"Mar 03, 2003"',
            " ",
            "Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Quantity,Exchange",
            *rows,
            '"C","INDEX FUTURE","Cash and/or Derivatives","Futures","0.00","0.00","3","CME"',
            '"USD","USD CASH","Cash and/or Derivatives","Cash","-50.00","-0.50","-50","-"',
            '"OLD","OLD CORP","Energy","Equity","1.00","0.01","1","NO MARKET (E.G. UNLISTED)"',
            " ",
            '"Holdings are subject to change."\n',
        ]
    )


@pytest.mark.parametrize(
    "table",
    [
        "date,ticker,weight\n2023-01-11,A,0.25\n2023-01-11,B,0.75\n",
        "As of;Symbol;Weight (%)\n11 Jan 2023;a;25,0\n11 Jan 2023;b;75,0\n",
        "date,ticker,weight,shares\n2023-01-11,A,25%,1\n2023-01-11,B,75%,1\n",
        "date,ticker,market cap\n2023-01-11,A,1.5B\n2023-01-11,B,4.5B\n",
        "date,ticker,weight,market value\n2023-01-11,A,25,9\n2023-01-11,B,75,1\n",
        "date,ticker,shares,price\n2023-01-11,A,5,20\n2023-01-11,B,3,100\n",
        "date,ticker,factor\n2023-01-11,A,50\n2023-01-11,B,3\n",
        "ticker,shares\nA,50\nB,3\n",
        "date,A,B,C\n2023-01-11,0.25,0.75,\n",
    ],
)
def test_every_unit_gives_the_same_weights_and_index(read, table):
    market = read(index_weights=table).market
    assert weights(market, DAYS[0]) == {"A": 0.25, "B": 0.75}
    assert weights(market, DAYS[1]) == {"A": 0.4, "B": 0.6}
    assert list(market.benchmark) == pytest.approx([100, 125, 87.5, 112.5])


def test_tickers_that_look_like_numbers_or_no_value_survive(read):
    prices = STOCKS.set_axis(["NA", "0700", "TRUE"], axis=1)
    rows = "".join(f"2023-01-11,{ticker},{k}0\n" for ticker, k in zip(prices, "235", strict=True))
    market = read(prices=prices, index_weights=f"date,ticker,weight\n{rows}").market
    assert weights(market, DAYS[0]) == {"NA": 0.2, "0700": 0.3, "TRUE": 0.5}


def test_undated_weights_are_of_the_last_close(read):
    reading = read(index_weights="ticker,weight\nA,2\nB,1\n")
    market = reading.market
    assert market.index_weights_on(DAYS[2]) is None
    assert weights(market, DAYS[3]) == {"A": 2 / 3, "B": 1 / 3}
    assert list(market.benchmark) == pytest.approx([100, 125, 87.5, 112.5])
    assert "hindsight" in warnings_of(reading) and "Index weights with hindsight" in kinds(reading)
    assert "sum to 3, not to 1 or 100" in warnings_of(reading)


def test_two_dates_give_membership_sectors_and_indices(read):
    reading = read(index_weights=DATED)
    market = reading.market
    assert market.members.T.to_numpy().tolist() == [[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]]
    assert list(market.subsets.index) == ["Communication", "Energy"]
    assert list(market.sectors_on(DAYS[1])["ticker"]) == ["A", "B"]
    assert list(market.benchmark) == pytest.approx([100, 125, 87.5, 87.5 * 1.75])
    assert list(market.sector_indices["Communication"]) == pytest.approx([100, 200, 200, 350])
    assert market.source.has_membership and not warnings_of(reading)


def test_other_tables_overrule_it_and_one_date_gives_neither(read, tmp_path):
    market = read(index_weights=DATED.rsplit("\n", 3)[0]).market
    assert market.subsets.empty and market.members.all(axis=None)
    reading = read(index_weights=DATED, membership="ticker,end\nA,\nB,2023-01-12\nC,\n")
    assert weights(reading.market, DAYS[1]) == {"A": 1}
    assert "C" in set(reading.market.sectors_on(DAYS[0])["ticker"])
    assert "before that row's date, which is hindsight: C." in warnings_of(reading)
    assert list(read(sectors="ticker,sector\nA,X\nB,X\nC,X\n").market.subsets.index) == ["X"]


def test_only_built_indices_carry_the_first_weights_backward(read):
    late = DATED.replace("01-13", "01-14").replace("01-11", "01-12")
    reading = read(index_weights=late)
    market = reading.market
    assert market.index_weights_on(DAYS[0]) is None and not market.members.iloc[0].any()
    assert not market.members.at[DAYS[2], "C"] and "C" in market.index_weights_on("2023-01-14")
    assert list(market.benchmark.pct_change()[1:]) == pytest.approx([1 / 7, -0.375, 0.75])
    assert list(market.sector_indices["Communication"]) == pytest.approx([100, 200, 200, 350])
    assert "Before 2023-01-12, the built indices carry" in warnings_of(reading)
    supplied = read(benchmarks=STOCKS.set_axis(["SPY", "XLC", "XLE"], axis=1))
    assert not warnings_of(supplied) and not kinds(supplied)


def test_later_rows_change_nothing_earlier(tmp_path):
    def read(market, name):
        folder = write_folder(tmp_path / name, prices=market.prices)
        rows = market.index_weights.rename_axis(index="date", columns="ticker").stack()
        rows = rows.rename("weight").reset_index()
        sectors = [market.sectors_on(day).assign(date=day) for day in market.index_weights.index]
        rows.merge(pd.concat(sectors)).to_csv(folder / "index_weights.csv", index=False)
        return read_folder(folder).market

    sample = markets.small_market()
    day = sample.sessions[70]
    plain, other = read(sample, "plain"), read(markets.scrambled_after(sample, day), "other")
    for name in ("members", "benchmark", "sector_indices"):
        before, after = getattr(plain, name), getattr(other, name)
        np.testing.assert_allclose(before[:day], after[:day], rtol=1e-12)
        assert not before.equals(after)
    assert np.array_equal(plain.sectors_on(day), other.sectors_on(day))
    assert weights(plain, day) == other.index_weights_on(day).to_dict()
    assert plain.members.equals(sample.members)
    np.testing.assert_allclose(plain.benchmark, sample.benchmark)


def test_a_folder_of_fund_files(read, tmp_path):
    folder = tmp_path / "index_weights"
    write(folder / "x_2030-01-01.csv", fund_file("Jan 11, 2023", ("A", 2500.4), ("B", 7499.6)))
    book = openpyxl.Workbook()
    for row in (
        ["Ticker Symbol:", "FUND"],
        ["Holdings:", "As of 12-Jan-2023"],
        ["Name", "Ticker", "Weight", "Sector", "Shares Held"],
        ["A INC", "A", 59.0, "-", 1],
        ["B INC", "B", 39.0, "-", 1],
        ["US DOLLAR", "-", 1.9, "-", 1],
        ["CONTRA OLD CORP", "123456D", 0.1, "-", 1],
        ["Investing involves risk."],
    ):
        book.active.append(row)
    book.save(folder / "latest.xlsx")
    third = b"ticker,sector,weight\nA,Energy,10\nC,Energy,90\n"
    write(folder / "fund2_20230113.csv.gz", gzip.compress(third))
    reading = read()
    market = reading.market
    assert weights(market, DAYS[0]) == {"A": 0.25004, "B": 0.74996}
    assert weights(market, DAYS[1]) == {"A": 59 / 98, "B": 39 / 98}
    assert weights(market, DAYS[2]) == {"A": 0.1, "C": 0.9}
    assert list(market.sectors_on(DAYS[1])["sector"]) == ["Energy"] * 2
    assert list(market.index_weights) == [*"ABC"] and not warnings_of(reading)
    assert any("left out: US DOLLAR, 123456D, C, USD, OLD." in note.text for note in reading.notes)


@pytest.mark.parametrize(
    ("name", "day", "message"),
    [
        ("b.csv", "lately", r"b\.csv: it has no date"),
        ("b.csv", "01/12/2023", r"b\.csv: its date could be day first.*date_order"),
        ("b.csv", "11-Jan-23", r"b\.csv: it and a\.csv both give 2023-01-11, and differ"),
        ("b_2023_01_12.csv", "01/12/2023", None),
        ("b 12 January 2023.csv", "lately", None),
    ],
)
def test_each_file_needs_one_clear_date(read, tmp_path, name, day, message):
    write(tmp_path / "index_weights/a.csv", fund_file("Jan 11, 2023", ("A", 10_000)))
    write(tmp_path / "index_weights" / name, fund_file(day, ("B", 10_000)))
    if message is None:
        assert list(read().market.index_weights.index) == list(DAYS[:2])
        return
    with pytest.raises(DataError, match=message):
        read()


@pytest.mark.parametrize("date", ["", "2023-01-11,"])
def test_shares_of_a_stock_without_prices_are_named(read, date):
    reading = read(index_weights=f"{date and 'date,'}ticker,shares\n{date}A,1\n{date}Z,1\n")
    assert weights(reading.market, DAYS[0]) == {"A": 1}
    assert "without prices were left out: Z." in warnings_of(reading)


def test_a_funds_lines_of_one_ticker_are_added_up(read):
    reading = read(index_weights=fund_file("2023-01-11", ("A", 1000), ("B", 6000), ("A", 3000)))
    assert weights(reading.market, DAYS[0]) == {"A": 0.4, "B": 0.6}
    assert "added up: A" in warnings_of(reading)


@pytest.mark.parametrize("share", [4, 6])
def test_the_unpriced_share_is_told_and_warned_of_above_5_percent(read, share):
    reading = read(
        index_weights=f"date,ticker,weight\n2023-01-11,A,{100 - share}\n2023-01-11,Z,{share}\n"
    )
    (note,) = (
        note for note in reading.notes if f"{share}.0% of the index has no price" in note.text
    )
    assert note.warning == (share > 5) == ("Index weight without prices" in kinds(reading))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("date,ticker,weight\n2023-01-11,A,1\n2023-01-11,A,2\n", "disagree about A on 2023-01-11"),
        ("when,ticker,weight\n2023-01-11,A,1\n2023-01-12,A,1\n", "dates under when.*name that"),
        ("date,ticker,weight\n2023-01-11,Z,1\n", r"its tickers \(Z\) has prices.* for A, B, C"),
        ("date,ticker,weight\n2023-01-11,,1\n", "line 2: the empty cell under ticker"),
        ("date,ticker,weight\n2023-01-11,A,0\n2023-01-11,B,\n", "gives no stock more than 0"),
        ("ticker,size\nA,1\n", "no row names the columns ticker and weight"),
    ],
)
def test_bad_tables(read, table, message):
    with pytest.raises(DataError, match=message):
        read(index_weights=table)


def test_a_real_funds_history(shared_data):
    market = read_folder(shared_data / "funds").market
    assert len(market.subsets) == 11 and not market.source.built_indices
    days = market.sessions[market.sessions.year == 2023]
    returns = market.prices.pct_change(fill_method=None).shift(-1).fillna(0)
    earned = [(market.index_weights_on(day) * returns.loc[day]).sum() for day in days[:60]]
    misses = earned - market.benchmark.pct_change().shift(-1)[days[:60]]
    assert misses.std() * np.sqrt(252) < 0.01


@pytest.mark.parametrize(
    ("name", "day", "apple"),
    [
        ("ivv_holdings_2024-12-06.csv", "2024-12-06", 0.0715),
        ("spy_holdings_2026-04-10.xlsx", "2026-04-10", 0.0655),
    ],
)
def test_real_holdings_files(read, tmp_path, shared_data, name, day, apple):
    write(
        tmp_path / "index_weights" / f"fund{name[name.index('.') :]}",
        (shared_data / "replies" / name).read_bytes(),
    )
    table = read(prices=STOCKS.set_axis(["AAPL", "BRK-B", "C"], axis=1)).market.index_weights
    assert table.at[day, "AAPL"] == pytest.approx(apple, abs=3e-4) and table.at[day, "BRK-B"] > 0.01
    assert table.shape == (1, 503)


@pytest.mark.parametrize(
    "table",
    [
        "date,A,B,Cash\n2023-01-11,24,72,4\n",
        "Fund Ticker,Holding Ticker,Weight,Date\nX,A,25,2023-01-11\nX,B,75,2023-01-11\n",
        "gvkey,co_tic,weight,date\n1,A,25,2023-01-11\n2,B,75,2023-01-11\n",
    ],
)
def test_only_the_stocks_tickers_are_taken(read, table):
    assert read(index_weights=table).market.index_weights.to_dict("list") == {
        "A": [0.25],
        "B": [0.75],
    }


def test_dates_that_run_across_are_named_as_the_cause(read):
    with pytest.raises(DataError, match="dates run across"):
        read(index_weights="ticker,2023-01-11,2023-01-13\nA,25,50\nB,75,50\n")


def test_several_whole_indices_in_one_table_are_refused_but_parts_of_one_are_not(read):
    table = "index,ticker,weight\nBig,A,{0}\nBig,B,{0}\nSmall,C,{0}\nSmall,D,{0}\n"
    with pytest.raises(DataError, match="several indices, under index: Big, Small"):
        read(index_weights=table.format(50))
    assert read(index_weights=table.format(25)).market.index_weights.shape == (1, 4)
