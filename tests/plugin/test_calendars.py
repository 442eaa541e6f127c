from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline import get_calendar

from tests.markets import small_market
from tests.runs import backtest, ingest, run_initialize
from zipline_ssd import DataError, Rebalancer, Settings, replay
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.plugin.backtest import run_backtest

MARKET = small_market()
QUICK = Settings(lookback=30, rebalance=20)


def on_sessions(market, sessions, **changes):
    tables = ("prices", "members", "benchmark", "sector_indices", "risk_free", "volumes")
    return replace(market, **{t: getattr(market, t).set_axis(sessions) for t in tables}, **changes)


def test_another_calendar():
    sessions = sessions_between("XLON", pd.Timestamp("2023-01-03"), pd.Timestamp("2023-12-29"))
    market = on_sessions(MARKET, sessions[:130], calendar="XLON")
    name = ingest(market)
    perf = run_backtest(name, QUICK, capital=1e9)
    np.testing.assert_allclose(perf["returns"].iloc[1:], replay(market, QUICK).returns, atol=1e-4)
    with pytest.raises(DataError, match="--trading-calendar XLON"):
        run_initialize(lambda context: Rebalancer(context, QUICK), name, *sessions[[40, 60]])


def test_history_from_before_ziplines_calendar_serves_the_lookback(capsys):
    sessions = sessions_between("XNYS", pd.Timestamp("1989-10-02"), pd.Timestamp("1990-12-31"))
    market = on_sessions(MARKET, sessions[:130])
    perf = backtest(market, capital=1e9, lookback=30, rebalance=20)
    assert "from 1990-01-02" in capsys.readouterr().err
    start = get_calendar("XNYS").sessions[1]
    expected = replay(market, QUICK, start=start).returns
    np.testing.assert_allclose(perf["returns"].iloc[1:], expected, atol=1e-4)
