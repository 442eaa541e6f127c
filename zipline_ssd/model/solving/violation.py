"""Whether weights meet a constraint as its user wrote it, in whatever unit."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, Zero
from scipy.special import rel_entr

_PROBES = 8


def unexplained_excess(
    constraint: cp.Constraint, variable: cp.Variable, weights: np.ndarray, tolerance: float
) -> float:
    """The most by which ``weights`` break ``constraint``, or 0 if they are near enough.

    They are if an error of ``tolerance`` in each weight moves the constraint by as much. A
    tolerance on the constraint's own value would pass everything in one unit, and nothing in
    another.
    """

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
            found = _indefiniteness(values[0])
        case cp.ExpCone():
            found = values[0] + rel_entr(values[1], values[2])
        case cp.PowCone3D():
            share = constraint.alpha.value
            found = np.abs(values[2]) - values[0] ** share * values[1] ** (1 - share)
        case cp.PowConeND():
            means = (values[0] ** constraint.alpha.value).prod(axis=constraint.axis)
            found = np.abs(values[1]) - means
        case _:
            found = constraint.violation()
    return np.ravel(found)


def _indefiniteness(matrix: np.ndarray) -> np.ndarray:
    # Rows in a large unit would drown the eigenvalues of the others. Powers of two keep the
    # measure the same function of the weights from one probe to the next.
    sizes = np.ldexp(1.0, np.frexp(matrix.diagonal(axis1=-2, axis2=-1))[1] // 2)
    scaled = matrix / sizes[..., None] / sizes[..., None, :]
    return -np.linalg.eigvalsh(scaled + scaled.swapaxes(-2, -1))[..., 0] / 2
