"""Brokers' exports, with invented accounts. Each holds 30 AAA and 7.5 BRK-B."""

import csv
import io
import re
from dataclasses import replace

import pandas as pd
import pytest

from tests.data.helpers import PRICES, market_of, write
from zipline_ssd import DataError
from zipline_ssd.data.holdings import read_shares
from zipline_ssd.safe_writing import write_csv

HELD = {"AAA": 30, "BRK-B": 7.5}

MARKET = market_of("AAA", "BRK-B", "CASH", "SUM")


def read(holdings, market=MARKET):
    shares, said = read_shares(holdings, market)
    return shares.to_dict(), "\n".join(each.text for each in said)


@pytest.fixture
def export(tmp_path):
    return lambda text: read(write(tmp_path / "export.csv", text))


# What each must tell, and the file.
EXPORTS = {
    r"CORE\*\* 1,310\.00, Pending activity -45\.00.*--cash": """\
Account Number,Symbol,Description,Quantity,Last Price,Current Value,Ex-Date,Type
X1,CORE**,HELD IN CASH,,,$1310.00,,Cash,
X1,AAA,A INC,30,$10.00,$300.00,03/01/2023,Cash,
X1,BRKB,B INC,7.5,$20.00,$150.00,04/03/2023,Margin,
X1,Pending activity,,,-$45.00,,,,

"For your information only, and no statement."
""",
    r"(?s)Investments 80\.00.*not stocks.*AAA 06/16.*Totals.*Several accounts.*added up: AAA": """\
"Positions for All-Accounts as of 04:10 PM ET, 03/01/2023"

"Individual ...111"
"Symbol","Description","Quantity","Market Value","Rating","Security Type"
"AAA","A INC","10","$100.00","Buy","Equity"
"AAA 06/16/2023 12.00 C","CALL A INC","-1","-$20.00","--","Option"
"Cash & Cash Investments","--","--","$80.00","--","Cash and Money Market"
"Account Total","--","--","$160.00","--","--"

"IRA"
"Symbol","Description","Quantity","Market Value","Rating","Security Type"
"AAA","A INC","20","$200.00","Buy","Equity"
"BRK/B","B INC","7.5","$150.00","Sell","Equity"
"Account Total","--","--","$350.00","--","--"
""",
    r"(?s)left out: line 8.*ABCXX 55\.10.*TREASURY NOTE.*one portfolio: 11, 22": """\
Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
11,A INC,AAA,30,10,300,
11,FEDERAL FUND,ABCXX,55.1,1,55.1,

22,B INC,BRK B,7.5,20,150,
22,TREASURY NOTE 4.5%,null,1000,99.5,995,

Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
11,2023-01-11,Buy,A INC,AAA,30,10,-300,
""",
    r"(?s)CASH 64\.20.*Put.*Lots that another row sums were left out: AAA": """\
Account Summary
Account,Net Account Value,Total Gain $
Brokerage -1,514.20,3

Symbol,Security type(s),Sort by,
,All,Symbol,
Symbol,Last Price $,Quantity,Price Paid $,Value $
AAA,10,30,9,300
  01/11/2023,10,18,9,180
  01/12/2023,10,12,9,120
BRK.B,20,7.5,19,150
AAA Jun 16 '23 $9 Put,0.1,1,0.2,10
CASH,,,,64.20,
TOTAL,,,412,514.20,
Generated at Mar 1 2023 04:10 PM ET
""",
    r"(?s)Ending Cash 91\.50.*not stocks.*Lots that": """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 1, 2023"
Cash Report,Header,Currency Summary,Currency,Total
Cash Report,Data,Ending Cash,Base Currency Summary,91.5
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Open,Quantity,Value
Open Positions,Data,Summary,Stocks,AAA,-,30,300
Open Positions,Data,Lot,Stocks,AAA,2023-01-11,30,300
Open Positions,Data,Summary,Stocks,BRK B,-,7.5,150
Open Positions,Total,,Stocks,,,,450
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Open,Quantity,Value
Open Positions,Data,Summary,Equity and Index Options,AAA 16JUN23 12 C,-,-2,-40
Open Dividend Accruals,Header,Asset Category,Symbol,Ex Date,Quantity,Gross Rate
Open Dividend Accruals,Data,Stocks,AAA,2023-02-20,18,0.2
""",
    r"(?s)USD 12\.00.*not stocks.*ESH3.*Lots that": """\
AssetClass,Symbol,Quantity,Side,PositionValue,LevelOfDetail
STK,AAA,30,Long,300,SUMMARY
STK,AAA,15,Long,150,LOT
STK,AAA,15,Long,150,LOT
STK,BRK B,7.5,Long,150,LOT
FUT,ESH3,-1,Short,-9,SUMMARY
CASH,USD,12,Long,12,SUMMARY
""",
    r"Bank Sweep 33\.00": """\
"COB Date","Symbol","Security Description","Account #","Quantity","Value ($)"
"3/1/2023","AAA !","A INC" ,"1-A","30","300.00"
"3/1/2023","BRKB","B INC" ,"1-A","7.5","150.00"
"3/1/2023","--","Bank Sweep" ,"1-A","33","33.00"
""",
    r"Lots that another row sums were left out: AAA, BRK-B": """\
Symbol,Acquired,Quantity,Cost
AAA,Various,30,270
AAA,2023-01-11,10,90
AAA,2023-01-12,20,180
BRK-B,,7.5,140
BRK-B,2023-01-11,7.5,140
""",
    r"Lots that another row sums were left out: AAA\.": """\
Symbol,Name,Quantity
AAA,A Inc,30
,,10
,,20
BRK-B,B Inc,7.5
""",
    r"(?s)not stocks.*second table lists again were counted once: AAA": """\
Equities
Symbol,Qty,Mark
AAA,+30,10
BRK/B,+7.5,20
Options
Symbol,Exp,Strike,Type,Qty
AAA,16 JUN 23,12,CALL,+2
Tax lots
Symbol,Open Date,Qty
AAA,2023-01-11,10
AAA,2023-01-12,20
""",
    r"added up: AAA": """\
Symbol,Trade Date,Purchase Price,Quantity,Commission
AAA,20230111,9,15,1
AAA,20230112,9,5,1
AAA,20230113,9,10,1
BRK-B,20230113,19,7.5,1
""",
    r"(?s)sums were left out: AAA\..*one portfolio": """\
Account,Symbol,Quantity
One,AAA,20
Two,AAA,10
All Accounts,AAA,30
Two,BRK-B,7.5
""",
    r"(?s)US DOLLAR 9\.00.*remarks.*'EQUITIES'.*line 6": """\
Asset Class,Description,Ticker,Quantity
,,EQUITIES,
Equity,BUY MORE INC,AAA,30
Equity,B INC,BRK-B,7.5
Cash & Money Market Funds,US DOLLAR,,9
P,This order is yet to settle.
""",
    r"Totals.*'Summe'": "Name;Symbol;Stück\nA;AAA.US;30\nB;BRK-B.US;7,5\nSumme;;37,5\n",
}


@pytest.mark.parametrize("told", EXPORTS, ids=range(len(EXPORTS)))
def test_each_position_is_counted_once_and_the_rest_is_named(export, told):
    shares, said = export(EXPORTS[told])
    assert shares == HELD
    assert re.search(told, said), said


@pytest.mark.parametrize("number", [1, 3, 4])
def test_an_export_saved_as_a_workbook(tmp_path, number):
    rows = list(csv.reader(io.StringIO(list(EXPORTS.values())[number])))
    pd.DataFrame(rows).to_excel(tmp_path / "export.xlsx", header=False, index=False)
    assert read(tmp_path / "export.xlsx")[0] == HELD


def test_parquet(tmp_path):
    pd.Series(HELD, name="shares").rename_axis("ticker").to_frame().to_parquet(tmp_path / "h.pq")
    assert read(tmp_path / "h.pq") == (HELD, "")


def test_companies_named_like_cash_and_totals_are_kept(export):
    text = "ticker,name,shares\nCASH,Bank,3\nSUM,Gravel,4\nWHOLE,Total Market Fund,5\n"
    assert export(text) == ({"CASH": 3, "SUM": 4, "WHOLE": 5}, "")


def test_isins_are_kept_and_tickers_asked_for(export):
    shares, said = export("Product,Symbool/ISIN,Aantal\nA INC,US0000000018,4\n")
    assert shares == {"US0000000018": 4}
    assert "Give tickers" in said


@pytest.mark.parametrize(
    "text",
    [
        "Date,Action,Symbol,Quantity\n01/11/2023,Buy,AAA,40\n01/12/2023,Sell,AAA,10\n",
        "Activity Date,Instrument,Trans Code,Quantity\n1/11/2023,AAA,CDIV,\n",
        "Run,Action,Symbol,Quantity\n01/11/2023,YOU BOUGHT A INC,AAA,40\n",
        "Action,Time,Ticker,No. of shares\nMarket sell,2023-01-11 15:00:00,AAA,4\n",
        "When,What,Symbol,Qty\n2023-01-11,Kauf,AAA,40\n2023-01-12,Verkauf,AAA,10\n",
        "Symbol,Operation,Qty\nAAA,buy,40\nAAA,sell,10\n",
        "Date,Description,Symbol,Qty\n1/11/2023,Bought 4 AAA @ 9,AAA,4\n1/11/2023,WIRE,,\n",
        "Symbol,B/S,Qty\nAAA,B,40\nAAA,S,10\n",
        "Symbol,Quantity,Opened,Closed,Proceeds\nAAA,10,2023-01-11,2023-01-12,99\n",
        "Datum,ISIN,Aantal\n11-01-2023,US0000000018,40\n12-01-2023,US0000000018,-10\n",
        "Trades,Header,Symbol,Quantity,T. Price\nTrades,Data,AAA,10,9\n",
    ],
)
def test_transactions_are_refused_by_name(export, text):
    with pytest.raises(DataError, match="line 1: it is a list of transactions"):
        export(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ticker,shares,cost\nAAA,30,9\nAAA,10,9\nAAA,20,9\n", "line 2: .*a lot, or the sum"),
        ("ticker,shares\nAAA,30\nsymbol,qty,cost\nAAA,4,9\n", "line 4: this table has 4 shares"),
        ("ticker,shares,lot\nAAA,30,Total\nAAA,10,1\n", "line 2: .*a total that its rows miss"),
        ("ticker,shares,currency\n,30,USD\n", "line 2: the empty cell under ticker"),
        ("ticker,shares,side\nAAA,30,Short\n", "line 2: 'Short' under side"),
        ("ticker,shares,Long/Short\nAAA,30,L\nSUM,2,S\n", "line 3: 'S' under Long/Short"),
        ("ticker,shares,Position\nAAA,30,Short\n", "line 2: 'Short' under Position"),
        ("ticker,shares,Type\nAAA,30,S\nSUM,2,Short\n", "line 3: 'Short' under Type"),
        ("ticker,shares\nAAA,30\n,4\n", "line 3: the empty cell under ticker"),
        ("ticker,name,shares\nAAA,A Inc,30\nZZZ,Z Inc,--\n", "line 3: '--' under shares"),
        ("ticker,shares\nAAA,1,200\n", "line 2: the row has 3 fields"),
        ("Naam,Stuks,,Waarde\nA INC,4,USD,40\n", "seems to be 'Naam, Stuks, Waarde'"),
    ],
)
def test_what_is_unclear_is_refused(export, text, message):
    with pytest.raises(DataError, match=message):
        export(text)


def test_positions_on_several_dates_are_not_added_unless_they_are_lots(export):
    text = "date,ticker,shares\n2023-01-11,AAA,10\n2023-01-12,AAA,20\n"
    with pytest.raises(DataError, match=r"several dates.*rename the column date to acquired"):
        export(text)
    assert export(text.replace("date", "acquired"))[0] == {"AAA": 30}


def test_rows_with_trade_dates_alone_are_not_taken_for_lots(export):
    text = "Trade Date,Symbol,Quantity,Price\n2023-01-11,AAA,10,9\n2023-01-12,AAA,20,9\n"
    with pytest.raises(DataError, match=r"list of transactions.*rename Trade Date to acquired"):
        export(text)
    assert export(text.replace("Trade Date", "acquired"))[0] == {"AAA": 30}


@pytest.mark.parametrize(
    "text",
    [
        "Trade Date,Symbol,Quantity\n2023-01-11,AAA,30\n2023-01-11,BRK-B,7.5\n",
        "date,ticker,shares,value\n2023-01-11,AAA,30,300\n2023-01-12,BRK-B,7.5,150\n",
        "Date,Symbol,Quantity,Price\n2023-01-11,AAA,30,9\n2023-01-11,BRK-B,7.5,9\n",
        "Wann,Symbol,Stück\n11.01.2023,AAA,30\n13.01.2023,BRK-B,7.5\n",
    ],
)
def test_rows_that_may_be_trades_do_not_pass_in_silence(export, text):
    shares, said = export(text)
    assert shares == HELD
    assert "as trades are" in said
    assert export("acquired" + text[text.index(",") :]) == (HELD, "")


def test_one_date_is_the_date_of_the_positions(export):
    assert export("Date,Symbol,Quantity\n2023-01-11,AAA,30\n2023-01-11,BRK-B,7.5\n") == (HELD, "")


@pytest.mark.parametrize(
    "text",
    [
        "ticker,shares,price,value,shares_before,shares_after\nAAA,3,9,27,30,33\n",
        "Symbol,Quantity,Status\nAAA,3,Filled\n",
        "Symbol,Quantity,Order Type,Limit Price\nAAA,3,LMT,9\n",
    ],
)
def test_orders_are_refused(export, text):
    with pytest.raises(DataError, match=r"or orders, not of positions.*--save-holdings"):
        export(text)


def test_a_header_alone_is_told_and_a_closed_account_is_not(export):
    assert "header but no rows" in export("ticker,shares\n")[1]
    assert export("ticker,shares\nAAA,0\n") == ({"AAA": 0}, "")
    assert read({}) == read(None) == ({}, "")


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"Symbol,Security Type,Quantity\nAAA,Common Stock,30\nSUM,{kind},5\n"
            for kind in ("Bond", "Call", "Cash", "Equity Option", "Preferred Stock", "Turbo", "CFD")
        ),
        "Symbol,Type,Quantity\nAAA,,30\nSUM,Convertible,5\n",
        "Symbol,Type,Quantity\nAAA,Stock,30\nCASH,Cash,5\n",
        "Symbol,Name,Type,Quantity\nAAA,A Inc,Cash,30\nCASH,Cash,Cash,5\n",
        "Symbol,Gattung,Stück\nAAA,Aktie,30\nSUM,Anleihe,5\n",
        "Symbol,Asset Class,Sec Type,Qty\nAAA,Equity,ADR,30\nSUM,Equity,Swap,5\n",
        "Symbol,Right,Qty\nAAA,,30\nSUM,Put,5\n",
        "Symbol,Maturity,Qty\nAAA,--,30\nSUM,2032-11-15,5\n",
        "Symbol,Description,Qty\nAAA,A INC,30\nSUM,SUM INC 4.125% 2032,5\n",
        "Symbol,Description,Qty\nAAA,A INC,30\nSUM,SUM Jan 19 '24 $190 Call,5\n",
        "Symbol,Qty,Value\nAAA,30,9\nCorporate Bonds,,\nSUM,5,9\n2023-01-11,5,9\n",
        "Stocks\nSymbol,Qty\nAAA,30\nStructured products\nSymbol,Qty\nSUM,5\n",
        "Symbol,Instrument,Qty\nAAA,Stock,30\nSUM,Note,5\n",
        "Symbol,Product,Qty\nAAA,A Inc,30\nSUM,Corporate bond,5\n",
        "Symbol,Security,Qty\nAAA,A INC,30\nSUM,US TREASURY NOTE,5\n",
        "Symbol,Sec Type,Qty\nAAA,Foreign Stock,30\nSUM,Foreign Exchange,5\n",
        "Symbol,Qty,Mult\nAAA,30,1\nSUM,5,100\n",
        "Symbol,Qty,Price,Value\nAAA,30,10,300\nSUM,5000,99.5,4975\n",
        "Symbol,Exchange,Qty\nAAA,NASDAQ,30\nSUM,TSX,5\n",
        "Symbol,Currency,Qty\nAAA,USD,30\nSUM,EUR,5\n",
    ],
)
def test_what_the_file_calls_anything_but_a_share_is_not_one(export, text):
    shares, said = export(text)
    assert shares == {"AAA": 30}
    assert re.search("left out.*(SUM|CASH)", said)


@pytest.mark.parametrize(
    "called",
    ["CFD", "Preferred", "A Inc Senior Notes due 2031", "A Inc Bond 2030", "A Inc Pref Series K"],
)
@pytest.mark.parametrize("column", ["Name", "Description"])
def test_a_row_is_no_share_if_its_name_says_so(export, column, called):
    held, said = export(f"Symbol,{column},Quantity\nAAA,{called},900\nBRK-B,Preferred Bank,7.5\n")
    assert held == {"BRK-B": 7.5}
    assert "not stocks" in said


def test_holdings_are_not_sent_to_a_command_that_does_not_read_them():
    _, (said,) = read_shares(pd.Series([1, 2], ["AAA", "AAA"]), MARKET)
    assert said.sentence.endswith("added up: AAA.")


def test_the_remedy_for_an_unknown_type_works(export, tmp_path):
    text = "Symbol,Type,Quantity\nAAA,Osake,30\nBRK-B,ETFs & Closed End Funds,7.5\n"
    shares, said = export(text)
    assert shares == {"BRK-B": 7.5}
    with pytest.raises(DataError, match="no row is a share"):
        export(text[: text.index("BRK")])
    write(tmp_path / "ssd.toml", "[holdings]\n" + re.search('share_types = ".*?"', said)[0])
    assert export(text) == (HELD, "")


@pytest.mark.parametrize(
    ("name", "share", "other"),
    [
        ("Class", "Common", "Turbo"),
        ("Category", "", "Senior Unsecured Convertible Debenture"),
        ("Laji", "Osake", "Obligaatio"),
    ],
)
def test_an_unknown_type_under_a_vague_header_is_asked_about(export, tmp_path, name, share, other):
    text = f"Symbol,{name},Qty\nAAA,{share},30\nBRK-B,{share},7.5\nSUM,{other},5000\n"
    _, (said,) = read_shares(write(tmp_path / "export.csv", text), MARKET)
    assert said.code == "holdings-in-doubt"
    assert f"'{other}' for SUM" in said.text
    confirming, denying = re.findall('asset_class = (?:".*?"|false)', said.text)
    write(tmp_path / "ssd.toml", f'[holdings]\nshare_types = "Osake"\ncolumns.{confirming}')
    assert export(text)[0] == HELD
    write(tmp_path / "ssd.toml", f"[holdings.columns]\n{denying}")
    assert export(text) == (HELD | {"SUM": 5000}, "")


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("Class", "A", "Class B"),
        ("Category", "Technology", "Large Value"),
        ("Rating", "Strong", "Weak"),
        ("Reinvest?", "Yes", "No"),
        ("Land", "United States", "Canada"),
        ("Broker", "Nordic", "Nordic"),
    ],
)
def test_columns_that_hold_no_types_raise_no_doubt(export, name, first, second):
    text = f"Symbol,{name},Qty\nAAA,{first},30\nBRK-B,{first},7.5\nSUM,{second},5\n"
    assert export(text) == (HELD | {"SUM": 5}, "")


def test_a_match_is_shown_and_a_lookalike_is_kept_apart(tmp_path):
    fund = PRICES["AAA"].rename("SPY.US")
    market = market_of("T", "TPC", "BRK-B", "META", benchmarks=fund, symbols={"FB": "META"})
    held = {"T-PC": 1, "BRKB": 2, "T.TO": 3, "SPY": 4, "fb": 5}
    shares, said = read(held, market)
    assert shares == {"T-PC": 1, "BRK-B": 2, "T.TO": 3, "SPY.US": 4, "META": 5}
    assert "BRKB as BRK-B" in said
    assert "T-PC is not TPC" in said
    write(tmp_path / "ssd.toml", '[symbols]\nBRKB = "BRKB"\n"T.TO" = "T"\n')
    path = write(tmp_path / "held.csv", "ticker,shares\nBRKB,2\nT.TO,3\nFB,5\n")
    assert read(path, market)[0] == {"BRKB": 2, "T": 3, "META": 5}


@pytest.mark.parametrize("priced", [False, True])
def test_saved_holdings_read_back_exactly(tmp_path, priced):
    odd = ["NA", "NAN", "TRUE", "=A1+1", "-X", "@Y", "0700", "SUM", "BOND", "WTS", "A,B", "HEADER"]
    counts = [1.234, 1e-6, 0.1 + 0.2, 1 / 3, 12345678.000001, 0, 1234, 5, 6, 7, 8, 9]
    held = pd.Series(counts, odd, name="shares").rename_axis("ticker")
    market = market_of("AAA", *odd[: len(odd) * priced])
    write_csv(held.to_frame(), tmp_path / "held.csv")
    assert read(tmp_path / "held.csv", market) == read(held, market) == (held.to_dict(), "")


@pytest.mark.parametrize("shares", [-5, float("nan"), float("inf"), "many", None])
def test_bad_shares_from_python_name_the_ticker(shares):
    with pytest.raises(DataError, match="holdings, row SUM: "):
        read({"AAA": 30, "SUM": shares})


def test_a_footnote_on_a_summary_does_not_double_its_lots(export):
    assert export("Symbol,Qty,Level\nAAA*,30,Summary\nAAA,30,Lot\n")[0] == {"AAA": 30}


def test_two_columns_of_shares_are_a_question_whose_answer_works(export, tmp_path):
    text = "Symbol,Quantity,Open Quantity\nAAA,50,30\n"
    with pytest.raises(DataError, match="disagree") as refusal:
        export(text)
    lines = refusal.value.message.partition("\n")[2]
    write(tmp_path / "ssd.toml", lines.replace('= "Quantity"', '= "Open Quantity"'))
    assert export(text) == ({"AAA": 30}, "")


@pytest.mark.parametrize(("calendar", "held"), [("XSTO", ["AAA"]), ("24/5", ["AAA", "SUM"])])
def test_the_calendar_says_where_bare_tickers_trade(tmp_path, calendar, held):
    path = write(tmp_path / "held.csv", "Symbol,Currency,Qty\nAAA,SEK,30\nSUM,USD,5\n")
    assert list(read(path, replace(MARKET, calendar=calendar))[0]) == held


def test_a_header_in_any_language_is_read_by_its_values_and_told(export, tmp_path):
    text = "保有一覧\n銘柄,数量,単価,評価額\nAAA,30,10.5,315\nSUM,4,2.25,9\n"
    shares, said = export(text)
    assert shares == {"AAA": 30, "SUM": 4}
    write(tmp_path / "ssd.toml", "[holdings.columns]\n" + re.search('shares = ".*?"', said)[0])
    assert export(text) == (shares, "")


def test_stated_positions_and_rows(export, tmp_path):
    write(tmp_path / "ssd.toml", "[holdings.columns]\nticker = 1\nshares = 2\n")
    assert export("AAA,30\nBRK-B,7.5\n") == (HELD, "")
    write(tmp_path / "ssd.toml", '[holdings.rows]\nAccount = "IRA"\n')
    assert export("Account,Symbol,Qty\nIRA,AAA,30\nJoint,AAA,5\n") == ({"AAA": 30}, "")
    write(tmp_path / "ssd.toml", '[holdings.columns]\nshares = "Held"\n')
    with pytest.raises(DataError, match="Held"):
        export("Symbol,Qty\nAAA,30\n")


def test_two_equal_columns_of_shares_are_no_question(export):
    rows = "Código;Quantidade;Disponível;Preço;Valor\nAAA;30;30;10,5;315\nSUM;8;8;2,25;18\n"
    held, said = export(rows)
    assert held == {"AAA": 30, "SUM": 8} and "Quantidade was taken for the shares" in said
