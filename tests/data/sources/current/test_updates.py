"""Fetching again loses nothing."""

from dataclasses import replace

import pandas as pd
import pytest

from tests.data.helpers import read_aloud
from tests.data.sources.current.folders import assert_closes, closes, contents, rows, table
from tests.free_sources import (
    CLOSE,
    COPY,
    HEALTH,
    HISTORY,
    IVV,
    LATER,
    PAGE,
    SESSIONS,
    SPY_FILE,
    TECH,
    WIKIPEDIA,
    Security,
)

pytestmark = pytest.mark.usefixtures("charts_read_once")


@pytest.fixture
def later(world, fetched):
    world.move_to(LATER)
    return world


def test_with_no_news_nothing_changes(fetch, fetched):
    before = contents(fetched)
    fetch(None)
    assert contents(fetched) == before


def test_restated_closes_leave_no_false_jump(later, fetch, folder):
    # After a split, Yahoo has lost the first months and a day in the middle.
    whole = replace(later.yahoo["AAA"], restated_by=0.25)
    later.yahoo["AAA"] = replace(whole, first_trade="2024-03-01", missing=["2024-05-15"])
    later.yahoo["SPY"] = replace(later.yahoo["SPY"], restated_by=0.99, missing=[CLOSE])
    fetch()
    assert_closes(folder, "AAA", whole, LATER)
    assert {volume for *_, volume in rows(folder, "prices", "AAA")} == {"4000000"}
    levels = read_aloud(folder).market.benchmark
    assert levels.to_numpy() == pytest.approx(later.yahoo["SPY"].closes[levels.index].to_numpy())


def test_purged_stocks_keep_their_prices_and_sectors(later, fetch, folder):
    purged = {symbol: later.yahoo.pop(symbol) for symbol in ("OLD", "AAA")}
    del later.members["AAA"]
    assert "Left: AAA." in fetch()
    for symbol, security in purged.items():
        assert_closes(folder, symbol, security, CLOSE)
        assert rows(folder, "sectors", symbol) == [[TECH, "", ""]]


def test_it_grows_into_a_point_in_time_record(later, fetch, folder):
    first_weights = table(folder, "index_weights")
    later.members |= {"BBB": (HEALTH, "2005-03-01"), "EEE": (TECH, "2024-07-15")}
    later.yahoo["EEE"] = Security("EEE")
    said = fetch()
    assert "Joined: EEE.\nChanged sector: BBB." in said
    assert rows(folder, "sectors", "BBB") == [[TECH, "", LATER], [HEALTH, LATER, ""]]
    assert rows(folder, "membership", "EEE") == [["2024-07-15", ""]]
    weights = table(folder, "index_weights")
    assert weights[weights["date"] == CLOSE].equals(first_weights)
    assert (weights["date"] == LATER).sum() == 9


def test_a_sector_changed_back_on_the_same_day_leaves_no_trace(later, fetch, folder):
    for sector in (HEALTH, TECH):
        later.members["BBB"] = (sector, "2005-03-01")
        fetch()
    assert {sector for sector, *_ in rows(folder, "sectors", "BBB")} == {TECH}


def test_an_undated_exit_is_put_at_the_last_close_until_the_history_has_it(later, fetch, folder):
    del later.members["AAA"]
    assert "No source yet says when AAA left" in fetch()
    assert rows(folder, "membership", "AAA") == [["2005-03-01", LATER]]
    later.history[0] = ("AAA", "2005-03-01", "2024-07-10")
    fetch()
    assert rows(folder, "membership", "AAA") == [["2005-03-01", "2024-07-10"]]


@pytest.mark.parametrize("old_symbol", ["purged", "still served", "taken"])
def test_a_rename_moves_the_whole_record(later, fetch, folder, old_symbol):
    later.members["ZZZ"], later.yahoo["ZZZ"] = later.members.pop("AAA"), later.yahoo["AAA"]
    if old_symbol == "purged":
        del later.yahoo["AAA"]
    if old_symbol == "taken":
        later.members["AAA"], later.yahoo["AAA"] = (HEALTH, "2024-07-15"), Security("another")
    assert "Renamed: AAA to ZZZ." in fetch()
    fetch()
    assert rows(folder, "membership", "ZZZ") == [["2005-03-01", ""]]
    assert [day for day, *_ in rows(folder, "index_weights", "ZZZ")] == [CLOSE, LATER]
    assert_closes(folder, "ZZZ", Security("AAA"), LATER)
    taken = old_symbol == "taken"
    assert rows(folder, "membership", "AAA") == [["2024-07-15", ""]] * taken
    assert rows(folder, "sectors", "AAA") == [[HEALTH, "", ""]] * taken


def test_a_rename_that_yahoo_is_slow_to_follow_counts_no_company_twice(later, fetch, folder):
    later.members["ZZZ"] = later.members.pop("AAA")
    fetch()
    later.yahoo["ZZZ"] = later.yahoo.pop("AAA")
    fetch()
    members = read_aloud(folder).market.members
    assert (members.loc[:"2024-06-27", ["AAA", "ZZZ"]].sum(axis=1) == 1).all()
    assert members.loc[LATER, ["AAA", "ZZZ"]].tolist() == [False, True]


def test_another_company_under_a_former_members_symbol_is_ignored(later, fetch, folder):
    later.yahoo["OLD"] = Security("another")
    fetch()
    assert_closes(folder, "OLD", Security("OLD"), CLOSE)


@pytest.mark.parametrize("first_trade", ["1990-01-02", "2024-07-10"])
def test_a_new_member_with_a_stored_symbol_is_kept_apart(later, fetch, folder, first_trade):
    later.members["OLD"] = (HEALTH, "2024-07-15")
    later.yahoo["OLD"] = Security("another", first_trade)
    assert "OLD as OLD_20240628" in fetch()
    fetch()
    assert_closes(folder, "OLD_20240628", Security("OLD"), CLOSE)
    assert_closes(folder, "OLD", later.yahoo["OLD"], LATER)
    assert rows(folder, "membership", "OLD_20240628") == [["2001-05-01", "2024-03-18"]]
    assert rows(folder, "membership", "OLD") == [["2024-07-15", ""]]
    assert rows(folder, "sectors", "OLD_20240628") == [[TECH, "", ""]]


def test_what_is_dispensable_stays_when_its_source_fails(later, fetch, folder):
    before = contents(folder)
    later.faults = dict.fromkeys([HISTORY, IVV, SPY_FILE, "/^TNX"], (404, PAGE))
    said = fetch()
    assert f"so those of {CLOSE} are used" in said
    assert "The folder's own stand" in said
    changed = {name for name, content in contents(folder).items() if content != before[name]}
    assert changed == {"prices.csv", "benchmarks.csv"}


def test_an_update_waits_for_an_index_that_failed(later, fetch, folder):
    later.faults["/XLK"] = (503, PAGE)
    fetch()
    assert fetch.named("last-close-incomplete") == {"XLK"}
    assert closes(folder).index[-1] == pd.Timestamp(CLOSE)
    later.faults = {}
    fetch()
    assert closes(folder).index[-1] == pd.Timestamp(LATER)


def test_a_stale_copy_of_the_list_does_not_undo_the_record(later, fetch, folder):
    before = table(folder, "membership")
    later.members["OLD"] = (TECH, "2001-05-01")
    del later.members["NEW"]
    later.faults = {WIKIPEDIA: (403, PAGE), COPY: (200, later.copy())}
    assert "older than this folder's list" in fetch()
    assert table(folder, "membership").equals(before)


def test_the_start_can_move_back_but_not_forward(later, fetch, folder):
    later.history.append(("EARLY", "2001-05-01", "2023-11-01"))
    later.yahoo["EARLY"] = Security("EARLY")
    fetch("2023-10-02")
    assert "keeps its earlier days, from 2023-10-02" in fetch("2024-05-01")
    assert_closes(folder, "EARLY", Security("EARLY"), LATER, "2023-10-02")
    assert list(closes(folder).index) == list(pd.Series(0, SESSIONS)["2023-10-02":LATER].index)


def test_a_history_that_comes_late_is_added(world, fetch, folder, first_fetch):
    world.faults[HISTORY] = [(404, PAGE)]
    assert "survivorship bias" in fetch()
    assert "survivorship bias" in (folder / "ssd.toml").read_text()
    fetch()
    assert contents(folder) == contents(first_fetch[0])
