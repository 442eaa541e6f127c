"""Sectors, membership, subsets, the rate and holdings."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.data.helpers import (
    DAYS,
    PRICES,
    WIDE,
    market_of,
    read_aloud,
    warnings_of,
    write,
    write_folder,
)
from zipline_ssd import DataError
from zipline_ssd.data.holdings import read_shares

SECTORS = "ticker,sector\nAAA,Energy\nBBB,Technology\n"


@pytest.fixture
def read(tmp_path):
    return lambda **tables: read_aloud(write_folder(tmp_path, **{"prices": WIDE, **tables}))


def pairs(market, day):
    return sorted(map(tuple, market.sectors_on(day).to_numpy()))


def test_sectors_change_and_overlap(read):
    sectors = (
        "Symbol;GICS Sector;From;To\nAAA;Old;;13/01/2023\nAAA;New;13/01/2023;31/12/9999\n"
        "BBB;Old;01/02/2020;present\nBBB;New\n"
    )
    market = read(sectors=sectors).market
    assert pairs(market, DAYS[1]) == [("AAA", "Old"), ("BBB", "New"), ("BBB", "Old")]
    assert pairs(market, DAYS[2]) == [("AAA", "New"), ("BBB", "New"), ("BBB", "Old")]
    assert market.sectors["start"].min() == pd.Timestamp("2020-02-01")


def test_joining_the_index_is_not_joining_a_sector(read):
    reading = read(sectors="Symbol,Sector,Date added\nAAA,A,2023-01-17\nBBB,A,2023-01-17\n")
    assert len(pairs(reading.market, DAYS[0])) == 2
    assert "dates under Date added were not used" in warnings_of(reading)


@pytest.mark.parametrize("spelling", ["BRK.B", "BRK-B", "BRKB", "brk/b", "BRK B"])
def test_spellings_match_across_files(read, spelling):
    market = read(
        prices=PRICES.set_axis(["BRK-B", "0700"], axis=1),
        sectors=f"ticker,sector\n{spelling},A\n700,B\n",
        membership=f'ticker,start\n{spelling},2020-01-01\n="0700",2020-01-01\n',
    ).market
    assert pairs(market, DAYS[0]) == [("0700", "B"), ("BRK-B", "A")]
    assert market.members.all(axis=None)


def test_a_spelling_that_fits_two_tickers_is_an_error(read):
    prices = PRICES.set_axis(["AB.C", "A.BC"], axis=1)
    with pytest.raises(DataError, match=r"ABC could be A\.BC or AB\.C"):
        read(prices=prices, sectors="ticker,sector\nABC,X\n")


def test_na_true_and_total_are_tickers_in_side_tables(read):
    prices = pd.DataFrame({"NA": 1.0, "TRUE": 2.0, "TOTAL": 3.0}, DAYS)
    market = read(prices=prices, sectors="ticker,sector\nNA,A\nTRUE,A\nTOTAL,A\n").market
    assert list(market.sectors["ticker"]) == ["NA", "TOTAL", "TRUE"]


def test_gaps_between_sectors_and_prices_are_reported(read):
    reading = read(sectors="ticker,sector\nAAA,Energy\nBBB,N/A\nYYY,energy\nZZZ,Mining\n")
    assert list(reading.market.subsets.index) == ["Energy"]
    for notice in (
        "merged: energy as Energy",
        "without prices were left out: YYY, ZZZ",
        "without a sector, which subset SSD needs: BBB (first on 2023-01-11)",
        "without a priced stock were left out: Mining",
    ):
        assert notice in warnings_of(reading)


def test_membership_ends_on_the_first_day_out_and_may_resume(read):
    reading = read(
        membership="ticker,start,end\nAAA,,2023-01-12\nAAA,2023-01-14,\nBBB,2023-01-12,\nZZZ,,\n"
    )
    assert list(reading.market.members["AAA"]) == [True, False, False, True]
    assert list(reading.market.members["BBB"]) == [False, True, True, True]
    assert reading.market.source.has_membership
    assert (
        "Members without prices were left out, which may flatter the results: ZZZ"
        in warnings_of(reading)
    )


def test_a_list_of_todays_members_keeps_the_survivorship_warning(read):
    reading = read(membership="ticker\nAAA\n")
    assert reading.market.members.all().to_dict() == {"AAA": True, "BBB": False}
    assert not reading.market.source.has_membership
    assert "survivorship" in warnings_of(reading) and "never members: BBB" in warnings_of(reading)


@pytest.mark.parametrize(
    "subsets",
    [
        "subset,target,upper\nEnergy,0.25,0.5\nTechnology,0.75,\n",
        "Sector,Weight,Max\nenergy,25%,50%\nInformation Technology,75%,N/A\n",
        "subset,target (%),upper (%)\nEnergy,25,50\nTechnology,75,\nTotal,100,\n",
        "subset,target,upper\nEnergy,25,50\nTechnology,75,\n",
    ],
)
def test_targets_and_bounds_become_fractions(read, subsets):
    table = read(sectors=SECTORS, subsets=subsets).market.subsets
    assert list(table.index) == ["Energy", "Technology"]
    np.testing.assert_array_equal(
        table[["target", "lower", "upper"]], [[0.25, np.nan, 0.5], [0.75, np.nan, np.nan]]
    )


def test_cells_formatted_as_percentages_are_not_divided_again(read, tmp_path):
    for name, rows in {
        "subsets": [["subset", "target %"], ["Energy", 0.25]],
        "risk_free": [["date", "rate %"], [DAYS[0], 0.04]],
    }.items():
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active["B2"].number_format = "0.0%"
        book.save(tmp_path / f"{name}.xlsx")
    market = read(sectors=SECTORS).market
    assert (market.subsets.at["Energy", "target"], market.risk_free.iloc[0]) == (0.25, 0.04)


@pytest.mark.parametrize(
    "rates",
    [
        "date,rate\n2023-01-12,0.04\n2023-01-14,0.005\n",
        "date,rate\n2023-01-12,4\n2023-01-14,0.5\n",
        "date,rate\n2023-01-14,0.5%\n2023-01-12,4%\n",
        "observation_date,DGS10\n2023-01-12,4.00\n2023-01-13,.\n2023-01-14,0.50\n",
        "Price,Close,Open\nTicker,^IRX,^IRX\nDate,,\n2023-01-12,4,1\n2023-01-14,0.5,1\n",
    ],
)
def test_the_rate_is_a_fraction_carried_forward_and_never_back(read, rates):
    reading = read(risk_free=rates)
    np.testing.assert_array_equal(reading.market.risk_free, [np.nan, 0.04, 0.04, 0.005])
    assert "no rate before 2023-01-12" in warnings_of(reading)


def test_a_rate_that_could_be_either_needs_its_unit(read, tmp_path):
    with pytest.raises(DataError, match=r'0.5% or 50%.*rate_unit = "percent".*\[risk_free\]'):
        read(risk_free="date,rate\n2023-01-11,0.5\n")
    assert read_aloud(tmp_path, rate_unit="percent").market.risk_free.iloc[0] == 0.005
    assert read_aloud(tmp_path, rate_unit="fraction").market.risk_free.iloc[0] == 0.5


@pytest.mark.parametrize(
    ("rates", "notice"),
    [
        ([4.0, 4.1], "read as a percentage"),
        ([0.03, 0.05] * 5, "moves like a low rate in percent"),
        ([0.0001, 0.0001], "If it is daily"),
        ([0.04, 0.04], "last rate, of 2022-01-04, was carried"),
    ],
)
def test_doubtful_rates_are_reported(read, rates, notice):
    table = pd.DataFrame({"rate": rates}, pd.date_range("2022-01-03", periods=len(rates)))
    assert notice in warnings_of(read(risk_free=table))


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("sectors", "AAA,Energy\n", "no row names the columns ticker and sector"),
        ("sectors", "ticker,sector\n", "gives no ticker a sector"),
        ("sectors", "ticker,sector\nZZZ,A\n", r"none of its tickers \(ZZZ\) has prices"),
        ("sectors", "ticker,sector\n,A\nAAA,A\n", "line 2: the empty cell under ticker"),
        ("membership", "ticker,start,end\nAAA,2023-02-01,2023-01-01\n", "line 2: AAA ends on"),
        ("membership", "ticker,start\nAAA,01/02/2020\n", r"date_order.*\[membership\]"),
        ("membership", "seen,ticker\n2023-01-11,AAA\n", "not clear what the dates under seen"),
        ("membership", "ticker,start\nAAA,2030-01-01\n", "no member has a price"),
        ("subsets", "subset,target\nMining,0.5\n", "line 2: 'Mining'.*Energy, Technology"),
        ("subsets", "subset,target\nEnergy,1.5\n", "line 2: '1.5' under target is not a share"),
        ("subsets", "subset,lower,upper\nEnergy,0.5,0.2\n", "line 2.*above the row's upper"),
        ("subsets", "subset,target\nEnergy,0.5\nEnergy,0.2\n", "line 3.*disagrees with line 2"),
        ("risk_free", "date,rate\n2024-01-01,0.04\n", "no rate on or before 2023-01-17"),
        ("risk_free", "date,1y,2y\n2023-01-01,0.04,0.05\n", "no one column holds a rate"),
        ("index_weights", "ticker,factor\nAAA,-1\n", "line 2.*negative"),
        ("index_weights", "ticker,factor\nAAA,1\nAAA,2\n", "lines 2 and 3 disagree"),
    ],
)
def test_bad_side_tables(read, table, text, message):
    with pytest.raises(DataError, match=rf"{table}\.csv.*{message}"):
        read(**{"sectors": SECTORS, table: text})


def test_two_accounts_of_membership_are_an_error(read):
    with pytest.raises(DataError, match="Remove the minus signs, or this table"):
        read(prices=WIDE.replace("20.25", "-20.25"), membership="ticker\nAAA\n")


@pytest.fixture
def holdings(tmp_path):
    def read(content):
        path = write(tmp_path / "held.csv", content)
        shares, said = read_shares(path, market_of("NA", "BRK.B", "0700"))
        return shares.to_dict(), " ".join(each.text for each in said)

    return read


def test_holdings_are_matched_or_keep_their_spelling(holdings, tmp_path):
    text = "My account\n\nName;Symbol;Quantity\nx;NA;1.200,5\ny;brk-b;3\nz;700;0\nw;Gone.x;4\n"
    assert holdings(text.encode("utf-16"))[0] == {"NA": 1200.5, "BRK.B": 3, "0700": 0, "Gone.x": 4}
    assert holdings("ticker,shares\n")[0] == {}
    write(tmp_path / "ssd.toml", '[holdings]\ndecimal = ","')
    assert holdings("ticker;shares\nNA;1.200\n") == ({"NA": 1200}, "")


@pytest.mark.parametrize(
    ("rows", "notice"),
    [
        ("NA,1000\nna,200", "lots.*NA"),
        ("NA,1200\nTotal,1200", "Total"),
        ('NA,"1,200"', "thousands"),
    ],
)
def test_holdings_warnings(holdings, rows, notice):
    shares, said = holdings(f"ticker,shares\n{rows}\n")
    assert shares == {"NA": 1200}
    assert re.search(notice, said)


@pytest.mark.parametrize("shares", ["-5", "(5)", "many", "", "N/A", "inf", "5%"])
def test_bad_shares_give_the_line(holdings, shares):
    with pytest.raises(DataError, match=r"held\.csv, line 3: .* under shares"):
        holdings(f"ticker,shares\nNA,1\nBRK.B,{shares}\n")
