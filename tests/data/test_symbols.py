"""Vendors' marks on symbols: indices are never bought, and tickers match across suffixes."""

import pytest

from tests.data.helpers import PRICES, warnings_of, write_folder
from zipline_ssd import DataError
from zipline_ssd.data.folder.assembly import read_folder
from zipline_ssd.data.sector_names import gics_sector, is_index_symbol
from zipline_ssd.data.tables.notes import Origin
from zipline_ssd.data.tables.options import Options
from zipline_ssd.data.tables.tickers import match_tickers


def match(spellings, known):
    return match_tickers(Origin("sectors", None, Options(), []), spellings, known)


@pytest.mark.parametrize(
    ("market", "other"),
    [
        (".SPX", ".VIX"),
        ("SPX Index", "VIX Index"),
        ("SPY.US", "^VIX"),
        ("SPY US Equity", "MOVE Index"),
        ("GSPC.INDX", "VIX.INDX"),
        ("$SPX.X", "$VIX"),
        ("I:SPX", "I:VIX"),
        ("SP50-USA", "VIX"),
        ("S&PCOMP(RI)", "NYSEARCA:XLK"),
    ],
)
def test_marked_indices_are_not_stocks(tmp_path, market, other):
    prices = PRICES.assign(**{market: PRICES["AAA"] * 4, other: 13.5})
    read = read_folder(write_folder(tmp_path, prices=prices)).market
    assert list(read.prices) == ["AAA", "BBB"]
    assert read.benchmark.name == market.upper()
    assert list(read.benchmark) == list(PRICES["AAA"] * 4)


@pytest.mark.parametrize("ticker", ["SPX.L", "SPX LN Equity", "BRK.B", "SPXC.N", "IT", "EW.N"])
def test_companies_are_not_indices(ticker):
    assert not is_index_symbol(ticker)


@pytest.mark.parametrize("symbol", ["XLK.US", "XLK.P", "XLK UP Equity", ".SPLRCT", "S5INFT Index"])
def test_sector_indices_with_marks(symbol):
    assert gics_sector(symbol) == "Information Technology"


@pytest.mark.parametrize(
    "marked",
    [
        "BRK-B.US",
        "BRKb.N",
        "BRK/B US Equity",
        "BRK.B-US",
        "NYSE:BRK.B",
        "U:BRK.B(RI)",
        "BRK.B:xnys",
    ],
)
def test_a_ticker_matches_across_marks_both_ways(marked):
    assert match([marked], ["BRK-A", "BRK-B"]) == {marked: "BRK-B"}
    assert match(["BRK.B", "BRK"], [marked]) == {"BRK.B": marked}
    assert match(["BRK/B UN Equity"], [marked]) == {"BRK/B UN Equity": marked}


def test_a_suffix_is_not_taken_for_the_end_of_a_ticker():
    assert match(["O", "ON"], ["O.N", "ON.O"]) == {"O": "O.N", "ON": "ON.O"}
    assert match(["ON"], ["O.N"]) == {}
    assert match(["F.N"], ["F", "FN"]) == {"F.N": "F"}


def test_classes_and_other_countries_listings_stay_apart():
    assert match(["BRK.A", "REI.UN", "REI-UN", "BAC-PK"], ["BRK", "REI", "BAC"]) == {}
    assert match(["RIO.AX"], ["RIO.L"]) == {}
    assert match(["T.TO", "F"], ["T", "F"]) == {"F": "F"}
    assert match(["VOD LN Equity"], ["VOD.L", "VOD.O"]) == {"VOD LN Equity": "VOD.L"}
    assert match(["VOD.L", "BP.L"], ["VOD", "BP"]) == {"VOD.L": "VOD", "BP.L": "BP"}


def test_a_bare_ticker_that_fits_two_listings_is_refused():
    with pytest.raises(DataError, match=r"RIO could be RIO\.AX or RIO\.L"):
        match(["RIO"], ["RIO.L", "RIO.AX"])


def test_the_prices_keep_their_names_and_other_tables_follow(tmp_path):
    prices = PRICES.assign(WORLD=PRICES["AAA"] / 2).add_suffix(".US")
    write_folder(tmp_path, prices=prices, sectors="ticker,sector\nAAA,X\nBBB,X\n")
    market = read_folder(tmp_path, market_index="WORLD").market
    assert list(market.prices) == list(market.sectors["ticker"]) == ["AAA.US", "BBB.US"]
    assert market.benchmark.name == "WORLD.US"


@pytest.mark.parametrize("symbol", ["EURUSD=X", "ES=F", "JPY=", "GBPUSD CURNCY", "CL1 COMDTY"])
def test_currencies_and_futures_among_stocks_are_not_bought_unless_listed(tmp_path, symbol):
    write_folder(tmp_path, prices=PRICES.assign(**{symbol: PRICES["AAA"] / 2}))
    reading = read_folder(tmp_path)
    assert list(reading.market.prices) == ["AAA", "BBB"]
    assert reading.market.source.built_indices == (reading.market.benchmark.name,)
    assert f"never bought: {symbol}." in warnings_of(reading)
    write_folder(tmp_path, membership=f"ticker\nAAA\n{symbol}\n")
    assert symbol in read_folder(tmp_path).market.prices


def test_a_market_of_futures_alone_is_traded(tmp_path):
    market = read_folder(write_folder(tmp_path, prices=PRICES.add_suffix("=F"))).market
    assert list(market.prices) == ["AAA=F", "BBB=F"]


@pytest.mark.parametrize("symbol", ["S&P 500 INDEX", "FTSE 100 INDEX", "SP:SPX", "CBOE:VIX"])
def test_indices_in_words_or_under_their_publishers_are_not_bought(tmp_path, symbol):
    write_folder(tmp_path, prices=PRICES.assign(**{symbol: PRICES["AAA"] / 2}))
    assert list(read_folder(tmp_path).market.prices) == ["AAA", "BBB"]
