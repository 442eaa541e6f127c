from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline import get_calendar

from tests.markets import small_market, without_prices
from tests.processes import run_python
from tests.runs import backtest, ingest, run_initialize
from zipline_ssd import DataError, IndexMember, Rebalancer, Settings, replay
from zipline_ssd.data.calendars import sessions_between
from zipline_ssd.plugin.backtest import run_backtest
from zipline_ssd.report.run import read_run

MARKET = small_market()
QUICK = Settings(lookback=30, rebalance=20)


def on_sessions(market, sessions, **changes):
    tables = ("prices", "members", "benchmark", "sector_indices", "risk_free", "volumes")
    return replace(market, **{t: getattr(market, t).set_axis(sessions) for t in tables}, **changes)


@pytest.fixture(scope="module", params=["XLON", "24/5", "24/7", "XSAU", "XNZE"])
def abroad(request):
    """Saudi Arabia trades from Sunday to Thursday, and New Zealand across midnight in UTC.

    One holding halts, and one is delisted on the day of the second decision.
    """
    sessions = sessions_between(request.param, *pd.to_datetime(["2023-01-03", "2023-12-29"]))
    market = on_sessions(MARKET, sessions[:130], calendar=request.param)
    halted, delisted = replay(market, QUICK, end=sessions[32]).weights.iloc[0].nlargest(2).index
    market = without_prices(market, halted, slice(44, 47))
    market = without_prices(market, delisted, slice(51, None))
    market = replace(market, prices=market.prices.round(3))
    return market, ingest(market)


@pytest.mark.parametrize("fill", ["same-close", "next-close"])
def test_a_run_on_another_calendar_matches_the_replay(abroad, fill):
    (market, name), settings = abroad, replace(QUICK, fill=fill)
    perf, replayed = run_backtest(name, settings, capital=1e10), replay(market, settings)
    np.testing.assert_allclose(perf["returns"].iloc[1:], replayed.returns, atol=2e-6)
    assert read_run(perf).sessions.equals(market.sessions[30:])
    assert perf["gross_leverage"].iloc[-1] > 0.99


def test_an_algorithm_sees_each_days_own_prices_history_and_members(abroad):
    (market, name), seen = abroad, []
    stock, days = market.prices.dropna(axis=1).columns[0], market.sessions[60:68]
    indices = market.subsets["benchmark"]

    def initialize(context):
        sectors = market.sectors.set_index("ticker")["sector"]
        described = {"benchmark": market.benchmark.name, "sector_benchmarks": indices}
        Rebalancer(context, QUICK, universe=IndexMember(), sectors=sectors, **described)

    def handle_data(context, data):
        seen.append(data.current(context.symbol(stock), "close"))

    options = {"trading_calendar": get_calendar(market.calendar), "handle_data": handle_data}
    perf = run_initialize(initialize, name, days[0], days[-1], **options)
    assert seen == pytest.approx(market.prices.loc[days, stock].tolist())
    returns = market.benchmark.pct_change()[days]
    np.testing.assert_allclose(perf["ssd_benchmark_return"], returns, atol=1e-5)
    expected = replay(market, QUICK, start=days[0], end=days[-1]).decisions["objective"].iloc[0]
    assert perf["ssd_margin"].iloc[0] == pytest.approx(expected, abs=2e-5)


def test_the_wrong_calendar_is_named_for_both_ways_to_run():
    sessions = sessions_between("XLON", pd.Timestamp("2023-01-03"), pd.Timestamp("2023-12-29"))
    name = ingest(on_sessions(MARKET, sessions[:130], calendar="XLON"))
    advice = r"--trading-calendar XLON .* trading_calendar=zipline.get_calendar\('XLON'\)"
    with pytest.raises(DataError, match=advice):
        run_initialize(lambda context: Rebalancer(context, QUICK), name, *sessions[[40, 60]])


A_YEAR_LATER = """
import sys
import pandas as pd
from exchange_calendars import exchange_calendar

exchange_calendar.GLOBAL_DEFAULT_START += pd.Timedelta(days=365)
from zipline import get_calendar, run_algorithm
from zipline_ssd import Rebalancer, Settings

name, start, end = sys.argv[1:]
calendar = get_calendar("XLON")
from zipline_ssd import register_sample

register_sample(name)
perf = run_algorithm(
    pd.Timestamp(start),
    pd.Timestamp(end),
    lambda context: Rebalancer(context, Settings(lookback=30, rebalance=20)),
    1e7,
    bundle=name,
    trading_calendar=calendar,
)
print(perf["portfolio_value"].iloc[-1])
"""


def test_a_bundle_gives_the_same_run_once_its_calendar_has_moved_on(tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path))
    sessions = get_calendar("XLON").sessions[:130]
    name = ingest(on_sessions(MARKET, sessions, calendar="XLON"))
    today = run_backtest(name, QUICK, end=sessions[40])["portfolio_value"].iloc[-1]
    later = run_python("-c", A_YEAR_LATER, name, sessions[30], sessions[40])
    assert later.returncode == 0, later.stderr
    assert float(later.stdout) == today


def test_history_from_before_ziplines_calendar_serves_the_lookback(capsys):
    sessions = sessions_between("XNYS", pd.Timestamp("1989-10-02"), pd.Timestamp("1990-12-31"))
    market = on_sessions(MARKET, sessions[:130])
    perf = backtest(market, capital=1e9, lookback=30, rebalance=20)
    assert "from 1990-01-02" in capsys.readouterr().err
    start = get_calendar("XNYS").sessions[1]
    expected = replay(market, QUICK, start=start).returns
    np.testing.assert_allclose(perf["returns"].iloc[1:], expected, atol=1e-4)
