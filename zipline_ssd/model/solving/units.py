"""Taking a user's units out of compiled constraints.

A limit in dollars has the same feasible set as in fractions, but a solver's tolerances suit only
numbers near 1. Dividing a cone by its largest entry is not enough: ``x**2 <= t`` compiles to rows
``1 + t`` and ``1 - t``, which no common factor tells apart once t is 1e14. So each auxiliary
variable gets a unit of its own, and each cone every rescaling that maps it onto itself. The
logarithms of all these factors are fitted together, by least squares, to bring the entries to 1.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# Weights in the fit. Each kind of number decides only what the kinds before it leave open:
# coefficients, then a cone's constants, then a linear row's, which may be a very loose limit.
_CONE_CONSTANT, _ROW_CONSTANT, _UNIT_OF_ONE = 1e-3, 1e-6, 1e-9


def without_units(
    matrix: sparse.csr_array, rhs: np.ndarray, dims: Any, fixed: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows with entries near 1 that allow the same values of the ``fixed`` columns.

    As in CVXPY's data, ``rhs - matrix @ x`` lies in the cones that ``dims`` lists.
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
