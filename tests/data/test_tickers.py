"""Vendors' marks on symbols: indices are never bought, and tickers match across suffixes."""

import pytest

from tests.data.helpers import PRICES, market_of, read_aloud, warnings_of, write_folder
from zipline_ssd import DataError, read_prices
from zipline_ssd.data.sector_names import gics_sector
from zipline_ssd.data.tickers import country_of, is_index_symbol, match_tickers


def match(spellings, known, home=""):
    return match_tickers(spellings, known, {}, home)[0]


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
    read = read_aloud(write_folder(tmp_path, prices=prices)).market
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
    market = read_aloud(tmp_path, market_index="WORLD").market
    assert list(market.prices) == list(market.sectors["ticker"]) == ["AAA.US", "BBB.US"]
    assert market.benchmark.name == "WORLD.US"


@pytest.mark.parametrize("symbol", ["EURUSD=X", "ES=F", "JPY=", "GBPUSD CURNCY", "CL1 COMDTY"])
def test_currencies_and_futures_among_stocks_are_not_bought_unless_listed(tmp_path, symbol):
    write_folder(tmp_path, prices=PRICES.assign(**{symbol: PRICES["AAA"] / 2}))
    reading = read_aloud(tmp_path)
    assert list(reading.market.prices) == ["AAA", "BBB"]
    assert reading.market.source.built_indices == (reading.market.benchmark.name,)
    assert f"never bought: {symbol}." in warnings_of(reading)
    write_folder(tmp_path, membership=f"ticker\nAAA\n{symbol}\n")
    assert symbol in read_aloud(tmp_path).market.prices


def test_a_market_of_futures_alone_is_traded(tmp_path):
    market = read_aloud(write_folder(tmp_path, prices=PRICES.add_suffix("=F"))).market
    assert list(market.prices) == ["AAA=F", "BBB=F"]


@pytest.mark.parametrize("symbol", ["S&P 500 INDEX", "FTSE 100 INDEX", "SP:SPX", "CBOE:VIX"])
def test_indices_in_words_or_under_their_publishers_are_not_bought(tmp_path, symbol):
    write_folder(tmp_path, prices=PRICES.assign(**{symbol: PRICES["AAA"] / 2}))
    assert list(read_aloud(tmp_path).market.prices) == ["AAA", "BBB"]


def test_a_dollar_before_a_stock_is_no_mark_of_an_index(tmp_path):
    prices = PRICES.set_axis(["$MSFT", "$EW"], axis=1).assign(**{"$SPX": PRICES["AAA"] * 4})
    write_folder(tmp_path, prices=prices, sectors="ticker,sector\nMSFT,X\n")
    market = read_aloud(tmp_path).market
    assert (list(market.prices), market.benchmark.name) == (["$MSFT", "$EW"], "$SPX")
    assert list(market.sectors["ticker"]) == ["$MSFT"]


@pytest.mark.parametrize("home", ["", "US"])
@pytest.mark.parametrize(
    ("spelling", "known"),
    [
        *((preferred, ["TPC"]) for preferred in ("T-PC", "T.PC", "T PC", "TpC", "T^C")),
        ("TPC", ["T-PC"]),
        ("T^C", ["TC", "T-C"]),
        ("F-B", ["FB"]),
        ("MS-A", ["MS", "MSA"]),
        ("BAC.PK", ["BAC"]),
        ("000001.SZ", ["000001.SS"]),
    ],
)
def test_two_securities_never_become_one(spelling, known, home):
    assert match([spelling], known, home) == {}


def test_spellings_that_have_one_reading():
    known = ["BF-B", "BRKB", "T-PC", "LEN", "LEN.B", "609991.SS", "0700.HK"]
    meant = {"BFB": "BF-B", "brk.b": "BRKB", "TpC": "T-PC", "LENB": "LEN.B"}
    meant |= {"609991": "609991.SS", "609991.SH": "609991.SS", "700": "0700.HK"}
    for spelling, ticker in meant.items():
        assert match([spelling], known) == {spelling: ticker}


def test_bloombergs_china_is_on_the_exchange_that_the_number_shows():
    known = ["600519.SS", "000001.SS", "000001.SZ", "300750.SZ"]
    meant = {"600519 CH Equity": known[0], "000001 CH Equity": known[2], "300750 CH": known[3]}
    assert match(meant, known) == meant
    assert match(["600519 CH Equity"], ["600519.SW"]) == {}


def test_what_is_traded_keeps_to_its_country():
    assert match(["T.TO"], ["T"], "US") == match(["BP", "SAN-PA"], ["BP.L", "SAN.PA"], "US") == {}
    assert match(["DAX"], ["^DAX"], "US") == {}
    assert match(["BA.", "BA"], ["BA", "BA.L"], "US") == {"BA.": "BA.L", "BA": "BA"}
    assert match(["BP", "VOD.L"], ["BP.L", "VOD"], "GB") == {"BP": "BP.L", "VOD.L": "VOD"}


def test_stated_symbols_hold_in_every_table(tmp_path):
    # The company changed its ticker half-way, and the index has a name of the vendor's.
    old = PRICES["AAA"].where(PRICES.index < "2023-01-13")
    write_folder(
        tmp_path,
        prices=PRICES.assign(AAA=PRICES["AAA"].where(old.isna()), OLD=old),
        benchmarks=PRICES[["AAA"]].set_axis(["X1"], axis=1) * 2,
        sectors="ticker,sector\nold,X\nB.,Y\n",
        membership="ticker\nOLD\nB.\n",
        index_weights="date,ticker,weight\n2023-01-11,OLD,60\n2023-01-11,B.,40\n",
    )
    (tmp_path / "ssd.toml").write_text('[symbols]\nOLD = "AAA"\n"B." = "BBB"\nX1 = "SPY"\n')
    market = read_aloud(tmp_path).market
    assert market.prices.equals(PRICES)
    assert read_prices(tmp_path / "benchmarks.csv").columns[0] == market.benchmark.name == "SPY"
    assert market.members.all(axis=None)
    assert list(market.sectors["ticker"]) == ["AAA", "BBB"]
    assert market.index_weights_on("2023-01-11").to_dict() == pytest.approx(
        {"AAA": 0.6, "BBB": 0.4}
    )
    found, said = market.find_tickers(["old", "bbb", "spy", "Own", "ZZZ"], "--keep", also=["Own"])
    assert found == ["AAA", "BBB", "SPY", "Own"]
    assert [each.code for each in said] == ["tickers-matched", "unknown-tickers"]


def test_a_stated_symbol_without_its_quotes_is_refused(tmp_path):
    (write_folder(tmp_path, prices=PRICES) / "ssd.toml").write_text('[symbols]\nBRK.B = "AAA"\n')
    with pytest.raises(DataError, match="quotes on both sides"):
        read_aloud(tmp_path)


def test_the_country_of_a_place():
    places = {"Xetra": "DE", "Deutschland": "DE", "NASDAQ": "US", "London Stock Exchange": "GB"}
    places |= {"TW": "TW", "Nyse Euronext - Euronext Paris": "FR", "Nasdaq Omx Nordic": "", "-": ""}
    assert {place: country_of(place) for place in places} == places


@pytest.mark.parametrize(
    ("index", "is_fund"), [("SPY", True), ("ISF.L", True), ("EW", False), ("^GSPC", False)]
)
def test_only_an_index_that_is_a_fund_can_be_held(index, is_fund):
    market = market_of("AAA", benchmarks=PRICES["AAA"].rename(index))
    assert market.symbols == ["AAA", index][: 1 + is_fund]
