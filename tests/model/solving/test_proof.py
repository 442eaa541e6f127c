"""Each test spoils an answer in one way, which only one of the final checks can see."""

from dataclasses import replace

import numpy as np
import pytest

from tests.model.cases import wide_market
from zipline_ssd import (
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
from zipline_ssd.model.instance import Answer
from zipline_ssd.model.solving import joint, optimise
from zipline_ssd.model.solving.cutting_plane import CuttingPlane

RETURNS, SUBSETS, MARKET = wide_market(0, assets=9, count=12)
EQUAL = np.full(9, 1 / 9)


def answer_with(monkeypatch, weights, gap=0.0):
    """Let both routes give ``weights``, with a bound that is ``gap`` above their true margin."""

    def route(instance, *_):
        spoilt = np.array(weights, dtype=float)
        return Answer(spoilt, instance.margins(spoilt).min() + gap, 1)

    monkeypatch.setattr(optimise, "solve_joint", route)
    monkeypatch.setattr(optimise, "solve_separated", route)


def moved(amount):
    """Equal weights, with ``amount`` moved from the first asset to the second."""
    return EQUAL + amount * np.array([-1, 1, 0, 0, 0, 0, 0, 0, 0])


def test_the_unspoilt_answer_passes(monkeypatch):
    answer_with(monkeypatch, EQUAL, gap=9e-9)
    assert subset_ssd(RETURNS, SUBSETS).gap == pytest.approx(9e-9)


@pytest.mark.parametrize(
    ("weights", "gap", "message"),
    [
        (EQUAL * (1 + 3e-8), 0.0, "weights sum to 1.00000003"),
        (EQUAL * (1 - 3e-8), 0.0, "weights sum to 0.99999997"),
        (moved(1 / 9 + 3e-8), 0.0, "negative"),
        (EQUAL, 3e-8, "3.0e-08 from the bound"),
        (EQUAL, -3e-8, "-3.0e-08 from the bound"),
        (EQUAL, np.nan, "nan from the bound"),
        (EQUAL * np.nan, 0.0, "weights sum to nan"),
    ],
)
@pytest.mark.parametrize("refine", [True, False])
def test_sum_sign_and_gap(monkeypatch, weights, gap, message, refine):
    answer_with(monkeypatch, weights, gap)
    unbounded = [replace(subset, lower=0.0, upper=1.0) for subset in SUBSETS]
    with pytest.raises(SolverError, match=message):
        subset_ssd(RETURNS, unbounded, refine=refine)


@pytest.mark.parametrize("bounds", [(1 / 9 + 3e-8, 1.0), (0.0, 1 / 9 - 3e-8)])
def test_exposure_bounds(monkeypatch, bounds):
    answer_with(monkeypatch, EQUAL)
    with pytest.raises(SolverError, match=r"miss their bounds by 3\.0e-08"):
        standard_ssd(RETURNS, MARKET, [Subset("first", ["S0"], None, *bounds)])


@pytest.mark.parametrize(
    "limit",
    [
        MaxWeight(0.12),
        MaxActiveWeight(0.01, RETURNS.iloc[0] * 0 + 1 / 9),
        MaxTurnover(0.01, RETURNS.iloc[0] * 0 + 1 / 9),
        MaxTrackingError(0.001, MARKET),
        lambda w: [w[0] - w[1] <= 0.001, w[1] - w[0] <= 0.001, w[2:] == 1 / 9],
    ],
)
def test_a_limit_that_the_compiled_model_lost(monkeypatch, limit):
    class Forgetful(joint.Formulation):
        def __init__(self, instance, mandate):
            super().__init__(instance, mandate)
            self.program = joint.Formulation(instance, mandate.without(limit)).program

    monkeypatch.setattr(optimise, "Formulation", Forgetful)
    with pytest.raises(SolverError, match="break a limit"):
        standard_ssd(RETURNS, MARKET, constraints=[limit])


def spoil_choice(monkeypatch, spoil):
    choose = optimise.choose_stocks

    def spoilt(instance, mandate, known_bound, relax_turnover):
        return spoil(choose(instance, mandate, known_bound, relax_turnover), mandate, known_bound)

    monkeypatch.setattr(optimise, "choose_stocks", spoilt)


@pytest.mark.parametrize(
    ("limit", "message"),
    [(MaxHoldings(2), "more than the limit"), (MinPosition(0.4), "less than the minimum")],
)
def test_count_and_minimum(monkeypatch, limit, message):
    spoil_choice(
        monkeypatch, lambda choice, free, bound: replace(choice, mandate=free, bound=bound)
    )
    with pytest.raises(SolverError, match=message):
        standard_ssd(RETURNS, MARKET, constraints=[limit])


def test_the_searchs_bound(monkeypatch):
    spoil_choice(monkeypatch, lambda choice, *_: replace(choice, bound=choice.bound - 1e-7))
    with pytest.raises(SolverError, match="above the bound"):
        standard_ssd(RETURNS, MARKET, constraints=[MaxHoldings(2)])


def test_a_second_stage_that_gives_up_some_of_the_first_is_not_taken(monkeypatch):
    """It gives up less than the gap allows, so that the last check would let it pass."""
    returns, subsets, _ = wide_market(1, assets=45, count=20)
    # Without bounds, the second stage would give the best subset all that the floor lets it.
    subsets, limits = [replace(each, lower=0.0, upper=1.0) for each in subsets], [MaxWeight(0.9)]
    expected = subset_ssd(returns, subsets, constraints=limits, solver="highs")
    maximise = CuttingPlane.maximise

    def with_lower_floor(plane, goal, *arguments, **options):
        worst = plane.program.worst
        lowered = goal.with_floor(worst, goal.lower[worst] - 3e-6)
        return maximise(plane, lowered, *arguments, **options)

    monkeypatch.setattr(CuttingPlane, "maximise", with_lower_floor)
    solution = subset_ssd(returns, subsets, constraints=limits, solver="highs")
    assert solution.objective >= expected.objective - 1e-9
