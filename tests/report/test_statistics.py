import numpy as np
import pandas as pd
import pytest

from zipline_ssd import read_market
from zipline_ssd.report.statistics import (
    paper_statistics,
    relative_statistics,
    tail_differences,
)

DATES = pd.bdate_range("2020-01-01", periods=300)
RATES = pd.Series(np.linspace(0.0, 0.08, 300), DATES)


def noise(seed, scale=0.01):
    return pd.Series(np.random.default_rng(seed).normal(0.0005, scale, 300), DATES)


def test_the_six_statistics_follow_their_formulas():
    returns = noise(0)
    excess = returns - RATES / 252
    value = np.append(1, (1 + returns).cumprod())
    assert paper_statistics(returns, RATES) == pytest.approx(
        {
            "fv": value[-1],
            "cagr": 100 * (value[-1] ** (252 / 300) - 1),
            "vol": 100 * returns.std(ddof=1) * 252**0.5,
            "sharpe": excess.mean() / excess.std(ddof=1) * 252**0.5,
            "sortino": excess.mean() / (excess.clip(upper=0) ** 2).mean() ** 0.5 * 252**0.5,
            "mdd": 100 * (1 - value / np.maximum.accumulate(value)).max(),
        }
    )


def test_a_loss_on_the_first_day_is_a_drawdown():
    assert paper_statistics(pd.Series([-0.1, 0.05], DATES[:2]))["mdd"] == pytest.approx(10)


def test_rates_are_carried_forward_and_count_as_zero_before_the_first():
    daily = pd.Series([np.nan] * 100 + [0.05] * 200, DATES)
    expected = paper_statistics(noise(0), daily.fillna(0))
    assert paper_statistics(noise(0), daily) == expected
    assert paper_statistics(noise(0), daily.iloc[[100]]) == expected
    assert paper_statistics(noise(0))["sharpe"] > expected["sharpe"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "undefined"),
    [
        ([], {"fv", "cagr", "vol", "sharpe", "sortino", "mdd"}),
        ([0.01], {"vol", "sharpe", "sortino"}),
        ([0.0, 0.0, 0.0], {"sharpe", "sortino"}),
        ([0.01, 0.02], {"sortino"}),
    ],
)
def test_what_is_undefined_is_nan(values, undefined):
    found = paper_statistics(pd.Series(values, DATES[: len(values)], dtype=float), RATES)
    assert {name for name, value in found.items() if np.isnan(value)} == undefined


def test_relative_statistics_match_a_regression_of_excess_returns():
    index = noise(1)
    returns = 0.7 * index + noise(2, 0.003)
    beta, intercept = np.polyfit(index - RATES / 252, returns - RATES / 252, 1)
    active = returns - index
    assert relative_statistics(returns, index, RATES) == pytest.approx(
        {
            "active_return": 100 * 252 * active.mean(),
            "alpha": 100 * ((1 + intercept) ** 252 - 1),
            "beta": beta,
            "tracking_error": 100 * active.std() * 252**0.5,
            "information_ratio": active.mean() / active.std() * 252**0.5,
        }
    )


def test_tail_differences_compare_worst_days_whenever_they_fell():
    curve = tail_differences(pd.Series([0.02, -0.01, 0.0]), pd.Series([-0.03, 0.05, 0.01]))
    assert curve.tolist() == pytest.approx(np.array([0.02, 0.01, -0.02]) * 252 / 3)
    assert curve.index.tolist() == pytest.approx([1 / 3, 2 / 3, 1])


def test_the_index_row_of_the_reference(shared_data):
    market = read_market(shared_data / "sp500")
    expected = pd.read_csv(shared_data / "expected" / "backtests.csv", index_col=[0, 1])
    row = expected.sort_index().loc[[("sp500", "index")], "fv":].iloc[0]
    found = paper_statistics(market.benchmark.pct_change().loc["2019":], market.risk_free)
    assert found == pytest.approx(row.to_dict(), abs=5e-5)


def test_annual_figures_follow_the_length_of_the_year():
    days = pd.date_range("2021-01-01", periods=730)
    rng = np.random.default_rng(3)
    ours, index = (pd.Series(rng.normal(0.001, 0.01, 730), days) for _ in range(2))
    rate = pd.Series(0.0365, days)
    excess, active, root = ours - 0.0001, ours - index, np.sqrt(365)
    found = paper_statistics(ours, rate, 365) | relative_statistics(ours, index, rate, 365)
    beta, intercept = np.polyfit(index - 0.0001, excess, 1)
    expected = {
        "cagr": 100 * (np.sqrt((1 + ours).prod()) - 1),
        "vol": 100 * ours.std() * root,
        "sharpe": excess.mean() / excess.std() * root,
        "sortino": excess.mean() / np.sqrt((excess.clip(upper=0) ** 2).mean()) * root,
        "alpha": 100 * ((1 + intercept) ** 365 - 1),
        "beta": beta,
        "tracking_error": 100 * active.std() * root,
        "information_ratio": active.mean() / active.std() * root,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert tail_differences(ours, index, 365).iloc[-1] == pytest.approx(active.sum() / 2)
