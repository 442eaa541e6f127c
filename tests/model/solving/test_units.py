"""A constraint means the same in dollars, in fractions and in millionths."""

import cvxpy as cp
import numpy as np
import pytest

from zipline_ssd import Subset, sample_market, standard_ssd, subset_ssd
from zipline_ssd.model.instance import standard_instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation
from zipline_ssd.model.solving.infeasibility import conic_minimum

COUNT = 16
MARKET = sample_market(stocks=30, sectors=2, sessions=41, seed=1)
RETURNS = MARKET.prices.dropna(axis=1).pct_change().iloc[1:, :COUNT]
INDEX = MARKET.benchmark.pct_change().iloc[1:]
EVEN = np.full(COUNT, 1 / COUNT)
RISK = (RETURNS - RETURNS.mean()).to_numpy() / np.sqrt(len(RETURNS) - 1)
VOLATILITY = np.linalg.norm(RISK @ EVEN)
UNITS = [1e-6, 1e-3, 1e4, 1e7, 1e9]


def schur(w, k):
    column = cp.reshape(k * w, (COUNT, 1), order="F")
    return cp.bmat([[np.array([[0.08 * k**2]]), column.T], [column, np.eye(COUNT)]]) >> 0


def own_variable(w, k):
    dollars = cp.Variable(COUNT)
    return [dollars == k * w, cp.sum_squares(dollars) <= 0.08 * k**2]


# Each holds at even weights, and cuts off the unlimited optimum.
JUDGED = {
    "linear": lambda w, k: k * w <= 0.1 * k,
    "norm1": lambda w, k: cp.norm1(k * (w - EVEN)) <= 0.3 * k,
    "norm2": lambda w, k: cp.norm2(k * (w - EVEN)) <= 0.1 * k,
    "variance": lambda w, k: cp.sum_squares(k * RISK @ (w - EVEN)) <= (0.1 * k * VOLATILITY) ** 2,
    "factor outside": lambda w, k: k * cp.sum_squares(w) <= 0.08 * k,
    "quad_form": lambda w, k: cp.quad_form(k * w, np.eye(COUNT)) <= 0.08 * k**2,
    "squares": lambda w, k: cp.square(k * w) <= (0.1 * k) ** 2,
    "impact": lambda w, k: cp.sum(cp.abs(k * (w - EVEN)) ** 1.5) <= 0.08 * k**1.5,
    "cubes": lambda w, k: cp.sum(cp.power(k * w, 3, approx=False)) <= 0.008 * k**3,
    "geo_mean": lambda w, k: cp.geo_mean(k * w, approx=False) >= 0.05 * k,
    "entropy": lambda w, k: cp.sum(cp.entr(k * w)) >= k * (2.6 - np.log(k)),
    "divergence": lambda w, k: cp.sum(cp.rel_entr(k * w, k * EVEN)) <= 0.1 * k,
    "log": lambda w, k: cp.sum(cp.log(k * w)) >= COUNT * np.log(0.05 * k),
    "exp": lambda w, k: k * cp.sum(cp.exp(10 * w)) <= 33 * k,
    "lambda_max": lambda w, k: cp.lambda_max(cp.diag(k * w)) <= 0.1 * k,
    "SOC": lambda w, k: cp.SOC(cp.Constant(0.1 * k), k * (w - EVEN)),
    "ExpCone": lambda w, k: cp.ExpCone(np.log(k * EVEN / 2), np.ones(COUNT), k * w),
    "PowCone3D": lambda w, k: cp.PowCone3D(k * w, k * EVEN, 0.8 * k * EVEN, 0.4),
    "PowConeND": lambda w, k: cp.PowConeND(k * w, cp.Constant(0.05 * k), EVEN),
    "PSD": schur,
    "PSD at a zero diagonal": lambda w, k: cp.diag(k * (0.1 - w)) >> 0,
    "PowCone3D at its edge": lambda w, k: cp.PowCone3D(k * (0.1 - w), k * EVEN, 0 * EVEN, 0.4),
}
FORMS = {**JUDGED, "own variable": own_variable}


def solve(form, unit):
    return standard_ssd(RETURNS, INDEX, constraints=[lambda w: FORMS[form](w, unit)])


@pytest.mark.parametrize("form", FORMS)
def test_the_optimum_is_the_same_in_any_unit(form):
    plain = solve(form, 1.0)
    assert plain.objective < standard_ssd(RETURNS, INDEX).objective - 1e-5
    for unit in UNITS:
        assert solve(form, unit).objective == pytest.approx(plain.objective, abs=1e-9), unit


def test_limits_in_different_units_hold_together_in_both_stages():
    halves = [Subset(str(k), RETURNS.columns[k::2], INDEX, 0.4, 0.6) for k in range(2)]

    def margins(first, second):
        limits = [lambda w: FORMS["variance"](w, first), lambda w: FORMS["norm1"](w, second)]
        return subset_ssd(RETURNS, halves, constraints=limits).margins.tolist()

    assert margins(1e8, 1e-4) == pytest.approx(margins(1, 1), abs=1e-8)


@pytest.mark.parametrize("ceiling", [1e6, 1e12, np.inf])
def test_a_very_loose_limit_changes_nothing(ceiling):
    loose = standard_ssd(RETURNS, INDEX, constraints=[lambda w: cp.sum_squares(w) <= ceiling])
    assert loose.objective == pytest.approx(standard_ssd(RETURNS, INDEX).objective, abs=1e-8)


@pytest.mark.parametrize("form", JUDGED)
def test_the_final_check_is_as_strict_in_any_unit(form):
    instance = standard_instance(RETURNS, INDEX, [], scaled=True)
    edge = solve(form, 1.0).weights.to_numpy()
    for unit in [1.0, *UNITS]:
        mandate = Mandate.of([], [lambda w, unit=unit: FORMS[form](w, unit)])
        broken = Formulation(instance, mandate).broken_limit
        assert not broken(edge + 1e-9 * (edge - EVEN), FEASIBILITY), unit
        assert broken(edge + 1e-5 * (edge - EVEN), FEASIBILITY), unit


@pytest.mark.parametrize("form", FORMS)
def test_what_is_feasible_is_the_same_in_any_unit(form):
    def minus_most_held(unit, floor):
        w = cp.Variable(COUNT)
        limits = np.ravel(FORMS[form](w, unit)).tolist()
        return conic_minimum(-w[0], [w >= 0, cp.sum(w) == 1, w[0] >= floor, *limits], w)

    plain = minus_most_held(1.0, 0.0)
    assert -0.9 < plain < -EVEN[0]
    for unit in (1e-6, 1e7):
        assert minus_most_held(unit, 0.0) == pytest.approx(plain, abs=1e-7)
        assert minus_most_held(unit, 0.9) is None
