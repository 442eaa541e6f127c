"""A program's rows over a working set of columns, in the form that Clarabel factors fastest."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import linalg

from zipline_ssd.model.solving.formulation import Program

# Rotating fewer rows, or sparser ones, costs more than it saves.
_FEWEST_ROWS = 16
_LEAST_DENSITY = 0.5


@dataclass
class _DenseNorm:
    """The rows under the norm of a second-order cone, and the rotation last applied to them."""

    rows: slice
    columns: np.ndarray
    values: np.ndarray
    rotation: np.ndarray


class WorkingRows:
    """The rows of ``program``: all of them, or without ``conic`` only the linear ones.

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
