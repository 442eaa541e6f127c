"""Where zipline's insides change, a run gives the same numbers or a message."""

import pandas as pd
import pytest
import zipline
from zipline.data.bcolz_daily_bars import BcolzDailyBarReader, BcolzDailyBarWriter
from zipline.finance.blotter import SimulationBlotter

from tests.markets import small_market
from tests.plugin.test_calendars import on_sessions
from tests.runs import backtest, ingest, run_initialize, shared_bundle
from zipline_ssd import Rebalancer, Settings, SsdError
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.plugin import rebalancer, seam
from zipline_ssd.plugin.backtest import run_backtest

MARKET = small_market()
QUICK = Settings(lookback=30)
REMEDY = r'pip install "zipline-reloaded==3\.2\.\*"'


def halve_prices(monkeypatch):
    read = BcolzDailyBarReader.get_value
    monkeypatch.setattr(BcolzDailyBarReader, "get_value", lambda *cell: read(*cell) / 2)


def test_closes_in_another_unit_are_not_served_from_memory(monkeypatch):
    name = shared_bundle(MARKET)
    halve_prices(monkeypatch)
    fast = run_backtest(name, QUICK, end=MARKET.sessions[45])
    monkeypatch.setattr(rebalancer, "speed_up_closes", lambda portal: False)
    public = run_backtest(name, QUICK, end=MARKET.sessions[45])
    assert fast["gross_leverage"].iloc[-1] > 0.99
    pd.testing.assert_series_equal(fast["portfolio_value"], public["portfolio_value"])


def test_a_later_release_keeps_its_reader_of_adjustments(monkeypatch):
    monkeypatch.setattr(zipline, "__version__", "3.3.0")
    kept = []

    def initialize(context):
        seam.skip_empty_adjustments(context.data_portal)
        kept.append(context.data_portal.adjustment_reader)

    run_initialize(initialize, shared_bundle(MARKET), *MARKET.sessions[[40, 41]])
    assert kept[0] is not None


def test_bars_that_are_stored_otherwise_are_not_ingested(monkeypatch):
    halve_prices(monkeypatch)
    with pytest.raises(SsdError, match=REMEDY):
        ingest(MARKET)
    monkeypatch.setattr(BcolzDailyBarWriter, "write", lambda _, bars, *rest: next(bars)[1].index)
    with pytest.raises(SsdError, match=REMEDY):
        ingest(MARKET)


def test_fills_that_pass_us_by_stop_the_run():
    def initialize(context):
        Rebalancer(context, QUICK)
        context.blotter.get_transactions = SimulationBlotter.get_transactions.__get__(
            context.blotter
        )

    with pytest.raises(SsdError, match=REMEDY):
        run_initialize(initialize, shared_bundle(MARKET), *MARKET.sessions[[40, 45]])


def test_sessions_that_cannot_end_before_midnight_stop_the_run(monkeypatch):
    sessions = sessions_between("24/7", pd.Timestamp("2023-01-03"), pd.Timestamp("2023-12-29"))
    market = on_sessions(MARKET, sessions[:130], calendar="24/7")
    monkeypatch.setattr("zipline_ssd.plugin.calendars.time", lambda *_: pd.Timestamp(0).time())
    with pytest.raises(SsdError, match=REMEDY):
        backtest(market, lookback=30)
