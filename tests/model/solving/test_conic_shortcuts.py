"""What makes cones quick must not change an answer."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.model.oracle import one_shot
from zipline_ssd import MaxTrackingError, Subset, subset_ssd
from zipline_ssd.model.instance import subset_instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal
from zipline_ssd.model.solving.formulation import Formulation
from zipline_ssd.model.solving.joint import both_stages
from zipline_ssd.model.solving.masters import MasterInfeasibleError, WorkingRows

SCENARIOS, ASSETS = 20, 45
RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    RNG.normal(0, 0.01, (SCENARIOS, 1)) + RNG.normal(0, 0.01, (SCENARIOS, ASSETS))
)
INDEX = RETURNS.mean(axis=1)
SUBSETS = [
    Subset(str(k), RETURNS.columns[k::3], RETURNS.iloc[:, k::3].mean(axis=1), 0.3, 0.37)
    for k in range(3)
]
INSTANCE = subset_instance(RETURNS, SUBSETS, scaled=True)


def plane_for(limit):
    """It starts from one asset a subset, so pricing must find the rest."""
    program = Formulation(INSTANCE, Mandate.of(SUBSETS, [limit])).program
    return CuttingPlane(program, INSTANCE, "clarabel", np.full(ASSETS, 1 / ASSETS), np.arange(3))


def tracking(w):
    active = RETURNS.to_numpy() @ w - INDEX.to_numpy()
    return cp.norm2(active - cp.mean(active)) * np.sqrt(252 / (SCENARIOS - 1))


def spread(w):
    return cp.norm2(w - 1 / ASSETS)


@pytest.mark.parametrize(
    ("measure", "limit", "holds_back_the_worst"),
    [(tracking, 0.015, False), (tracking, 0.002, True), (spread, 0.05, True)],
)
def test_both_stages_agree_with_the_one_shot_model(measure, limit, holds_back_the_worst):
    def limits(w):
        return [measure(w) <= limit]

    best = one_shot(RETURNS, SUBSETS, limits=limits)
    assert (best < one_shot(RETURNS, SUBSETS) - 1e-6) == holds_back_the_worst
    plane = plane_for(limits)
    weights, bound = both_stages(plane, INSTANCE, Goal.worst_margin(plane.program))
    margins = INSTANCE.margins(weights)
    assert [margins.min(), bound / INSTANCE.scale] == pytest.approx([best, best], abs=1e-9)
    assert measure(weights).value == pytest.approx(limit, abs=1e-9)
    total = one_shot(RETURNS, SUBSETS, limits=limits, floor=best - 1e-9)
    assert margins.sum() == pytest.approx(total, abs=2e-6)


@pytest.mark.parametrize("count", [5, ASSETS])
def test_rotated_rows_keep_the_norm_and_the_prices(count):
    program = plane_for(lambda w: cp.norm2(RETURNS.to_numpy() @ w - INDEX.to_numpy()) <= 1).program
    width, tail = len(program.lower), slice(-SCENARIOS, None)
    working = np.ones(width, dtype=bool)
    working[program.weights[count:]] = False
    x = np.random.default_rng(1).uniform(size=width) * working
    rows = WorkingRows(program, conic=True, rotate=True)
    pieces, rotated = rows.over(np.where(working, np.arange(width), -1))
    for row, column, value in pieces:
        np.subtract.at(rotated, row, value * x[column])
    plain = program.rhs - program.matrix @ x
    assert not np.allclose(rotated, plain)
    assert np.linalg.norm(rotated[tail]) == pytest.approx(np.linalg.norm(plain[tail]))
    # Duals along the slack, as at an optimum, price the left-out columns too.
    assert rows.costs(rotated, width) == pytest.approx(program.matrix.T @ plain)


def test_one_plane_serves_goals_with_and_without_cones_and_after_an_infeasible_one():
    plane = plane_for(MaxTrackingError(0.002, INDEX))
    goal = Goal.total_margin(plane.program)
    conic = plane.maximise(goal).bound
    assert plane.maximise(replace(goal, conic=False)).bound > conic + 1e-3
    with pytest.raises(MasterInfeasibleError):
        plane.maximise(goal.with_floor(plane.program.weights[0], 0.3))
    assert plane.maximise(goal).bound == pytest.approx(conic, abs=1e-7)


def test_a_cutoff_stops_early_with_a_true_bound():
    whole, stopped = (plane_for(MaxTrackingError(0.015, INDEX)) for _ in range(2))
    goal = Goal.total_margin(whole.program)
    optimum = whole.maximise(goal, exact=True).bound
    assert optimum - 1e-7 <= stopped.maximise(goal, True, cutoff=2 * optimum).bound < 2 * optimum
    assert stopped.rounds < whole.rounds


@pytest.mark.parametrize("cap", np.geomspace(6e-8, 9e-7, 8))
def test_a_faint_weight_that_the_worst_margin_needs_is_kept(cap):
    returns = RETURNS.copy()
    returns[[0, 1, 2]] += 0.01
    limits = [lambda w: w[:3] <= cap, MaxTrackingError(0.015, INDEX)]
    solution = subset_ssd(returns, SUBSETS, constraints=limits)
    first = subset_ssd(returns, SUBSETS, constraints=limits, refine=False)
    assert solution.objective == pytest.approx(first.bound, abs=1.1e-9)
