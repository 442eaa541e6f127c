import shutil
from copy import deepcopy

import pytest

from tests.free_sources import CHART, START, World, served
from zipline_ssd.data.sources.current.update import as_lines, update_folder
from zipline_ssd.data.sources.current.yahoo import HOST, Yahoo
from zipline_ssd.data.tickers import at_yahoo

_listings = {}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "sp500"


@pytest.fixture
def fetch(world, folder):
    """Fetches into ``folder``, and gives what is printed. ``named`` has a code's tickers."""

    def fetch(start=START):
        fetch.said = update_folder(folder, start, show_progress=False)
        return "\n".join(as_lines(fetch.said))

    fetch.named = lambda code: {t for each in fetch.said if each.code == code for t in each.tickers}
    return fetch


@pytest.fixture
def charts_read_once(world, monkeypatch):
    """For tests of what is made of the prices, not of the requests for them.

    yfinance takes most of a fetch, so a chart that an earlier test had is not asked for again.
    """

    def listing(yahoo, symbol, start, ask=Yahoo.listing):
        if any(part in f"/{HOST}/v8/finance{CHART}{at_yahoo(symbol)}" for part in world.faults):
            return ask(yahoo, symbol, start)
        key = world.state_of(at_yahoo(symbol)), start
        if key not in _listings:
            _listings[key] = ask(yahoo, symbol, start)
        return deepcopy(_listings[key])

    monkeypatch.setattr(Yahoo, "listing", listing)


@pytest.fixture(scope="session")
def first_fetch(tmp_path_factory):
    """The folder of an untroubled first fetch, which must not be changed, and its lines."""
    folder = tmp_path_factory.mktemp("first") / "sp500"
    with served(World(), tmp_path_factory.getbasetemp() / "yfinance"):
        return folder, as_lines(update_folder(folder, START, show_progress=False))


@pytest.fixture
def fetched(first_fetch, folder):
    """``folder``, after a first fetch."""
    return shutil.copytree(first_fetch[0], folder)
