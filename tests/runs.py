"""Running our strategy in zipline, inside the tests' own process."""

from itertools import count

from zipline_ssd import Settings
from zipline_ssd.plugin.backtest import ingest_market, run_backtest

_names = (f"test-{number}" for number in count())


def ingest(market):
    name = next(_names)
    ingest_market(name, market)
    return name


def backtest(market, *, start=None, end=None, capital=1e7, **settings):
    return run_backtest(ingest(market), Settings(**settings), start=start, end=end, capital=capital)
