"""Choosing among portfolios that tie in both stages of the joint model."""

from dataclasses import replace

import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.cutting_plane import TOLERANCE, CuttingPlane, Goal
from zipline_ssd.model.solving.masters.master import MasterInfeasibleError
from zipline_ssd.model.solving.nearest_point import shortest_mix

_MOST_STEPS = 100


def may_tie(instance: Instance, mandate: Mandate, weights: np.ndarray) -> bool:
    """Whether exposure might move between subsets at no loss: unit margins equal, or unknown."""
    exposures = instance.exposures(weights)
    free, held = mandate.lower < mandate.upper, exposures > 0
    units = np.sort(instance.margins(weights)[free & held] / exposures[free & held])
    # Margins recomputed through a small exposure are less exact than a subset's own optimum.
    return bool((free & ~held).any() or (np.diff(units) <= 1000 * instance.tie).any())


def nearest_middle(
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
