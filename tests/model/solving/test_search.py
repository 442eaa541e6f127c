"""Models too large to settle by branching, and what is said when there is no answer."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.model.cases import wide_market
from zipline_ssd import (
    InfeasibleError,
    MaxActiveWeight,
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
from zipline_ssd.model.solving import stock_choice
from zipline_ssd.model.solving.masters import HighsMaster

RETURNS, SUBSETS, MARKET = wide_market(0, assets=24, count=20)
EQUAL = pd.Series(1 / 24, RETURNS.columns)


@pytest.fixture
def no_branching(monkeypatch):
    monkeypatch.setattr(stock_choice, "_MOST_BRANCHING_ROUNDS", 0)


def test_a_limit_that_the_optimum_meets_changes_nothing():
    free = subset_ssd(RETURNS, SUBSETS)
    held = free.weights[free.weights > 0]
    limits = [MaxHoldings(len(held)), MinPosition(held.min())]
    assert subset_ssd(RETURNS, SUBSETS, constraints=limits).weights.equals(free.weights)


def test_without_branching_the_gap_stays_open_and_covers_the_optimum(monkeypatch):
    limits = [MaxHoldings(5), MinPosition(0.05)]
    exact = subset_ssd(RETURNS, SUBSETS, constraints=limits, solver="highs")
    assert exact.gap <= 1e-8
    for rounds in (0, 1):
        monkeypatch.setattr(stock_choice, "_MOST_BRANCHING_ROUNDS", rounds)
        found = subset_ssd(RETURNS, SUBSETS, constraints=limits, solver="highs")
        assert found.objective - 1e-9 <= exact.objective <= found.bound
        assert 1e-8 < found.gap < np.inf


@pytest.mark.usefixtures("no_branching")
def test_every_call_and_both_solvers_choose_the_same_stocks():
    returns, subsets, _ = wide_market(1, assets=60, count=30)
    limits = [MaxHoldings(8), MinPosition(0.05)]
    first, again, other = (
        subset_ssd(returns, subsets, constraints=limits, solver=solver)
        for solver in ("highs", "highs", "clarabel")
    )
    assert first.weights.equals(again.weights)
    assert (first.weights - other.weights).abs().sum() < 1e-5
    assert (first.solver, other.solver) == ("highs", "clarabel")


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
@pytest.mark.usefixtures("no_branching")
def test_a_minimum_that_equals_the_cap_gives_equal_weights(solver):
    limits = [MinPosition(0.1), MaxWeight(0.1)]
    weights = subset_ssd(RETURNS, SUBSETS, constraints=limits, solver=solver).weights
    assert weights[weights != 0].tolist() == [0.1] * 10


@pytest.mark.usefixtures("no_branching")
def test_the_search_moves_to_clarabel_if_highs_fails(monkeypatch):
    def fail(self, exact):
        raise SolverError("It broke.")

    expected = standard_ssd(RETURNS, MARKET, constraints=[MaxHoldings(2)])
    monkeypatch.setattr(HighsMaster, "solve", fail)
    solution = standard_ssd(RETURNS, MARKET, constraints=[MaxHoldings(2)])
    assert solution.objective == pytest.approx(expected.objective, abs=1e-8)


@pytest.mark.usefixtures("no_branching")
def test_the_integer_model_starts_the_search_where_the_descent_cannot(monkeypatch):
    monkeypatch.setattr(stock_choice, "descend", lambda *_: None)
    dollars = np.linspace(1e8, 9e9, 24)
    limits = [MaxHoldings(4), MinPosition(0.1), lambda w: [dollars @ w == 3e9]]
    weights = subset_ssd(RETURNS, SUBSETS, constraints=limits).weights
    assert (weights > 0).sum() <= 4
    assert dollars @ weights == pytest.approx(3e9)


def narrow(lower, upper):
    return [Subset("Small", RETURNS.columns[:6], None, lower, upper)]


TOP_HEAVY = pd.Series([0.2, 0.2, 0.2] + [0.4 / 21] * 21, RETURNS.columns)
SINGLES = [Subset(asset, [asset], None, 0.01, 0.5) for asset in RETURNS.columns[:6]]
PAIRS = [Subset(f"P{k}", RETURNS.columns[2 * k : 2 * k + 2], None, 0.01, 0.5) for k in range(6)]
IMPOSSIBLE = {
    "3 subsets each need a stock for their lower bound. Raise the limit of 2 holdings "
    "(MaxHoldings) to at least 3": (SUBSETS, [MaxHoldings(2)]),
    "need 6 stocks (A 2, B 2, C 2)": (SUBSETS, [MaxHoldings(5), MaxWeight(0.2)]),
    "8 stocks cannot fill it, for it takes 10": ([], [MaxHoldings(8), MaxWeight(0.1)]),
    "Small needs 1 stock to weigh 1%, and may weigh at most 2%": (
        narrow(0.01, 0.02),
        [MinPosition(0.03)],
    ),
    "Reduce that minimum to 25% or less": ([], [MinPosition(0.29), MaxWeight(0.3)]),
    "fill only 0%": ([], [MinPosition(0.2), MaxWeight(0.1)]),
    "weigh at least 120% together": (PAIRS, [MinPosition(0.2)]),
    "the stocks that it must hold weigh 120%": (SINGLES, [MinPosition(0.2)]),
    "hold 3 stocks (S0, S1, S2)": ([], [MaxHoldings(2), MaxActiveWeight(0.1, TOP_HEAVY)]),
    "but below the minimum position of 10%": ([], [MinPosition(0.1), MaxActiveWeight(0.01, EQUAL)]),
    "raise the turnover limit to 75%, or allow 12 holdings": (
        [],
        [MaxHoldings(6), MaxTurnover(0.5, EQUAL)],
    ),
}


@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_no_portfolio_exists_and_the_arithmetic_is_given(message):
    subsets, limits = IMPOSSIBLE[message]
    with pytest.raises(InfeasibleError, match=f"No such portfolio exists.*{re.escape(message)}"):
        standard_ssd(RETURNS, MARKET, subsets, constraints=limits)


@pytest.mark.usefixtures("no_branching")
def test_none_found_is_not_called_infeasible():
    limits = [MaxHoldings(3), MaxTrackingError(0.005, MARKET)]
    with pytest.raises(SolverError, match=r"No portfolio was found.*though one may exist"):
        standard_ssd(RETURNS, MARKET, constraints=limits)
