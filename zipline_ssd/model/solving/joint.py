"""Either model as one problem: for standard SSD, overlapping subsets, limits, or stage 1 alone."""

import numpy as np

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.mandate import Mandate
from zipline_ssd.model.solving.cutting_plane import (
    FAINT_WEIGHT,
    CuttingPlane,
    Goal,
    likely_holdings,
)
from zipline_ssd.model.solving.formulation import FEASIBILITY, Formulation
from zipline_ssd.model.solving.second_stage import both_stages, may_tie, nearest_middle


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
        if may_tie(instance, mandate, weights):
            settled = nearest_middle(plane, instance, mandate, weights)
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


def _is_clean(weights: np.ndarray, formulation: Formulation) -> bool:
    faint = (weights > 0) & (weights < FAINT_WEIGHT)
    exact = abs(weights.sum() - 1) <= FEASIBILITY / 10
    return exact and not faint.any() and not formulation.broken_limit(weights, FEASIBILITY / 10)
