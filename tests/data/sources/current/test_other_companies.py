"""A former member never gets another company's prices, and a true one never loses its own."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import read_aloud
from tests.data.sources.current.folders import assert_closes, closes, contents, rows
from tests.free_sources import CLOSE, HEALTH, HISTORY, LATER, PAGE, Security
from zipline_ssd.data.sources.current import lists, merging
from zipline_ssd.data.sources.current.merging import is_too_small

pytestmark = pytest.mark.usefixtures("charts_read_once")

PENNY = Security("a penny stock", volume=2000)


@pytest.mark.parametrize(
    ("volume", "is_kept"), [(2000, False), (50_000, True), (0, True), (None, True)]
)
def test_a_stock_that_hardly_trades_is_left_out_and_named(world, fetch, folder, volume, is_kept):
    world.yahoo["OLD"].volume = volume
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # yfinance's own
        fetch()
    assert ("OLD" in closes(folder)) == is_kept
    assert fetch.named("another-company") == (set() if is_kept else {"OLD"})
    assert rows(folder, "membership", "OLD") == [["2001-05-01", "2024-03-18"]]


def test_todays_members_are_never_doubted_but_their_symbols_earlier_stay_is(world, fetch, folder):
    world.yahoo["NEW"].volume = 2000
    world.history.append(("NEW", "2008-01-02", "2024-02-01"))
    fetch()
    assert rows(folder, "membership", "NEW") == [["2024-03-18", ""]]
    assert rows(folder, "membership", "NEW_20240201") == [["2008-01-02", "2024-02-01"]]
    assert_closes(folder, "NEW", world.yahoo["NEW"], CLOSE)


def test_a_price_that_stands_still_without_trades_is_no_members():
    days = pd.bdate_range("2024-01-01", periods=10)
    bars = pd.DataFrame({"adj_close": 10.0, "volume": 0.0}, days)
    assert is_too_small(bars, pd.Series(1e8, days))


@pytest.mark.parametrize("is_still_served", [True, False])
def test_stored_prices_of_such_a_stock_are_removed(world, fetch, folder, is_still_served):
    world.yahoo["OLD"] = PENNY
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "_LEAST_TRADED", 0)
        fetch()
    assert "OLD" in closes(folder)
    if not is_still_served:
        del world.yahoo["OLD"]
    fetch()
    assert fetch.named("another-company") == {"OLD"}
    assert rows(folder, "prices", "OLD") == rows(folder, "sectors", "OLD") == []


@pytest.fixture
def forked(world):
    """META was A, B and FB. C left on the day that A became B, and B is now another's symbol."""
    world.history.remove(("FB", "2013-12-23", "2024-02-09"))
    world.history += [("A", "2013-12-23", "2019-12-05"), ("C", "2013-12-23", "2019-12-05")]
    world.history += [("B", "2019-12-05", "2024-01-22"), ("FB", "2024-01-22", "2024-02-09")]
    world.yahoo["B"] = Security("another large company")
    return world


def test_a_folder_that_counted_a_renamed_member_twice_is_corrected(forked, fetch, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lists, "_chains", lambda *_: [])
        fetch()
    assert "B" in closes(folder)
    forked.move_to(LATER)
    forked.faults[HISTORY] = [(404, PAGE)]
    fetch()
    assert "B" in closes(folder)
    fetch()
    assert fetch.named("another-company") == {"B", "FB"}
    corrected = contents(folder)
    assert not any(rows(folder, name, "B") for name in ("prices", "sectors", "membership"))
    assert (read_aloud(folder).market.members.sum(axis=1) == 8).all()
    fetch()
    assert (contents(folder), fetch.named("another-company")) == (corrected, set())


@pytest.mark.parametrize("is_in_history", [True, False])
def test_a_later_member_with_the_old_symbol_is_no_double(world, fetch, folder, is_in_history):
    world.members["FB"], world.yahoo["FB"] = (HEALTH, "2024-03-01"), Security("heir")
    world.history += [("FB", "2024-03-01", "")] * is_in_history
    fetch()
    world.move_to(LATER)
    del world.members["FB"]
    for _ in range(2):
        fetch()
    assert rows(folder, "membership", "FB") == [["2024-03-01", LATER]]
    assert_closes(folder, "FB", world.yahoo["FB"], LATER)


def test_no_true_member_is_too_small(shared_data):
    """Real closes and stays, in any window. Volumes are not among the data, so two are modelled."""
    market = read_aloud(shared_data / "funds").market
    weights = market.index_weights.reindex(market.sessions).ffill()[market.prices.columns]
    turnover = np.random.default_rng(0).lognormal(0, 0.4, weights.shape[1])
    for volumes in (1e6 * market.prices.notna(), 1e11 * weights * turnover / market.prices):
        today = market.members.iloc[-1]
        usual = (volumes * market.prices).loc[:, today].median(axis=1)
        for ticker in market.prices:
            bars = pd.DataFrame({"adj_close": market.prices[ticker], "volume": volumes[ticker]})
            bars = bars[market.members[ticker]].dropna()
            assert not any(is_too_small(bars[-days:], usual) for days in (20, len(bars))), ticker
