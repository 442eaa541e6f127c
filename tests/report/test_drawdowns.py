import numpy as np
import pandas as pd
import pytest
from pyfolio.timeseries import gen_drawdown_table

from zipline_ssd.report.statistics import deepest_drawdowns


@pytest.mark.parametrize("seed", range(12))
def test_the_table_is_pyfolios(seed):
    days = pd.bdate_range("2020-01-01", periods=(8, 60, 700)[seed % 3])
    returns = pd.Series(np.random.default_rng(seed).normal(0.001, 0.01, len(days)), days)
    returns.iloc[0] = 0.0
    theirs = gen_drawdown_table(returns, 5)
    theirs = theirs[theirs["Net drawdown in %"].astype(float) > 0]
    ours = deepest_drawdowns((1 + returns).cumprod(), 5)
    assert [100 * each.depth for each in ours] == pytest.approx(theirs.iloc[:, 0].tolist())
    dates = [[None if pd.isna(day) else day for day in row] for row in theirs.iloc[:, 1:4].values]
    assert [list(each[1:]) for each in ours] == dates


def test_a_value_that_never_falls_has_none():
    assert (
        deepest_drawdowns(pd.Series([1, 1, 1.1], pd.bdate_range("2020-01-01", periods=3)), 5) == []
    )
