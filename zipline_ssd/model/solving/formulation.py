"""The master problems in CVXPY, compiled once into the form to which cuts are appended."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from zipline_ssd.errors import DataError, SolverError
from zipline_ssd.model.instance import Instance
from zipline_ssd.model.limits import Limit, Mandate
from zipline_ssd.model.solving.own_constraints import (
    checked_constraints,
    excess,
    unexplained_excess,
    without_units,
)

# The most by which an answer may miss a bound or a limit.
FEASIBILITY = 1e-8


@dataclass(frozen=True, eq=False)
class Program:
    """The points x with ``rhs - matrix @ x`` in a cone and ``lower <= x <= upper``.

    The rows are ``equalities`` equations, then ``inequalities`` inequalities, then those of the
    conic cones in ``dims``. ``weights`` and ``margins`` say where in x those are, and ``worst``
    and ``total`` where the smallest margin and the sum of the margins are.
    """

    matrix: sparse.csr_array
    rhs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    equalities: int
    inequalities: int
    dims: Any
    weights: np.ndarray
    margins: np.ndarray
    worst: int
    total: int

    @property
    def is_linear(self) -> bool:
        return self.equalities + self.inequalities == len(self.rhs)


class Formulation:
    """Every constraint on ``weights`` but the limits on holdings, of which it is the relaxation."""

    def __init__(self, instance: Instance, mandate: Mandate) -> None:
        self.weights = weights = cp.Variable(len(instance.assets), name="w")
        self.constraints = [weights >= 0, cp.sum(weights) == 1]  # Equations 19 and 20 of the paper.
        self.constraints += _exposure_bounds(weights, instance, mandate)
        self._margins = cp.Variable(len(instance.tails))
        self._in_fractions: list[cp.Constraint] = []
        self._in_any_unit: list[cp.Constraint] = []
        for limit in mandate.convex_limits:
            if isinstance(limit, Limit):
                made = limit._constraints(weights, instance)
                self._in_fractions += made
            else:
                made = checked_constraints(limit, weights)
                self._in_any_unit += made
            self.constraints += made

    @cached_property
    def program(self) -> Program:
        """The whole model, with a variable for each margin."""
        return _compile(self.weights, self._margins, self.constraints, bool(self._in_any_unit))

    def broken_limit(self, weights: np.ndarray, tolerance: float) -> str | None:
        """What ``weights`` break, judged by the limits as written and not as compiled."""
        variable = self.weights
        variable.value = weights
        misses = [excess(limit).max() for limit in self._in_fractions]
        misses = [miss for miss in misses if not miss <= tolerance]
        misses += [
            unexplained_excess(limit, variable, weights, tolerance)
            for limit in self._in_any_unit
            # One with variables of the user's own cannot be judged from the weights alone.
            if [each.id for each in limit.variables()] == [variable.id]
        ]
        return next((f"The weights break a limit by {miss:.1e}." for miss in misses if miss), None)


def unit_program(instance: Instance) -> Program:
    """Disjoint subsets side by side, each as a fully invested portfolio of its own."""
    model = _one_asset_a_subset(len(instance.members))
    # Until cuts tell them apart, all the assets of a subset have the same column.
    width, count = len(model.lower), len(instance.assets)
    others = np.delete(np.arange(width), model.weights)
    columns = np.concatenate([others, model.weights[instance.subset_of]])
    return replace(
        model,
        matrix=model.matrix[:, columns].sorted_indices(),
        lower=model.lower[columns],
        upper=model.upper[columns],
        weights=len(others) + np.arange(count),
        margins=others.searchsorted(model.margins),
        worst=int(others.searchsorted(model.worst)),
        total=int(others.searchsorted(model.total)),
    )


@cache
def _one_asset_a_subset(count: int) -> Program:
    """Compiled once for all decisions, whatever assets the subsets have on the day."""
    weights = cp.Variable(count)
    return _compile(weights, cp.Variable(count), [weights >= 0, weights == 1])


def negation_program(
    objective: cp.Expression, constraints: list[cp.Constraint], weights: cp.Variable
) -> Program:
    """A program that needs no cuts: its one margin is minus ``objective``."""
    margin = cp.Variable(1)
    return _compile(weights, margin, [margin <= -objective, *constraints], any_unit=True)


def solve_quietly(problem: cp.Problem, **options: Any) -> None:
    """For callers that judge the problem's status themselves."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(**options)


def _exposure_bounds(
    weights: cp.Variable, instance: Instance, mandate: Mandate
) -> list[cp.Constraint]:
    """Equations 17 and 18 of the paper."""
    if not instance.members:
        return []
    membership, lower, upper = instance.membership, mandate.lower, mandate.upper
    fixed = lower == upper
    # Two opposed inequalities would leave an interior-point solver no interior.
    bounds = [membership[fixed] @ weights == lower[fixed]] if fixed.any() else []
    if not fixed.all():
        exposures = membership[~fixed] @ weights
        bounds += [exposures >= lower[~fixed], exposures <= upper[~fixed]]
    return bounds


def _compile(
    weights: cp.Variable,
    margins: cp.Variable,
    constraints: list[cp.Constraint],
    any_unit: bool = False,
) -> Program:
    """Equations 23 and 25. The cuts of equation 24 come later, as rows on the margins."""
    worst = total = margins
    if margins.size > 1:
        worst, total = cp.Variable(), cp.Variable()
        constraints = [worst <= margins, total == cp.sum(margins), *constraints]
    problem = cp.Problem(cp.Maximize(worst), constraints)
    try:
        data, _, _ = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)
    except (cp.SolverError, cp.error.ParameterError, ValueError) as error:
        raise DataError(f"CVXPY cannot compile the constraints. Mend them: {error}") from error
    compiled = data[cp.settings.PARAM_PROB]
    if compiled.is_mixed_integer():
        raise DataError(
            "A constraint needs integer variables, as cp.FiniteSet does, so it is not convex and "
            "no optimum could be proved. Remove it, and round the weights afterwards."
        )
    own = [
        compiled.var_id_to_col[each.id] + np.arange(each.size)
        for each in (weights, margins, worst, total)
    ]
    matrix, rhs, dims = sparse.csr_array(data["A"]), data["b"], data["dims"]
    _require_known_cones(dims, len(rhs))
    matrix.eliminate_zeros()
    if np.isnan(rhs).any() or not np.isfinite(matrix.data).all():
        raise DataError("A constraint holds NaN or infinite numbers. Replace or remove them.")
    if any_unit:
        matrix, rhs = without_units(matrix, rhs, dims, np.concatenate(own))

    # An inequality on one variable becomes a bound, which lets that column leave the problem.
    inequality = np.zeros(len(rhs), dtype=bool)
    inequality[dims.zero : dims.zero + dims.nonneg] = True
    single = inequality & (np.diff(matrix.indptr) == 1)
    entries = matrix.indptr[:-1][single]
    columns, factors = matrix.indices[entries], matrix.data[entries]
    lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
    ends = rhs[single] / factors
    np.maximum.at(lower, columns[factors < 0], ends[factors < 0])
    np.minimum.at(upper, columns[factors > 0], ends[factors > 0])
    dropped = single | (inequality & (rhs == np.inf))

    # The solvers' tolerances suit rows of size 1.
    rows = np.repeat(np.arange(len(rhs)), np.diff(matrix.indptr))
    sizes = np.zeros(len(rhs))
    np.maximum.at(sizes, rows, np.abs(matrix.data))
    sizes[(sizes == 0) | (np.arange(len(rhs)) >= dims.zero + dims.nonneg)] = 1.0
    matrix.data, rhs = matrix.data / sizes[rows], rhs / sizes
    return Program(
        matrix=matrix[~dropped],
        rhs=rhs[~dropped],
        lower=lower,
        upper=upper,
        equalities=dims.zero,
        inequalities=dims.nonneg - int(dropped.sum()),
        dims=dims,
        weights=own[0],
        margins=own[1],
        worst=int(own[2][0]),
        total=int(own[3][0]),
    )


def _require_known_cones(dims: Any, rows: int) -> None:
    """The kinds of cone that the masters know must account for all of CVXPY's ``rows``."""
    with suppress(AttributeError, TypeError):
        known = dims.zero + dims.nonneg + sum(dims.soc) + 3 * (dims.exp + len(dims.p3d))
        known += sum(order * (order + 1) // 2 for order in dims.psd)
        if known + sum(len(shares) + 1 for shares in dims.pnd) == rows:
            return
    raise SolverError(
        f"CVXPY {cp.__version__} compiles the constraints in a way that zipline-ssd does not know. "
        'Upgrade zipline-ssd, or run: pip install "cvxpy<1.10"'
    )
