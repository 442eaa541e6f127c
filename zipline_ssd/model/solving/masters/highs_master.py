"""The master problem on HiGHS, whose simplex method keeps its basis between rounds."""

import highspy
import numpy as np

from zipline_ssd.errors import SolverError
from zipline_ssd.model.solving.formulation import Program
from zipline_ssd.model.solving.masters.master import Master, MasterInfeasibleError, MasterPoint

_Status = highspy.HighsModelStatus
_OPTIONS: dict[str, bool | int | float | str] = {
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


class HighsMaster(Master):
    def __init__(self, program: Program, blocks: np.ndarray) -> None:
        super().__init__(program, blocks)
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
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
