"""The master problem on Clarabel, over a working set of assets.

An interior-point solver starts afresh each round, and its work grows with the number of dense
columns. Few assets are held, so the rest stay out until the duals show that they would help.
"""

from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from zipline_ssd.errors import SolverError
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters.master import Master, MasterInfeasibleError, MasterPoint

_SOLVED = ("Solved", "AlmostSolved")
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")

# An asset enters the working set if its gain per unit of weight is above the first, and leaves it
# if below the second. It leaves at most once, so the rounds cannot go in a circle.
_WORTH_ADDING = 1e-9
_WORTH_DROPPING = -0.2
_ENTERING_A_MARGIN = 12


def _settings(
    accuracy: float, *, careful: bool, step: float = 0.99, regularisation: float = 1e-8
) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.presolve_enable = False
    settings.chordal_decomposition_enable = False
    # The rows arrive scaled, so linear problems seldom need these, and they double the time.
    settings.equilibrate_enable = settings.iterative_refinement_enable = careful
    settings.max_step_fraction = step
    settings.static_regularization_constant = regularisation
    settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    settings.tol_feas = accuracy / 10
    # What "AlmostSolved" promises; by default it would be as loose as 1e-4.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
    settings.reduced_tol_feas = 1e-8
    return settings


def _run(problem: tuple[Any, ...], settings: Any) -> Any:
    try:
        return clarabel.DefaultSolver(*problem, settings).solve()
    except BaseException as error:
        # Near the edge of some cones Clarabel panics. That class cannot be imported, and is no
        # Exception.
        if type(error).__name__ != "PanicException":
            raise
        return SimpleNamespace(status="NumericalError", r_prim=np.inf)


class ClarabelMaster(Master):
    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        super().__init__(program, blocks)
        matrix = program.matrix
        self._base_rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        linear_cones = (program.dims.zero > 0) + (program.dims.nonneg > 0)
        self._cones = [
            clarabel.ZeroConeT(program.equalities),
            clarabel.NonnegativeConeT(program.inequalities),
            *dims_to_solver_cones(program.dims)[linear_cones:],
        ]
        self._rough = _settings(1e-3, careful=False)
        self._quick = _settings(1e-10, careful=not program.is_linear)
        # Tried in turn. On degenerate conic problems each succeeds where some of the others fail.
        self._careful = [_settings(1e-10, careful=True)] if program.is_linear else []
        self._careful += [
            _settings(1e-10, careful=True, regularisation=1e-7),
            _settings(1e-10, careful=True, regularisation=1e-10),
            _settings(1e-9, careful=True, step=0.8),
            _settings(1e-9, careful=True, step=0.5, regularisation=1e-6),
        ]
        self._stalled = False
        self._groups = np.empty(0, dtype=int)
        self._cuts = np.empty((0, blocks.shape[1]))
        self._working = np.ones(matrix.shape[1], dtype=bool)
        self._has_left = np.zeros(matrix.shape[1], dtype=bool)

    def suggest(self, columns: np.ndarray) -> None:
        self._working[self.program.weights] = False
        self._working[columns] = True

    def add_cuts(self, groups: np.ndarray, rows: np.ndarray) -> None:
        self._groups = np.concatenate([self._groups, groups])
        self._cuts = np.concatenate([self._cuts, rows])
        self._stalled = False

    def keep_cuts(self, kept: np.ndarray) -> None:
        self._groups, self._cuts = self._groups[kept], self._cuts[kept]

    def aim(self, gain: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._gain, self._lower, self._upper = gain, lower, upper
        weights = self.program.weights
        self._usable = np.ones(len(gain), dtype=bool)
        self._usable[weights] = (upper[weights] != 0) | (lower[weights] != 0)
        self._working[weights[lower[weights] > 0]] = True
        self._working &= self._usable

    def solve(self, exact: bool) -> MasterPoint:
        if not self._stalled:
            result = self._solve_working_set([self._quick if exact else self._rough])
            if str(result.status) in _SOLVED:
                # A nearly solved point gives as good cuts. Only if it gives none is care needed.
                self._stalled = str(result.status) != "Solved"
                return self._point(result, exact=exact and not self._stalled)
        self._stalled = False
        result = self._solve_working_set(self._careful)
        if str(result.status) not in _SOLVED and (self._working != self._usable).any():
            # The bounds or limits may need assets that were left out.
            self._working = self._usable.copy()
            return self.solve(exact)
        if str(result.status) in _INFEASIBLE:
            raise MasterInfeasibleError
        if str(result.status) not in _SOLVED:
            raise SolverError(f"Clarabel stopped with the status {result.status}.")
        return self._point(result, exact=True)

    def _point(self, result: Any, exact: bool) -> MasterPoint:
        x = np.zeros(len(self._gain))
        x[self._working] = result.x
        base, end = len(self.program.rhs), len(self.program.rhs) + len(self._groups)
        duals = np.array(result.z[:end])
        best_gain = self._revise_working_set(duals[:base], duals[base:], x)
        # The weights sum to 1, so all left-out assets together add at most the best one's gain.
        bound = max(-result.obj_val, -result.obj_val_dual) + best_gain
        # Only active cuts have a dual above their slack, however roughly the problem was solved.
        slacks = np.maximum(np.array(result.s[base:end]) - duals[base:], 0.0)
        return MasterPoint(x, bound, slacks, final=exact and best_gain <= _WORTH_ADDING)

    def _solve_working_set(self, attempts: list[Any]) -> Any:
        matrix, rhs = self._assemble()
        size = matrix.shape[1]
        no_quadratic = sparse.csc_array((size, size))
        cones = [*self._cones, clarabel.NonnegativeConeT(len(rhs) - len(self.program.rhs))]
        problem = (no_quadratic, -self._gain[self._working], matrix, rhs, cones)
        results = []
        for settings in attempts:
            result = _run(problem, settings)
            feasible = str(result.status) == "AlmostSolved" and result.r_prim <= 1e-10
            if feasible or str(result.status) in ("Solved", "PrimalInfeasible"):
                return result
            results.append(result)
        return min(results, key=lambda each: (str(each.status) not in _SOLVED, each.r_prim))

    def _assemble(self) -> tuple[sparse.csc_array, np.ndarray]:
        """The program's rows, then the cuts, then the bounds, over the working columns."""
        program, working = self.program, self._working
        # The last entry serves the blocks' padding.
        place = np.append(np.where(working, working.cumsum() - 1, -1), -1)
        base_columns = place[program.matrix.indices]
        in_base = base_columns >= 0
        cut_columns = place[self.blocks][self._groups]
        in_cuts = cut_columns >= 0
        lower, upper = self._lower[working], self._upper[working]
        floored, capped = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        singles = np.concatenate([place[program.margins[self._groups]], floored, capped])
        signs = np.ones(len(singles))
        signs[len(self._groups) : len(self._groups) + len(floored)] = -1
        base = len(program.rhs)
        rows = np.concatenate(
            [self._base_rows[in_base], base + in_cuts.nonzero()[0], base + np.arange(len(singles))]
        )
        columns = np.concatenate([base_columns[in_base], cut_columns[in_cuts], singles])
        values = np.concatenate([program.matrix.data[in_base], -self._cuts[in_cuts], signs])
        rhs = np.concatenate(
            [program.rhs, np.zeros(len(self._groups)), -lower[floored], upper[capped]]
        )
        order = columns.argsort(kind="stable")
        starts = np.searchsorted(columns[order], np.arange(len(lower) + 1))
        shape = (len(rhs), len(lower))
        return sparse.csc_array((values[order], rows[order], starts), shape=shape), rhs

    def _revise_working_set(
        self, base_duals: np.ndarray, cut_duals: np.ndarray, x: np.ndarray
    ) -> float:
        """Bring in the left-out assets that would add most; return the best one's rate of gain."""
        size, matrix = len(self._gain), self.program.matrix
        gains = self._gain - np.bincount(
            matrix.indices, matrix.data * base_duals[self._base_rows], size
        )
        by_group = np.zeros((len(self.blocks), len(cut_duals)))
        by_group[self._groups, np.arange(len(cut_duals))] = cut_duals
        gains += np.bincount(self.blocks.ravel() + 1, (by_group @ self._cuts).ravel(), size + 1)[1:]
        outside = np.flatnonzero(self._usable & ~self._working)
        weights = self.program.weights
        idle = self._working & ~self._has_left & (x < 1e-4) & (self._lower <= 0)
        leaving = weights[(idle & (gains < _WORTH_DROPPING))[weights]]
        self._working[leaving] = False
        self._has_left[leaving] = True
        if not len(outside):
            return 0.0
        best = outside[np.argsort(-gains[outside])[: _ENTERING_A_MARGIN * len(self.blocks)]]
        self._working[best[gains[best] > _WORTH_ADDING]] = True
        return max(float(gains[best[0]]), 0.0)
