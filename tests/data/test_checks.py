from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import as_long, write_folder
from tests.markets import small_market, without_prices
from zipline_ssd import read_market, sample_market
from zipline_ssd.data.checks import find_suspects, findings_between
from zipline_ssd.data.folder.assembly import read_folder
from zipline_ssd.data.folder.summary import short_report
from zipline_ssd.diagnostics import Diagnostic


def cases(market):
    return {
        same[0].title.lower(): tuple(each.text for each in same)
        for same in find_suspects(market).values()
    }


def test_each_kind_of_suspect_is_found_and_left_as_it_is(tmp_path):
    days = sample_market(sessions=10).sessions
    drift = 100 + np.arange(10) / 100
    prices = pd.DataFrame(
        {
            "FINE": drift,
            "SPLIT": drift / np.repeat([1, 4], 5),
            "CRASH": drift * np.repeat([1, 0.4], 5),
            "STALE": 7.0,
            "HALT": np.where(np.arange(10) == 3, np.nan, drift),
            "NONE": np.nan,
            "TINY": drift / 1e6,
        },
        days,
    )
    table = as_long(prices).assign(volume=lambda rows: np.where(rows.ticker == "FINE", 5e9, 1))
    members = "ticker,start\n" + "".join(f"{ticker},2020-01-01\n" for ticker in prices)
    reading = read_folder(write_folder(tmp_path, prices=table.to_csv(), membership=members))
    assert cases(reading.market) == {
        "likely unadjusted splits": ("SPLIT -75% on 2023-12-22 (4 for 1)",),
        "other large jumps": ("CRASH -60% on 2023-12-22",),
        "stale prices": ("STALE unchanged for 9 sessions in a row",),
        "members without prices": ("NONE on 10 sessions from 2023-12-15", "HALT on 2023-12-20"),
        "gaps in prices": ("HALT on 2023-12-20",),
        "tickers without any price": ("NONE",),
        "outside zipline's range": (
            "TINY prices from 0.0001 to 0.00010009",
            "FINE volumes up to 5,000,000,000",
        ),
    }
    assert reading.market.prices[prices.columns].equals(prices)
    report = short_report(reading)
    assert "7 tickers in 0 sectors, 10 XNYS sessions from 2023-12-15 to 2023-12-29" in report[0]
    assert report[-3].startswith("Warning: No index was supplied for market")
    assert "likely unadjusted splits (1)" in report[-1]


def scaled(market, rows, factor, stocks=1):
    """``market`` with the prices of its first steady stocks multiplied on some rows."""
    prices = market.prices.copy()
    steady = prices.columns[prices.notna().all() & market.members.all()][:stocks]
    prices.loc[market.sessions[rows], steady] *= factor
    return replace(market, prices=prices), steady[0]


def test_a_day_without_any_price_is_one_gap():
    market = sample_market(stocks=12, sectors=3, sessions=100)
    prices = market.prices.copy()
    prices.iloc[50] = None
    (gap,) = between(replace(market, prices=prices), 50, 50)
    assert (gap.code, gap.tickers, gap.size) == ("gaps-in-prices", (), 1)


def between(market, first, last):
    return findings_between(market, *market.sessions[[first, last]])


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "fault", "dates"),
    [
        (slice(60, 63), 0.01, "Likely changes of unit", True, [(60, 60), (63, 63)]),
        (slice(60, 62), 2.5, "Spikes that revert", True, [(60, 62)]),
        (slice(60, 61), 1.5, "Spikes that revert", True, [(60, 61)]),
        (slice(60, None), 1 / 2, "Likely unadjusted splits", True, [(60, 60)]),
        (slice(60, None), 2 / 3, "Likely unadjusted splits", True, [(60, 60)]),
        (slice(60, None), 0.4, "Other large jumps", False, [(60, 60)]),
    ],
)
def test_faults_are_told_from_plain_moves_with_their_dates(rows, factor, kind, fault, dates):
    market, ticker = scaled(small_market(), rows, factor)
    found = [each for each in between(market, 60, 70) if each.tickers == (ticker,)]
    days = market.sessions.strftime("%Y-%m-%d")
    assert [(each.title, each.kind.fault, each.first, each.last) for each in found] == [
        (kind, fault, days[first], days[last]) for first, last in dates
    ]
    assert cases(market)[kind.lower()] == tuple(each.text for each in found)
    for outside in (between(market, 0, 59), between(market, 64, -1)):
        assert all(each.tickers != (ticker,) for each in outside)


def test_a_fall_of_a_third_in_a_crash_or_before_turmoil_is_no_split():
    crash, _ = scaled(scaled(small_market(), slice(60, None), 0.9, 24)[0], slice(60, None), 2 / 3)
    turmoil, _ = scaled(scaled(small_market(), slice(60, None), 2 / 3)[0], slice(61, 66, 2), 1.1)
    assert "likely unadjusted splits" not in {*cases(crash), *cases(turmoil)}


def test_a_jump_across_a_long_gap_may_be_another_company():
    market, ticker = scaled(small_market(), slice(60, None), 3)
    found = between(without_prices(market, ticker, slice(50, 60)), 55, 60)
    assert {each.title: each.first for each in found if each.tickers == (ticker,)} == {
        "Jumps after a long gap": f"{market.sessions[60].date()}",
        "Gaps in prices": f"{market.sessions[55].date()}",
    }


@pytest.mark.parametrize(("leaves", "outside"), [(59, True), (60, False)])
def test_a_jump_after_a_stock_has_left_is_outside_the_index(leaves, outside):
    market, ticker = scaled(small_market(), slice(60, None), 0.4)
    members = market.members.copy()
    members.loc[market.sessions[leaves] :, ticker] = False
    found = between(replace(market, members=members), 60, 60)
    assert [each.outside_index for each in found if each.tickers == (ticker,)] == [outside]


def test_findings_name_an_index_by_its_symbol():
    market = small_market()
    levels = market.sector_indices.copy()
    levels.iloc[40:42, 0], levels.iloc[90:, 1] = np.nan, 10 * levels.iloc[90:, 1]
    levels.iloc[:, 2] = levels.iloc[::5, 2].reindex(levels.index).ffill()
    symbols = market.subsets["benchmark"].tolist()
    found = between(replace(market, sector_indices=levels), 0, -1)
    assert {each.title: each.tickers for each in found if each.tickers[0] in symbols} == {
        "Index levels carried forward": (symbols[0],),
        "Jumps in an index": (symbols[1],),
        "Prices that are not daily": (symbols[2],),
    }


def test_the_readers_findings_and_the_share_with_prices_keep_to_the_dates():
    market = sample_market(stocks=3, sectors=3, sessions=600)
    noted = (
        Diagnostic("reading", "always"),
        Diagnostic("reading", "early", (), "2021-09-01", "2021-12-31"),
    )
    shares = ((2021, 0.8), (2022, 0.9996), (2023, 1.0))
    market = replace(market, source=replace(market.source, findings=noted, priced_members=shares))
    share, always = between(market, 200, -1)
    assert (share.text, always.text) == ("99.9% in 2022, 100.0% in 2023", "always")
    assert "flatters a backtest" in share.remedy
    assert [each.text for each in between(market, 0, 50)] == ["80.0% in 2021", "always", "early"]
    assert between(market, -50, -1) == [always]


def test_known_blemishes_of_the_rebuilt_prices(shared_data):
    found = cases(read_market(shared_data / "sp500"))
    assert found["tickers without any price"] == ("BMS",)
    assert found["stale prices"][0].startswith("DISCB")
    assert {case.split()[0] for case in found["gaps in prices"]} == {"SIVB", "SBNY"}
    # It has 59 real falls of 28% to 40%, of which under a tenth may pass for splits.
    assert sum("3 for 2" in case for case in found["likely unadjusted splits"]) < 59 / 10
