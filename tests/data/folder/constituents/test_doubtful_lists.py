"""Lists in which a number, a ticker or a sign is not what it seems."""

import pandas as pd
import pytest

from tests.data.helpers import DAYS, read_aloud, warnings_of, write_folder
from zipline_ssd import DataError

FUND = "Ticker,Name,Weight,Exchange\n"


@pytest.fixture
def read(tmp_path):
    def read(tickers="A B C D", symbols=None, **tables):
        prices = pd.DataFrame(10.0, DAYS, tickers.split())
        return read_aloud(write_folder(tmp_path, **{"prices": prices} | tables), symbols=symbols)

    return read


def weights(reading):
    return pytest.approx(reading.market.index_weights_on(DAYS[-1]).to_dict())


def listing(numbers):
    return "ticker,weight\n" + "".join(map("{},{}\n".format, "ABCD", numbers.split()))


@pytest.mark.parametrize(
    "table",
    [
        *map(listing, [".4 .3 .2 99", "40 30 25 999", "40 30 28 99", "60 35 9999 9999"]),
        "date,A,B,C,D\n2023-01-11,.4,.3,.2,.1\n2023-01-12,.4,.3,.2,99\n",
    ],
)
def test_a_placeholder_is_refused_even_on_the_only_date(read, table):
    with pytest.raises(DataError, match=r"99 for [CD]"):
        read(index_weights=table)


@pytest.mark.parametrize("numbers", ["2 2 2 1", "33 33 33 1", "90 5 3 2", "5e9 3e9 1e9 1e9"])
def test_proportions_are_no_placeholders(read, numbers):
    given = pd.Series(map(float, numbers.split()), [*"ABCD"])
    assert weights(read(index_weights=listing(numbers))) == (given / given.sum()).to_dict()


@pytest.mark.parametrize(
    ("priced", "exchange"), [("A.MC B.PA C.PA", "Euronext Paris"), ("A B C", "NYSE")]
)
def test_a_stock_does_not_get_the_prices_of_its_namesake_abroad(read, priced, exchange):
    a, b, c = priced.split()
    fund = f"{FUND}A,ONE,50,London Stock Exchange\nB,TWO,30,{exchange}\nC,THREE,20,{exchange}\n"
    reading = read(priced, index_weights=fund)
    assert weights(reading) == {b: 0.6, c: 0.4}
    assert f'"A" = "{a}"' in warnings_of(reading)
    assert weights(read(priced, {"A": a}, index_weights=fund)) == {a: 0.5, b: 0.3, c: 0.2}


def test_unmarked_prices_may_be_of_any_country(read):
    fund = f"{FUND}A,ONE,50,London Stock Exchange\nB,TWO,30,Xetra\nC,THREE,20,NYSE\n"
    assert weights(read(index_weights=fund)) == {"A": 0.5, "B": 0.3, "C": 0.2}


def test_companies_whose_names_share_a_word_are_not_added_up(read):
    fund = "Ticker,Name,Weight\nA,ACME & CO,50\nA,ACME KGAA,20\nB,OTHER,30\n"
    with pytest.raises(DataError, match="share a ticker"):
        read(index_weights=fund)
    reading = read(symbols={"A (ACME & CO)": "A"}, index_weights=fund)
    assert weights(reading) == {"A": 0.625, "B": 0.375}


@pytest.mark.parametrize(
    ("written", "priced"),
    [("D05", "D05.SI"), ("ABI BB", "ABI.BR"), ("sh.600001", "600001.SS"), ("247540", "247540.KQ")],
)
def test_listings_of_further_exchanges_match(read, written, priced):
    reading = read(priced, index_weights=f"ticker,weight\n{written},1\n")
    assert weights(reading) == {priced: 1}


def test_cash_is_left_out_without_a_ticker_and_under_a_foreign_class(read):
    fund = "company,ticker,sector,weight\nOne,A,IT,98\nDollars,B,Cash oder Derivate,1\nBills,,,1\n"
    assert weights(read(index_weights=fund)) == {"A": 1}


def test_a_stray_minus_is_no_history_of_the_members(read):
    prices = pd.DataFrame({"A": [10, -10, 10, 10], "B": 20, "C": 30}, DAYS)
    assert not read(prices=prices).market.source.has_membership
    lists = "date,A,B,C\n2023-01-11,.5,.3,.2\n2023-01-13,.5,.5,\n"
    members = read(prices=prices, index_weights=lists).market.members
    assert members["C"].tolist() == [True, True, False, False]
    assert members["A"].tolist() == [True, False, True, True]


@pytest.mark.parametrize(("start", "levels"), [("", ["assumption"]), ("2020-01-01", [])])
def test_undated_sectors_are_an_assumption(read, start, levels):
    found = read("A", sectors=f"ticker,sector,start\nA,Energy,{start}\n").market.source.findings
    assert [each.level for each in found if each.code == "undated-sectors"] == levels


def test_a_log_of_changes_in_unknown_words_is_not_read_as_lists(read, tmp_path):
    log = "Datum,Aktion,Code\n2023-01-11,rein,A\n2023-01-11,rein,B\n"
    log += "2023-01-13,raus,B\n2023-01-13,rein,C\n"
    with pytest.raises(DataError, match=r"rein and raus under Aktion.*action = false"):
        read(membership=log)
    changes = log.replace("rein", "added").replace("raus", "removed")
    assert read(membership=changes).market.members.iloc[-1].tolist() == [True, False, True, False]
    (tmp_path / "ssd.toml").write_text("[membership.columns]\naction = false")
    assert read(membership=log).market.members.iloc[-1].tolist() == [False, True, True, False]


def test_one_paste_names_both_the_start_and_the_end(read, tmp_path):
    stays = "Code,Von,Bis\nA,2020-01-01,2024-01-01\nB,2020-01-01,2023-01-13\n"
    with pytest.raises(DataError) as refusal:
        read("A B", membership=stays)
    (tmp_path / "ssd.toml").write_text(str(refusal.value).partition("\n")[2])
    assert read("A B", membership=stays).market.members.sum().tolist() == [4, 2]


def test_market_values_serve_where_a_weight_is_only_bounded(read):
    fund = "Ticker,% of funds,Market value\nA,60.00%,60000\nB,40.00%,39999\nC,<0.01%,1\n"
    assert weights(read(index_weights=fund)) == {"A": 0.6, "B": 0.39999, "C": 0.00001}


def test_leading_zeros_and_an_exchange_tell_numbers_apart(read):
    fund = "ticker,weight,where\n000660,60,Korea\n000001,40,深圳证券交易所\n"
    reading = read("000660.KS 0660.HK 000001.SS 000001.SZ", index_weights=fund)
    assert weights(reading) == {"000660.KS": 0.6, "000001.SZ": 0.4}


@pytest.mark.parametrize(
    "table",
    [
        {"membership": "ticker,start\nA,2020-01-01\nB,2123-01-12\n"},
        {"index_weights": "date,ticker,weight\n2023-01-11,A,1\n2123-01-12,A,1\n"},
    ],
)
def test_a_date_in_the_next_century_is_pointed_out(read, table):
    assert "from 2123-01-12 lie years ahead" in warnings_of(read(**table))


def test_scores_hold_from_the_date_in_their_title(read):
    market = read(signal="As of 2023-01-13\nticker,score\nA,1\nB,2\n").market
    assert [len(market.signal_on(day)) for day in DAYS] == [0, 0, 2, 2]


def test_a_list_of_isins_alone_is_refused_with_a_remedy_that_works(read, tmp_path):
    table = "date,isin,weight\n2023-01-11,US0000000018,60\n2023-01-11,US0000000026,40\n"
    with pytest.raises(DataError, match=r'"US0000000018" = "TICKER" under \[symbols\]'):
        read(index_weights=table)
    (tmp_path / "ssd.toml").write_text('[symbols]\n"US0000000018" = "A"\n"US0000000026" = "B"\n')
    assert weights(read(index_weights=table)) == {"A": 0.6, "B": 0.4}


def test_columns_that_are_not_read_do_not_decide_the_notation(read):
    table = "ticker;weight;price;shares\nA;62.5;10,25;1.200.300\nB;37.5;20,75;4.500.600\n"
    assert weights(read("A B", index_weights=table)) == {"A": 0.625, "B": 0.375}
    table = "date;ticker;shares;price;x\n2023-01-11;A;1.000;1,5;0.5\n2023-01-11;B;5;100,0;0.5\n"
    assert weights(read("A B", index_weights=table)) == {"A": 0.75, "B": 0.25}
    with pytest.raises(DataError, match="'02/01/2023' under start could be day first"):
        read("A", membership="ticker,start,end,date\nA,02/01/2023,,01/17/2023\n")


def test_a_weight_that_lost_its_percent_sign_is_refused(read):
    with pytest.raises(DataError, match="line 3: 30 for B cannot be a weight"):
        read(index_weights=listing("40% 30 20% 10%"))
