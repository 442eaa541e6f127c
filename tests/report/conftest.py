import pytest

from tests.report.cases import awkward_market, small_market
from tests.runs import backtest


@pytest.fixture(scope="session")
def market():
    return small_market()


@pytest.fixture(scope="session")
def perf(market):
    """Same-close fills at no cost."""
    return backtest(market, lookback=20, rebalance=10)


@pytest.fixture(scope="session")
def costly_perf(market):
    settings = {"fill": "next-close", "cost_bps": 25, "max_turnover": 0.01, "targets": "paper"}
    return backtest(market, lookback=20, rebalance=10, **settings)


@pytest.fixture(scope="session")
def idle_perf(market):
    """Every decision fails, so nothing is bought."""
    return backtest(market, lookback=20, max_weight=0.01)


@pytest.fixture(scope="session")
def awkward_perf():
    return backtest(awkward_market(), lookback=20, rebalance=2, start="2023-12-22")
