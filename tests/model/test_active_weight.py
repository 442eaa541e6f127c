import cvxpy as cp
import pandas as pd
import pytest

from tests.markets import small_market
from zipline_ssd import DataError, MaxActiveWeight, standard_ssd

MARKET = small_market()
RETURNS = MARKET.prices.iloc[-41:].dropna(axis=1).pct_change().iloc[1:]
INDEX = MARKET.benchmark.pct_change().loc[RETURNS.index]
WEIGHTS = (sizes := pd.Series(range(RETURNS.shape[1]), RETURNS.columns)) / sizes.sum()


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_index_weights_align_by_label_and_a_missing_one_is_zero(solver):
    limit = MaxActiveWeight(0.01, WEIGHTS[WEIGHTS > 0][::-1])
    ours = standard_ssd(RETURNS, INDEX, constraints=[limit], solver=solver)
    by_position = standard_ssd(
        RETURNS, INDEX, constraints=[lambda w: [cp.abs(w - WEIGHTS.to_numpy()) <= 0.01]]
    )
    assert (ours.weights - WEIGHTS).abs().max() == pytest.approx(0.01, abs=1e-8)
    assert ours.objective == pytest.approx(by_position.objective, abs=1e-8)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(100 * WEIGHTS, "sum to 100"), (-WEIGHTS, "negative"), (WEIGHTS.add_prefix("X"), "Spell")],
)
def test_unusable_index_weights(weights, message):
    with pytest.raises(DataError, match=message):
        standard_ssd(RETURNS, INDEX, constraints=[MaxActiveWeight(0.01, weights)])
