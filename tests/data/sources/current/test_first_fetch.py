"""What a first fetch writes."""

import pandas as pd
import pytest

from tests.data.helpers import read_aloud
from tests.data.sources.current.folders import assert_closes, closes, contents, rows, table
from tests.free_sources import (
    CLOSE,
    HEALTH,
    IVV,
    PAGE,
    SESSIONS,
    SPY_FILE,
    TECH,
    WIKIPEDIA,
    Security,
    World,
)
from zipline_ssd import DataError
from zipline_ssd.data.sources.current import update
from zipline_ssd.data.sources.current.update import update_folder

pytestmark = pytest.mark.usefixtures("charts_read_once")


def test_it_is_an_ordinary_data_folder(first_fetch):
    (folder, lines), world = first_fetch, World()
    market = read_aloud(folder).market
    assert list(market.members.columns[market.members.iloc[-1]]) == sorted(world.members)
    assert_closes(folder, "BRK.B", world.yahoo["BRK-B"], CLOSE)
    assert (market.volumes == 1e6).all(axis=None)
    assert market.benchmark.name == "SPY"
    assert market.subsets["benchmark"].to_dict() == {TECH: "XLK", HEALTH: "XLV"}
    assert table(folder, "benchmarks").shape[1] == 13
    assert market.source.price_indices is False
    assert market.risk_free.to_numpy() == pytest.approx(0.0425)
    weights = market.index_weights_on(pd.Timestamp(CLOSE))
    assert weights[weights > 0].to_dict() == pytest.approx(world.weights.to_dict())
    assert lines == [
        f"Fetched to the close of {CLOSE}: 8 members, and prices for 1 of 2 former members; "
        f"index weights of {CLOSE}."
    ]


def test_a_renamed_member_is_one_company_with_its_whole_history(first_fetch):
    folder = first_fetch[0]
    assert rows(folder, "membership", "META") == [["2013-12-23", ""]]
    assert rows(folder, "membership", "FB") == rows(folder, "prices", "FB") == []
    assert_closes(folder, "META", Security("META"), CLOSE)


def test_former_members_get_yahoos_sector_or_are_counted_as_lacking(first_fetch):
    folder = first_fetch[0]
    assert rows(folder, "sectors", "OLD") == [[TECH, "", ""]]
    assert rows(folder, "membership", "GONE") == [["2003-06-02", "2024-04-01"]]
    ((year, share),) = read_aloud(folder).market.source.priced_members
    # Eight members have prices on each of 124 sessions, and GONE is a ninth on the first 61.
    assert (year, share) == (2024, pytest.approx(8 * 124 / (8 * 124 + 61), abs=0.005))


def test_a_former_member_without_a_sector_is_left_out_and_named(world, fetch, folder):
    world.yahoo["OLD"].sector = None
    assert "left out, and count as members without prices: OLD." in fetch()
    assert "OLD" not in closes(folder)
    assert rows(folder, "membership", "OLD")


def test_a_reused_symbol_lends_no_prices_to_an_earlier_company(world, fetch, folder):
    strangers = {
        "FUND": Security("fund", kind="ETF"),
        "AFTER": Security("after", "2024-05-01"),
        "DURING": Security("during", "2015-01-02"),
    }
    world.yahoo |= strangers | {"NEW": Security("NEW", "2019-05-01")}
    world.history += [(symbol, "2008-01-02", "2024-02-01") for symbol in (*strangers, "NEW")]
    fetch()
    assert not {*strangers, "NEW_20240201"} & set(closes(folder))
    assert {*strangers} < set(table(folder, "membership")["ticker"])
    assert rows(folder, "membership", "NEW") == [["2024-03-18", ""]]
    assert rows(folder, "membership", "NEW_20240201") == [["2008-01-02", "2024-02-01"]]


def test_a_member_that_left_and_came_back_keeps_both_stays(world, fetch, folder):
    world.history.append(("NEW", "2008-01-02", "2024-02-01"))
    fetch()
    assert rows(folder, "membership", "NEW") == [["2008-01-02", "2024-02-01"], ["2024-03-18", ""]]


def test_members_without_a_price_are_all_named(world, fetch):
    del world.yahoo["AAA"]
    world.yahoo["BBB"].has_adjusted = False
    world.yahoo["CCC"].kind = "ETF"
    said = fetch()
    assert "`trades` cannot buy them: AAA, BBB, CCC." in said
    assert "BBB could not be had from query2.finance.yahoo.com: its closes came without" in said


@pytest.mark.parametrize("clock_is_fast", [False, True])
def test_an_unfinished_bar_is_left_out(world, fetch, folder, monkeypatch, clock_is_fast):
    world.move_to("2024-07-01", "11:00")
    world.weighed = pd.Timestamp(CLOSE)
    if clock_is_fast:
        monkeypatch.setattr(update, "now", lambda: world.now + pd.Timedelta(hours=8))
    fetch()
    for name in ("prices", "benchmarks", "risk_free"):
        assert table(folder, name)["date"].max() == CLOSE


def test_a_day_that_yahoo_has_for_few_is_not_the_last_nor_lends_its_weights(world, fetch, folder):
    for symbol in ("AAA", "BBB", "CCC"):
        world.yahoo[symbol].missing = [CLOSE]
    said = fetch()
    assert "so the data ends on 2024-06-27" in said
    assert f"weights of {CLOSE} are later than the last close" in said
    assert set(table(folder, "index_weights")["date"]) == {CLOSE}
    market = read_aloud(folder).market
    assert market.sessions[-1] == pd.Timestamp("2024-06-27")
    assert market.index_weights_on(market.sessions[-1]) is None


@pytest.mark.parametrize(
    ("symbol", "last"),
    [("SPY", "2024-06-27"), ("XLV", "2024-06-27"), ("XLE", CLOSE), ("^TNX", CLOSE)],
)
def test_the_last_day_has_each_index_that_a_decision_needs(world, fetch, folder, symbol, last):
    world.yahoo[symbol].missing = [CLOSE]
    fetch()
    assert (
        table(folder, "prices")["date"].max() == table(folder, "benchmarks")["date"].max() == last
    )
    assert fetch.named("last-close-incomplete") == {symbol} - {"^TNX"}


@pytest.mark.parametrize(
    ("late", "days", "last"),
    [
        (["S50"], 1, CLOSE),
        (["S50", "S51"], 1, "2024-06-27"),
        (["AAA"], 1, "2024-06-27"),
        (["AAA"], 2, "2024-06-26"),
        (["AAA"], 11, CLOSE),
    ],
    ids=["one small stock", "over 2% of them", "a large one", "for days", "for good"],
)
def test_the_last_day_has_all_but_a_few_small_stocks(world, fetch, folder, late, days, last):
    for symbol in (f"S{k}" for k in range(52)):
        world.members[symbol], world.yahoo[symbol] = (TECH, "2024-03-18"), Security(symbol)
    for symbol in late:
        world.yahoo[symbol].missing = SESSIONS[SESSIONS <= CLOSE][-days:]
    fetch("2024-06-03")
    assert table(folder, "prices")["date"].max() == last
    assert fetch.named("last-close-incomplete") == set(late)


def test_a_fund_that_ended_long_ago_is_not_waited_for(world, fetch, folder):
    world.yahoo["XLV"].missing = pd.bdate_range("2024-05-01", CLOSE)
    fetch()
    market = read_aloud(folder).market
    assert (market.sessions[-1], fetch.named("source-failed")) == (pd.Timestamp(CLOSE), {"XLV"})
    assert len(market.source.built_indices) == 1


def test_weights_of_a_weekend_are_those_of_fridays_close(world, fetch, folder):
    world.weighed = pd.Timestamp("2024-06-30")
    fetch()
    assert set(table(folder, "index_weights")["date"]) == {CLOSE}


def test_spys_holdings_stand_in_for_ivvs(world, fetch, folder):
    world.faults[IVV] = (200, PAGE, {"Content-Type": "text/csv"})
    assert "www.ishares.com: it sent a web page (HTML) in place of data" in fetch()
    weights = table(folder, "index_weights").set_index("ticker")
    assert weights["weight"].astype(float).to_dict() == pytest.approx(world.weights.to_dict())
    assert weights.at["BRK.B", "sector"] == HEALTH
    assert sum(SPY_FILE in path for path in world.asked) == 1


def test_the_default_is_seven_years_and_the_home_folder_is_expanded(world, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    update_folder("~/data/sp500", show_progress=False)
    assert closes(tmp_path / "data/sp500").index[0] == pd.Timestamp("2017-06-28")
    assert world.agents[WIKIPEDIA].startswith("zipline-ssd/")


@pytest.mark.parametrize("start", ["01/02/2020", "", "0001-01-01", "1990-01-01", CLOSE])
def test_a_bad_start_is_refused_before_any_request(world, fetch, folder, start):
    with pytest.raises(DataError, match="The start"):
        fetch(start)
    assert (world.asked, contents(folder)) == ([], {})


@pytest.mark.parametrize(
    ("moment", "close"),
    [
        ("2024-07-05 16:05", "2024-07-03"),
        ("2024-07-05 16:15", "2024-07-05"),
        ("2024-07-08 00:30", "2024-07-05"),
    ],
)
def test_the_last_close_is_new_yorks(world, moment, close):
    world.move_to(*moment.split())
    assert update.last_close() == pd.Timestamp(close)
