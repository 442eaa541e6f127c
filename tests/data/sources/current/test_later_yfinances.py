"""Where yfinance's insides change, a fetch gives the same folder or a message."""

import sys
from functools import partialmethod

import pandas as pd
import pytest
import yfinance

from tests.data.sources.current.folders import closes, contents
from tests.free_sources import CHART, PAGE
from zipline_ssd import DataError


def test_without_its_private_time_zone(fetch, folder, first_fetch, monkeypatch):
    monkeypatch.setattr(yfinance.Ticker, "_tz", property(lambda _: None, lambda *_: None), False)
    fetch()
    assert contents(folder) == contents(first_fetch[0])


def test_without_its_private_requests(fetch, folder, first_fetch, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance.data", None)
    fetch()
    assert contents(folder) == contents(first_fetch[0])


def test_faults_that_it_hides_are_no_delistings(world, fetch, folder, monkeypatch):
    monkeypatch.delattr(yfinance, "config")
    world.faults[f"{CHART}OLD"] = (503, PAGE)
    world.yahoo["BBB"].has_adjusted = False
    fetch()
    assert fetch.named("source-failed") == {"OLD", "BBB"}
    assert closes(folder).shape[1] == 7


@pytest.mark.parametrize(
    "history",
    [lambda *_, **__: pd.DataFrame(), partialmethod(yfinance.Ticker.history, "1d", "1d", "2020")],
    ids=["another session", "another signature"],
)
def test_answers_that_could_not_be_examined_stop_the_fetch(fetch, folder, monkeypatch, history):
    monkeypatch.setattr(yfinance.Ticker, "history", history)
    with pytest.raises(DataError, match=r'pip install "yfinance==1\.9\.\*"'):
        fetch()
    assert contents(folder) == {}
