"""Either model as one problem: for standard SSD, overlapping subsets, limits, or stage 1 alone.

Its second stage keeps the worst margin, raises the sum of the margins, and settles ties.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.limits import Mandate
from zipline_ssd.model.solving.cutting_plane import (
    FAINT_WEIGHT,
    TOLERANCE,
    CuttingPlane,
    Goal,
    likely_holdings,
)
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation, Program
from zipline_ssd.model.solving.masters import MasterInfeasibleError
from zipline_ssd.model.solving.nearest_point import shortest_mix

# The most of stage 1's optimum that stage 2 may give up: a tenth of the promised gap.
_MOST_CONCEDED = 1e-9

# Prices of the worst margin, in units of the sum. The solver needs fewer steps at a low one.
_ROUGH_PRICE = 100.0
_PRICES = 10.0 ** np.arange(3, 9)

_MOST_STEPS = 100


def solve_joint(
    instance: Instance,
    mandate: Mandate,
    formulation: Formulation,
    refine: bool,
    start_seed: int | None,
    solver: str,
) -> Answer:
    program, count = formulation.program, len(instance.assets)
    if solver == "highs" and not program.is_linear:
        raise DataError(
            "HiGHS solves only linear models, and a tracking-error limit or another conic "
            "constraint is not linear. Use solver='clarabel'."
        )
    start, favourites = np.full(count, 1 / count), likely_holdings(instance)
    if start_seed is not None:
        start = np.random.default_rng(start_seed).dirichlet(np.ones(count))
        favourites = likely_holdings(instance, scores=start)
    favourites = np.concatenate([favourites, mandate.held_columns(instance)])
    plane = CuttingPlane(program, instance, solver, start, favourites)
    goal = Goal.worst_margin(program)
    if refine and len(instance.tails) > 1:
        weights, bound = both_stages(plane, instance, goal)
        if _may_tie(instance, mandate, weights):
            settled = _nearest_middle(plane, instance, mandate, weights)
            # Along a conic limit the search can be too inexact to use. Both are optimal.
            if program.is_linear or _is_clean(settled, formulation):
                weights = settled
    else:
        optimum = plane.maximise(goal)
        weights, bound = plane.clean_weights(goal, optimum), optimum.bound
    # This moves weights by rounding error only; it makes floors and caps hold to the last bit.
    floors, caps = program.lower[program.weights], program.upper[program.weights].clip(min=0)
    weights = (weights / weights.sum()).clip(floors, caps) + 0.0
    if broken := formulation.broken_limit(weights, FEASIBILITY):
        raise SolverError(broken)
    return Answer(weights, bound / instance.scale, plane.rounds)


def both_stages(plane: CuttingPlane, instance: Instance, first: Goal) -> tuple[np.ndarray, float]:
    """The second stage's clean weights, and the bound of the first, whose goal is ``first``."""
    program, weights = plane.program, None
    if not program.is_linear:
        # A round with cones costs several without. They seldom hold the worst margin back, so
        # that stage's bound can usually be had from the linear rows alone.
        with suppress(SolverError):
            weights = _second_stage_first(plane, instance)
            bound = plane.maximise(replace(first, conic=False), exact=True).bound
            if _reaches(instance, weights, bound):
                return weights, bound
    optimum = plane.maximise(first)
    if weights is None or not _reaches(instance, weights, optimum.bound):
        worst = instance.margins(optimum.x[program.weights]).min()
        weights = _second_stage(plane, instance, worst)
    return weights, optimum.bound


def _second_stage(plane: CuttingPlane, instance: Instance, worst: float) -> np.ndarray:
    """Clean weights with the largest sum of margins, none of them below ``worst``."""
    program, floor = plane.program, worst * instance.scale
    reason = "It found no portfolio as good as the first stage's."
    for goal in _goals(program, Goal.total_margin(program), floor):
        try:
            weights = _clean_optimum(plane, instance, goal)
        except (MasterInfeasibleError, SolverError) as error:
            reason = str(error) or reason
            continue
        if _reaches(instance, weights, floor):
            return weights
    raise SolverError(f"The solver failed in the second stage. {reason}")


def _second_stage_first(plane: CuttingPlane, instance: Instance) -> np.ndarray:
    """The second stage's answer, if the lowest price is enough to keep the worst margin."""
    program = plane.program
    total = Goal.total_margin(program)
    rough = _priced(program, total, _ROUGH_PRICE)
    rough = replace(rough, objective=rough.objective * _ROUGH_PRICE)
    plane.approach(replace(rough, conic=False), most_rounds=5)
    plane.approach(rough, most_rounds=30)
    goal = _priced(program, total, _PRICES[0])
    return _clean_optimum(plane, instance, goal, exact=True)


def _clean_optimum(
    plane: CuttingPlane, instance: Instance, goal: Goal, exact: bool = False
) -> np.ndarray:
    point = plane.maximise(goal, exact)
    if goal.objective[plane.program.worst]:
        # With no floor, what cleaning loses comes off the worst margin.
        return plane.clean_weights(goal, point, most_lost=_conceded(instance))
    return plane.clean_weights(goal, point)


def _conceded(instance: Instance) -> float:
    return _MOST_CONCEDED * min(instance.scale, 1e3)


def _reaches(instance: Instance, weights: np.ndarray, floor: float) -> bool:
    """Whether every margin is at ``floor``, which is in the master's units."""
    return instance.margins(weights).min() * instance.scale >= floor - _conceded(instance)


def _goals(program: Program, total: Goal, worst: float) -> Iterator[Goal]:
    """Ways to put stage 2, best first."""
    if program.is_linear:
        # A floor at exactly the optimum would leave an interior-point solver no interior.
        yield total.with_floor(program.worst, worst - TOLERANCE)
    # A floor that touches a conic limit leaves a sliver on which solvers fail. A rising price on
    # the worst margin leads to the same portfolio through problems that have room.
    for price in _PRICES:
        yield _priced(program, total, price)


def _priced(program: Program, total: Goal, price: float) -> Goal:
    objective = total.objective / price
    objective[program.worst] = 1.0
    return replace(total, objective=objective)


def _may_tie(instance: Instance, mandate: Mandate, weights: np.ndarray) -> bool:
    """Whether exposure might move between subsets at no loss: unit margins equal, or unknown."""
    exposures = instance.exposures(weights)
    free, held = mandate.lower < mandate.upper, exposures > 0
    units = np.sort(instance.margins(weights)[free & held] / exposures[free & held])
    # Margins recomputed through a small exposure are less exact than a subset's own optimum.
    return bool((free & ~held).any() or (np.diff(units) <= 1000 * instance.tie).any())


def _nearest_middle(
    plane: CuttingPlane, instance: Instance, mandate: Mandate, weights: np.ndarray
) -> np.ndarray:
    """Of the portfolios as good as ``weights``, that with exposures nearest mid-bounds.

    This is Wolfe's nearest-point method. It needs only linear objectives, so it serves both
    solvers: ask for the portfolio furthest towards the middle, mix it with those found before,
    and stop when none is further than the mix.
    """
    program, margins = plane.program, instance.margins(weights) * instance.scale
    optimal = Goal.total_margin(program).with_floor(program.worst, margins.min() - TOLERANCE)
    optimal = optimal.with_floor(program.total, margins.sum() - TOLERANCE)
    middle = (mandate.lower + mandate.upper) / 2
    found = [weights]
    for _ in range(_MOST_STEPS):
        towards = middle - instance.exposures(weights)
        distance = np.linalg.norm(towards)
        if distance <= TOLERANCE:
            return weights
        objective = np.zeros(len(optimal.objective))
        for columns, pull in zip(instance.members, towards / distance, strict=True):
            objective[program.weights[columns]] += pull
        goal = replace(optimal, objective=objective)
        try:
            furthest = plane.maximise(goal)
        except (MasterInfeasibleError, SolverError):
            # The solver finds no room around these weights, which are optimal in both stages.
            return weights
        # The floors' tolerance alone lets exposures move by about this much.
        if furthest.bound - objective[program.weights] @ weights <= 1e-5:
            return weights
        found.append(plane.clean_weights(goal, furthest))
        offsets = np.array([instance.exposures(each) - middle for each in found]).T / distance
        shares = shortest_mix(offsets)
        shares[shares < 1e-6] = 0.0
        mixed = shares / shares.sum() @ np.array(found)
        if np.linalg.norm(middle - instance.exposures(mixed)) >= distance - 1e-12:
            return weights
        weights = mixed
    raise SolverError(f"Tied exposures were not settled in {_MOST_STEPS} steps.")


def _is_clean(weights: np.ndarray, formulation: Formulation) -> bool:
    faint = (weights > 0) & (weights < FAINT_WEIGHT)
    exact = abs(weights.sum() - 1) <= FEASIBILITY / 10
    return exact and not faint.any() and not formulation.broken_limit(weights, FEASIBILITY / 10)
