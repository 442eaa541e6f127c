"""Small models with limits on holdings, against a mixed-integer solve and against enumeration."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.model.cases import make_case
from tests.model.oracle import one_shot, only, whole_positions
from zipline_ssd import (
    InfeasibleError,
    MaxActiveWeight,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
    standard_ssd,
    subset_ssd,
)
from zipline_ssd.model.instance import subset_instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solving.optimise import optimise

FEATURES = ["overlap", "losing", "duplicates", "lone", "tied", "constant", "replicable"]
OTHER_LIMITS = ["none", "cap", "caps", "turnover", "active", "own"]


def random_case(seed):
    rng = np.random.default_rng([seed, 1])
    features = {feature: rng.random() < 0.25 for feature in FEATURES}
    case = make_case(seed, bounds=rng.choice(["band", "band", "mixed", "free"]), **features)
    count = int(rng.integers(2, 6)) if seed % 5 else case.returns.shape[1]
    minimum = 0.0 if seed % 5 == 1 else rng.integers(3, 20) / 100
    return case, count, minimum, rng


def turnover(w, case):
    held = case.holdings[case.returns.columns].to_numpy()
    return (cp.norm1(w - held) + case.holdings["GONE"]) / 2


def other_limit(kind, case, rng):
    """Our limits, and the same for the oracle."""
    assets = case.returns.columns
    if kind == "cap":
        return [MaxWeight(0.35)], lambda w: [w <= 0.35]
    if kind == "caps":
        caps = pd.Series(rng.choice([0.0, 0.1, 0.3, 0.6, 1.0], len(assets)), assets)
        return [MaxWeight(caps[::-1])], lambda w: [w <= caps.to_numpy()]
    if kind == "turnover":
        return [MaxTurnover(0.45, case.holdings)], lambda w: [turnover(w, case) <= 0.45]
    if kind == "active":
        index = pd.Series(rng.dirichlet(np.ones(len(assets))), assets)
        return [MaxActiveWeight(0.2, index)], lambda w: [cp.abs(w - index.to_numpy()) <= 0.2]

    def own(w):
        return [w[0] + w[1] >= 0.15, w[2] == w[3]] if kind == "own" else []

    return [own] if kind == "own" else [], own


def assert_within(weights, count, minimum):
    held = weights[weights != 0]
    assert len(held) <= count
    assert held.min() >= minimum
    assert held.sum() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("kind", OTHER_LIMITS)
@pytest.mark.parametrize("seed", range(10))
def test_linear_models(seed, kind):
    case, count, minimum, rng = random_case(
        10 * OTHER_LIMITS.index(kind) + seed + 1000 * (seed // 10)
    )
    ours, theirs = other_limit(kind, case, rng)
    standard, scaled, refine = rng.random(3) < [0.35, 0.7, 0.7]
    options = {
        "constraints": [MaxHoldings(count), *ours, MinPosition(minimum)],
        "scaled": scaled,
        "solver": ["clarabel", "highs"][seed % 2],
    }

    def solve():
        if standard:
            return standard_ssd(case.returns, case.market, case.subsets, **options)
        return subset_ssd(case.returns, case.subsets, refine=refine, **options)

    def oracle(more, floor=None):
        model = {"market": case.market if standard else None, "scaled": scaled, "floor": floor}
        return one_shot(case.returns, case.subsets, limits=lambda w: theirs(w) + more(w), **model)

    exact = oracle(lambda w: whole_positions(w, count, minimum))
    if exact is None:
        with pytest.raises(InfeasibleError):
            solve()
        return
    solution = solve()
    weights = solution.weights.to_numpy()
    assert_within(weights, count, minimum)
    assert all(np.max(each.violation()) <= 1e-8 for each in theirs(cp.Constant(weights)))
    assert solution.objective == pytest.approx(exact, abs=1e-8)
    assert 0 <= solution.gap <= 1e-8
    assert (solution.solver, solution.fallback) == (options["solver"], None)
    if refine and not standard:
        total = oracle(lambda w: only(weights > 0, w, minimum), floor=solution.objective - 1e-11)
        assert solution.margins.sum() == pytest.approx(total, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_tracking_error_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    returns = pd.DataFrame(rng.normal(0, 0.01, (10, 1)) + rng.normal(0, 0.008, (10, 6)))
    market, limit = returns.mean(axis=1), [0.025, 0.04, 0.055][seed % 3]

    def theirs(w, stocks):
        active = returns.to_numpy() @ w - market.to_numpy()
        within = cp.norm2(active - cp.mean(active)) * np.sqrt(252 / 9) <= limit
        return [within, *only(np.isin(range(6), stocks), w, 0.0)]

    optima = [
        one_shot(returns, [], market=market, limits=lambda w, stocks=stocks: theirs(w, stocks))
        for stocks in combinations(range(6), 3)
    ]
    feasible = [optimum for optimum in optima if optimum is not None]
    limits = [MaxHoldings(3), MaxTrackingError(limit, market)]
    if not feasible:
        with pytest.raises(InfeasibleError, match="No such portfolio exists"):
            standard_ssd(returns, market, constraints=limits)
        return
    solution = standard_ssd(returns, market, constraints=limits)
    assert_within(solution.weights, 3, 0.0)
    assert (returns @ solution.weights - market).std() * np.sqrt(252) <= limit + 1e-8
    assert solution.objective == pytest.approx(max(feasible), abs=1e-8)
    assert solution.gap <= 1e-8


@pytest.mark.parametrize("conic", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_turnover_gives_way_by_the_least_that_reaches_the_count(seed, conic):
    case, count, minimum = make_case(seed), 4, 0.05
    limits = [MaxHoldings(count), MinPosition(minimum), MaxTurnover(0.01, case.holdings)]
    limits += [MaxTrackingError(1.0, case.market)] if conic else []
    solution = optimise(
        subset_instance(case.returns, case.subsets, scaled=True),
        Mandate.of(case.subsets, limits),
        solver="clarabel",
        relax_turnover=True,
    )
    w = cp.Variable(case.returns.shape[1])
    constraints = [cp.sum(w) == 1, *whole_positions(w, count, minimum)]
    for subset in case.subsets:
        exposure = case.returns.columns.isin(subset.assets) @ w
        constraints += [exposure >= subset.lower, exposure <= subset.upper]
    least = cp.Problem(cp.Minimize(turnover(w, case)), constraints).solve(cp.HIGHS, mip_rel_gap=0)
    assert_within(solution.weights, count, minimum)
    assert turnover(solution.weights.to_numpy(), case).value == pytest.approx(least, abs=1e-5)
