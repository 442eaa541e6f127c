"""Subset SSD for disjoint subsets that no limit links.

A margin is positively homogeneous, so each subset's best mix does not depend on its exposure.
Those mixes are found first, in one master problem; then only the exposures are left to choose.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from zipline_ssd.model.instance import Answer, Instance
from zipline_ssd.model.solving.cutting_plane import CuttingPlane, Goal, likely_holdings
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


def _best_worst_margin(units: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Stage 1: the largest ``min(exposures * units)`` over exposures that sum to 1 in bounds."""
    gains, losses = units > 0, units < 0
    worst = np.maximum(lower * units, upper * units).min()
    # To reach V, a gaining subset needs at least V / unit, and a losing one may take at most that.
    if gains.any():
        room = 1 - lower[~gains].sum()
        worst = min(worst, _fill_level(0.0, 1 / units[gains], lower[gains], upper[gains], room))
    if losses.any():
        # The same question, put in terms of what the losing subsets leave unused.
        excess = upper[~losses].sum() - 1
        slopes = -1 / units[losses]
        worst = min(worst, _fill_level(0.0, slopes, -upper[losses], -lower[losses], excess))
    return float(worst)


def best_exposures(
    units: np.ndarray, lower: np.ndarray, upper: np.ndarray, tie: float
) -> tuple[np.ndarray, float]:
    """The exposures of both stages, and the optimum of the first, given each margin's ``units``.

    Unit margins within ``tie`` of each other, or of 0, count as equal.
    Stage 2 keeps every margin at the optimum of stage 1, and gives what is left to the highest
    unit margins. Equal ones share it so as to stay nearest the middle of their bounds.
    """
    units = np.where(np.abs(units) <= tie, 0.0, units)
    worst = _best_worst_margin(units, lower, upper)
    needed = np.clip(worst / np.where(units == 0, 1.0, units), lower, upper)
    least, most = np.where(units > 0, needed, lower), np.where(units < 0, needed, upper)
    middle = (lower + upper) / 2
    ranked = np.argsort(-units, kind="stable")
    # The best are filled to the top, up to the subset at which the money runs out.
    spare = 1 - least.sum()
    last = ranked[min((most - least)[ranked].cumsum().searchsorted(spare), len(ranked) - 1)]
    equals = np.abs(units - units[last]) <= tie
    exposures = np.where(units > units[last], most, least)
    low, high, rest = least[equals], most[equals], 1 - exposures[~equals].sum()
    shift = rest - middle[last]
    if len(low) > 1:
        shift = _fill_level(middle[equals], np.ones(len(low)), low, high, rest)
    exposures[equals] = (middle[equals] + shift).clip(low, high)
    return exposures, worst


def _fill_level(
    offsets: np.ndarray | float, slopes: np.ndarray, low: np.ndarray, high: np.ndarray, total: float
) -> float:
    """The largest t with ``clip(offsets + slopes * t, low, high).sum() <= total``."""
    kinks = np.sort(np.concatenate([(low - offsets) / slopes, (high - offsets) / slopes]))
    sums = np.clip(offsets + slopes * kinks[:, None], low, high).sum(axis=1)
    # Bounds that sum to 1 on paper may miss it by rounding.
    total = max(total, sums[0])
    above = int(np.searchsorted(sums, total + 1e-13, side="right"))
    if above == len(kinks):
        return np.inf
    share = max(total - sums[above - 1], 0.0) / (sums[above] - sums[above - 1])
    return float(kinks[above - 1] + share * (kinks[above] - kinks[above - 1]))
