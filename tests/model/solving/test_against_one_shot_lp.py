import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.model.cases import make_case
from tests.model.oracle import groups_of, margin, one_shot
from zipline_ssd import (
    InfeasibleError,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    standard_ssd,
    subset_ssd,
)

SOLVERS = ["clarabel", "highs"]
FEATURES = ["overlap", "losing", "duplicates", "lone", "tied", "constant", "replicable"]
cases = st.builds(
    make_case,
    st.integers(0, 10**6),
    bounds=st.sampled_from(["band", "equal", "mixed", "free"]),
    **{feature: st.booleans() for feature in FEATURES},
)


def turnover(weights, holdings):
    return weights.sub(holdings, fill_value=0).abs().sum() / 2


def check(case, *, standard, scaled, solvers=SOLVERS, refine=True, ours=(), theirs=lambda w: []):
    """Hold each solver's answer to the one-shot LP and to its own weights; return the answers."""
    returns, subsets, market = case.returns, case.subsets, case.market if standard else None
    oracle = {"market": market, "scaled": scaled, "limits": theirs}
    best = one_shot(returns, subsets, **oracle)

    def solve(solver):
        options = {"scaled": scaled, "constraints": ours, "solver": solver}
        if standard:
            return standard_ssd(returns, market, subsets, **options)
        return subset_ssd(returns, subsets, refine=refine, **options)

    if best is None:
        for solver in solvers:
            with pytest.raises(InfeasibleError):
                solve(solver)
        return []
    solutions = [solve(solver) for solver in solvers]
    for solution in solutions:
        weights = solution.weights
        margins = [
            margin(returns[assets].to_numpy(), weights[assets].to_numpy(), benchmark, scaled)
            for assets, benchmark in groups_of(returns, subsets, market)
        ]
        assert solution.margins.tolist() == pytest.approx(margins, abs=1e-14)
        assert solution.objective == pytest.approx(best, abs=1e-8)
        assert solution.objective == solution.margins.min()
        assert 0 <= solution.bound - solution.objective <= 1e-8
        assert weights.sum() == pytest.approx(1, abs=1e-9)
        assert ((weights == 0) | (weights > 1e-7)).all()
        for subset in subsets:
            exposure = weights[list(subset.assets)].sum()
            assert solution.exposures[subset.name] == pytest.approx(exposure, abs=1e-14)
            assert subset.lower - 1e-9 <= exposure <= subset.upper + 1e-9
    if refine and not standard and len(solvers) > 1:
        total = one_shot(returns, subsets, floor=best - 1e-11, **oracle)
        assert [each.margins.sum() for each in solutions] == pytest.approx([total] * 2, abs=1e-7)
    return solutions


@settings(max_examples=120)
@given(cases, st.booleans(), st.booleans())
def test_subset_ssd(case, scaled, refine):
    check(case, standard=False, scaled=scaled, refine=refine)


@settings(max_examples=60)
@given(cases, st.booleans())
def test_standard_ssd(case, scaled):
    check(case, standard=True, scaled=scaled)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("bounds", ["band", "equal"])
def test_each_awkward_feature_alone(feature, bounds):
    case = make_case(7, bounds=bounds, **{feature: True})
    solution, _ = check(case, standard=False, scaled=True)
    if feature == "losing":
        assert solution.objective < 0
        assert not solution.dominates


@settings(max_examples=100)
@given(cases, st.booleans(), st.booleans(), st.integers(12, 60), st.integers(10, 80))
def test_cap_and_turnover(case, standard, scaled, cap, limit):
    cap, limit, holdings = cap / 100, limit / 100, case.holdings
    held = holdings[case.returns.columns].to_numpy()

    def theirs(w):
        return [w <= cap, (cp.norm1(w - held) + holdings["GONE"]) / 2 <= limit]

    ours = [MaxWeight(cap), MaxTurnover(limit, holdings)]
    for solution in check(case, standard=standard, scaled=scaled, ours=ours, theirs=theirs):
        assert solution.weights.max() <= cap
        assert turnover(solution.weights, holdings) <= limit + 1e-9


@settings(max_examples=50)
@given(cases, st.booleans(), st.booleans(), st.integers(2, 15))
def test_tracking_error(case, standard, scaled, percent):
    limit, returns = percent / 100, case.returns

    def theirs(w):
        active = returns.to_numpy() @ w - case.market.to_numpy()
        return [cp.norm2(active - cp.mean(active)) * np.sqrt(252 / (len(returns) - 1)) <= limit]

    limits = {"ours": [MaxTrackingError(limit, case.market)], "theirs": theirs}
    for solution in check(case, standard=standard, scaled=scaled, solvers=["clarabel"], **limits):
        assert (returns @ solution.weights - case.market).std() * np.sqrt(252) <= limit + 1e-8


@settings(max_examples=40)
@given(cases, st.booleans())
def test_users_own_linear_constraints(case, standard):
    dollars = np.linspace(1e8, 9e9, case.returns.shape[1])

    def mine(w):
        return [w[0] >= 0.03, w[1] == w[2], cp.sum_largest(w, 2) <= 0.7, dollars @ w <= 6e9]

    def theirs(w):
        return [*mine(w)[:-1], dollars / 1e9 @ w <= 6]

    for solution in check(case, standard=standard, scaled=True, ours=[mine], theirs=theirs):
        assert solution.weights.iloc[0] >= 0.03 - 1e-9
        assert solution.weights.nlargest(2).sum() <= 0.7 + 1e-9


@settings(max_examples=20)
@given(cases, st.booleans())
def test_users_own_conic_constraint(case, standard):
    def spread(w):
        return [cp.sum_squares(w) <= 0.3]

    limits = {"ours": [spread], "theirs": spread}
    for solution in check(case, standard=standard, scaled=True, solvers=["clarabel"], **limits):
        assert (solution.weights**2).sum() <= 0.3 + 1e-8
