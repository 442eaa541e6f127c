"""The master problem on Clarabel, over a working set of assets.

An interior-point solver starts afresh each round, and its work grows with the number of dense
columns. Few assets are held, so the rest stay out until the duals show that they would help.
"""

from functools import cache, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from zipline_ssd.errors import SolverError
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters.master import Master, MasterInfeasibleError, MasterPoint
from zipline_ssd.model.solving.masters.working_rows import WorkingRows

_SOLVED = ("Solved", "AlmostSolved")
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")

# An asset enters the working set if its gain per unit of weight is above the first, and leaves it
# if below the second. It leaves at most once until cones are put in or left out, so the rounds
# cannot go in a circle.
_WORTH_ADDING = 1e-9
_WORTH_DROPPING = -0.2
_ENTERING_A_MARGIN = 12


class ClarabelMaster(Master):
    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        super().__init__(program, blocks)
        self._working_rows = cache(partial(WorkingRows, program))
        self._conic = self._aimed_anew = False
        self._rough = settings_for(1e-3, careful=False)
        self._roughest = settings_for(1e-2, careful=False)
        self._quick = settings_for(1e-10, careful=not program.is_linear)
        # Tried in turn. On degenerate conic problems each succeeds where some of the others fail.
        self._careful = [settings_for(1e-10, careful=True)] if program.is_linear else []
        self._careful += [
            settings_for(1e-10, careful=True, regularisation=1e-7),
            settings_for(1e-10, careful=True, regularisation=1e-10),
            settings_for(1e-9, careful=True, step=0.8),
            settings_for(1e-9, careful=True, step=0.5, regularisation=1e-6),
        ]
        self._stalled = False
        self._groups = np.empty(0, dtype=int)
        self._cuts = np.empty((0, blocks.shape[1]))
        self._working = np.ones(len(program.lower), dtype=bool)
        self._has_left = np.zeros(len(program.lower), dtype=bool)

    def suggest(self, columns: np.ndarray) -> None:
        self._working[self.program.weights] = False
        self._working[columns] = True

    def add_cuts(self, groups: np.ndarray, rows: np.ndarray) -> None:
        self._groups = np.concatenate([self._groups, groups])
        self._cuts = np.concatenate([self._cuts, rows])
        self._stalled = False

    def keep_cuts(self, kept: np.ndarray) -> None:
        self._groups, self._cuts = self._groups[kept], self._cuts[kept]

    def aim(self, objective: np.ndarray, lower: np.ndarray, upper: np.ndarray, conic: bool) -> None:
        program = self.program
        conic = conic and not program.is_linear
        # The worst of several margins has many optima, and any change of method picks another.
        # So the shortcuts here are taken only by goals that value the sum of the margins.
        unique = objective[program.total] > 0
        self._sum_price = objective[program.total] if len(self.blocks) > 1 else 0.0
        self._rows = self._working_rows(conic, rotate=conic and unique)
        if conic != self._conic:
            self._has_left[:] = False
        self._conic, self._aimed_anew = conic, True
        self._objective, self._lower, self._upper = objective, lower, upper
        weights = program.weights
        self._usable = np.ones(len(objective), dtype=bool)
        self._usable[weights] = (upper[weights] != 0) | (lower[weights] != 0)
        self._working[weights[lower[weights] > 0]] = True
        self._working &= self._usable

    def solve(self, exact: bool) -> MasterPoint:
        rough = self._roughest if self._sum_price and not self._conic else self._rough
        if not self._stalled:
            result = self._solve_working_set([self._quick if exact else rough])
            if str(result.status) in _SOLVED:
                # A nearly solved point gives as good cuts. Only if it gives none is care needed.
                self._stalled = str(result.status) != "Solved"
                return self._point(result, exact=exact and not self._stalled)
            if str(result.status) == "PrimalInfeasible" and self._widen():
                return self.solve(exact)
        self._stalled = False
        result = self._solve_working_set(self._careful)
        if str(result.status) not in _SOLVED and self._widen():
            return self.solve(exact)
        if str(result.status) in _INFEASIBLE:
            raise MasterInfeasibleError
        if str(result.status) not in _SOLVED:
            raise SolverError(f"Clarabel stopped with the status {result.status}.")
        return self._point(result, exact=True)

    def _widen(self) -> bool:
        """Bring in all assets, which the bounds or limits may need; False if none was out."""
        narrow = bool((self._working != self._usable).any())
        self._working = self._usable.copy()
        return narrow

    def _point(self, result: Any, exact: bool) -> MasterPoint:
        x = np.zeros(len(self._objective))
        x[self._working] = result.x
        base, end = self._rows.count, self._rows.count + len(self._groups)
        duals = np.array(result.z[:end])
        best_gain = self._revise_working_set(duals[:base], duals[base:], x, exact)
        self._aimed_anew = False
        # The weights sum to 1, so all left-out assets together add at most the best one's gain.
        bound = max(-result.obj_val, -result.obj_val_dual) + best_gain
        # Only active cuts have a dual above their slack, however roughly the problem was solved.
        cut_prices = duals[base:] / (self._sum_price or 1.0)
        slacks = np.maximum(np.array(result.s[base:end]) - cut_prices, 0.0)
        return MasterPoint(x, bound, slacks, final=exact and best_gain <= _WORTH_ADDING)

    def _solve_working_set(self, attempts: list[Any]) -> Any:
        matrix, rhs = self._assemble()
        matrix.sort_indices()
        cones = [*self._rows.cones, clarabel.NonnegativeConeT(len(rhs) - self._rows.count)]
        problem = (
            no_quadratic(matrix.shape[1]),
            -self._objective[self._working],
            matrix,
            rhs,
            cones,
        )
        results = []
        for settings in attempts:
            result = run(problem, settings)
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
        pieces, base_rhs = self._rows.over(place)
        cut_columns = place[self.blocks][self._groups]
        in_cuts = cut_columns >= 0
        lower, upper = self._lower[working], self._upper[working]
        floored, capped = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        singles = np.concatenate([place[program.margins[self._groups]], floored, capped])
        signs = np.ones(len(singles))
        signs[len(self._groups) : len(self._groups) + len(floored)] = -1
        base = len(base_rhs)
        pieces.append((base + in_cuts.nonzero()[0], cut_columns[in_cuts], -self._cuts[in_cuts]))
        pieces.append((base + np.arange(len(singles)), singles, signs))
        rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        rhs = np.concatenate(
            [base_rhs, np.zeros(len(self._groups)), -lower[floored], upper[capped]]
        )
        order = columns.argsort(kind="stable")
        starts = np.searchsorted(columns[order], np.arange(len(lower) + 1))
        shape = (len(rhs), len(lower))
        return sparse.csc_array((values[order], rows[order], starts), shape=shape), rhs

    def _revise_working_set(
        self, base_duals: np.ndarray, cut_duals: np.ndarray, x: np.ndarray, exact: bool
    ) -> float:
        """Bring in the left-out assets that would add most; return the best one's rate of gain."""
        size = len(self._objective)
        gains = self._objective - self._rows.costs(base_duals, size)
        by_group = np.zeros((len(self.blocks), len(cut_duals)))
        by_group[self._groups, np.arange(len(cut_duals))] = cut_duals
        gains += np.bincount(self.blocks.ravel() + 1, (by_group @ self._cuts).ravel(), size + 1)[1:]
        outside = np.flatnonzero(self._usable & ~self._working)
        weights = self.program.weights
        idle = self._working & ~self._has_left & (x < 1e-4) & (self._lower <= 0)
        leaving = weights[(idle & (gains < self._worth_dropping(exact)))[weights]]
        self._working[leaving] = False
        self._has_left[leaving] = True
        if not len(outside):
            return 0.0
        best = outside[np.argsort(-gains[outside])[: _ENTERING_A_MARGIN * len(self.blocks)]]
        self._working[best[gains[best] > _WORTH_ADDING]] = True
        return max(float(gains[best[0]]), 0.0)

    def _worth_dropping(self, exact: bool) -> float:
        """The gain below which an asset that is not held leaves the working set."""
        if not self._sum_price:
            return _WORTH_DROPPING
        if self._conic:
            # Near the end, each idle column would only leave a faint weight to clean away.
            return _WORTH_DROPPING * self._sum_price * (0.005 if exact else 1.0)
        if self._aimed_anew:
            # With so few cuts, the duals condemn most of the assets that will be held.
            return -np.inf
        # Cones that are left out for now will need more assets than a linear optimum holds.
        return _WORTH_DROPPING * self._sum_price * (2.0 if self.program.is_linear else 10.0)


def settings_for(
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


@lru_cache(maxsize=256)
def no_quadratic(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))


def run(problem: tuple[Any, ...], settings: Any) -> Any:
    try:
        return clarabel.DefaultSolver(*problem, settings).solve()
    except BaseException as error:
        # Near the edge of some cones Clarabel panics. That class cannot be imported, and is no
        # Exception.
        if type(error).__name__ != "PanicException":
            raise
        return SimpleNamespace(status="NumericalError", r_prim=np.inf)
