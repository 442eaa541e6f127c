"""Which bounds and limits conflict, and what would be feasible."""

import math
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np

from zipline_ssd.errors import InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import (
    Constraint,
    Limit,
    Mandate,
    MaxHoldings,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    MinPosition,
)
from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.formulation import feasible_set, negation_program
from zipline_ssd.model.solving.masters import ClarabelMaster, MasterInfeasibleError
from zipline_ssd.text import counted, some_of

ROUNDING = 1e-10


def check_arithmetic(instance: Instance, mandate: Mandate) -> None:
    """Raise for the conflicts that plain sums show."""
    lower, upper, names = mandate.lower, mandate.upper, instance.subset_names
    if lower.sum() > 1 + ROUNDING and instance.subset_counts.max() == 1:
        raise InfeasibleError(
            f"The subsets' lower bounds sum to {percent(lower.sum())}, so the weights cannot sum "
            "to 1. Reduce them until they sum to at most 100%."
        )
    if upper.sum() < 1 - ROUNDING and instance.subset_counts.all():
        raise InfeasibleError(
            f"The subsets' upper bounds sum to {percent(upper.sum())}, so the weights cannot sum "
            "to 1. Raise them until they sum to at least 100%."
        )
    caps = [limit.limit for limit in mandate.limits(MaxWeight) if not limit._by_ticker]
    if not caps:
        return
    sizes = np.array([len(instance.assets), *map(len, instance.members)])
    needs = np.array([1.0, *lower])
    tightest = int((needs / sizes).argmax())
    size, need, cap = sizes[tightest], needs[tightest], min(caps)
    if size * cap < need - ROUNDING:
        what, or_else = "the portfolio", "add assets"
        if tightest:
            what = f"the {percent(need)} lower bound of {names[tightest - 1]}"
            or_else = f"reduce that bound to {percent(size * cap)}"
        raise InfeasibleError(
            f"{size} {'stock' if size == 1 else 'stocks'} capped at {percent(cap)} cannot fill "
            f"{what}. Raise the weight cap (MaxWeight) to at least {at_least(need / size)}, or "
            f"{or_else}."
        )


def feasible_mandate(
    instance: Instance, mandate: Mandate, relax_turnover: bool, linear: bool
) -> Mandate:
    """``mandate`` if it can be met; else, if allowed, with the least turnover limit that can.

    Raises
    ------
    InfeasibleError
        If there is neither.
    """
    movable = mandate.limits(MaxTurnover) if relax_turnover else []
    if not movable and _is_feasible(instance, mandate):
        return mandate
    for limit in movable:
        least = least_limit(instance, mandate, limit)
        if least is None:
            continue
        if least <= limit.limit + ROUNDING:
            return mandate
        return with_turnover(mandate, limit, least, linear)
    raise _explain(instance, mandate)


def with_turnover(mandate: Mandate, limit: MaxTurnover, least: float, linear: bool) -> Mandate:
    """``mandate`` with ``limit`` raised just enough to allow a turnover of ``least``."""
    # The least value alone would leave a solver no room for rounding.
    room = 1e-8 if linear else 1e-6
    return mandate.without(limit).adding(replace(limit, limit=least + room))


def _is_feasible(instance: Instance, mandate: Mandate) -> bool:
    # Near the edge a solver can say how low a limit could go, where it cannot say yes or no.
    for limit in mandate.constraints:
        if isinstance(limit, MaxTurnover | MaxTrackingError):
            least = least_limit(instance, mandate, limit)
            return least is not None and least <= limit.limit + ROUNDING
    weights = cp.Variable(len(instance.assets))
    constraints, _ = feasible_set(weights, instance, mandate)
    return _minimum(cp.Constant(0.0), constraints, weights) is not None


def _explain(instance: Instance, mandate: Mandate) -> InfeasibleError:
    """Name a set of bounds and limits that conflict although any fewer would not."""
    conflict = mandate
    for constraint in mandate.constraints:
        if not _is_feasible(instance, fewer := conflict.without(constraint)):
            conflict = fewer
    for subset in range(len(instance.members)):
        freed = np.arange(len(instance.members)) == subset
        lower, upper = np.where(freed, 0.0, conflict.lower), np.where(freed, 1.0, conflict.upper)
        if not _is_feasible(instance, fewer := replace(conflict, lower=lower, upper=upper)):
            conflict = fewer
    bounded = [
        f"{name} ({percent(lower)} to {percent(upper)})"
        for name, lower, upper in zip(
            instance.subset_names, conflict.lower, conflict.upper, strict=True
        )
        if lower > 0 or upper < 1
    ]
    parts = [describe(constraint, mandate) for constraint in conflict.constraints]
    parts += [f"the exposure bounds of {some_of(bounded)}"] if bounded else []
    # Prefer a change that mends everything at once to one that mends this conflict only.
    remedies = _remedies(instance, mandate, conflict) or _remedies(instance, conflict, conflict)
    advice = ", or ".join(remedies) or "loosen or remove a constraint"
    return InfeasibleError(
        f"No long-only portfolio with weights that sum to 1 meets {' together with '.join(parts)}."
        f" To make it feasible, {advice}."
    )


def _remedies(instance: Instance, mandate: Mandate, conflict: Mandate) -> list[str]:
    remedies = []
    for limit in conflict.constraints:
        if isinstance(limit, Limit):
            least = least_limit(instance, mandate, limit)
            if least is not None:
                remedies.append(limit._remedy(at_least(least)))
    if (conflict.lower > 0).any() or (conflict.upper < 1).any():
        weights, widening = cp.Variable(len(instance.assets)), cp.Variable()
        free = replace(mandate, lower=0 * mandate.lower, upper=np.ones(len(mandate.upper)))
        exposures = cp.hstack([cp.sum(weights[columns]) for columns in instance.members])
        wider = [exposures >= mandate.lower - widening, exposures <= mandate.upper + widening]
        least = _minimum(widening, feasible_set(weights, instance, free)[0] + wider, weights)
        if least is not None:
            remedies.append(f"widen each exposure bound by {at_least(least)} of the portfolio")
    return remedies


def least_limit(instance: Instance, mandate: Mandate, limit: Limit) -> float | None:
    weights = cp.Variable(len(instance.assets))
    others, _ = feasible_set(weights, instance, mandate.without(limit))
    return _minimum(cp.max(limit._measure(weights, instance)), others, weights)


def _minimum(
    objective: cp.Expression, constraints: list[cp.Constraint], weights: cp.Variable
) -> float | None:
    """The least value of ``objective``, or None if the constraints cannot be met."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        if not problem.is_lp():
            return conic_minimum(objective, constraints, weights)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.HIGHS, primal_feasibility_tolerance=1e-10)
    except (cp.SolverError, SolverError) as error:
        raise SolverError(
            "The solver could not tell whether the limits can be met together. They are probably "
            "at the very edge of what is feasible: loosen one."
        ) from error
    return float(problem.value) if problem.status in cp.settings.SOLUTION_PRESENT else None


def describe(constraint: Constraint, mandate: Mandate) -> str:
    """A limit as a message names it."""
    if isinstance(constraint, MaxHoldings):
        return f"the limit of {counted(constraint.count, 'holding')} (MaxHoldings)"
    if isinstance(constraint, MinPosition):
        return f"the minimum position of {percent(constraint.weight)} (MinPosition)"
    if isinstance(constraint, Limit):
        return constraint._described(percent)
    return f"your own constraint (number {mandate.constraints.index(constraint) + 1} in the list)"


def conic_minimum(
    objective: cp.Expression, constraints: list[cp.Constraint], weights: cp.Variable
) -> float | None:
    """As ``_minimum``, under conic constraints in any unit; SolverError if it cannot be told."""
    program = negation_program(objective, constraints, weights)
    master, goal = ClarabelMaster(program, program.weights[np.newaxis]), Goal.worst_margin(program)
    master.aim(goal.objective, goal.lower, goal.upper, goal.conic)
    try:
        point = master.solve(exact=True)
        while not point.final:
            point = master.solve(exact=True)
    except MasterInfeasibleError:
        return None
    return -point.bound


def percent(fraction: float) -> str:
    """A fraction as the messages about infeasible models give it."""
    return f"{100 * fraction:.8g}%"


def at_least(fraction: float) -> str:
    """Rounded up, so that the advice works as printed."""
    return percent(math.ceil(fraction * 1e5 - 1e-6) / 1e5)


def at_most(fraction: float) -> str:
    """Rounded down, so that the advice works as printed."""
    return percent(math.floor(fraction * 1e5 + 1e-6) / 1e5)
