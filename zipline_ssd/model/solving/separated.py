"""Subset SSD for disjoint subsets that no limit links.

A margin is positively homogeneous, so each subset's best mix does not depend on its exposure.
Those mixes are found first, in one master problem; then only the exposures are left to choose.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal, likely_holdings
from zipline_ssd.model.solving.exposures import best_exposures
from zipline_ssd.model.solving.formulation import unit_program


@dataclass(frozen=True)
class UnitPortfolios:
    """Each disjoint subset's best mix, side by side; no margin is more than ``gap`` short."""

    weights: np.ndarray
    margins: np.ndarray
    gap: float
    rounds: int


# By instance, then solver. No bound changes them, so solving again with other bounds reuses them.
_solved: WeakKeyDictionary[Instance, dict[str, UnitPortfolios]] = WeakKeyDictionary()


def solve_separated(
    instance: Instance, lower: np.ndarray, upper: np.ndarray, solver: str
) -> Answer:
    by_solver = _solved.setdefault(instance, {})
    if solver not in by_solver:
        by_solver[solver] = _unit_portfolios(instance, solver)
    units = by_solver[solver]
    exposures, worst = best_exposures(units.margins, lower, upper, instance.tie)
    # A unit margin may truly be higher by the gap, and by what rounding it to 0 took away.
    rounded = units.margins[np.abs(units.margins) <= instance.tie].max(initial=0.0)
    weights = units.weights * exposures[instance.subset_of]
    return Answer(weights, worst + units.gap + rounded, units.rounds)


def _unit_portfolios(instance: Instance, solver: str) -> UnitPortfolios:
    program = unit_program(instance)
    start = _each_summing_to_one(instance, np.ones(len(instance.assets)))
    plane = CuttingPlane(program, instance, solver, start, likely_holdings(instance))
    goal = Goal.total_margin(program)
    optimum = plane.maximise(goal)
    # Rescaling keeps these weights feasible, so more noise can simply be rounded away.
    weights = _each_summing_to_one(instance, plane.clean_weights(goal, optimum, negligible=1e-9))
    margins = instance.margins(weights)
    # No subset can be further from its own optimum than the sum is from the sum's.
    gap = max(optimum.bound / instance.scale - margins.sum(), 0.0)
    return UnitPortfolios(weights, margins, gap, plane.rounds)


def _each_summing_to_one(instance: Instance, weights: np.ndarray) -> np.ndarray:
    for columns in instance.members:
        weights[columns] /= weights[columns].sum()
    return weights
