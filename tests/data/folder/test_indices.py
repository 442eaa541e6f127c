"""Matching supplied indices, and building the rest."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import (
    DAYS,
    PRICES,
    as_long,
    assert_same,
    read_aloud,
    warnings_of,
    write_folder,
)
from zipline_ssd import DataError, sample_market
from zipline_ssd.data.indices import build_index
from zipline_ssd.data.sector_names import gics_sector

STOCKS = pd.DataFrame({"A": [10, 11, 22, 11], "B": [20, 20, 10, 20], "C": [5, 6, 9, 9]}, DAYS)
SECTORS = "ticker,sector\nA,Technology\nB,Technology\nC,Energy\n"


def levels(*symbols):
    return pd.DataFrame({s: 100.0 * k + np.arange(4) for k, s in enumerate(symbols, 1)}, DAYS)


@pytest.fixture
def read(tmp_path):
    base = {"prices": STOCKS, "sectors": SECTORS}
    return lambda **tables: read_aloud(write_folder(tmp_path, **base | tables))


@pytest.mark.parametrize(
    ("sector", "spellings"),
    [
        ("Information Technology", ["Technology", "SPTECHNOLOGY", "XLK", "^SP500-45"]),
        ("Health Care", ["Healthcare", "S&P 500 Health Care Sector", "S5HLTH Index"]),
        ("Financials", ["Financial Services", "xlf"]),
        ("Consumer Discretionary", ["CONSUMER CYCLICALS", "SPCONSUMERDISC", "CDISCRETIONARY"]),
        ("Consumer Staples", ["Consumer Defensive", "CONSUMER NON CYCLICALS", "CSTAPLES"]),
        ("Communication Services", ["TELECOMMUNICATIONS SERVICES", "SPCOMMUNICATIONS"]),
        ("Materials", ["Basic Materials"]),
        ("Real Estate", ["real_estate", "XLRE"]),
        (None, ["SP500", "SPY", "EW", "Consumer", "Biotech", ""]),
    ],
)
def test_sector_spellings(sector, spellings):
    assert {gics_sector(spelling) for spelling in spellings} == {sector}


def test_supplied_indices_are_matched_and_the_rest_built(read):
    reading = read(benchmarks=levels("XLK", "^GSPC", "XLU"))
    market = reading.market
    assert market.subsets["benchmark"].to_dict() == {"Energy": "ENERGY_INDEX", "Technology": "XLK"}
    assert list(market.sector_indices["Technology"]) == [100, 101, 102, 103]
    assert list(market.sector_indices["Energy"]) == pytest.approx([100, 120, 180, 180])
    assert (market.benchmark.name, market.benchmark.iloc[0]) == ("^GSPC", 200)
    assert (market.source.built_indices, market.source.price_indices) == (("ENERGY_INDEX",), True)
    assert "No index was supplied for Energy" in warnings_of(reading)


@pytest.mark.parametrize("label", ["ticker", "index", "name"])
def test_long_benchmarks(read, label):
    table = as_long(levels("Market", "Energy")).set_axis(["date", label, "level"], axis=1)
    market = read(benchmarks=table.to_csv(index=False)).market
    assert (market.benchmark.iloc[0], market.sector_indices["Energy"].iloc[0]) == (100, 200)


def test_a_folder_of_benchmarks(read, tmp_path):
    write_folder(tmp_path / "benchmarks", SPY=levels("Close"), XLE=2 * levels("Close"))
    market = read().market
    assert (market.benchmark.iloc[0], market.sector_indices["Energy"].iloc[0]) == (100, 200)


def test_subsets_table_names_the_indices(read):
    subsets = "subset,benchmark\nEnergy,one\nTechnology,TWO\n"
    market = read(benchmarks=levels("ONE", "TWO", "THREE"), subsets=subsets).market
    assert market.sector_indices.iloc[0].to_dict() == {"Energy": 100, "Technology": 200}
    assert market.benchmark.name == "THREE"


def test_two_market_indices_need_the_option(read, tmp_path):
    with pytest.raises(DataError, match=r'of SPY, QQQ. Put market_index = "SPY"'):
        read(benchmarks=levels("SPY", "QQQ"))
    assert read_aloud(tmp_path, market_index="qqq").market.benchmark.iloc[0] == 200


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"benchmarks": levels("XLK", "VGT")}, "XLK and VGT could each be the index of Technology"),
        ({"subsets": "subset,benchmark\nEnergy,OIL\n"}, "index OIL, which has no levels"),
        ({"benchmarks": levels("SPY").shift(99, freq="D")}, "SPY has no level from 2023-01-11"),
        ({"index_weights": "ticker,factor\nA,1\n"}, "no member of Energy has a factor"),
    ],
)
def test_bad_indices(read, tables, message):
    with pytest.raises(DataError, match=message):
        read(**tables)


@pytest.mark.parametrize("also_supplied", [False, True])
def test_indices_in_the_price_file_are_never_stocks(read, also_supplied):
    funds = levels("SPY", "XLK")
    tables = {"benchmarks": funds, "sectors": SECTORS + "XLK,Technology\n"} if also_supplied else {}
    reading = read(prices=STOCKS.join(funds), **tables)
    market = reading.market
    assert list(market.prices) == list(market.members) == list(market.sectors["ticker"]) == [*"ABC"]
    assert (market.benchmark.name, market.sector_indices["Technology"].iloc[0]) == ("SPY", 200)
    assert "never bought: SPY, XLK" in warnings_of(reading)


def test_no_index_has_a_stocks_symbol(read):
    market = read(
        prices=PRICES.set_axis(["EW", "ENERGY_INDEX"], axis=1),
        sectors="ticker,sector\nEW,Energy\nENERGY_INDEX,Energy\n",
        benchmarks=levels("EW"),
    ).market
    assert list(market.prices) == ["EW", "ENERGY_INDEX"]
    assert (market.benchmark.name, market.benchmark.iloc[0]) == ("EW_INDEX", 100)
    assert list(market.subsets["benchmark"]) == ["ENERGY_INDEX_2"]


def test_gaps_in_an_index_stay_and_are_reported(read):
    reading = read(benchmarks=levels("SPY").drop(DAYS[1]))
    np.testing.assert_array_equal(reading.market.benchmark, [100, np.nan, 102, 103])
    assert "No level for SPY on 2023-01-12" in warnings_of(reading)


def test_built_indices_are_equally_weighted_or_follow_the_papers_formula(read):
    equal = read().market.sector_indices["Technology"]
    assert list(equal.pct_change()[1:]) == pytest.approx([0.05, 0.25, 0.25])
    market = read(index_weights="ticker,factor\nA,3\nB,1\nC,2\n").market
    for built, value in (
        (market.sector_indices["Technology"], 3 * STOCKS["A"] + STOCKS["B"]),
        (market.benchmark, STOCKS @ [3, 1, 2]),
    ):
        np.testing.assert_allclose(built, 100 * value / value.iloc[0])


def test_a_return_counts_where_the_stock_was_at_the_close_before(read):
    market = read(
        sectors="ticker,sector,start,end\nA,X,,\nB,X,,\nC,Y,,2023-01-12\nC,X,2023-01-12,\n",
        membership="ticker,start,end\nA,,2023-01-13\nB,2023-01-13,\nC,,\n",
    ).market
    returns = market.sector_indices["X"].pct_change()[1:]
    assert list(returns) == pytest.approx([0.1, (1 + 0.5) / 2, (1 + 0) / 2])
    np.testing.assert_allclose(market.sector_indices["Y"], [100, 120, np.nan, np.nan])


def test_the_move_across_a_short_halt_is_not_lost():
    prices = pd.DataFrame({"A": [10, np.nan, np.nan, 5]}, DAYS)
    np.testing.assert_array_equal(build_index(prices, prices.notna()), [100, np.nan, np.nan, 50])


def test_nor_is_the_move_across_a_long_halt():
    prices = pd.DataFrame({"A": [10.0] * 12, "B": [10.0] + [np.nan] * 10 + [1.0]})
    assert build_index(prices, prices.notna()).iloc[-1] == pytest.approx(55)


@pytest.mark.parametrize(
    ("stays", "move"),
    [("", 0.5), ("{0}", 0), ("{0}\nB,{1},", 0)],
    ids=["halted", "left", "left, and the new company joined at once"],
)
def test_a_reused_tickers_jump_stays_out(tmp_path, stays, move):
    days = sample_market(sessions=12).sessions
    prices = pd.DataFrame({"A": 10.0, "B": [10.0] + [np.nan] * 10 + [20.0]}, days)
    membership = f"ticker,start,end\nA,,\nB,,{stays.format(*days[[1, -1]].date)}\n"
    market = read_aloud(write_folder(tmp_path, prices=prices, membership=membership)).market
    assert market.benchmark.pct_change().iloc[-1] == pytest.approx(move)


@pytest.mark.parametrize(("symbol", "known"), [(".SPX", True), ("UKX Index", True), ("SPY", None)])
def test_price_indices_are_known_by_any_vendors_symbol(read, symbol, known):
    assert read(benchmarks=levels(symbol)).market.source.price_indices is known


@pytest.mark.parametrize("weighted", [False, True])
def test_built_indices_have_no_hindsight(tmp_path, weighted):
    sample = sample_market(stocks=24, sectors=3, sessions=60)
    tables = {"sectors": sample.sectors.to_csv(index=False)}
    if weighted:
        tables["index_weights"] = "ticker,factor\n" + "".join(
            f"{ticker},{k}\n" for k, ticker in enumerate(sample.prices, 1)
        )
    signed = sample.prices.where(sample.members, -sample.prices)

    def indices(prices):
        market = read_aloud(write_folder(tmp_path, marketData=prices, **tables)).market
        return market.sector_indices.assign(market=market.benchmark)

    whole = indices(signed)
    for cut in (15, 30, 45):
        changed = signed.copy()
        changed.iloc[cut:] *= np.resize([2, -1, np.nan, 0.5, 3], 24)
        assert_same(indices(changed)[:cut], whole[:cut])
        assert not indices(changed).equals(whole)
