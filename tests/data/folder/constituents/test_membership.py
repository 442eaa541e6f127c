"""The forms of the membership table, and the share of members that have prices."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import DAYS, warnings_of, write, write_folder
from zipline_ssd import DataError
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.data.checks import findings_between
from zipline_ssd.data.folder.assembly import read_folder
from zipline_ssd.data.folder.summary import short_report

STOCKS = pd.DataFrame({"STAY": 1.0, "GO": 2.0, "NEW": 3.0}, DAYS)
MEMBERS = {"STAY": [1, 1, 1, 1], "GO": [1, 1, 0, 0], "NEW": [0, 1, 1, 1]}


@pytest.fixture
def read(tmp_path):
    return lambda **tables: read_folder(write_folder(tmp_path, **{"prices": STOCKS} | tables))


@pytest.mark.parametrize(
    "table",
    [
        "ticker,start,end\nSTAY,,\nGO,,2023-01-13\nNEW,2023-01-12,\n",
        "ticker,start,ending\nSTAY,,2023-01-17\nGO,,2023-01-12\nNEW,2023-01-12,2023-01-17\n",
        "tic,MbrStartDt,MbrEndDt\nSTAY,,\nGO,19990104,20230112\nNEW,20230112,\n",
        'date,tickers\n2023-01-01,"STAY,GO"\n2023-01-12,"GO, NEW, STAY"\n2023-01-13,"NEW,STAY"\n',
        "date,members\n2023-01-13,NEW STAY\n2023-01-12,GO NEW STAY\n2023-01-01,STAY GO\n",
        "date;tickers\n2023-01-01;['STAY', 'GO']\n2023-01-12;['GO', 'NEW', 'STAY']\n"
        "2023-01-13;['NEW', 'STAY']\n",
        "date,ticker\n2023-01-11,STAY\n2023-01-11,GO\n2023-01-12,STAY\n2023-01-12,GO\n"
        "2023-01-12,NEW\n2023-01-13,STAY\n2023-01-13,NEW\n",
        STOCKS.assign(**MEMBERS)
        .rename_axis(index="date", columns="ticker")
        .stack()
        .rename("in_index")
        .to_csv(),
        STOCKS.assign(**MEMBERS).to_csv(),
        STOCKS.assign(**MEMBERS).replace(0, np.nan).assign(Remarks="seen").to_csv(),
        STOCKS.assign(**MEMBERS, SID=0).astype(bool).to_csv(index_label="date"),
        "date,action,ticker\n2024-06-28,current,STAY\n2024-06-28,current,NEW\n"
        "2023-01-13,removed,GO\n2023-01-12,added,NEW\n",
        "date,ticker,what\n2020-01-02,STAY,Add\n2023-01-12,NEW,Add\n2023-01-13,GO,Delete\n",
        "date,action,ticker\n2023-01-11,historical,STAY\n2023-01-11,historical,GO\n"
        "2023-01-12,added,NEW\n2023-01-13,current,STAY\n2023-01-13,current,NEW\n",
    ],
)
def test_every_form_gives_the_same_members(read, table):
    reading = read(membership=table)
    assert reading.market.members.to_dict("list") == MEMBERS
    assert reading.market.source.has_membership and "survivorship" not in warnings_of(reading)


def test_a_folder_of_dated_lists(read, tmp_path):
    for day, names in {"11": "STAY GO", "12": "STAY GO NEW", "13": "STAY NEW"}.items():
        write(tmp_path / f"membership/2023-01-{day}.csv", "\n".join(["ticker", *names.split()]))
    assert read().market.members.to_dict("list") == MEMBERS


@pytest.mark.parametrize(("name", "day", "sessions"), [("end", "in", 3), ("ending", "out", 2)])
def test_an_option_says_whether_the_end_is_a_day_in(read, tmp_path, name, day, sessions):
    write(tmp_path / "ssd.toml", f'[membership]\nend_day = "{day}"\n')
    members = read(membership=f"ticker,{name}\nSTAY,\nGO,2023-01-13\n").market.members
    assert members["GO"].sum() == sessions


@pytest.mark.parametrize(
    ("table", "sessions"),
    [
        ("Symbol,Date added,Founded\nSTAY,1990-01-02,1901\nNEW,2023-01-12,2001\n", 3),
        ("ticker,start,end\nSTAY,1990-01-02,2024-01-31\nNEW,2023-01-12,2024-01-31\n", 3),
        ('date,tickers\n2020-01-02,"STAY,GO"\n2023-01-12,"STAY,GO,NEW"\n', 3),
        ("date,ticker\n2024-01-31,STAY\n2024-01-31,NEW\n", 4),
        (
            'Holdings as of,"Jan 31, 2024"\nTicker,Name,Asset Class,Weight\nSTAY,S,Equity,60\n'
            "NEW,N,Equity,39\nGO,A FUTURE,Futures,0\n-,US DOLLAR,Cash,1\n",
            4,
        ),
    ],
)
def test_a_list_that_nobody_leaves_keeps_the_survivorship_warning(read, table, sessions):
    reading = read(membership=table)
    assert reading.market.members["NEW"].sum() == sessions
    assert not reading.market.source.has_membership and "survivorship" in warnings_of(reading)
    assert "without prices" not in warnings_of(reading)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("date,ticker\n2020-01-02,STAY\n2021-01-04,GO\n2022-01-03,NEW\n", "share too few stocks"),
        ("date,action,ticker\n2020-01-02,added,GO\n2021-01-04,merged,GO\n", "line 3: 'merged'"),
        ("date,ticker,big\n2020-01-02,STAY,1\n2020-01-02,GO,0\n", "not clear what big marks"),
        ("date,STAY,GO\n2020-01-02,1,0.5\n", "line 2: '0.5' under GO should be 1"),
        ("date,added,removed\n2020-01-02,NEW,GO\n", "lists changes to the index, but not its"),
        ("ticker,2020-01-31,2020-02-28\nSTAY,1,1\nGO,1,0\n", "its dates run across"),
    ],
)
def test_what_could_mean_two_things_is_refused(read, table, message):
    with pytest.raises(DataError, match=message):
        read(membership=table)


@pytest.mark.parametrize(
    "tables",
    [
        {"membership": "ticker,start,end,announced\nSTAY,,,2020-01-02\n"},
        {"membership": "date,ticker,announced\n2023-01-11,STAY,2020-01-02\n"},
        {"sectors": "ticker,sector,start,end,announced\nSTAY,X,,,2020-01-02\n"},
        {"index_weights": "ticker,weight,announced\nSTAY,1,2020-01-02\n"},
    ],
)
def test_no_column_of_dates_is_ignored_in_silence(read, tables):
    assert "The dates under announced were not used" in warnings_of(read(**tables))


def test_sectors_listed_by_date_change_on_it(read):
    rows = "2023-01-12,GO,X\n2023-01-12,STAY,X\n2023-01-13,GO,Y\n2023-01-13,NEW,Y\n"
    market = read(sectors=f"date,ticker,sector\n{rows}").market
    for day, sector in ((DAYS[0], "X"), (DAYS[2], "Y")):
        assert sorted(map(tuple, market.sectors_on(day).to_numpy())) == [
            ("GO", sector),
            ("NEW", "Y"),
            ("STAY", "X"),
        ]


def test_the_share_of_members_with_prices_by_year(read):
    days = sessions_between("XNYS", pd.Timestamp("2021-01-01"), pd.Timestamp("2023-12-31"))
    prices = pd.DataFrame({"A": 1.0, "B": np.where(days.year > 2021, 1.0, np.nan)}, days)
    stays = "ticker,end\nA,\nB,\nGONE,2023-01-01\nALSO,2022-01-01\nLONG_AGO,2001-01-01\n"
    reading = read(prices=prices, membership=stays)
    assert dict(reading.market.source.priced_members) == {2021: 1 / 4, 2022: 2 / 3, 2023: 1}
    assert "flatter the results: GONE, ALSO." in warnings_of(reading)
    assert "25.0% in 2021, 66.7% in 2022, 100.0% in 2023" in " ".join(short_report(reading))
    later = findings_between(reading.market, pd.Timestamp("2022-06-01"), days[-1])
    assert [each.tickers for each in later if each.code == "members-left-out"] == [("GONE",)]
    prices["B"] = np.where(days.dayofyear == 40, np.nan, 1.0)
    assert read(prices=prices, membership="ticker\nA\nB\n").market.source.priced_members == ()
