"""Headers in any language, read by their values; and refusals whose lines work when pasted."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tests.data.helpers import DAYS, PRICES, as_long, assert_same, warnings_of, write, write_folder
from zipline_ssd import DataError, SsdWarning, read_prices
from zipline_ssd.cli.folders import check
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.data.folder.assembly import read_folder

STOCKS = pd.DataFrame({"AAA": 10.0, "BBB": 20.0, "CCC": 30.0, "DDD": 40.0}, DAYS)
SESSIONS = sessions_between("XNYS", pd.Timestamp("2023-02-01"), pd.Timestamp("2023-06-30"))


@pytest.fixture
def read(tmp_path):
    def read(toml="", **tables):
        write(tmp_path / "ssd.toml", toml)
        return read_folder(write_folder(tmp_path, **{"prices": STOCKS} | tables))

    return read


def lines_of(read, **tables):
    """What the refusal of ``tables`` says to paste."""
    with pytest.raises(DataError) as refusal:
        read(**tables)
    return str(refusal.value).partition("\n")[2] + "\n"


def line_in(text):
    """The first line that a sentence says to put in ssd.toml, under its section."""
    line, section = re.search(r"Put (.+?)(?: or .+?)? under (\[\S+\])", text).groups()
    return f"{section}\n{line}\n"


def codes(reading):
    return {note.code for note in reading.notes if note.warning}


def last_weights(reading):
    return pytest.approx(reading.market.index_weights.iloc[-1].to_dict())


def bars(seed=0, level=50):
    """A stock whose days open near the close before."""
    rng, days = np.random.default_rng(seed), len(SESSIONS)
    path = level * np.exp(rng.normal(0, [0.004, 0.015], (days, 2)).cumsum()).reshape(days, 2)
    table = pd.DataFrame(path, SESSIONS, ["open", "close"])
    table["high"] = path.max(axis=1) * (1 + rng.uniform(0, 0.01, days))
    table["low"] = path.min(axis=1) * (1 - rng.uniform(0, 0.01, days))
    return table.round(2).assign(volume=rng.integers(10**5, 10**7, days))


HEADERS = {
    "Data Abertura Fechamento Máxima Mínima Quantidade": "utf-8",
    "DATA PREABE PREULT PREMAX PREMIN QUATOT": "ascii",
    "Tag Erster Letzter Hoch Tief Stücke": "cp1252",
    "日付 始値 終値 高値 安値 出来高": "cp932",
    "日期 开盘 收盘 最高 最低 成交量": "gbk",
    "날짜 시가 종가 고가 저가 거래량": "cp949",
}


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [1, 0, 4, 3, 2]])
def test_the_close_is_known_by_its_values(tmp_path, header, order):
    date, *names = header.split()
    table = bars().set_axis(names, axis=1).iloc[::-1, order]
    write(tmp_path / "prices/AAA.csv", table.to_csv(index_label=date).encode(HEADERS[header]))
    reading = read_folder(tmp_path)
    assert list(reading.market.prices["AAA"]) == list(bars()["close"])
    assert list(reading.market.volumes["AAA"]) == list(bars()["volume"])
    assert "guessed-column" not in codes(reading)


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("tickers", [["AAA", "BBB"], ["000001", "600000"]])
def test_a_long_table_is_known_by_its_values(tmp_path, by_date, tickers):
    stocks = {ticker: bars(k).assign(name=f"公司{k}") for k, ticker in enumerate(tickers)}
    table = pd.concat(stocks, names=["代码", "日期"]).set_axis([*"开收高低量名"], axis=1)
    table = table.sort_index(level=int(by_date))
    prices = read_prices(write(tmp_path / "prices.csv", table.to_csv()))
    assert prices.to_dict("list") == {t: list(own["close"]) for t, own in stocks.items()}


def test_an_adjusted_close_is_known_by_its_values(tmp_path):
    table = bars()
    table["adjusted"] = (table["close"] * np.where(np.arange(len(table)) < 20, 0.97, 1)).round(2)
    text = table.set_axis([*"始終高安出調"], axis=1).to_csv(index_label="日付")
    assert list(read_prices(write(tmp_path / "A.csv", text))["A"]) == list(table["adjusted"])


@pytest.mark.parametrize("days", [5, 25, 100])
@pytest.mark.parametrize("names", ["Energy Utilities Banks Mining Retail", "AA BB CC DD EE"])
def test_series_that_start_together_stay_a_column_each(tmp_path, days, names):
    for seed in range(10):
        moves = np.random.default_rng(seed).normal(0, 0.01, (days, 6))
        levels = 100 * np.exp((moves[:, 1:] + moves[:, :1]).cumsum(axis=0))
        table = pd.DataFrame(levels.round(2), SESSIONS[:days], names.upper().split())
        text = table.set_axis(names.split(), axis=1).to_csv(index_label="date")
        assert_same(read_prices(write(tmp_path / "prices.csv", text)), table)


EVENTS = {
    "a dividend": np.where(np.arange(len(SESSIONS)) < 70, 1.01, 1),
    "a split": np.where(np.arange(len(SESSIONS)) < 8, 2, 1),
    "a reverse split": np.where(np.arange(len(SESSIONS)) < 8, 0.1, 1),
}


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("form", ["two ranges", "two closes", "one close is named"])
def test_a_raw_close_is_never_preferred_to_its_adjusted_form(tmp_path, event, form):
    adjusted = bars().drop(columns="volume")
    both = pd.concat([adjusted.mul(EVENTS[event], axis=0).round(3), adjusted], axis=1)
    table = {
        "two ranges": both.set_axis([*"始終高安甲乙丙丁"], axis=1),
        "two closes": both["close"].set_axis(["Fechamento", "Ajustado"], axis=1),
        "one close is named": both["close"].set_axis(["Schlusskurs", "Bereinigt"], axis=1),
    }[form]
    with warnings.catch_warnings(action="ignore" if form == "two closes" else "error"):
        prices = read_prices(write(tmp_path / "A.csv", table.to_csv()))
    assert prices.to_dict("list") == {"A": list(adjusted["close"])}


def test_tickers_that_are_also_fields_are_not_dropped_in_silence(tmp_path):
    path = write(tmp_path / "mine.csv", PRICES.set_axis(["LOW", "PX"], axis=1).to_csv())
    with pytest.warns(SsdWarning, match="without LOW") as warned:
        read_prices(path)
    write(tmp_path / "ssd.toml", line_in(str(warned[0].message)))
    assert list(read_prices(path)) == ["LOW", "PX"]


def test_a_programs_largest_number_is_no_price(read):
    with pytest.raises(DataError, match=r"line 2: .* under BBB is not a finite"):
        read(prices=PRICES.replace(20.25, 3.4e38))


@pytest.mark.parametrize(
    "names",
    [
        "始値 終値 高値 安値 Dividend Split",
        "始値 終値 高値 安値 配当 分割",
        "Kurs Dividende Split",
        "終値 配当 分割",
    ],
)
def test_pasted_lines_lead_to_the_splits_and_dividends_beside_a_foreign_close(tmp_path, names):
    day, true = np.arange(len(SESSIONS)), bars()["close"]
    raw = (
        bars()
        .drop(columns="volume")
        .div(np.where(day < 30, 1, 2) * np.where(day < 60, 1, 1.05), axis=0)
    )
    table = raw.assign(paid=(day == 60) * 0.05 * raw["close"], split=1 + (day == 30))
    table = table if names.count(" ") > 2 else table[["close", "paid", "split"]]
    path, toml = write(tmp_path / "A.csv", table.set_axis(names.split(), axis=1).to_csv()), ""
    for _ in range(3):
        with warnings.catch_warnings(record=True, action="always") as warned:
            try:
                prices, said = read_prices(path), [str(each.message) for each in warned]
            except DataError as refusal:
                said = [str(refusal)]
        toml += "".join(line_in(text) for text in said if ".columns]" in text)
        write(tmp_path / "ssd.toml", toml)
    np.testing.assert_allclose(prices["A"] * 2.1, true)


@pytest.mark.parametrize("name", ["終値", "Schlusskurs"])
@pytest.mark.parametrize(("level", "days"), [(10, 30), (1000, 6)])
def test_a_high_and_a_low_at_a_steady_distance_are_no_adjusted_closes(tmp_path, name, level, days):
    close = pd.Series(level + np.arange(days) * 3.0, SESSIONS[:days])
    table = pd.DataFrame({name: close, "始値": close - 2.5, "高値": close + 4, "安値": close - 4})
    with warnings.catch_warnings(action="ignore"):
        prices = read_prices(write(tmp_path / "A.csv", table.to_csv()))
    assert prices.to_dict("list") == {"A": list(close)}


def test_wide_prices_that_are_stated_to_be_raw_are_warned_of(read):
    assert "read as losses" in warnings_of(read("adjusted = false"))
    assert "read as losses" not in warnings_of(read())


def test_a_bid_is_no_adjusted_close(tmp_path):
    table = bars(level=8)[["close"]]
    table["Geld"] = table["close"] - np.random.default_rng(0).integers(1, 4, len(table)) / 100
    assert list(read_prices(write(tmp_path / "A.csv", table.to_csv()))["A"]) == list(table["close"])


@pytest.mark.parametrize("names", ["o c h l v", "ouv clot haut bas vol", "Fechamento Quantidade"])
def test_a_column_of_volumes_shows_that_a_short_table_is_not_wide(tmp_path, names):
    table = bars().head(18)[["close", "volume"] if "Q" in names else list(bars())]
    path = write(tmp_path / "A.csv", table.set_axis(names.split(), axis=1).to_csv())
    with pytest.warns(SsdWarning, match="The close was taken from") as warned:
        assert read_prices(path).to_dict("list") == {"A": list(table["close"])}
    write(tmp_path / "ssd.toml", line_in(str(warned[0].message)))
    assert read_prices(path).to_dict("list") == {"A": list(table["close"])}


@pytest.mark.parametrize(
    "foot",
    [
        "数据来源:通达信",
        "合计,4052,63.1",
        "Source:,A vendor\nDownloaded,2023-12-01 10:00",
        "2023 Example Data Inc. All rights reserved.",
        "Disclaimer\nIt is given as it is, with no warranty, express, implied, or other.",
    ],
)
def test_words_below_the_last_date_are_a_remark(read, foot):
    reading = read(prices=PRICES.to_csv(index_label="date") + foot + "\n")
    assert_same(reading.market.prices, PRICES)
    assert "footer" in codes(reading)


@pytest.mark.parametrize(
    "form",
    ["112/%m/%d", "112年%m月%d日", "R5.%m.%d", "令和5年%m月%d日", "%Y/%m/%d(水)", "%Y년 %m월 %d일"],
)
def test_dates_of_taiwan_japan_and_korea(read, form):
    assert_same(read(prices=PRICES.set_axis(DAYS.strftime(form))).market.prices, PRICES)


def test_the_plan_shows_what_the_values_settled_in_the_words_that_overrule_it(read):
    prices = PRICES.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
    notes = read(prices=prices, risk_free="date,rate\n2023-01-03,0.04\n").notes
    said = " ".join(note.text for note in notes)
    for line in ('date_order = "dmy"', 'decimal = ","', 'rate_unit = "fraction"'):
        assert line in said


def test_an_open_and_a_close_that_the_values_do_not_tell_apart(tmp_path):
    table = bars()
    table["open"] = (table["close"] * np.random.default_rng(1).normal(1, 0.05, len(table))).round(2)
    table["high"], table["low"] = table.iloc[:, :2].max(axis=1), table.iloc[:, :2].min(axis=1)
    path = write(tmp_path / "A.csv", table.set_axis([*"开收高低量"], axis=1).to_csv())
    write(tmp_path / "ssd.toml", lines_of(lambda: read_prices(path)))
    assert list(read_prices(path)["A"]) == list(table["close"])


def test_a_guess_is_warned_of_with_the_line_that_confirms_it(read):
    text = as_long(PRICES).set_axis(["Tag", "Kürzel", "Kurs"], axis=1).to_csv(index=False)
    guessed = read(prices=text)
    confirmed = read(line_in(warnings_of(guessed)), prices=text)
    assert "guessed-column" in codes(guessed) - codes(confirmed)
    assert_same(guessed.market.prices, PRICES)
    assert_same(confirmed.market.prices, PRICES)


@pytest.mark.parametrize(
    "table",
    [
        "銘柄コード,銘柄名,構成比率,日付\nAAA,甲,25,2023/01/11\nBBB,乙,75,2023/01/11\n",
        "基準日,2023年1月11日\nNo,コード,比率,株数\n1,AAA,0.25,7\n2,BBB,0.75,9\n,合計,1,16\n",
        "Stand: 11. Januar 2023\nName;Kürzel;Anteil;Kurs\nA AG;AAA;25,0;9,5\nB SE;BBB;75,0;3,1\n",
        "Carteira de 11 de janeiro de 2023\nAção;Código;Part.\nAlfa;AAA;25,00\nBeta;BBB;75,00\n"
        "Soma;;100,00\n",
        "Dia 11/01/23\nCódigo;Ação;Tipo;Qtde.;Part.\nAAA;A;ON;1.000.000;25,000\nBBB;B;PN;7;75,000\n"
        "Quantidade Total;;;1.000.007;100,000\nRedutor;;;17.047,29\n",
        "日期,代码,权重\n20230110,AAA,50\n20230110,BBB,50\n20230111,AAA,25\n20230111,BBB,75\n",
        "date,ticker,weight,factor\n2023-01-11,AAA,25,0.9\n2023-01-11,BBB,75,0.5\n",
        "date,ticker,of fund value,shares\n2023-01-11,AAA,25%,1\n2023-01-11,BBB,75%,1\n",
        "date,id,Kürzel,weight\n2023-01-11,X1,AAA,25\n2023-01-11,X2,BBB,75\n",
        "date,ticker,weight\n2023-01-11,AAA,25\n2023-01-11,BBB,75\n2023-01-11,CCC,-0.01\n",
        "date,ticker,Type,Asset Class,weight\n2023-01-11,AAA,Share,Equity,25\n"
        "2023-01-11,AAA,SWAP,Equity,-\n2023-01-11,BBB,Share,Equity,75\n2023-01-11,BBB,,Bond,2\n",
    ],
)
def test_weights_are_known_by_their_values(read, table):
    reading = read(index_weights=table)
    assert last_weights(reading) == {"AAA": 0.25, "BBB": 0.75}
    assert reading.market.index_weights.index[-1] == DAYS[0]


def test_a_column_that_could_change_the_weights_is_named_until_the_user_chooses(read):
    table = "date,ticker,weight,factor\n2023-01-11,AAA,25,6\n2023-01-11,BBB,75,1\n"
    assert "without factor" in warnings_of(reading := read(index_weights=table))
    assert "unused-column" not in codes(read(line_in(warnings_of(reading)), index_weights=table))
    overruled = read("[index_weights.columns]\nfactor = 4", index_weights=table)
    assert last_weights(overruled) == {"AAA": 0.75, "BBB": 0.25}


def test_part_of_an_index_is_warned_of_even_beside_market_values(read):
    table = "date,ticker,weight,market value\n2023-01-11,AAA,10,1000\n2023-01-11,BBB,30,3000\n"
    assert "sum to 40 on 2023-01-11" in warnings_of(read(index_weights=table))


def test_the_lines_for_a_column_of_counted_days_work(read):
    table = "Tag,AAA\n44937,5\n44938,6\n"
    assert list(read(lines_of(read, prices=table), prices=table).market.sessions) == list(DAYS[:2])


def test_undated_market_values_are_of_the_last_close_whatever_is_beside_them(read):
    market = read(index_weights="ticker,market value,shares\nAAA,100,10\nBBB,300,1\n").market
    assert market.index_weights_on(DAYS[2]) is None
    assert market.index_weights_on(DAYS[3]).to_dict() == {"AAA": 0.25, "BBB": 0.75}


FUND = "As of,2023-01-11\nTicker,Name,Weight,{}\nAAA,Alpha,50,{}\nAAA,Other,30,{}\nBBB,B,20,{}\n"


@pytest.mark.parametrize(
    ("listing", "other"), [("AAA.DE", "AAA.DE"), ("AAA.L", "AAA (OTHER)"), ("CCC", "AAA (OTHER)")]
)
@pytest.mark.parametrize("places", ["Exchange NYSE Xetra NYSE", "Land US Deutschland US"])
def test_two_companies_under_one_ticker_stay_two(read, listing, other, places):
    prices = STOCKS.rename(columns={"CCC": listing})
    reading = read(prices=prices, index_weights=FUND.format(*places.split()))
    assert last_weights(reading) == {"AAA": 0.5, other: 0.3, "BBB": 0.2}


def test_two_companies_stay_two_in_sectors_and_membership(read):
    table = "Ticker,Sector,Exchange\nAAA,Energy,NASDAQ\nAAA,Utilities,Xetra\n"
    prices = STOCKS.rename(columns={"CCC": "AAA.DE"})
    market = read(prices=prices, sectors=table, membership=table).market
    assert market.sectors.set_index("ticker")["sector"].to_dict() == {
        "AAA": "Energy",
        "AAA.DE": "Utilities",
    }
    assert list(prices.columns[market.members.all()]) == ["AAA", "AAA.DE"]


def test_two_companies_that_nothing_places_are_asked_about(read):
    table = FUND.format("Note", *"---")
    reading = read(lines_of(read, index_weights=table), index_weights=table)
    assert last_weights(reading) == {"AAA": 0.5, "AAA (OTHER)": 0.3, "BBB": 0.2}


@pytest.mark.parametrize(
    "table",
    [
        "ticker,size,rank\nAAA,3,n\nBBB,9,y\n",
        "AAA,3\nBBB,9\n",
        "ticker,old,new\nAAA,25,40\nBBB,75,60\n",
        "ticker,weight (%),weight (EUR)\nAAA,25,40\nBBB,75,60\n",
        "Kürzel,Partner,Anteil\nAAA,CCC,25\nBBB,DDD,75\n",
        "ticker,factor,shares\nAAA,2,8\nBBB,3,9\n",
        "index,ticker,weight\nBig,AAA,25\nBig,BBB,75\nSmall,CCC,50\nSmall,DDD,50\n",
        "Liste,ticker,weight\nBig,AAA,25\nBig,BBB,75\nSmall,CCC,50\nSmall,DDD,50\n",
        "when,ticker,value\n2023-01-11,AAA,1\n2023-01-11,BBB,3\n2023-01-12,AAA,1\n2023-01-12,BBB,3\n"
        "2023-01-10,AAA,1\n",
    ],
)
def test_the_lines_of_a_refusal_of_weights_work(read, table):
    # They are pasted after a section of the same name.
    toml = '[index_weights]\ndecimal = "."\n[index_weights.columns]\n'
    market = read(toml + lines_of(read, index_weights=table), index_weights=table).market
    assert market.index_weights_on(DAYS[-1]).to_dict() == pytest.approx({"AAA": 0.25, "BBB": 0.75})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("11,AAA,25 11,BBB,75 12,AAA,999 12,BBB,75", "line 4: 999 for AAA on 2023-01-12"),
        ("11,AAA,.25 11,BBB,.75 12,AAA,99 12,BBB,.99 13,AAA,1", "line 4: 99 for AAA"),
        ("11,AAA,25 11,BBB,73 11,CCC,9999.99", "line 4: 9999.99 for CCC"),
        ("11,AAA,35 11,BBB,75 11,CCC,-10", "line 4: -10 for CCC .* negative"),
    ],
)
def test_a_weight_that_cannot_be_true_is_refused(read, rows, message):
    table = "date,ticker,weight\n" + "".join(f"2023-01-{row}\n" for row in rows.split())
    with pytest.raises(DataError, match=message):
        read(index_weights=table)
    wide = pd.DataFrame(row.split(",") for row in table.split()[1:]).pivot(index=0, columns=1)
    with pytest.raises(DataError, match=message.partition(": ")[2]):
        read(index_weights=wide[2])


@pytest.mark.parametrize(
    "row", [",0224-01-01", "3023-01-12,", "9999-12-31,", "1023-01-12,", ",3023-01-12"]
)
def test_a_slip_in_a_year_is_no_open_end(read, row):
    with pytest.raises(DataError, match=r"line 3: .* Correct the year"):
        read(membership=f"ticker,start,end\nAAA,0001-01-01,9999-12-31\nBBB,{row}\n")


@pytest.mark.parametrize(
    "table",
    [
        "Firma,Kürzel,Gruppe\nA AG,AAA,Energy\nB SE,BBB,Energy\nC AG,CCC,Utilities\n",
        "名称,代码,行业\n甲,AAA,能源\n乙,BBB,能源\n丙,CCC,银行\n",
        "ticker,industry,sector\nAAA,Oil,X\nBBB,Gas,X\nCCC,Gas,Y\n",
    ],
)
def test_sectors_are_known_by_their_values(read, table):
    sectors = read(sectors=table).market.sectors
    assert list(sectors["ticker"]) == ["AAA", "BBB", "CCC"]
    assert list(sectors["sector"].factorize()[0]) == [0, 0, 1]


def test_two_ways_to_group_the_stocks_are_asked_about(read):
    table = "コード,業種,市場\nAAA,鉱業,一部\nBBB,鉱業,二部\nCCC,銀行,二部\n"
    reading = read(lines_of(read, sectors=table), sectors=table)
    assert list(reading.market.sectors["sector"]) == ["鉱業", "鉱業", "銀行"]


def test_sectors_that_reach_back_before_their_date_are_hindsight(read):
    table = "date,ticker,sector\n2023-01-{0},AAA,X\n2023-01-17,AAA,Y\n"
    assert "sectors-with-hindsight" in codes(read(sectors=table.format(12)))
    assert "sectors-with-hindsight" not in codes(read(sectors=table.format(11)))


@pytest.mark.parametrize(
    "table",
    [
        "Saída,Código,Entrada\n,AAA,43832\n44939,BBB,43832\n",
        "Kürzel;Aufnahme;Austritt\nAAA;02.01.2020;\nBBB;02.01.2020;13.01.2023\n",
        "日期,代码\n20230111,AAA\n20230111,BBB\n20230112,AAA\n20230112,BBB\n20230113,AAA\n"
        "20230113,CCC\n",
    ],
)
def test_members_are_known_by_their_values(read, table):
    members = read(membership=table).market.members
    assert members["AAA"].all() and list(members["BBB"]) == [True, True, False, False]


@pytest.mark.parametrize(
    ("table", "sessions"),
    [
        ("Kürzel,seit\nAAA,2020-01-02\nBBB,2023-01-13\n", 2),
        ("date,ticker,big\n2023-01-11,AAA,1\n2023-01-11,BBB,0\n", 0),
    ],
)
def test_the_lines_of_a_refusal_of_members_work(read, table, sessions):
    members = read(lines_of(read, membership=table), membership=table).market.members
    assert members["AAA"].all() and members["BBB"].sum() == sessions


def test_bonds_under_a_shares_ticker(read):
    rows = "date,ticker,kind,close\n2023-01-11,AAA,share,10\n2023-01-11,AAA,bond,990\n"
    assert read(lines_of(read, prices=rows), prices=rows).market.prices.iloc[0].tolist() == [10]
    reading = read(prices=(rows := rows + "2023-01-11,BBB,share,20\n"))
    assert reading.market.prices.iloc[0].tolist() == [10, 20]
    assert "guessed-column" in codes(reading) - codes(
        read(line_in(warnings_of(reading)), prices=rows)
    )


def test_a_vendors_entry_says_which_rows_are_shares(read):
    rows = "SYMBOL,SERIES,DATE1,PREV_CLOSE,CLOSE\nA,EQ,11-Jan-2023,9,10\nB,N4,11-Jan-2023,98,99\n"
    assert list(read(prices=rows).market.prices) == ["A"]
    assert list(read('[prices.rows]\nSERIES = "N4"', prices=rows).market.prices) == ["B"]


def test_every_table_takes_headers_and_positions(read):
    toml = """
        [prices.columns]
        date = "b"
        ticker = 3
        price = "close 2"
        volume = 6
        [benchmarks.columns]
        close = 3
        [sectors.columns]
        sector = "industry"
        [membership.columns]
        start = 3
        end = false
        [subsets.columns]
        subset = 1
        target = "Ziel"
        [risk_free.columns]
        date = 2
        rate = "lang"
        [signal.columns]
        score = "neu"
    """
    market = read(
        toml,
        prices="date,b,c,close,close 2,n\n2020-01-02,2023-01-11,AAA,1,2,7\n"
        "2020-01-02,2023-01-12,AAA,1,3,8\n",
        benchmarks="date,close,x\n2023-01-11,1,5\n2023-01-12,1,6\n",
        sectors="ticker,sector,industry\nAAA,X,Oil\n",
        membership="ticker,end,da\nAAA,2021-01-04,2023-01-12\n",
        subsets="Gruppe,target,Ziel\nOil,0.5,1\n",
        risk_free="date,am,rate,lang\n2030-01-02,2023-01-11,0.01,0.02\n",
        signal="date,ticker,score,neu\n2023-01-11,AAA,1,2\n",
    ).market
    assert list(market.prices["AAA"]) == [2, 3] and list(market.volumes["AAA"]) == [7, 8]
    assert list(market.benchmark) == [5, 6] and list(market.members["AAA"]) == [False, True]
    assert market.subsets["target"].to_dict() == {"Oil": 1}
    assert list(market.risk_free) == [0.02] * 2 and market.signal.iat[0, 0] == 2


def test_a_stated_column_of_dates_is_not_replaced_by_another(read):
    with pytest.raises(DataError, match="column 2 holds no dates"):
        read("[prices.columns]\ndate = 2")


def test_a_stated_layout_overrules_the_names(tmp_path):
    path = write(tmp_path / "p.csv", (prices := PRICES.assign(PRICE=1.0)).to_csv())
    with pytest.warns(SsdWarning) as warned:
        read_prices(path)
    write(tmp_path / "ssd.toml", line_in(str(warned[0].message)))
    assert_same(read_prices(path), prices)


def test_in_a_folder_a_stated_header_is_for_the_files_that_have_it(tmp_path):
    for name, header in {"A": "Kurs", "B": "Kurs", "C": "close"}.items():
        write(tmp_path / f"{name}.csv", f"date,{header}\n2023-01-11,{ord(name)}\n")
    with pytest.raises(DataError) as refusal:
        read_prices(tmp_path)
    write(tmp_path / "ssd.toml", line_in(str(refusal.value)))
    with warnings.catch_warnings(record=True, action="always") as warned:
        assert read_prices(tmp_path).iloc[0].to_dict() == {"A": 65, "B": 66, "C": 67}
    assert [str(each.message)[:5] for each in warned] == ["C.csv"]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('weight = "Wieght"', r'no column is named Wieght.* 2 "weight"'),
        ("weight = 3", "no column is number 3"),
        ("weight = 0", "a position from 1"),
        ("wieght = 2", "Did you mean weight"),
        ("weight = 1", "both"),
    ],
)
def test_a_mistaken_statement_is_refused(read, toml, message):
    with pytest.raises(DataError, match=message):
        read(f"[index_weights.columns]\nticker = 1\n{toml}", index_weights="ticker,weight\nAAA,1\n")


def test_check_prints_the_plan_once_for_files_that_share_it(tmp_path):
    for name in "AB":
        write(tmp_path / f"prices/{name}.csv", bars().set_axis([*"开收高低量"], axis=1).to_csv())
    text = CliRunner().invoke(check, [str(tmp_path)], env={"COLUMNS": "200"}).output
    assert text.count('Columns, by their values: date = 1, close = "收", volume = "量".') == 1
    assert "Files: A.csv, B.csv." in text and "Columns not used: 开, 高, 低." in text


@pytest.mark.parametrize(
    "values", [("1.5T", "500B"), ("$1.5 trillion", "$500 bn"), ("3億", "10000万"), ("3 Mio.", "1M")]
)
def test_market_values_may_be_abbreviated(read, values):
    table = "date,ticker,market cap\n2023-01-11,AAA,{}\n2023-01-11,BBB,{}\n".format(*values)
    assert last_weights(read(index_weights=table)) == {"AAA": 0.75, "BBB": 0.25}


@pytest.mark.parametrize(
    "tables",
    [
        {"prices": "Tag;ID;Kurs\n11.01.23;A;10,5\n13.01.23;A;9\n11.01.23;B;2\n13.01.23;B;3\n"},
        {"prices": "date,PERMNO,PRC,RET\n01/12/2023,7,10,0\n01/13/2023,7,5.5,0.1\n"},
        {"risk_free": ",Mkt-RF,RF\n20221230,0.7,0.08\n20230106,-2,0.08\n"},
        {"index_weights": "Tag;Kürzel;Anteil\n13.01.23;AAA;25,0\n13.01.23;BBB;75,0\n"},
    ],
)
def test_a_printed_plan_can_be_pasted_and_leaves_no_guess(read, tables):
    first, toml = read(**tables), ""
    for note in first.notes:
        if note.text.startswith(("Columns, ", "Read with")):
            lines = re.findall(r'\w+ = (?:"[^"]*"|\d+)', note.text)
            toml += "\n".join([f"[{note.table}{'.columns' * (note.text[0] == 'C')}]", *lines, ""])
    second = read(toml, **tables)
    assert "as you state" in " ".join(note.text for note in second.notes)
    assert codes(second) <= codes(first) - {"guessed-column"}
    for name in {"prices", *tables}:
        assert getattr(second.market, name).equals(getattr(first.market, name))


def test_a_t_that_may_be_for_thousands_is_refused(read):
    table = "date;ticker;market cap\n2023-01-11;AAA;3 Mio. €\n2023-01-11;BBB;{}\n".format
    with pytest.raises(DataError, match=r"line 3: '1000 T€' .* thousands or trillions"):
        read(index_weights=table("1000 T€"))
    assert last_weights(read(index_weights=table("1000 Tsd."))) == {"AAA": 0.75, "BBB": 0.25}


@pytest.mark.parametrize("written", ["R05.01.12", "令和5年1月12日", "112/01/12"])
def test_a_title_may_be_dated_in_an_era(read, written):
    reading = read(index_weights=f"基準日 {written}\nticker,weight\nAAA,60\nBBB,40\n")
    assert list(reading.market.index_weights.index) == [DAYS[1]]


def test_a_title_whose_year_could_come_first_is_a_guess_with_a_remedy(read):
    table = "基準日 23/01/12\nticker,weight\nAAA,60\nBBB,40\n"
    assert 'or date_order = "ymd" under [index_weights]' in warnings_of(read(index_weights=table))
    reading = read('[index_weights]\ndate_order = "ymd"', index_weights=table)
    assert list(reading.market.index_weights.index) == [DAYS[1]]
    assert "date_order" not in warnings_of(reading)


def test_no_column_is_its_own_change(tmp_path):
    leaping = [0.0001, 1.0001, 0.0001, 1.0001, 2000.0]
    prices = pd.DataFrame({"AAA": leaping, "BBB": 0.5}, SESSIONS[:5])
    assert_same(read_prices(write(tmp_path / "closes.csv", prices.to_csv())), prices)
