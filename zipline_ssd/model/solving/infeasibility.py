"""Which bounds and limits conflict, and what would be feasible."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from zipline_ssd.errors import InfeasibleError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import (
    Limit,
    Mandate,
    MaxTrackingError,
    MaxTurnover,
    MaxWeight,
    percent,
    rounded_up,
)
from zipline_ssd.model.solving.cutting_plane import Goal
from zipline_ssd.model.solving.formulation import Formulation, negation_program, solve_quietly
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
        what, enough, or_else = "the portfolio", percent(rounded_up(need / size)), "add assets"
        if tightest:
            what = f"the {percent(need)} lower bound of {names[tightest - 1]}"
            or_else = f"reduce that bound to {percent(size * cap)}"
        raise InfeasibleError(
            f"{counted(size, 'stock')} capped at {percent(cap)} cannot fill "
            f"{what}. Raise the weight cap (MaxWeight) to at least {enough}, or {or_else}."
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
    model = Formulation(instance, mandate)
    return _minimum(cp.Constant(0.0), model.constraints, model.weights) is not None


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
        f"{instance.subset_names[k]} ({percent(conflict.lower[k])} to {percent(conflict.upper[k])})"
        for k in np.flatnonzero(conflict.bounded)
    ]
    parts = [mandate.described(constraint) for constraint in conflict.constraints]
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
                remedies.append(limit._remedy(rounded_up(least)))
    if conflict.bounded.any():
        free, widening = Formulation(instance, mandate.unbounded), cp.Variable()
        exposures = instance.membership @ free.weights
        wider = [exposures >= mandate.lower - widening, exposures <= mandate.upper + widening]
        if (least := _minimum(widening, free.constraints + wider, free.weights)) is not None:
            enough = percent(rounded_up(least))
            remedies.append(f"widen each exposure bound by {enough} of the portfolio")
    return remedies


def least_limit(instance: Instance, mandate: Mandate, limit: Limit) -> float | None:
    others = Formulation(instance, mandate.without(limit))
    measure = cp.max(limit._measure(others.weights, instance))
    return _minimum(measure, others.constraints, others.weights)


def _minimum(
    objective: cp.Expression, constraints: list[cp.Constraint], weights: cp.Variable
) -> float | None:
    """The least value of ``objective``, or None if the constraints cannot be met."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        if not problem.is_lp():
            return conic_minimum(objective, constraints, weights)
        solve_quietly(problem, solver=cp.HIGHS, primal_feasibility_tolerance=1e-10)
    except (cp.SolverError, SolverError) as error:
        raise SolverError(
            "The solver could not tell whether the limits can be met together. They are probably "
            "at the very edge of what is feasible: loosen one."
        ) from error
    return float(problem.value) if problem.status in cp.settings.SOLUTION_PRESENT else None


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
