"""What a user's constraints may compile to."""

import cvxpy as cp
import numpy as np
import pytest

from tests.model.cases import make_case
from zipline_ssd import DataError, InfeasibleError, standard_ssd, subset_ssd

CASE = make_case(3)
NOBODY = np.zeros(CASE.returns.shape[1], dtype=bool)
BETAS = np.ones(len(NOBODY))


def solve(*constraints, solver="clarabel"):
    return standard_ssd(CASE.returns, CASE.market, constraints=constraints, solver=solver)


def lots(w):
    steps = cp.Variable(w.size)
    return [cp.FiniteSet(steps, np.arange(21)), w == 0.05 * steps]


@pytest.mark.filterwarnings("ignore::FutureWarning")  # CVXPY's own, as it compiles a FiniteSet.
@pytest.mark.parametrize("solver", ["clarabel", "highs"])
@pytest.mark.parametrize(
    "discrete",
    [
        lots,
        lambda w: cp.FiniteSet(w[0], [0.0, 0.3]),
        lambda w: cp.FiniteSet(w, [0.0, 0.25, 0.5], ineq_form=True),
    ],
)
def test_whatever_compiles_to_integers_is_refused(discrete, solver):
    with pytest.raises(DataError, match="integer variables"):
        solve(discrete, solver=solver)
    with pytest.raises(DataError, match="integer variables"):
        subset_ssd(CASE.returns, CASE.subsets, constraints=[discrete], solver=solver)


@pytest.mark.parametrize(
    "limit",
    [
        lambda w: BETAS[NOBODY] @ w[NOBODY] <= 0.1,
        lambda w: w[NOBODY] <= BETAS[NOBODY],
        lambda w: cp.sum(w[NOBODY]) == 0,
        lambda w: cp.norm2(w[NOBODY] - BETAS[NOBODY]) <= 0.1,
        lambda w: cp.sum_squares(CASE.returns.to_numpy()[:, NOBODY] @ w[NOBODY]) <= 0.1,
        lambda w: cp.max(w[NOBODY]) <= 0.1,
        lambda w: cp.min(w[NOBODY]) >= 0.1,
        lambda w: cp.max(w[NOBODY]) - cp.min(w[NOBODY]) <= 0.1,
        lambda w: cp.max(w[NOBODY]) <= w[0],
        lambda w: cp.mean(w[NOBODY]) <= 0.1,
        lambda w: cp.mean(w[NOBODY]) >= 0.1,
    ],
)
def test_a_limit_on_an_empty_group_limits_nothing(limit):
    assert solve(limit).objective == pytest.approx(solve().objective, abs=1e-9)


@pytest.mark.parametrize(
    "limit",
    [
        lambda w: BETAS[NOBODY] @ w[NOBODY] + cp.max(w) <= 0.2,
        lambda w: cp.maximum(cp.max(w[NOBODY]), cp.max(w)) <= 0.2,
    ],
)
def test_the_rest_of_such_a_limit_still_holds(limit):
    assert solve().weights.max() > 0.21
    assert solve(limit).weights.max() == pytest.approx(0.2, abs=1e-8)


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_an_empty_group_cannot_reach_a_floor(solver):
    with pytest.raises(InfeasibleError, match="your own constraint"):
        solve(lambda w: cp.sum(w[NOBODY]) >= 0.1, solver=solver)
