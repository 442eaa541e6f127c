"""Either model as one problem: for standard SSD, overlapping subsets, limits, or stage 1 alone."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.cutting_plane import TOLERANCE, CuttingPlane, Goal, likely_holdings
from zipline_ssd.model.formulation import Formulation
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.master import MasterInfeasibleError

# What stage 2 may concede of stage 1's optimum, tried in turn. Holding it exactly would leave an
# interior-point solver no interior; each is well inside the promised gap of 1e-8.
_CONCESSIONS = (2e-11, 3e-10, 3e-9)
_MOST_TIE_STEPS = 100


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
    start = np.full(count, 1 / count)
    if start_seed is not None:
        start = np.random.default_rng(start_seed).dirichlet(np.ones(count))
    favourites = np.concatenate([likely_holdings(instance), mandate.held_columns(instance)])
    plane = CuttingPlane(program, instance, solver, start, favourites)
    goal = Goal.worst_margin(program)
    optimum = plane.maximise(goal)
    if refine and len(instance.tails) > 1:
        worst = instance.margins(optimum.x[program.weights]).min()
        weights = _second_stage(plane, instance, mandate, worst)
    else:
        weights = plane.clean_weights(goal, optimum)
    # This moves weights by rounding error only; it makes a cap hold to the last bit.
    weights = np.minimum(weights / weights.sum(), program.upper[program.weights].clip(min=0))
    formulation.check_limits(weights)
    return Answer(weights, optimum.bound / instance.scale, plane.rounds)


def _second_stage(
    plane: CuttingPlane, instance: Instance, mandate: Mandate, worst: float
) -> np.ndarray:
    program = plane.program
    for concession in _CONCESSIONS:
        # Returns much smaller than daily ones get a concession in proportion.
        floor = worst * instance.scale - concession * min(instance.scale, 1e3)
        goal = Goal.total_margin(program).with_floor(program.worst, floor)
        try:
            weights = plane.clean_weights(goal, plane.maximise(goal))
            if _may_tie(instance, mandate, weights):
                total = instance.margins(weights).sum() * instance.scale
                goal = goal.with_floor(program.total, total - (worst * instance.scale - floor))
                weights = _nearest_middle(plane, goal, instance, mandate, weights)
        except (MasterInfeasibleError, SolverError) as error:
            reason = str(error) or "It found no portfolio as good as the first stage's."
        else:
            return weights
    raise SolverError(f"The solver failed in the second stage. {reason}")


def _may_tie(instance: Instance, mandate: Mandate, weights: np.ndarray) -> bool:
    """Whether exposure might move between subsets at no loss: unit margins equal, or unknown."""
    exposures = instance.exposures(weights)
    free, held = mandate.lower < mandate.upper, exposures > 0
    units = np.sort(instance.margins(weights)[free & held] / exposures[free & held])
    # Margins recomputed through a small exposure are less exact than a subset's own optimum.
    return bool((free & ~held).any() or (np.diff(units) <= 1000 * instance.tie).any())


def _nearest_middle(
    plane: CuttingPlane, optimal: Goal, instance: Instance, mandate: Mandate, weights: np.ndarray
) -> np.ndarray:
    """Of the portfolios that ``optimal`` allows, that with exposures nearest mid-bounds.

    This is Wolfe's nearest-point method. It needs only linear objectives, so it serves both
    solvers: ask for the portfolio furthest towards the middle, mix it with those found before,
    and stop when none is further than the mix.
    """
    middle = (mandate.lower + mandate.upper) / 2
    found = [weights]
    for _ in range(_MOST_TIE_STEPS):
        towards = middle - instance.exposures(weights)
        distance = np.linalg.norm(towards)
        if distance <= TOLERANCE:
            return weights
        gain = np.zeros(len(optimal.gain))
        for columns, pull in zip(instance.members, towards / distance, strict=True):
            gain[plane.program.weights[columns]] += pull
        goal = replace(optimal, gain=gain)
        furthest = plane.maximise(goal)
        # The concession alone lets exposures move by about this much.
        if furthest.bound - gain[plane.program.weights] @ weights <= 1e-5:
            return weights
        found.append(plane.clean_weights(goal, furthest))
        offsets = np.array([instance.exposures(each) - middle for each in found]).T / distance
        system = np.vstack([offsets, np.ones(len(found))])
        shares = nnls(system, np.append(np.zeros(len(middle)), 1.0))[0]
        shares[shares < 1e-6 * shares.sum()] = 0.0
        mixed = shares / shares.sum() @ np.array(found)
        if np.linalg.norm(middle - instance.exposures(mixed)) >= distance - 1e-12:
            return weights
        weights = mixed
    raise SolverError(f"Tied exposures were not settled in {_MOST_TIE_STEPS} steps.")
