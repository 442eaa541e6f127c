"""Running our strategy in zipline, inside the tests' own process."""

import os
from itertools import count

import pandas as pd
from click.testing import CliRunner
from zipline import run_algorithm
from zipline.__main__ import run as zipline_run

from zipline_ssd import Settings
from zipline_ssd.data.store import fingerprint
from zipline_ssd.plugin.backtest import ingest_market, run_backtest

_names = (f"test-{number}" for number in count())
_bundles = {}


def ingest(market):
    name = next(_names)
    ingest_market(name, market)
    return name


def shared_bundle(market):
    """The one ingestion of ``market`` for all the tests that only read it."""
    key = os.environ["ZIPLINE_ROOT"], fingerprint(market)
    if key not in _bundles:
        _bundles[key] = ingest(market)
    return _bundles[key]


def backtest(market, *, start=None, end=None, capital=1e7, **settings):
    bundle = shared_bundle(market)
    return run_backtest(bundle, Settings(**settings), start=start, end=end, capital=capital)


def run_initialize(initialize, bundle, start, end, capital=1e7, **options):
    """Run a user's own ``initialize``."""
    start, end = pd.Timestamp(start), pd.Timestamp(end)
    return run_algorithm(
        start, end, initialize, capital, bundle=bundle, default_extension=False, **options
    )


def decisions(perf):
    return {pd.Timestamp(each["date"]): each for each in perf["ssd_decision"].dropna()}


def transactions(perf):
    trades = pd.DataFrame([each for day in perf["transactions"] for each in day])
    return trades.assign(ticker=[asset.symbol for asset in trades["sid"]])


def findings(perf, kind=None):
    return [each for each in perf["ssd_run"].iloc[-1]["findings"] if kind in (None, each["kind"])]


def positions(perf):
    """Shares held at each close, by ticker."""
    rows = [{each["sid"].symbol: each["amount"] for each in day} for day in perf["positions"]]
    return pd.DataFrame(rows, perf.index).fillna(0)


def run_command(bundle, start, end, folder, *flags):
    """``zipline run`` with the default strategy."""
    code, saved = "from zipline_ssd import Rebalancer as initialize", folder / "perf.pickle"
    words = ["-t", code, "-b", bundle, "-s", start.date(), "-e", end.date(), "-o", saved, *flags]
    done = CliRunner().invoke(zipline_run, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return pd.read_pickle(saved)
