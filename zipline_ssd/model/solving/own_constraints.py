"""A user's own constraints: on groups that may be empty today, and in whatever unit."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, Zero
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import rel_entr

from zipline_ssd.errors import DataError

_OF_NOTHING = {cp.max: -np.inf, cp.min: np.inf}

_PROBES = 8

# Weights in the fit. Each kind of number decides only what the kinds before it leave open:
# coefficients, then a cone's constants, then a linear row's, which may be a very loose limit.
_CONE_CONSTANT, _ROW_CONSTANT, _UNIT_OF_ONE = 1e-3, 1e-6, 1e-9


def checked_constraints(function: Callable[..., Any], weights: cp.Variable) -> list[cp.Constraint]:
    """What a user's ``function`` asks of ``weights``, if it is convex."""
    example = "such as lambda w: [w[0] <= 0.1]"
    if not callable(function):
        raise DataError(
            f"A {type(function).__name__} is not a constraint. Give a limit, such as "
            f"MaxWeight(0.05), or a function of the weights, {example}."
        )
    made = function(weights)
    listed = list(made) if isinstance(made, Iterable) else [made]
    for item in listed:
        if not isinstance(item, cp.Constraint):
            raise DataError(
                f"A constraint function returned a {type(item).__name__}. It must return CVXPY "
                f"constraints, {example}."
            )
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in item.variables()):
            raise DataError(
                f"The constraint {str(item)[:120]} has an integer or boolean variable. Write it "
                "without integer variables. For a number of stocks or a least weight, use "
                "MaxHoldings or MinPosition."
            )
        if not item.is_dcp():
            raise DataError(
                f"The constraint {str(item)[:120]} is not convex by CVXPY's rules. Rewrite it as "
                "convex <= concave or affine == affine."
            )
    return _without_empty_groups(listed)


def _without_empty_groups(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """The same constraints, in a form that CVXPY compiles whichever groups are empty.

    It takes the sum or the norm of nothing to be 0, but fails on its maximum, minimum and mean.
    """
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


def without_units(
    matrix: sparse.csr_array, rhs: np.ndarray, dims: Any, fixed: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows with entries near 1 that allow the same values of the ``fixed`` columns.

    As in CVXPY's data, ``rhs - matrix @ x`` lies in the cones that ``dims`` lists.

    A limit in dollars has the same feasible set as in fractions, but a solver's tolerances suit
    only numbers near 1. Dividing a cone by its largest entry is not enough: ``x**2 <= t`` compiles
    to rows ``1 + t`` and ``1 - t``, which no common factor tells apart once t is 1e14. So each
    auxiliary variable gets a unit of its own, and each cone every rescaling that maps it onto
    itself. The logarithms of all these factors are fitted together, by least squares.
    """
    linear = dims.zero + dims.nonneg
    heads = linear + np.cumsum([0, *dims.soc], dtype=int)[:-1][np.array(dims.soc) > 1]
    turn = _sums_and_differences(heads, len(rhs))
    rows = turn @ sparse.hstack([matrix, sparse.csr_array(rhs[:, None])], format="csr")
    rows.eliminate_zeros()
    part_of, powers = _parts(dims)
    part_logs, column_logs = _fit(rows, part_of, powers, fixed, linear)
    factors = np.exp2(part_logs)[part_of]
    rows = sparse.diags_array(factors) @ rows @ sparse.diags_array(np.exp2(column_logs))
    # Scaling the last row of an exponential cone shifts its first by a multiple of the second.
    end = len(rhs) - 3 * len(dims.p3d) - sum(len(shares) + 1 for shares in dims.pnd)
    firsts = np.arange(end - 3 * dims.exp, end, 3)
    shifts = np.log(factors[firsts + 2] / factors[firsts])
    rows = turn @ (rows + sparse.csr_array((shifts, (firsts, firsts + 1)), turn.shape) @ rows)
    rows.eliminate_zeros()
    return rows[:, :-1], rows[:, [-1]].toarray().ravel()


def _sums_and_differences(heads: np.ndarray, size: int) -> sparse.csr_array:
    """Swaps each second-order cone between the forms ``|x| <= t`` and ``|x|**2 <= 2 u v``."""
    diagonal, beside = np.ones(size), np.zeros(size - 1)
    diagonal[heads], diagonal[heads + 1], beside[heads] = 0.5**0.5, -(0.5**0.5), 0.5**0.5
    turn = sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
    turn.eliminate_zeros()
    return turn


def _parts(dims: Any) -> tuple[np.ndarray, sparse.csr_array]:
    """The part that each row is in, and each part's factor as powers of the free factors."""
    linear = dims.zero + dims.nonneg
    sizes, powers = [1] * linear, [sparse.eye_array(linear)]
    for own_sizes, own_powers in _cone_parts(dims):
        sizes += own_sizes
        powers.append(own_powers)
    return np.repeat(np.arange(len(sizes)), sizes), sparse.block_diag(powers, format="csr")


def _cone_parts(dims: Any) -> Iterator[tuple[list[int], np.ndarray]]:
    def mean_of(shares: list[float], rest: int = 1) -> tuple[list[int], np.ndarray]:
        return [1] * len(shares) + [rest], np.vstack([np.eye(len(shares)), shares])

    for size in dims.soc:
        yield mean_of([0.5, 0.5], size - 2) if size > 1 else ([1], np.eye(1))
    for order in dims.psd:
        columns, rows = np.tril_indices(order)
        yield [1] * len(rows), (np.eye(order)[rows] + np.eye(order)[columns]) / 2
    for _ in range(dims.exp):
        yield [2, 1], np.eye(2)
    for share in dims.p3d:
        yield mean_of([share, 1 - share])
    for shares in dims.pnd:
        yield mean_of(shares)


def _fit(
    rows: sparse.csr_array,
    part_of: np.ndarray,
    powers: sparse.csr_array,
    fixed: np.ndarray,
    linear: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Base-2 logarithms of a factor a part and a factor a column; the last column is constant."""
    entries, width = rows.tocoo(), rows.shape[1]
    # The fixed columns count as one, and only the largest entry of a part in a column counts.
    alias = np.arange(width)
    alias[fixed] = fixed[0]
    keys, term_of = np.unique(
        part_of[entries.row] * width + alias[entries.col], return_inverse=True
    )
    largest = np.zeros(len(keys))
    np.maximum.at(largest, term_of, np.abs(entries.data))
    parts, columns = np.divmod(keys, width)
    trust = np.where(parts < linear, _ROW_CONSTANT, _CONE_CONSTANT)
    trust[columns < width - 1] = 1.0
    trust[largest == np.inf], largest[largest == np.inf] = 0.0, 1.0

    free = np.ones(width)
    free[fixed] = free[-1] = 0.0
    system = sparse.hstack([powers[parts], sparse.diags_array(free, format="csr")[columns]])
    weighted = system.T @ sparse.diags_array(trust)
    # A linear row's factor has no reason to be 1: it would pass the row's unit to its variables.
    pull = np.full(system.shape[1], _UNIT_OF_ONE)
    pull[:linear] *= 1e-3
    normal = sparse.csc_array(weighted @ system + sparse.diags_array(pull))
    # Whole powers of two rescale without rounding.
    logs = spsolve(normal, -weighted @ np.log2(largest)).round()
    return powers @ logs[:-width], logs[-width:]
