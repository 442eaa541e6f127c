"""A user's own constraints: on groups that may be empty today, and met or not in whatever unit.

CVXPY takes the sum or the norm of nothing to be 0, but fails on its maximum, minimum and mean.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, Zero
from scipy.special import rel_entr

_OF_NOTHING = {cp.max: -np.inf, cp.min: np.inf}

_PROBES = 8


def without_empty_groups(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """The same constraints, in a form that CVXPY compiles whichever groups are empty."""
    return [_filled(each) for each in constraints if each.size and not _averages_nothing(each)]


def _filled(node: Any) -> Any:
    if type(node) in _OF_NOTHING and not node.args[0].size:
        return cp.Constant(np.full(node.shape, _OF_NOTHING[type(node)]))
    arguments = [_filled(argument) for argument in node.args]
    unchanged = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return node if unchanged else node.copy(arguments)


def _averages_nothing(constraint: cp.Constraint) -> bool:
    """Whether all that it limits is 0/0, as in the mean weight of no assets."""
    if not constraint.variables() or not all(side.is_constant() for side in constraint.args):
        return False
    with np.errstate(invalid="ignore"):
        values = [_filled(side).value for side in constraint.args]
    return any(value is not None and np.isnan(value).all() for value in values)


def unexplained_excess(
    constraint: cp.Constraint, variable: cp.Variable, weights: np.ndarray, tolerance: float
) -> float:
    """The most by which ``weights`` break ``constraint``, or 0 if they are near enough.

    They are if an error of ``tolerance`` in each weight moves the constraint by as much. A
    tolerance on the constraint's own value would pass everything in one unit, and nothing in
    another.
    """
    if isinstance(constraint, PSD):
        constraint = _with_rows_alike(constraint, variable)

    def excess_at(point: np.ndarray) -> np.ndarray:
        variable.value = point
        return excess(constraint)

    with np.errstate(all="ignore"):
        found = excess_at(weights)
        if (found <= 0).all():
            return 0.0
        # Every probe is positive, as a logarithm or a root of a weight requires.
        centre = weights + tolerance
        errors = np.random.default_rng(0).uniform(-tolerance, tolerance, (_PROBES, len(weights)))
        probes = np.array([excess_at(centre + error) for error in errors])
        allowed = np.abs(probes - excess_at(centre)).max(axis=0)
    # Written so that NaN counts as broken.
    return float(found[~(found <= np.fmax(allowed, 0.0))].max(initial=0.0))


def excess(constraint: cp.Constraint) -> np.ndarray:
    """By how much each of its parts is broken at its variables' values; negative if it is slack.

    CVXPY's own measure stops at 0, and for some cones is only as exact as a solver's answer.
    """
    values = [np.asarray(argument.value, dtype=float) for argument in constraint.args]
    match constraint:
        case Inequality():
            found = values[0] - values[1]
        case Equality():
            found = np.abs(values[0] - values[1])
        case Zero():
            found = np.abs(values[0])
        case NonNeg():
            found = -values[0]
        case cp.SOC():
            found = np.linalg.norm(np.atleast_1d(values[1]), axis=constraint.axis) - values[0]
        case PSD():
            found = -np.linalg.eigvalsh(values[0] + values[0].swapaxes(-2, -1))[..., 0] / 2
        case cp.ExpCone():
            y, z = np.maximum(values[1:], 0.0)
            found = _and_signs(values[0] + rel_entr(y, z), *values[1:])
        case cp.PowCone3D():
            (x, y), share = np.maximum(values[:2], 0.0), constraint.alpha.value
            found = _and_signs(np.abs(values[2]) - x**share * y ** (1 - share), *values[:2])
        case cp.PowConeND():
            powers = np.maximum(values[0], 0.0) ** constraint.alpha.value
            found = _and_signs(np.abs(values[1]) - powers.prod(axis=constraint.axis), values[0])
        case _:
            found = constraint.violation()
    return np.ravel(found)


def _and_signs(found: np.ndarray, *not_negative: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ravel(found), *(-np.ravel(each) for each in not_negative)])


def _with_rows_alike(constraint: PSD, variable: cp.Variable) -> PSD:
    """The same constraint, without rows in a large unit to drown the others' eigenvalues."""
    diagonals = []
    for weight in (0.0, 1.0):
        variable.value = np.full(variable.shape, weight)
        diagonals.append(np.asarray(constraint.expr.value).diagonal(axis1=-2, axis2=-1))
    sizes = np.sqrt(np.abs(diagonals).max(axis=0))
    sizes[sizes == 0] = 1.0
    return PSD(cp.multiply(1 / (sizes[..., None] * sizes[..., None, :]), constraint.expr))
