import dataclasses
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.model.cases import make_case, wide_market
from tests.model.oracle import one_shot
from zipline_ssd import (
    DataError,
    InfeasibleError,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
    SolverError,
    Subset,
    standard_ssd,
    subset_ssd,
)
from zipline_ssd.model.solving import cutting_plane
from zipline_ssd.model.solving.masters import ClarabelMaster, HighsMaster

SOLVERS = ["clarabel", "highs"]


@pytest.fixture
def small():
    return wide_market(0, assets=9, count=12)


@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize("standard", [True, False])
@pytest.mark.parametrize("limited", [True, False])
def test_both_solvers_give_the_one_optimal_portfolio(scaled, standard, limited):
    returns, subsets, market = wide_market(1)
    held = pd.Series(1 / 30, returns.columns[:30])
    ours = [MaxWeight(0.06), MaxTurnover(0.4, held)] if limited else []

    def theirs(w):
        before = held.reindex(returns.columns, fill_value=0).to_numpy()
        return [w <= 0.06, cp.norm1(w - before) <= 0.8] if limited else []

    def solve(solver):
        options = {"scaled": scaled, "constraints": ours, "solver": solver}
        if standard:
            return standard_ssd(returns, market, subsets, **options)
        return subset_ssd(returns, subsets, **options)

    first, second = map(solve, SOLVERS)
    oracle = {"market": market if standard else None, "scaled": scaled, "limits": theirs}
    assert first.objective == pytest.approx(one_shot(returns, subsets, **oracle), abs=1e-9)
    assert (first.weights - second.weights).abs().sum() < 1e-5
    assert [(each.solver, each.fallback) for each in (first, second)] == [
        ("clarabel", None),
        ("highs", None),
    ]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(6))
def test_the_joint_and_separated_routes_agree(solver, seed):
    case = make_case(seed, replicable=seed % 2 == 0, losing=seed % 3 == 0)
    separated = subset_ssd(case.returns, case.subsets, solver=solver)
    joint = subset_ssd(case.returns, case.subsets, solver=solver, constraints=[MaxWeight(1)])
    assert (separated.exposures - joint.exposures).abs().sum() < 1e-4


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("constraints", [[], [MaxWeight(0.9)]])
def test_tied_exposures_are_nearest_the_middle_of_their_bounds(small, solver, constraints):
    returns = small[0].iloc[:, :3]
    bounds = [(0.0, 0.6), (0.1, 0.2), (0.2, 0.4)]
    # Each subset is its own index, so every margin is 0 whatever the exposures.
    subsets = [Subset(a, [a], returns[a], *ends) for a, ends in zip(returns, bounds, strict=True)]
    solution = subset_ssd(returns, subsets, solver=solver, constraints=constraints)
    # The middles lack 0.25. The second has room for only 0.05 of it; the others split the rest.
    assert solution.exposures.tolist() == pytest.approx([0.4, 0.2, 0.4], abs=1e-5)
    assert solution.dominates


@pytest.mark.parametrize("solver", SOLVERS)
def test_identical_assets_share_their_weight(small, solver):
    returns, _, market = small
    best = standard_ssd(returns, market).weights.idxmax()
    weights = standard_ssd(returns.assign(TWIN=returns[best]), market, solver=solver).weights
    assert weights["TWIN"] == weights[best] > 0


@pytest.mark.filterwarnings("ignore:The values of returns")
@pytest.mark.parametrize("factor", [1e-3, 100])
def test_the_units_of_the_returns_do_not_matter(small, factor):
    returns, subsets, _ = small
    rescaled = [dataclasses.replace(each, benchmark=each.benchmark * factor) for each in subsets]
    difference = (
        subset_ssd(returns * factor, rescaled).weights - subset_ssd(returns, subsets).weights
    )
    assert difference.abs().sum() < 1e-6


def test_everything_aligns_by_label_and_nothing_is_changed(small):
    returns, subsets, _ = small
    before = returns.copy()
    reordered = [Subset(s.name, reversed(s.assets), s.benchmark[::-1], 0.25, 0.45) for s in subsets]
    solution = subset_ssd(returns.iloc[:, ::-1], iter(reordered))
    assert list(solution.weights.index) == list(returns.columns[::-1])
    assert (solution.weights - subset_ssd(returns, subsets).weights).abs().sum() < 1e-7
    pd.testing.assert_frame_equal(returns, before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.objective = 1.0


def test_standard_ssd_needs_no_subsets_and_has_one_margin(small):
    returns, _, market = small
    solution = standard_ssd(returns, market, [Subset("first", ["S0"], lower=0.2)])
    assert solution.weights["S0"] >= 0.2 - 1e-12
    assert list(solution.margins.index) == ["market"]
    assert standard_ssd(returns, market).exposures.empty


def test_a_constraint_that_selects_no_asset_is_harmless(small):
    returns, subsets, _ = small
    nobody = returns.columns.isin(["ABSENT"])
    solution = subset_ssd(returns, subsets, constraints=[lambda w: [w[nobody] == 0]])
    assert solution.objective == pytest.approx(subset_ssd(returns, subsets).objective, abs=1e-9)


def test_the_first_purchase_from_cash_is_exempt(small):
    returns, subsets, _ = small
    limited = subset_ssd(returns, subsets, constraints=[MaxTurnover(0.1, pd.Series(dtype=float))])
    assert (limited.weights - subset_ssd(returns, subsets).weights).abs().sum() < 1e-5


def spoil(frame, value):
    frame = frame.copy()
    frame.iloc[3, 2] = value
    return frame


BAD_INPUT = {
    "S2 on 2022-01-06 is NaN": lambda r, s, m: subset_ssd(spoil(r, np.nan), s),
    "S2 on 2022-01-06 is infinite": lambda r, s, m: standard_ssd(spoil(r, np.inf), m),
    "not numbers, in S0": lambda r, s, m: standard_ssd(r.assign(S0="x"), m),
    "must be a DataFrame": lambda r, s, m: standard_ssd(r.to_numpy(), m),
    "0 scenarios": lambda r, s, m: standard_ssd(r[:0], m[:0]),
    "more than one column for S0": lambda r, s, m: standard_ssd(r.rename(columns={"S1": "S0"}), m),
    "lacks 2022-01-03": lambda r, s, m: standard_ssd(r, m[1:]),
    "also has 2022-01-03": lambda r, s, m: standard_ssd(r[1:], m),
    "same dates and time zone": lambda r, s, m: standard_ssd(r, m.tz_localize("UTC")),
    "benchmark is NaN on 2022-01-03": lambda r, s, m: standard_ssd(r, m.shift()),
    "unknown tickers: NOPE": lambda r, s, m: subset_ssd(r, [*s, Subset("D", ["NOPE"], m)]),
    "in no subset: S2, S5, S8": lambda r, s, m: subset_ssd(r, s[:2]),
    "subset 'D' must be a pandas Series": lambda r, s, m: subset_ssd(r, [*s, Subset("D", ["S0"])]),
    "More than one subset is named A": lambda r, s, m: subset_ssd(r, [*s, s[0]]),
    "list of Subset objects": lambda r, s, m: subset_ssd(r, {"A": ["S0"]}),
    "needs subsets": lambda r, s, m: subset_ssd(r, []),
    "lower=0.5 and upper=0.4": lambda r, s, m: Subset("D", ["S0"], m, 0.5, 0.4),
    "list of tickers": lambda r, s, m: Subset("D", "S0"),
    "no assets": lambda r, s, m: Subset("D", []),
    "no solver 'cplex'": lambda r, s, m: subset_ssd(r, s, solver="cplex"),
    "MaxWeight got the limit nan": lambda r, s, m: MaxWeight(np.nan),
    "MaxWeight's caps are negative or not numbers for S1": lambda r, s, m: MaxWeight(
        pd.Series({"S0": 0.1, "S1": np.nan})
    ),
    "MaxWeight needs caps": lambda r, s, m: MaxWeight(pd.Series(0.1, ["S0", "S0"])),
    "MaxHoldings got the count 0": lambda r, s, m: MaxHoldings(0),
    "MaxHoldings got the count 2.5": lambda r, s, m: MaxHoldings(2.5),
    "MaxHoldings got the count True": lambda r, s, m: MaxHoldings(True),
    "MinPosition got the weight 1.5": lambda r, s, m: MinPosition(1.5),
    "MinPosition got the weight nan": lambda r, s, m: MinPosition(np.nan),
    "not shares or percentages": lambda r, s, m: MaxTurnover(0.2, pd.Series({"S0": 100})),
    "not numbers for S0": lambda r, s, m: MaxTurnover(0.2, pd.Series({"S0": np.nan})),
    "not convex": lambda r, s, m: subset_ssd(r, s, constraints=[lambda w: [cp.norm2(w) >= 0.5]]),
    "has an integer or boolean variable": lambda r, s, m: subset_ssd(
        r, s, constraints=[lambda w: [w <= cp.Variable(9, boolean=True)]]
    ),
    "returned a bool": lambda r, s, m: subset_ssd(r, s, constraints=[lambda w: [True]]),
    "float is not a constraint": lambda r, s, m: subset_ssd(r, s, constraints=[0.05]),
    "Use solver='clarabel'": lambda r, s, m: subset_ssd(
        r, s, constraints=[MaxTrackingError(0.1, m)], solver="highs"
    ),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_is_named(small, message):
    with pytest.raises(DataError, match=re.escape(message)):
        BAD_INPUT[message](*small)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [((0.4, 0.5), "lower bounds sum to 120%"), ((0.1, 0.3), "upper bounds sum to 90%")],
)
def test_bounds_that_cannot_sum_to_one(small, bounds, message):
    returns, subsets, _ = small
    with pytest.raises(InfeasibleError, match=message):
        subset_ssd(returns, [Subset(s.name, s.assets, s.benchmark, *bounds) for s in subsets])


def test_a_cap_that_cannot_fill_a_sector():
    returns, _, market = wide_market(0)
    few = Subset("Energy", returns.columns[:3], lower=0.12)
    expected = "3 stocks capped at 2% cannot fill the 12% lower bound of Energy.* at least 4%"
    with pytest.raises(InfeasibleError, match=expected):
        standard_ssd(returns, market, [few], constraints=[MaxWeight(0.02)])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_conflict_names_only_its_limits_and_the_advice_works(small, solver):
    returns, subsets, _ = small
    holdings = pd.Series({"S0": 0.45, "S1": 0.45, "S2": 0.1})

    def solve(limit):
        limits = [MaxWeight(0.5), MaxTurnover(limit, holdings)]
        return subset_ssd(returns, subsets, constraints=limits, solver=solver)

    with pytest.raises(InfeasibleError, match="raise the turnover limit to 15%") as raised:
        solve(0.05)
    assert "exposure bounds of C (25% to 45%)" in str(raised.value)
    assert "MaxWeight" not in str(raised.value)
    assert solve(0.15).exposures["C"] == pytest.approx(0.25)


def test_forced_sales_count_as_turnover(small):
    returns, _, market = small
    limit = MaxTurnover(0.2, pd.Series({"S0": 0.7, "GONE": 0.3}))
    with pytest.raises(InfeasibleError, match="turnover limit to 30%"):
        standard_ssd(returns, market, constraints=[limit])


def test_the_least_feasible_tracking_error_is_given(small):
    returns, _, market = small
    market = market + np.tile([0.004, -0.004], 6)
    with pytest.raises(InfeasibleError, match="tracking-error limit to") as raised:
        standard_ssd(returns, market, constraints=[MaxTrackingError(0.001, market)])
    least = float(re.search(r"limit to ([\d.]+)%", str(raised.value))[1]) / 100
    weights = standard_ssd(returns, market, constraints=[MaxTrackingError(least, market)]).weights
    assert (returns @ weights - market).std() * 252**0.5 == pytest.approx(least, abs=2e-5)


def test_a_users_own_conflicting_constraint_is_pointed_out(small):
    returns, subsets, _ = small
    with pytest.raises(InfeasibleError, match=r"number 2 in the list.*bounds of A"):
        subset_ssd(returns, subsets, constraints=[MaxWeight(0.9), lambda w: w[0] >= 0.48])


def break_solver(monkeypatch, master):
    def fail(self, exact):
        raise SolverError("It broke.")

    monkeypatch.setattr(master, "solve", fail)


@pytest.mark.parametrize(
    ("broken", "asked", "used"),
    [(ClarabelMaster, "clarabel", "highs"), (HighsMaster, "highs", "clarabel")],
)
def test_the_other_solver_takes_over_and_it_is_recorded(small, monkeypatch, broken, asked, used):
    returns, subsets, _ = small
    expected = subset_ssd(returns, subsets).weights
    break_solver(monkeypatch, broken)
    solution = subset_ssd(returns, subsets, solver=asked)
    assert (solution.solver, solution.fallback) == (used, f"{asked}: It broke.")
    assert (solution.weights - expected).abs().sum() < 1e-6


def test_a_conic_model_has_no_second_solver(small, monkeypatch):
    returns, subsets, market = small
    break_solver(monkeypatch, ClarabelMaster)
    with pytest.raises(SolverError, match="It broke"):
        subset_ssd(returns, subsets, constraints=[MaxTrackingError(0.2, market)])


def test_the_round_cap_is_an_error(monkeypatch):
    monkeypatch.setattr(cutting_plane, "MOST_ROUNDS", 2)
    with pytest.raises(SolverError, match="did not converge in 2 rounds"):
        subset_ssd(*wide_market(0)[:2])


def test_an_answer_short_of_its_bound_is_an_error(monkeypatch):
    monkeypatch.setattr(cutting_plane, "TOLERANCE", 1.0)
    returns, _, market = wide_market(0)
    with pytest.raises(SolverError, match="from the bound"):
        standard_ssd(returns, market)
