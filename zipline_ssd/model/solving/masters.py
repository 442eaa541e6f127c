"""The cutting plane's master problem: what it asks of a solver, on HiGHS and on Clarabel."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import clarabel
import highspy
import numpy as np
from scipy import linalg, sparse

from zipline_ssd.errors import SolverError
from zipline_ssd.model.solving.formulation import Program

_Status = highspy.HighsModelStatus
_HIGHS_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    # The rows arrive scaled; scaling them again costs time and blurs the tolerances.
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 200_000,
}

_SOLVED = ("Solved", "AlmostSolved")
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")

# An asset enters the working set if its gain per unit of weight is above the first, and leaves it
# if below the second. It leaves at most once until cones are put in or left out, so the rounds
# cannot go in a circle.
_WORTH_ADDING = 1e-9
_WORTH_DROPPING = -0.2
_ENTERING_A_MARGIN = 12

# Rotating fewer rows, or sparser ones, costs more than it saves.
_FEWEST_ROWS = 16
_LEAST_DENSITY = 0.5


class MasterInfeasibleError(Exception):
    """The master problem has no feasible point."""


@dataclass(frozen=True)
class MasterPoint:
    """An optimum of the master problem, and a bound on its value that holds over all columns."""

    x: np.ndarray
    bound: float
    cut_slacks: np.ndarray
    # False if it was solved roughly, or columns that were left out could improve it.
    final: bool = True


class Master(ABC):
    """A compiled program and the cuts appended to it so far.

    ``blocks[k]`` holds the columns of x on which margin k depends, padded with -1.
    """

    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        self.program = program
        self.blocks = blocks

    def suggest(self, columns: np.ndarray) -> None:  # noqa: B027
        """Hint that these weights are the ones likely to be held."""

    @abstractmethod
    def add_cuts(self, groups: np.ndarray, rows: np.ndarray) -> None:
        """Append ``margin[k] <= row @ x[blocks[k]]`` for each k of ``groups`` and its row."""

    @abstractmethod
    def keep_cuts(self, kept: np.ndarray) -> None:
        """Drop the cuts that the mask ``kept`` leaves out."""

    @abstractmethod
    def aim(self, objective: np.ndarray, lower: np.ndarray, upper: np.ndarray, conic: bool) -> None:
        """From now on maximise ``objective @ x`` with ``lower <= x <= upper``.

        Without ``conic``, only the program's linear rows count.
        """

    @abstractmethod
    def solve(self, exact: bool) -> MasterPoint:
        """The optimum; a rough one will do unless ``exact``.

        Raises MasterInfeasibleError or SolverError if there is none to return.
        """


class HighsMaster(Master):
    """The simplex method keeps its basis between rounds."""

    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        super().__init__(program, blocks)
        self._highs = highs = highspy.Highs()
        for name, value in _HIGHS_OPTIONS.items():
            highs.setOptionValue(name, value)
        matrix, rhs = program.matrix, program.rhs
        self._all_columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._cut_columns = np.column_stack([program.margins, blocks]).astype(np.int32)
        highs.addVars(matrix.shape[1], np.full(matrix.shape[1], -np.inf), np.zeros(matrix.shape[1]))
        floors = np.where(np.arange(len(rhs)) < program.equalities, rhs, -np.inf)
        self._add_rows(floors, rhs, matrix.indptr[:-1], matrix.indices, matrix.data)

    def add_cuts(self, groups: np.ndarray, rows: np.ndarray) -> None:
        columns = self._cut_columns[groups]
        used = columns >= 0
        values = np.column_stack([np.ones(len(rows)), -rows])
        counts = used.sum(axis=1)
        floors, ceilings = np.full(len(rows), -np.inf), np.zeros(len(rows))
        self._add_rows(floors, ceilings, counts.cumsum() - counts, columns[used], values[used])

    def keep_cuts(self, kept: np.ndarray) -> None:
        dropped = len(self.program.rhs) + np.flatnonzero(~kept)
        self._highs.deleteRows(len(dropped), dropped.astype(np.int32))

    def aim(self, objective: np.ndarray, lower: np.ndarray, upper: np.ndarray, conic: bool) -> None:
        if (lower > upper).any():
            raise MasterInfeasibleError
        self._objective = objective
        self._highs.changeColsCost(len(objective), self._all_columns, -objective)
        self._highs.changeColsBounds(len(objective), self._all_columns, lower, upper)

    def solve(self, exact: bool) -> MasterPoint:
        highs = self._highs
        highs.run()
        status = highs.getModelStatus()
        # Cuts bound every margin, so "unbounded or infeasible" can only be the second.
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise MasterInfeasibleError
        if status != _Status.kOptimal:
            raise SolverError(f"HiGHS stopped with the status {highs.modelStatusToString(status)}.")
        solution = highs.getSolution()
        x = np.array(solution.col_value)
        slacks = -np.array(solution.row_value[len(self.program.rhs) :])
        return MasterPoint(x, float(self._objective @ x), slacks)

    def _add_rows(
        self,
        floors: np.ndarray,
        ceilings: np.ndarray,
        starts: np.ndarray,
        columns: np.ndarray,
        values: np.ndarray,
    ) -> None:
        status = self._highs.addRows(
            len(floors), floors, ceilings, len(values), starts, columns, values
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model's rows; their numbers are out of its range.")


class ClarabelMaster(Master):
    """It solves over a working set of assets.

    An interior-point solver starts afresh each round, and its work grows with the number of dense
    columns. Few assets are held, so the rest stay out until the duals show that they would help.
    """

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
            if (status := str(result.status)) in _SOLVED:
                # A nearly solved point gives as good cuts. Only if it gives none is care needed.
                self._stalled = status != "Solved"
                return self._point(result, exact=exact and not self._stalled)
            if status == "PrimalInfeasible" and self._widen():
                return self.solve(exact)
        self._stalled = False
        result = self._solve_working_set(self._careful)
        if (status := str(result.status)) in _SOLVED:
            return self._point(result, exact=True)
        if self._widen():
            return self.solve(exact)
        if status in _INFEASIBLE:
            raise MasterInfeasibleError
        raise SolverError(f"Clarabel stopped with the status {status}.")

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
        costs = -self._objective[self._working]
        problem = (_no_quadratic(len(costs)), costs, matrix, rhs, cones)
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
def _no_quadratic(size: int) -> sparse.csc_array:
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


@dataclass
class _DenseNorm:
    """The rows under the norm of a second-order cone, and the rotation last applied to them."""

    rows: slice
    columns: np.ndarray
    values: np.ndarray
    rotation: np.ndarray


class WorkingRows:
    """The rows of ``program`` over a working set of columns; without ``conic``, the linear ones.

    A rotation changes no norm, so with ``rotate`` the dense rows of one, such as tracking error's,
    are rotated into a triangle. That halves the time of a solve over a small working set.
    """

    def __init__(self, program: Program, conic: bool, rotate: bool) -> None:
        linear = program.equalities + program.inequalities
        self.count = len(program.rhs) if conic else linear
        self.cones = [
            clarabel.ZeroConeT(program.equalities),
            clarabel.NonnegativeConeT(program.inequalities),
        ]
        self._norms: list[_DenseNorm] = []
        if conic:
            self.cones += [
                *map(clarabel.SecondOrderConeT, program.dims.soc),
                *map(clarabel.PSDTriangleConeT, program.dims.psd),
                *(clarabel.ExponentialConeT() for _ in range(program.dims.exp)),
                *map(clarabel.PowerConeT, program.dims.p3d),
                *(clarabel.GenPowerConeT(shares, 1) for shares in program.dims.pnd),
            ]
            self._norms = _dense_norms(program) if rotate else []
        matrix = program.matrix
        rows = np.repeat(np.arange(len(program.rhs)), np.diff(matrix.indptr))
        as_given = np.arange(len(program.rhs)) < self.count
        for norm in self._norms:
            as_given[norm.rows] = False
        kept = as_given[rows]
        self._entries = rows[kept], matrix.indices[kept], matrix.data[kept]
        self._rhs = program.rhs[: self.count]

    def over(self, place: np.ndarray) -> tuple[list[tuple[np.ndarray, ...]], np.ndarray]:
        """Pieces of (rows, columns, values), and the right-hand side.

        ``place`` gives each column's new number, or -1 to leave it out.
        """
        rows, columns, values = self._entries
        kept = place[columns] >= 0
        pieces: list[tuple[np.ndarray, ...]] = [(rows[kept], place[columns[kept]], values[kept])]
        rhs = self._rhs.copy()
        for norm in self._norms:
            kept = place[norm.columns] >= 0
            block = np.column_stack([norm.values[:, kept], rhs[norm.rows]])
            norm.rotation, triangle = linalg.qr(block, mode="economic", check_finite=False)
            rhs[norm.rows] = np.pad(triangle[:, -1], (0, len(block) - len(triangle)))
            columns, rows = triangle[:, :-1].T.nonzero()
            places = place[norm.columns[kept]]
            pieces.append((norm.rows.start + rows, places[columns], triangle[rows, columns]))
        return pieces, rhs

    def costs(self, duals: np.ndarray, width: int) -> np.ndarray:
        """What a unit of each column uses of the rows, at the duals of the last ``over``."""
        rows, columns, values = self._entries
        costs = np.bincount(columns, values * duals[rows], width)
        for norm in self._norms:
            own = norm.rotation @ duals[norm.rows][: norm.rotation.shape[1]]
            costs[norm.columns] += own @ norm.values
        return costs


def _dense_norms(program: Program) -> list[_DenseNorm]:
    norms = []
    end = program.equalities + program.inequalities
    for size in program.dims.soc:
        rows = slice(end + 1, end + size)
        end += size
        if size > _FEWEST_ROWS:
            block = program.matrix[rows]
            columns = np.unique(block.indices)
            if block.nnz > _LEAST_DENSITY * (size - 1) * len(columns):
                norms.append(_DenseNorm(rows, columns, block.toarray()[:, columns], np.empty(0)))
    return norms
